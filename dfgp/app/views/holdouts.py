"""The controls that hold data out."""

from typing import Any

import panel as pn

from dfgp.app.places import read_boxes, write_boxes
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.app.views.base import WIDE, View, hint, slider, tie, typed

# A text area gives its value only when it is left, so give it at each new line too.
_ON_ENTER = """
const lines = text => text.split('\\n').length
const is_entered = lines(cb_obj.value_input) > lines(cb_obj._before ?? cb_obj.value)
cb_obj._before = cb_obj.value_input
if (is_entered) cb_obj.value = cb_obj.value_input
"""


class Holdouts(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        widgets = pn.widgets
        boxes = widgets.TextAreaInput(
            label="Boxes: west east south north",
            placeholder="180 190 -20 0, then Enter",
            rows=3,
            resizable=False,
            css_classes=["boxes"],
            **WIDE,
        )
        boxes.jscallback(value_input=_ON_ENTER)
        boxes.jscallback(value="cb_obj._before = cb_obj.value")
        days = widgets.IntRangeSlider(
            label="On days", start=1, end=2, value=(1, 1), css_classes=["days"], **WIDE
        )
        clouds = widgets.IntSlider(
            label="Clouds from days later", start=0, end=1, css_classes=["clouds"], **WIDE
        )
        whole = widgets.Select(label="A whole instrument", **WIDE)
        self._how = hint(
            "Shift-drag to draw a box. Drag it to move it, or click it and press Backspace. "
            "Boxes are dashed on days when they are not held out."
        )
        self._whose = hint("Those take the finest instrument's data.", margin=(0, 10))
        followed = "source", *FIT_CONTROLS
        self.layout = pn.Column(
            pn.Row(
                widgets.Button(
                    label="The paper's design", on_click=lambda _: state.use_paper_design(), **WIDE
                ),
                widgets.Button(label="Clear", on_click=self._clear, margin=(4, 10, 4, 0)),
                sizing_mode="stretch_width",
            ),
            self.linked(widgets.Toggle(label="Draw boxes on the maps", **WIDE), "drawing"),
            self._how,
            typed(self, boxes, lambda: write_boxes(state.boxes), self._read_boxes, "boxes"),
            slider(self, widgets.IntSlider, "percent", "Percent at random"),
            tie(self, clouds, self._show_clouds, self._shift_clouds, *followed),
            slider(self, widgets.IntSlider, "passes", "Percent of whole passes"),
            tie(self, days, self._show_days, self._choose_days, *followed),
            self._whose,
            tie(self, whole, self._show_whole, self._withhold, *followed),
            sizing_mode="stretch_width",
        )
        self.watch(self._update, "drawing", *followed)

    @property
    def _last_day(self) -> int:
        """A slider's value may have been meant for longer data, which have just gone."""
        return len(self.state.source.days)

    def _update(self) -> None:
        self._how.visible = self.state.drawing
        self._whose.visible = len(self.state.request().fitted_instruments) > 1

    def _clear(self, _: object) -> None:
        nothing = {"boxes": [], "percent": 0, "clouds": 0, "passes": 0, "withheld": ""}
        self.state.param.update(**nothing, days=self.state.defaults()["days"], message="")

    def _read_boxes(self, text: str) -> None:
        self.state.boxes = read_boxes(text)

    def _show_clouds(self) -> dict[str, Any]:
        most = self._last_day - 1
        return {"end": max(most, 1), "value": self.state.clouds, "visible": most > 0}

    def _shift_clouds(self, days: int) -> None:
        self.state.clouds = min(days, self._last_day - 1)

    def _show_days(self) -> dict[str, Any]:
        acts = self._last_day > 1 and bool(self.state.request().days)
        return {"end": max(self._last_day, 2), "value": self.state.days, "visible": acts}

    def _choose_days(self, days: tuple[int, int]) -> None:
        self.state.days = tuple(min(int(day), self._last_day) for day in days)

    def _show_whole(self) -> dict[str, Any]:
        request = self.state.request()
        names = {"None": ""} | {f"All of {name}": name for name in request.instruments}
        return {"options": names, "value": request.withheld, "visible": len(names) > 2}

    def _withhold(self, name: str) -> None:
        self.state.withheld = name
