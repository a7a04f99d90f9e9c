"""The side bar: how the fit is getting on, and its settings on three pages."""

from functools import partial
from typing import Any

import numpy as np
import panel as pn
from panel import widgets

from dfgp.app import data_choice, runs, saved
from dfgp.app.page import SIDES
from dfgp.app.places import read_boxes, write_boxes
from dfgp.app.state import FIT_CONTROLS, MENU, State, no_holdouts
from dfgp.app.views.base import WIDE, View, button, display, hint, slider, stack, tie, typed
from dfgp.app.views.files import Files
from dfgp.app.views.tiles import basis_for
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.engines import MODELS, engine_named
from dfgp.plot.geography import STATION_RANGE
from dfgp.validation.matchups import scores_of

WIDTH = 256
# A text area gives its value only when it is left, so give it at each new line too.
_ON_ENTER = """
const lines = text => text.split('\\n').length
const is_entered = lines(cb_obj.value_input) > lines(cb_obj._before ?? cb_obj.value)
cb_obj._before = cb_obj.value_input
if (is_entered) cb_obj.value = cb_obj.value_input
"""


class Controls(View):
    """The model, the hold-outs and the files, under the progress of the fit.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._refit = button("Refit", state.refit, **WIDE)
        self._cancel = button("Cancel", state.cancel, margin=(4, 10, 4, 0))
        self._follows = hint("The maps follow the controls.", align="center")
        self._bar = pn.indicators.Progress(height=8, bar_color="info", active=False, **WIDE)
        self._status = hint(margin=(0, 10), height=20, css_classes=["status"])
        self._settings = model, holdouts = ModelChoice(state).layout, Holdouts(state).layout
        nothing = hint("A saved result has no observations to hold out.")
        data = DataChoice(state).layout
        pages = stack(data, model), stack(holdouts, nothing), Files(state).layout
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
        """Show Refit or Cancel as they apply, and say what is under way or in view."""
        state = self.state
        run = state.run
        self._shows_progress = state.busy is not None
        is_due = state.stale or run is None
        # A quick model needs the button only after its run was cancelled, or failed.
        follows = runs.is_live(state.source, state.model) and not (is_due and state.busy is None)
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


def viewer_choice(view: View, select: pn.widgets.Select) -> pn.widgets.Select:
    """Whether the maps are of the true field, or of an instrument's image."""
    state = view.state

    def show() -> dict[str, Any]:
        request = state.request()
        options = {"Estimated sea": ""} | {f"As seen by {name}": name for name in request.viewers}
        return {"options": options, "value": request.seen_by, "visible": bool(request.viewers)}

    return tie(view, select, show, partial(setattr, state, "seen_by"), "source", *FIT_CONTROLS)


