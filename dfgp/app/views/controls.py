"""The side bar: how the fit is getting on, and its settings on three pages."""

import panel as pn

from dfgp.app import runs, saved
from dfgp.app.page import SIDES
from dfgp.app.state import State
from dfgp.app.views.base import WIDE, View, display, hint
from dfgp.app.views.files import Files
from dfgp.app.views.holdouts import Holdouts
from dfgp.app.views.model import DataChoice, ModelChoice
from dfgp.engines import engine_named

WIDTH = 256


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
        self._settings = model, holdouts = ModelChoice(state).layout, Holdouts(state).layout
        nothing = hint("A saved result has no observations to hold out.")
        pages = [
            pn.Column(DataChoice(state).layout, model, sizing_mode="stretch_width"),
            pn.Column(holdouts, nothing, sizing_mode="stretch_width"),
            Files(state).layout,
        ]
        # Buttons, since the keyboard cannot work Bokeh's tabs.
        tabs = widgets.RadioButtonGroup(
            options=list(SIDES), color="primary", variant="outline", **WIDE
        )

        def turn() -> None:
            nothing.visible = state.source.saved is not None
            holdouts.visible = not nothing.visible
            for name, page in zip(SIDES, pages, strict=True):
                page.visible = name == state.page.side

        self.layout = pn.Column(
            pn.Row(
                self._refit, self._follows, self._cancel, height=42, sizing_mode="stretch_width"
            ),
            pn.Row(self._bar, height=16, sizing_mode="stretch_width"),
            self._status,
            self.linked(tabs, "side"),
            *pages,
            width=WIDTH,
        )
        self._shows_progress = False
        self.watch(turn, "side", "source")
        self.watch(self._follow_status, "source", "busy", "stale", "run", "model", "draft")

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
        display(self._refit, not follows and (is_due or state.source.saved is None))
        self._refit.color = "primary" if is_due else "default"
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
            self._status.say(f"A saved result: {saved.describe_model(run.any_maps)}")
        else:
            took = f", {run.seconds:.0f} s" if run.seconds else ""
            unsettled = ", not converged" * (run.maps["smooth"].attrs["converged"] == "false")
            size = "" if engine_named(run.request.model).scales else f", {run.functions} functions"
            self._status.say(f"Showing {run.request.model}{size}{took}{unsettled}")
