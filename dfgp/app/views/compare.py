"""What a change did: a pinned run beside the current one, and the scores across resolutions."""

from typing import Any

import pandas as pd
import panel as pn

from dfgp.app.results import Run
from dfgp.app.showing import Shown, showing
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.app.views.base import View, as_html, chart_pane, hint, table, wrapping
from dfgp.app.views.scores import COLUMNS
from dfgp.app.views.tiles import Tiles, fit_maps, heading
from dfgp.engines import engine_named
from dfgp.plot import charts
from dfgp.plot.layers import difference
from dfgp.plot.livemap import Frame

_LAYERS = ["Estimate", "Standard error"]
_SWEEP = "Sweep"
_SCORES = "rmspe", "crps", "coverage95"
_SETTINGS = {"dynamic_scales": "Scales that carry over", "resolutions": "Basis resolutions"}
_BESIDES_THE_MAPS = 160  # pixels, for the buttons and the table


class Compare(View):
    """The pinned run's map, the current one and their difference; and the sweep of resolutions.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        widgets = pn.widgets
        self._pin = widgets.Button(label="Pin this run", on_click=self._pin_run, margin=(4, 8))
        self._sweep = widgets.Button(
            label="Sweep the resolutions",
            on_click=self._start_sweep,
            margin=(4, 8),
        )
        self._layer = widgets.RadioButtonGroup(options=[*_LAYERS, _SWEEP], margin=(4, 8))
        self._layer.param.watch(lambda _: self._turn(), "value")
        self._tiles = Tiles(state)
        self._headings = [heading(each) for each in ("Pinned", "Current", "Current − pinned")]
        self._table, self._advice = table(css_classes=["change"]), hint(css_classes=["advice"])
        self._charts = pn.Column(margin=0, sizing_mode="stretch_width")
        self._maps = pn.Column(
            self._advice, self._table, self._tiles.layout, margin=0, sizing_mode="stretch_width"
        )
        self.layout = pn.Column(
            wrapping(self._pin, self._sweep, self._layer),
            self._maps,
            self._charts,
            sizing_mode="stretch_width",
            margin=0,
        )
        self.watch(self._update_table, "run", "pinned", "stale")
        self.watch(
            self._update_maps, "run", "draft", "pinned", "day", "mode", "room", *FIT_CONTROLS
        )
        self.watch(self._update_sweep, "sweep", "room")
        self._layer.value = _SWEEP if state.sweep and not state.pinned else _LAYERS[0]
        self._turn()

    def _pin_run(self, _: object) -> None:
        self.state.pin()
        if self._layer.value == _SWEEP:
            self._layer.value = _LAYERS[0]

    def _start_sweep(self, _: object) -> None:
        self._layer.value = _SWEEP
        self.state.sweep_resolutions()

    def _turn(self) -> None:
        self._charts.visible = self._layer.value == _SWEEP
        self._maps.visible = not self._charts.visible
        self._update_maps()

    def _update_maps(self) -> None:
        state, name, pinned = self.state, self._layer.value, self.state.pinned
        self._tiles.layout.visible = pinned is not None
        if pinned is None or name == _SWEEP:
            return
        now, layer = showing(state, name), pinned.layers[name]
        lows, highs = zip(layer.limits, now.frame.layer.limits, strict=True)
        limits, seen_by = (min(lows), max(highs)), pinned.request.seen_by if pinned.request else ""
        before = Shown(Frame(layer._replace(limits=limits), state.mode, state.day - 1), "", seen_by)
        if len(field := now.frame.layer.fields[state.mode]) < len(state.source.days):
            change = field - before.field.values
        else:  # the colours are then the same on every day
            change = field - layer.fields[state.mode].values
        apart = Frame(difference({state.mode: change}), state.mode, now.frame.day)
        now = now._replace(frame=now.frame._replace(layer=now.frame.layer._replace(limits=limits)))
        width, height = state.room
        fitting = fit_maps(state.source.grid.region, 3, width, height - _BESIDES_THE_MAPS)
        self._tiles.draw(self._headings, [before, now, Shown(apart, now.caveat)], fitting)

    def _update_table(self) -> None:
        state, run, pinned = self.state, self.state.run, self.state.pinned
        is_fitted = run is not None and run.request is not None
        self._pin.param.update(
            disabled=not is_fitted or run is pinned or state.stale,
            color="primary" if pinned is None else "default",
        )
        self._sweep.disabled = state.source.saved is not None
        self._table.visible = is_fitted and pinned is not None
        if not self._table.visible:
            words = "Pin a run, then change a setting to see what that does to maps and scores."
            self._advice.say(
                "A saved result has no settings to vary."
                if state.source.saved is not None
                else words
            )
            return
        rows = [_row("Pinned", pinned), _row("Earlier settings" if state.stale else "Current", run)]
        scores = [_scores(each) for each in (pinned, run)]
        if pinned.validation is None or run.validation is None:
            self._advice.say("To compare scores too, hold data out before you pin.")
        elif not _score_the_same(pinned, run):
            self._advice.say("These runs held out different data, so their scores do not compare.")
        else:
            self._advice.say(
                "Both are scored on the same held-out data. Lower RMSPE and CRPS are better."
            )
            change = {name: scores[1][name] - scores[0][name] for name in _SCORES}
            signed = {
                COLUMNS[n][0]: COLUMNS[n][1].replace(":", ":+").format(change[n]) for n in change
            }
            rows.append({"Run": "Change", **signed})
        self._table.object = as_html(pd.DataFrame(rows))

    def _update_sweep(self) -> None:
        if (sweep := self.state.sweep) is None:
            words = "A sweep fits the model at every resolution, and scores each on the hold-out."
            self._charts.objects = [hint(words)]
            return
        width = self.state.room[0] // 3 - 4
        size = {"width": width, "height": max(width, 260)}
        found = (
            charts.scores_by_setting(sweep.scores, score, _SETTINGS[sweep.setting], sweep.values)
            for score in _SCORES
        )
        words = (
            f"{sweep.request.model}, fitted afresh at {len(sweep.scores)} of {len(sweep.values)} "
            f"settings. Held out: {sweep.request.describe_holdouts()}."
        )
        self._charts.objects = [
            hint(words, css_classes=["sweep"]),
            pn.Row(*(chart_pane(each.opts(**size)) for each in found), margin=0),
        ]


def _scores(run: Run) -> Any:
    return run.validation and run.validation.summary.set_index("holdout").loc["all"]


def _score_the_same(one: Run, other: Run) -> bool:
    assert one.validation is not None
    assert other.validation is not None
    columns = ["time", "instrument", "lon", "lat"]
    return one.validation.predictions[columns].equals(other.validation.predictions[columns])


def _row(name: str, run: Run) -> dict[str, str]:
    request, scores = run.request, _scores(run)
    assert request is not None
    if scales := engine_named(request.model).scales:
        detail = f"{request.dynamic_scales or len(scales)} of {len(scales)} scales"
    else:
        detail = f"{run.functions} functions"
    row = {
        "Run": name,
        "Model": f"{request.model}, {detail}",
        "Instruments": ", ".join(request.fitted_instruments),
        "Held out": request.describe_holdouts(),
    }
    if scores is not None:
        row |= {COLUMNS[each][0]: COLUMNS[each][1].format(scores[each]) for each in _SCORES}
    return row
