"""What a change did: a pinned run beside the current one, and the scores across resolutions."""

from typing import Any

import pandas as pd
import panel as pn

from dfgp.app import runs, saved
from dfgp.app.page import COMPARED, SWEEP
from dfgp.app.results import Run, Sweep
from dfgp.app.state import State
from dfgp.app.views import base
from dfgp.app.views.base import Text, View, as_html, button, chart_pane, hint, stack, table
from dfgp.app.views.scores import formatted
from dfgp.app.views.tiles import DRAWN, Shown, Tiles, fit_maps, heading, showing
from dfgp.data.quantity import Quantity
from dfgp.plot import charts
from dfgp.plot.layers import Layer, difference
from dfgp.plot.livemap import Frame

_SCORES = ["rmspe", "crps", "coverage95"]
_WHERE = ["time", "instrument", "lon", "lat"]
_SETTINGS = {"dynamic_scales": "Resolutions that carry over", "resolutions": "Basis resolutions"}
_BESIDES_THE_MAPS = 190  # pixels, for the buttons and the table, whose cells may wrap
_TIE = 0.005  # of the best CRPS, within which another setting is as good


class Compare(View):
    """The pinned run's map, the current one and their difference; and the sweep of resolutions.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._pin = button("Pin this run", state.pin, margin=(4, 8))
        self._sweep = button("Sweep the resolutions", state.sweep_resolutions, margin=(4, 8))
        layer = pn.widgets.RadioButtonGroup(options=list(COMPARED), margin=(4, 8))
        self._tiles = Tiles(state)
        self._headings = [heading(each) for each in ("Pinned", "Current", "Current − pinned")]
        self._table = table(css_classes=["change"])
        self._advice = hint(css_classes=["advice"])
        self._charts = stack()
        self._maps = stack(self._advice, self._table, self._tiles.layout)
        bar = base.wrapping(self._pin, self._sweep, self.linked(layer, "compared"))
        self.layout = stack(bar, self._maps, self._charts)
        self._last_change: Any = None  # with its terms, so that a zoom does not work it out again
        self.watch(self._update_table, "source", "run", "pinned", "stale")
        self.watch(self._update_maps, "pinned", "compared", *DRAWN)
        self.watch(self._update_sweep, "source", "model", "sweep", "room")

    def _update_maps(self) -> None:
        """The pinned and the current map on one colour scale, and their difference."""
        state = self.state
        name = state.page.compared
        pinned = state.pinned
        self._charts.visible = name == SWEEP
        self._maps.visible = name != SWEEP
        if pinned is None or name == SWEEP:
            self._tiles.clear()
            self._last_change = None
            return
        now = showing(state, name)
        layer = pinned.layers[name]
        lows, highs = zip(layer.limits, now.frame.layer.limits, strict=True)
        limits = min(lows), max(highs)
        before = Frame(layer._replace(limits=limits), state.mode, state.day - 1)
        # With nothing mapped yet, the difference is as blank as the current map.
        change = self._change(before, now.frame) if state.run else now.frame.layer
        apart = now.frame._replace(layer=change)
        now = now._replace(frame=now.frame._replace(layer=now.frame.layer._replace(limits=limits)))
        shown = [Shown(before, "", pinned.seen_by, pinned.request), now, Shown(apart, now.caveat)]
        width, height = state.room
        fitting = fit_maps(state.source.grid.region, 3, width, height - _BESIDES_THE_MAPS)
        self._tiles.draw(self._headings, shown, fitting)

    def _change(self, before: Frame, now: Frame) -> Layer:
        """Of all the days if the run is whole, so that the colours are the same on each."""
        old, new = (each.layer.fields[each.result] for each in (before, now))
        last = self._last_change
        if last is None or last[0] is not old or last[1] is not new:
            quantity = before.layer.quantity
            terms = new, (old if len(new) == len(old) else old[before.day]).values
            later, earlier = map(quantity.to_fitted, terms) if now.layer.kind == "value" else terms
            self._last_change = last = old, new, difference({now.result: later - earlier}, quantity)
        return last[2]

    def _update_table(self) -> None:
        """The two runs' settings and scores; and the change, if they scored the same data."""
        state = self.state
        run, pinned = state.run, state.pinned
        is_fitted = run is not None and run.request is not None
        self._pin.param.update(
            disabled=not is_fitted or run is pinned or state.stale,
            color="primary" if pinned is None else "default",
        )
        self._table.visible = is_fitted and pinned is not None
        if not self._table.visible:
            words = "Pin a run, then change a setting to see what that does to maps and scores."
            is_saved = state.source.saved is not None
            self._advice.say(runs.why_no_sweep(state.source, state.model) if is_saved else words)
            return
        rows = [_row("Pinned", pinned), _row("Earlier settings" if state.stale else "Current", run)]
        if pinned.validation is None or run.validation is None:
            self._advice.say("To compare scores too, hold data out before you pin.")
        elif not pinned.validation.predictions[_WHERE].equals(run.validation.predictions[_WHERE]):
            self._advice.say("These runs held out different data, so their scores do not compare.")
        else:
            self._advice.say(
                "Both are scored on the same held-out data. Lower RMSPE and CRPS are better."
            )
            change = _scores(run)[_SCORES] - _scores(pinned)[_SCORES]
            rows.append({"Run": "Change", **formatted(change, _SCORES, run.quantity, sign="+")})
        self._table.object = as_html(pd.DataFrame(rows))

    def _update_sweep(self) -> None:
        obstacle = runs.why_no_sweep(self.state.source, self.state.model)
        self._sweep.disabled = bool(obstacle)
        if (sweep := self.state.sweep) is None:
            words = "A sweep fits the model at every resolution, and scores each on the hold-out."
            self._charts.objects = [hint(obstacle or words, css_classes=["sweep"])]
            return
        width, height = self.state.room
        setting = _SETTINGS[sweep.setting]
        size = {"width": width // 3 - 4, "height": min(max(height - 320, 180), 320)}
        quantity = self.state.source.quantity
        found = (
            charts.scores_by_setting(sweep.scores, n, setting, sweep.values, quantity)
            for n in _SCORES
        )
        rows = [
            {setting: n, **formatted(row, _SCORES, quantity)} for n, row in sweep.scores.iterrows()
        ]
        words = (
            f"{sweep.request.model}, fitted afresh at {len(sweep.scores)} of {len(sweep.values)} "
            f"settings. Held out: {sweep.request.describe_holdouts()}."
        )
        self._charts.objects = [
            Text(_verdict(sweep, quantity), styles=base.BOLD, css_classes=["best"], **base.WIDE),
            hint(words, css_classes=["sweep"]),
            pn.Row(*(chart_pane(each.opts(**size)) for each in found), margin=0),
            table(text=as_html(pd.DataFrame(rows)), css_classes=["swept"]),
        ]


def _verdict(sweep: Sweep, quantity: Quantity) -> str:
    """By CRPS, which judges the error bars as well as the estimate."""
    crps = sweep.scores["crps"]
    best = crps.idxmin()
    setting = _SETTINGS[sweep.setting]
    so_far = " so far" * (len(crps) < len(sweep.values))
    words = (
        f"Best{so_far}: “{setting}” at {best}, with a CRPS of {quantity.error(crps[best], more=1)}."
    )
    if ties := [str(n) for n in crps.index[crps <= (1 + _TIE) * crps[best]] if n != best]:
        words += f" Within {_TIE:.1%} of that: {', '.join(ties)}."
    return words


def _scores(run: Run) -> Any:
    return run.validation and run.validation.summary.set_index("holdout").loc["all"]


def _row(name: str, run: Run) -> dict[str, str]:
    request = run.request
    assert request is not None
    row = {
        "Run": name,
        "Model": saved.describe_model(run.any_maps),
        "Instruments": ", ".join(request.fitted_instruments),
        "Held out": request.describe_holdouts(),
    }
    return row if run.validation is None else row | formatted(_scores(run), _SCORES, run.quantity)
