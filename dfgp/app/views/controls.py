"""The settings of a fit, and how it is getting on. What does nothing in a model is hidden."""

from typing import Any

import numpy as np
import panel as pn

from dfgp.app import runs
from dfgp.app.sources import Source
from dfgp.app.state import FIT_CONTROLS, MENU, State
from dfgp.app.views.base import WIDE, View, display, hint, slider
from dfgp.app.views.files import Files
from dfgp.app.views.holdouts import Holdouts
from dfgp.app.views.tiles import basis_for
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.engines import engine_named
from dfgp.io.fetch.samples import SAMPLES

WIDTH = 256


class ViewerChoice(View):
    """Whether the maps are of the true field, or of an instrument's image."""

    def __init__(self, state: State, select: pn.widgets.Select) -> None:
        super().__init__(state)
        self.layout = select
        self.watch(self._update, "source", *FIT_CONTROLS)
        select.param.watch(self._chosen, "value")

    def _update(self) -> None:
        request = self.state.request()
        # With no error of its passes, the reference sees just the true field.
        names = request.fitted_instruments[not engine_named(request.model).shares_errors :]
        options = {"Estimated sea": ""} | {f"As seen by {name}": name for name in names}
        self._value = request.seen_by if request.seen_by in names else ""
        self.layout.param.update(options=options, value=self._value, visible=bool(names))

    def _chosen(self, event: Any) -> None:
        if event.new != self._value:
            self.state.seen_by = event.new


