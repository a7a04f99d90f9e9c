"""The settings of a fit, and the button that starts it."""

import re
from typing import Any

import numpy as np
import panel as pn

import dfgp
from dfgp.app.state import MENU, State, tidy_boxes
from dfgp.app.views.base import View, hint
from dfgp.app.views.files import Files
from dfgp.app.views.maps import basis_for

_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (4, 10)}


class Controls(View):
    """The model, the hold-outs and the files, under a button to refit.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._refit = pn.widgets.Button(label="Refit", on_click=lambda _: state.refit(), **_WIDE)
        self._cancel = pn.widgets.Button(
            label="Cancel", on_click=lambda _: state.cancel(), margin=(4, 10, 4, 0)
        )
        self._bar = pn.indicators.Progress(height=8, bar_color="info", active=False, **_WIDE)
        self._status = hint(margin=(0, 10), height=20, css_classes=["status"])
        self._settings = self._model(), self._holdouts()
        tabs = pn.Tabs(
            *zip(("Model", "Hold out", "Files"), (*self._settings, Files(state)), strict=True),
            sizing_mode="stretch_width",
        )
        buttons = pn.Row(self._refit, self._cancel, sizing_mode="stretch_width")
        self.layout = pn.Column(
            buttons,
            pn.Row(self._bar, height=16, sizing_mode="stretch_width"),
            self._status,
            tabs,
            width=290,
        )
        self.watch(self._update_status, "busy", "stale", "run")
        self.watch(self._update_source, "source")

    def _slider(self, kind: Any, name: str, label: str) -> Any:
        parameter = self.state.param[name]
        start, end = parameter.bounds
        slider = kind(
            label=label,
            start=start,
            end=end,
            step=parameter.step or 1,
            value=start,
            css_classes=[name],
            **_WIDE,
        )
        return self.linked(slider, name)

    def _model(self) -> pn.Column:
        state, widgets = self.state, pn.widgets
        self._instruments = widgets.CheckBoxGroup(**_WIDE)
        count = hint(css_classes=["count"], margin=(0, 10, 4, 10))

        def recount() -> None:
            basis = basis_for(state.source.grid, state.resolutions, state.density)
            levels = " + ".join(map(str, np.bincount(basis.level)))
            count.say(
                f"{len(basis)} functions ({levels}), down to {basis.spacing_km[-1]:,.0f} km apart"
            )

        self.watch(recount, "source", "resolutions", "density")
        self._instruments.param.watch(lambda event: self._tick(event.new), "value")
        self.watch(self._show_instruments, "source", "instruments")
        return pn.Column(
            self.linked(widgets.Select(label="Model", options=MENU, **_WIDE), "model"),
            pn.pane.HTML("Instruments", margin=(8, 10, 0, 10)),
            self._instruments,
            self._slider(widgets.IntSlider, "resolutions", "Basis resolutions"),
            self._slider(widgets.FloatSlider, "density", "Basis density"),
            count,
            self.linked(widgets.Toggle(label="Draw the basis on the maps", **_WIDE), "show_basis"),
            sizing_mode="stretch_width",
        )

    def _holdouts(self) -> pn.Column:
        state, widgets = self.state, pn.widgets
        self._typed = widgets.TextAreaInput(
            label="Boxes: west east south north",
            placeholder="180 190 -20 0",
            rows=3,
            resizable=False,
            **_WIDE,
        )
        self.watch(self._show_boxes, "boxes")
        self._typed.param.watch(self._read_boxes, "value")
        self._days = widgets.IntRangeSlider(label="On days", start=1, end=2, value=(1, 1), **_WIDE)

        def clear(_: object) -> None:
            state.param.update(boxes=[], percent=0)

        return pn.Column(
            pn.Row(
                widgets.Button(
                    label="The paper's design", on_click=lambda _: state.use_paper_design(), **_WIDE
                ),
                widgets.Button(label="Clear", on_click=clear, margin=(4, 10, 4, 0)),
                sizing_mode="stretch_width",
                margin=(6, 0, 0, 0),
            ),
            self.linked(widgets.Toggle(label="Draw boxes on the maps", **_WIDE), "drawing"),
            hint("Shift-drag to draw a box. Drag it to move it, or click it and press Backspace."),
            self._typed,
            self.linked(self._days, "days"),
            self._slider(widgets.IntSlider, "percent", "Percent more at random"),
            hint("Only the finest instrument in use is held out."),
            sizing_mode="stretch_width",
        )

    def _tick(self, names: list[str]) -> None:
        self.state.instruments = [name for name in self.state.source.names if name in names]

    def _show_instruments(self) -> None:
        self._instruments.param.update(
            options=self.state.source.names, value=self.state.instruments
        )

    def _show_boxes(self) -> None:
        self._typed.value = "\n".join(" ".join(f"{e:g}" for e in box) for box in self.state.boxes)

    def _read_boxes(self, event: Any) -> None:
        lines = (line.replace(",", " ").split() for line in re.split(r"[;\n]", event.new))
        try:
            self.state.param.update(boxes=tidy_boxes(list(filter(None, lines))), message="")
        except dfgp.InputError as error:
            self.state.message = str(error)

    def _update_source(self) -> None:
        source = self.state.source
        self._days.param.update(end=max(len(source.days), 2), disabled=len(source.days) == 1)
        for column in self._settings:
            for widget in column.select(pn.widgets.Widget):
                if widget is not self._days:
                    widget.disabled = source.saved is not None

    def _update_status(self) -> None:
        state, run = self.state, self.state.run
        self._cancel.visible = state.busy is not None
        self._refit.param.update(
            color="primary" if state.stale or run is None else "default",
            disabled=state.source.saved is not None,
        )
        self._bar.visible = state.busy is not None
        if state.busy:
            label, done, total = state.busy
            # An estimation's total is only its limit, so a count says more than a share.
            counted = label in ("Estimating", "Stochastic EM")
            # The bar never animates, which would take a core from the fit on a plain laptop.
            self._bar.value = 100 * done // (done + 3 if counted else max(total, 1))
            self._status.say(f"{label}: iteration {done + 1}" if counted else f"{label}…")
        elif run is None:
            self._status.say("No result yet.")
        elif run.request is None:
            self._status.say("A saved result, for viewing only.")
        else:
            took = f", {run.seconds:.0f} s" if run.seconds else ""
            unsettled = ", not converged" * (run.maps["smooth"].attrs["converged"] == "false")
            self._status.say(
                f"Showing {run.request.model}, {run.functions} functions{took}{unsettled}"
            )
