"""The controls that hold data out."""

import re
from typing import Any

import panel as pn

import dfgp
from dfgp.app.state import FIT_CONTROLS, State, tidy_boxes
from dfgp.app.views.base import WIDE, View, hint, slider

_NONE = "None"


class Holdouts(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        widgets = pn.widgets
        self._typed = widgets.TextAreaInput(
            label="Boxes: west east south north",
            placeholder="180 190 -20 0",
            rows=2,
            resizable=False,
            **WIDE,
        )
        self._days = widgets.IntRangeSlider(
            label="On days", start=1, end=2, value=(1, 1), css_classes=["days"], **WIDE
        )
        self._clouds = widgets.IntSlider(
            label="Clouds from days later", start=0, end=1, css_classes=["clouds"], **WIDE
        )
        self._whole = widgets.Select(label="A whole instrument", **WIDE)
        self._how = hint(
            "Shift-drag to draw a box. Drag it to move it, or click it and press Backspace."
        )
        self._whose = hint("Those take the finest instrument's data.", margin=(0, 10))

        def clear(_: object) -> None:
            state.param.update(boxes=[], percent=0, clouds=0, passes=0, withheld="")

        self.layout = pn.Column(
            pn.Row(
                widgets.Button(
                    label="The paper's design", on_click=lambda _: state.use_paper_design(), **WIDE
                ),
                widgets.Button(label="Clear", on_click=clear, margin=(4, 10, 4, 0)),
                sizing_mode="stretch_width",
            ),
            self.linked(widgets.Toggle(label="Draw boxes on the maps", **WIDE), "drawing"),
            self._how,
            self._typed,
            slider(self, widgets.IntSlider, "percent", "Percent at random"),
            self._clouds,
            slider(self, widgets.IntSlider, "passes", "Percent of whole passes"),
            self.linked(self._days, "days"),
            self._whose,
            self._whole,
            sizing_mode="stretch_width",
        )
        self.watch(self._update, "source", "drawing", *FIT_CONTROLS)
        self.watch(self._show_boxes, "boxes")
        self.linked(self._clouds, "clouds")
        self._typed.param.watch(self._read_boxes, "value")
        self._whole.param.watch(self._withhold, "value")

    def _update(self) -> None:
        state, request, count = self.state, self.state.request(), len(self.state.source.days)
        self._how.visible = state.drawing
        self._days.param.update(end=max(count, 2), visible=count > 1 and bool(request.days))
        self._clouds.param.update(end=max(count - 1, 1), visible=count > 1)
        self._whose.visible = len(request.fitted_instruments) > 1
        names = {_NONE: ""} | {f"All of {name}": name for name in request.instruments}
        self._whole.param.update(options=names, value=request.withheld, visible=len(names) > 2)

    def _withhold(self, event: Any) -> None:
        if event.new != self.state.request().withheld:
            self.state.withheld = event.new

    def _show_boxes(self) -> None:
        self._typed.value = "\n".join(" ".join(f"{e:g}" for e in box) for box in self.state.boxes)

    def _read_boxes(self, event: Any) -> None:
        lines = (line.replace(",", " ").split() for line in re.split(r"[;\n]", event.new))
        try:
            self.state.param.update(boxes=tidy_boxes(list(filter(None, lines))), message="")
        except dfgp.InputError as error:
            self.state.message = str(error)