class DataChoice(View):
    """The simulated scene, a real sample, or the files in view; and whom to thank for them."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._select, self._credit = pn.widgets.Select(label="Data", **WIDE), hint()
        self._own: Source | None = None  # the last of the user's files, to turn back to
        self._asked: str | None = None
        self.layout = pn.Column(self._select, self._credit, sizing_mode="stretch_width")
        self.watch(self._update, "source", "busy", "message")
        self._select.param.watch(self._chosen, "value")

    def _update(self) -> None:
        state, source = self.state, self.state.source
        self._value = source.sample or ("own" if source.truth is None else "scene")
        if self._value == "own":
            self._own = source
        if state.busy is None or state.message or self._asked == self._value:
            self._asked = None
        self._value = self._asked or self._value
        options = {self._own.label: "own"} if self._own else {}
        options["Tropical Pacific (simulated)"] = "scene"
        options |= {f"{each.title} (real)": name for name, each in SAMPLES.items()}
        self._select.param.update(options=options, value=self._value)
        self._credit.say(" ".join(each.credit for each in source.instruments).strip())
        self._credit.visible = any(each.credit for each in source.instruments)

    def _chosen(self, event: Any) -> None:
        if event.new == self._value:
            return
        if event.new == "own" and self._own:
            self.state.adopt(self._own)
            self.state.refit()
        else:
            self.state.open_sample(None if event.new == "scene" else event.new)
            self._asked = event.new
            self._update()


class Controls(View):
    """The model, the hold-outs and the files, under the progress of the fit.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        widgets = pn.widgets
        self._refit = widgets.Button(label="Refit", on_click=lambda _: state.refit(), **WIDE)
        self._cancel = widgets.Button(
            label="Cancel", on_click=lambda _: state.cancel(), margin=(4, 10, 4, 0)
        )
        self._follows = hint("The maps follow the controls.", align="center")
        self._bar = pn.indicators.Progress(height=8, bar_color="info", active=False, **WIDE)
        self._status = hint(margin=(0, 10), height=20, css_classes=["status"])
        self._settings = model, holdouts = self._model(), Holdouts(state).layout
        pages = {
            "Model": pn.Column(DataChoice(state).layout, model, sizing_mode="stretch_width"),
            "Hold out": holdouts,
            "Files": Files(state).layout,
        }
        # Buttons, since the keyboard cannot work Bokeh's tabs.
        tabs = widgets.RadioButtonGroup(
            options=list(pages), color="primary", variant="outline", **WIDE
        )

        def turn(*_: object) -> None:
            for name, page in pages.items():
                page.visible = name == tabs.value

        self.layout = pn.Column(
            pn.Row(
                self._refit, self._follows, self._cancel, height=42, sizing_mode="stretch_width"
            ),
            pn.Row(self._bar, height=16, sizing_mode="stretch_width"),
            self._status,
            tabs,
            *pages.values(),
            width=WIDTH,
        )
        tabs.param.watch(turn, "value")
        turn()
        self._shows_progress = False
        self.watch(self._follow_status, "busy", "stale", "run", "model", "draft")
        self.watch(self._update_model, "source", "show_basis", *FIT_CONTROLS)
        self.watch(self._update_source, "source")

    def _model(self) -> pn.Column:
        widgets = pn.widgets
        self._instruments = widgets.CheckBoxGroup(**WIDE)
        self._instruments.param.watch(lambda event: self._tick(event.new), "value")
        self._choice = pn.Column(
            pn.pane.HTML("Instruments", margin=(8, 10, 0, 10)),
            self._instruments,
            sizing_mode="stretch_width",
        )
        self._scales = slider(
            self, widgets.IntSlider, "dynamic_scales", "Resolutions that carry over"
        )
        self._basis = [
            slider(self, widgets.IntSlider, "resolutions", "Basis resolutions"),
            slider(self, widgets.FloatSlider, "density", "Basis density"),
        ]
        self._meaning = hint(css_classes=["count"], margin=(0, 10, 4, 10))
        self._draw = self.linked(
            widgets.Toggle(label="Draw the basis on the maps", **WIDE), "show_basis"
        )
        return pn.Column(
            self.linked(widgets.Select(label="Model", options=MENU, **WIDE), "model"),
            self._choice,
            self._scales,
            *self._basis,
            self._meaning,
            self._draw,
            ViewerChoice(self.state, widgets.Select(label="Maps show", **WIDE)).layout,
            sizing_mode="stretch_width",
        )

    def _tick(self, names: list[str]) -> None:
        self.state.instruments = [name for name in self.state.source.names if name in names]

    def _update_model(self) -> None:
        state, source, scales = self.state, self.state.source, engine_named(self.state.model).scales
        self._instruments.param.update(options=source.names, value=state.instruments)
        self._choice.visible = len(source.names) > 1 or not state.instruments
        self._scales.visible = bool(scales) and len(source.days) > 1
        self._meaning.visible = self._scales.visible or not scales
        self._draw.visible = not scales or state.show_basis
        for each in self._basis:
            each.visible = not scales
        if scales:
            km = scales[-state.dynamic_scales] * source.grid.cell_size[1] * KM_PER_DEGREE
            rest = " Finer ones are new each day." * (state.dynamic_scales < len(scales))
            size = f"{float(f'{km:.2g}'):,g} km"
            self._meaning.say(f"Patterns of {size} and wider carry over from day to day.{rest}")
        else:
            basis = basis_for(source.grid, state.resolutions, state.density)
            levels, km = " + ".join(map(str, np.bincount(basis.level))), basis.spacing_km[-1]
            self._meaning.say(f"{len(basis)} functions ({levels}), down to {km:,.0f} km apart")

    def _update_source(self) -> None:
        for column in self._settings:
            for widget in column.select(pn.widgets.Widget):
                widget.disabled = self.state.source.saved is not None

    def _follow_status(self) -> None:
        """On a server the maps are drawn in later turns, and a run is not done before they are."""
        page = pn.state.curdoc
        if self._shows_progress and self.state.busy is None and page and page.session_context:
            page.add_next_tick_callback(self._update_status)
        else:
            self._update_status()

    def _update_status(self) -> None:
        state, run = self.state, self.state.run
        self._shows_progress = state.busy is not None
        is_due, is_live = state.stale or run is None, runs.is_live(state.source, state.model)
        # A quick model needs the button only after its run was cancelled, or failed.
        follows = is_live and not (is_due and state.busy is None)
        display(self._cancel, self._shows_progress)
        display(self._bar, self._shows_progress)
        display(self._follows, follows)
        display(self._refit, not follows)
        self._refit.param.update(
            color="primary" if is_due else "default", disabled=state.source.saved is not None
        )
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
            size = "" if engine_named(run.request.model).scales else f", {run.functions} functions"
            self._status.say(f"Showing {run.request.model}{size}{took}{unsettled}")
