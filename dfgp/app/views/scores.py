"""How well the withheld observations were predicted."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd
import panel as pn

from dfgp.app.results import MODES, RESIDUAL
from dfgp.app.state import State
from dfgp.app.views import base
from dfgp.app.views.base import Text, View, as_html, button, chart_pane, legend, stack, table, tie
from dfgp.app.views.tiles import DRAWN, Fitting, Tiles, fit_maps, heading, showing
from dfgp.data.quantity import Quantity
from dfgp.plot import charts
from dfgp.plot.interactive import Html
from dfgp.plot.style import SERIES, score_names

_KINDS = {
    "All held out": "all",
    "Instrument": "instrument",
    "Stations": "platform",
    "Passes": "pass",
    "Boxes": "block",
    "Clouds": "cloud",
    "Random": "random",
}
#: Each score's heading, and its format unless it is an error.
COLUMNS = {
    "n": ("Scored", ",.0f"),
    "rmspe": ("RMSPE", ""),
    "crps": ("CRPS", ""),
    "coverage95": ("Coverage", ".1%"),
    "seconds": ("Seconds", ".1f"),
}
_WIDE_ENOUGH = 800  # pixels, for the calibration to stand beside the map
_BESIDES_THE_CHARTS = 178  # pixels, for the buttons and the table's first rows
_INVITATION = "To score a model, hide some observations and see how well it predicts them."
_COMING = "The scores will appear when a run with this hold-out is done."
_SAVED = "A saved result has no observations to hold out."


def formatted(scores: Any, names: Iterable[str], quantity: Quantity, sign: str = "") -> dict:
    """By their headings. One that is not known is None."""
    shown = {}
    for name in names:
        heading, form = COLUMNS[name]
        text = None
        if not pd.isna(score := scores.get(name)):
            text = format(score, sign + form) if form else quantity.number(score, sign, more=1)
        shown[heading if form else quantity.heading(heading)] = text
    return shown


def all_scores(state: State, name: str) -> pd.DataFrame:
    """One table of the run's cross-validation, followed by the baselines' if they were scored."""
    of_the_run = getattr(state.run.validation, name)
    if state.baselines is None:
        return of_the_run
    others = getattr(state.baselines, name)
    return pd.concat([of_the_run, others[~others["method"].isin(of_the_run["method"])]])


class Scores(View):
    """Scores by day, a residual map, a calibration plot, and the table of runs.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._tiles = Tiles(state)
        self._caption = heading()
        kind = pn.widgets.RadioButtonGroup(align="center", margin=(4, 8))
        tie(self, kind, self._kinds, partial(setattr, state.page, "scored"), "run", "scored")
        self._legend = Html(align="center")
        self._baselines = button("Score the baselines", state.score_baselines, margin=(4, 8))
        self._by_day = pn.Row()
        self._calibration = pn.Row()
        bar = base.wrapping(kind, self._baselines, self._legend)
        below = base.wrapping(self._tiles.layout, self._calibration)
        self._charts = stack(bar, self._by_day, below)
        self._invitation = Text(
            margin=(24, 10, 8, 10), styles={"font-size": "14px"}, sizing_mode="stretch_width"
        )
        self._start = button(
            "Run the paper's test", self._run_the_test, color="primary", margin=(4, 10, 24, 10)
        )
        self._table = table(css_classes=["runs"])
        self.layout = stack(self._invitation, self._start, self._charts, self._table)
        self.watch(self._update_charts, "run", "baselines", "room", "scored")
        self.watch(self._update, "baselines", "stale", *DRAWN)
        self.watch(self._update_table, "history", "source")

    @property
    def _is_scored(self) -> bool:
        return self.state.run is not None and self.state.run.validation is not None

    def _kinds(self) -> dict[str, Any]:
        present = set(self.state.run.validation.scores["holdout"]) if self._is_scored else {"all"}
        return {
            "options": {label: each for label, each in _KINDS.items() if each in present},
            "value": self.state.page.scored if self.state.page.scored in present else "all",
        }

    def _heights(self) -> tuple[int, int]:
        """Of the charts by day, and of the map and the calibration below them."""
        height = self.state.room[1] - _BESIDES_THE_CHARTS
        upper = min(max(150, height * 2 // 5), 260)
        return upper, min(max(240, height - upper), 480)

    def _fitting(self) -> Fitting:
        width = self.state.room[0]
        across = 2 * width // 3 if width >= _WIDE_ENOUGH else width
        return fit_maps(self.state.source.grid.region, 1, across, self._heights()[1])

    def _update_charts(self) -> None:
        state = self.state
        kind = self._kinds()["value"]
        if not self._is_scored:
            self._by_day.objects, self._calibration.objects = [], []
            return
        scores = all_scores(state, "scores")
        predictions = all_scores(state, "predictions")
        if kind != "all":
            predictions = predictions[predictions["holdout"] == kind]
        methods = legend(scores["method"].unique(), SERIES)
        self._legend.object = f"{methods} &nbsp; scored by smoothing, with the noise included"

        width = state.room[0]
        upper, lower = self._heights()
        quantity = state.run.quantity
        of_kind = scores[scores["holdout"] == kind]
        by_day = (charts.scores_by_day(of_kind, score, quantity) for score in score_names(quantity))
        size = {"width": width // 3 - 4, "height": upper}
        self._by_day.objects = [chart_pane(each.opts(**size)) for each in by_day]
        left = width - self._fitting().extent(1)[0] * (width >= _WIDE_ENOUGH) - 12
        square = charts.calibration(predictions).opts(width=min(left, lower + 120), height=lower)
        self._calibration.objects = [chart_pane(square)]

    def _update(self) -> None:
        state = self.state
        is_saved = state.source.saved is not None
        self._charts.visible = self._is_scored
        self._invitation.visible = not self._is_scored
        is_held_out = not is_saved and bool(state.request().holdouts())
        self._start.visible = not (self._is_scored or is_saved or is_held_out)
        if not self._is_scored:
            self._tiles.clear()
            self._invitation.say(_SAVED if is_saved else _COMING if is_held_out else _INVITATION)
            return
        self._baselines.disabled = state.baselines is not None or state.stale
        shown = showing(state, RESIDUAL)
        self._tiles.draw([self._caption], [shown], self._fitting())
        none = "" if shown.field.count() else " (none held out)"
        self._caption.say(f"Observed − {MODES[state.mode].lower()}, day {state.day}{none}")

    def _update_table(self) -> None:
        history = self.state.history
        is_one_source = {row["Data"] for row in history} == {self.state.source.label}
        rows = pd.DataFrame(map(_to_show, history)).drop(columns=["Data"] * is_one_source)
        self._table.object = as_html(rows.dropna(axis=1, how="all"))

    def _run_the_test(self) -> None:
        self.state.use_paper_design()
        self.state.refit()


def _to_show(row: dict[str, Any]) -> dict[str, str | None]:
    """A row of `State.history` as text, with the model's size beside its name."""
    method = row["Method"]
    if row["Scales"]:
        method += f", {row['Scales']} scales"
    elif row["Functions"]:
        method += f", {row['Functions']} functions"
    shown = {"Data": row["Data"], "Method": method}
    shown |= {name: row[name] for name in ("Instruments", "Held out")}
    return shown | formatted(row, COLUMNS, row["quantity"])