class DataChoice(View):
    """The simulated scene, a real sample, or the visitor's files; and whom to thank for them."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        select = widgets.Select(label="Data", **WIDE)
        choose = partial(data_choice.turn_to, state)
        tie(self, select, self._show, choose, "source", "upload", "opening")
        self._credit = hint()
        self.layout = stack(select, self._credit)
        self.watch(self._update_credit, "source")

    def _show(self) -> dict[str, Any]:
        coming = self.state.page.opening and self.state.page.opening.choice
        options = {label: name for name, label in data_choice.offered(self.state).items()}
        return {"options": options, "value": coming or data_choice.in_view(self.state)}

    def _update_credit(self) -> None:
        credit = " ".join(each.credit for each in self.state.source.instruments).strip()
        self._credit.say(credit)
        self._credit.visible = bool(credit)


class ModelChoice(View):
    """The controls, or for a saved result what it records in their place."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        ticks = widgets.CheckBoxGroup(**WIDE)
        tie(self, ticks, self._ticks, self._tick, "source", "instruments")
        self._instruments = stack(pn.pane.HTML("Instruments", margin=(8, 10, 0, 10)), ticks)
        reference = widgets.Select(label="On the scale of", **WIDE)
        choose = partial(setattr, state, "reference")
        tie(self, reference, self._references, choose, "source", *FIT_CONTROLS)
        self._stations = hint(css_classes=["stations"], margin=(0, 10, 4, 10))
        self._scales = slider(self, "dynamic_scales", "Resolutions that carry over")
        self._basis = [
            slider(self, "resolutions", "Basis resolutions"),
            slider(self, "density", "Basis density", widgets.FloatSlider),
            self.linked(widgets.Toggle(label="Draw the basis on the maps", **WIDE), "show_basis"),
        ]
        self._meaning = hint(css_classes=["count"], margin=(0, 10, 4, 10))
        self._assumes = hint(css_classes=["assumes"], margin=(0, 10, 4, 10))
        self._recorded = hint(css_classes=["recorded"])
        self._recorded.styles = {"white-space": "pre-line", "line-height": "1.6"}
        self._controls = stack(
            self.linked(widgets.Select(label="Model", options=MENU, **WIDE), "model"),
            self._assumes,
            self._instruments,
            reference,
            self._scales,
            *self._basis[:2],
            self._meaning,
            self._basis[2],
            viewer_choice(self, widgets.Select(label="Maps show", **WIDE)),
        )
        self.layout = stack(self._controls, self._recorded, self._stations)
        self.watch(self._update, "source", *FIT_CONTROLS)
        self.watch(self._update_assumption, "model", "run", "stale")
        self.watch(self._update_stations, "run", "mode")

    def _ticks(self) -> dict[str, Any]:
        return {"options": self.state.source.names, "value": list(self.state.instruments)}

    def _tick(self, names: list[str]) -> None:
        self.state.instruments = [name for name in self.state.source.names if name in names]

    def _references(self) -> dict[str, Any]:
        request = self.state.request()
        names = list(request.fitted_instruments)
        value = request.reference or next(iter(names), None)
        return {"options": names, "value": value, "visible": len(names) > 1}

    def _update_stations(self) -> None:
        """The key to the stations on the maps, and the scores of those that were not fused."""
        run = self.state.run
        rows = run and run.matchups.get(self.state.mode)
        self._stations.visible = rows is not None
        if rows is None:
            return
        error = run.quantity.error
        words = (
            "Stations: ● fused, ◆ not. Red where the map is higher and blue where lower, by up to "
            f"{error(STATION_RANGE * run.quantity.scale, more=-1)}. Click one for its series."
        )
        if len(others := rows[~rows["is_fused"]]):
            found = scores_of(others)
            words += (
                f" Against ◆, the bias is {error(found['bias'], '+')}, the RMSE "
                f"{error(found['rmse'])}, and the 95% bands hold {found['coverage95']:.0%}."
            )
        self._stations.say(words)

    def _update_assumption(self) -> None:
        state = self.state
        words = MODELS[state.model].assumes
        if words and state.run is not None and not state.stale and (held := state.run.truth_held):
            name, where_seen, elsewhere = held
            words += (
                f" Here its 95% bands hold the simulated truth in {where_seen:.0%} of the cells "
                f"that {name} saw, and in {elsewhere:.0%} of the rest."
            )
        self._assumes.say(words)
        self._assumes.visible = bool(words)

    def _update(self) -> None:
        """Hide the controls that do nothing in this model, and say what its resolution means."""
        state = self.state
        source = state.source
        scales = engine_named(state.model).scales
        self._recorded.visible = is_saved = source.saved is not None
        self._controls.visible = not is_saved
        if is_saved:
            self._recorded.say("\n".join(saved.describe(source.saved)))
            return
        self._instruments.visible = len(source.names) > 1 or not state.instruments
        self._scales.visible = bool(scales) and len(source.days) > 1
        self._meaning.visible = self._scales.visible or not scales
        for each in self._basis:
            each.visible = not scales
        if scales:
            km = scales[-state.dynamic_scales] * source.grid.cell_size[1] * KM_PER_DEGREE
            rest = " Finer ones are new each day." * (state.dynamic_scales < len(scales))
            size = f"{float(f'{km:.2g}'):,g} km"
            self._meaning.say(f"Patterns of {size} and wider carry over from day to day.{rest}")
        else:
            basis = basis_for(source.grid, state.resolutions, state.density)
            levels = " + ".join(map(str, np.bincount(basis.level)))
            km = basis.spacing_km[-1]
            self._meaning.say(f"{len(basis)} functions ({levels}), down to {km:,.0f} km apart")


class Holdouts(View):
    """The controls that hold data out."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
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
        self._platforms = slider(self, "platforms", "Percent of whole stations")
        followed = "source", *FIT_CONTROLS
        paper = button("The paper's design", state.use_paper_design, **WIDE)
        clear = button("Clear", self._clear, margin=(4, 10, 4, 0))
        self.layout = stack(
            pn.Row(paper, clear, sizing_mode="stretch_width"),
            self.linked(widgets.Toggle(label="Draw boxes on the maps", **WIDE), "drawing"),
            self._how,
            typed(self, boxes, lambda: write_boxes(state.boxes), self._read_boxes, "boxes"),
            slider(self, "percent", "Percent at random"),
            tie(self, clouds, self._show_clouds, self._shift_clouds, *followed),
            slider(self, "passes", "Percent of whole passes"),
            tie(self, days, self._show_days, self._choose_days, *followed),
            self._whose,
            self._platforms,
            tie(self, whole, self._show_whole, partial(setattr, state, "withheld"), *followed),
        )
        self.watch(self._update, "drawing", *followed)

    @property
    def _last_day(self) -> int:
        """A slider's value may have been meant for longer data, which have just gone."""
        return len(self.state.source.days)

    def _update(self) -> None:
        self._how.visible = self.state.drawing
        fitted = self.state.request().fitted_instruments
        self._whose.visible = len(fitted) > 1
        self._platforms.visible = any(each.name in fitted for each in self.state.source.stations)

    def _clear(self) -> None:
        self.state.param.update(**no_holdouts(self.state))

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
