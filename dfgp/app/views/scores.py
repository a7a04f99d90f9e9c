"""How well the withheld observations were predicted."""

from typing import Any

import pandas as pd
import panel as pn

from dfgp.app.results import RESIDUAL
from dfgp.app.showing import showing
from dfgp.app.state import State
from dfgp.app.views.base import Text, View, as_html, chart_pane, hint, legend, table, wrapping
from dfgp.app.views.tiles import Fitting, Tiles, fit_maps, heading
from dfgp.plot import charts
from dfgp.plot.interactive import Html
from dfgp.plot.style import SERIES

_KINDS = {
    "All held out": "all",
    "Instrument": "instrument",
    "Passes": "pass",
    "Boxes": "block",
    "Clouds": "cloud",
    "Random": "random",
}
#: Each score's heading and format.
COLUMNS = {
    "n": ("Scored", "{:,.0f}"),
    "rmspe": ("RMSPE, °C", "{:.3f}"),
    "crps": ("CRPS, °C", "{:.3f}"),
    "coverage95": ("Coverage", "{:.1%}"),
    "seconds": ("Seconds", "{:.1f}"),
}
_WIDE_ENOUGH = 800  # pixels, for the calibration to stand beside the map


def all_scores(state: State, name: str) -> pd.DataFrame:
    """One table of the run's cross-validation, followed by the baselines' if they were scored."""
    own = getattr(state.run.validation, name)
    if state.baselines is None:
        return own
    others = getattr(state.baselines, name)
    return pd.concat([own, others[~others["method"].isin(own["method"])]])


class Scores(View):
    """Scores by day, a residual map, a calibration plot, and the table of runs.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._tiles, self._caption = Tiles(state), heading()
        self._fitting: Fitting | None = None
        self._kind = pn.widgets.RadioButtonGroup(options=_KINDS, align="center", margin=(4, 8))
        self._kind.param.watch(lambda _: self._update(), "value")
        self._legend = Html(align="center")
        self._baselines = pn.widgets.Button(
            label="Score the baselines", on_click=lambda _: state.score_baselines(), margin=(4, 8)
        )
        self._body = pn.Column(margin=0, sizing_mode="stretch_width")
        self._table = table(css_classes=["runs"])
        self.layout = pn.Column(self._body, self._table, sizing_mode="stretch_width", margin=0)
        self.watch(self._update, "run", "baselines", "room")
        self.watch(self._update_table, "history")
        self.watch(self._update_map, "day", "stale")

    def _update(self) -> None:
        state, run = self.state, self.state.run
        if run is None or run.validation is None:
            self._body.objects = self._invitation()
            return
        scores, predictions = all_scores(state, "scores"), all_scores(state, "predictions")
        present = set(scores["holdout"])
        kind = self._kind.value if self._kind.value in present else "all"
        self._kind.options = {label: each for label, each in _KINDS.items() if each in present}
        if kind != "all":
            predictions = predictions[predictions["holdout"] == kind]
        methods = legend(scores["method"].unique(), SERIES)
        self._legend.object = f"{methods} &nbsp; smoothed, with the noise included"

        width, height = state.room
        row, is_wide = min(max(150, (height - 190) * 2 // 5), 260), width >= _WIDE_ENOUGH
        by_day = [
            charts.scores_by_day(scores[scores["holdout"] == kind], score).opts(
                width=width // 3 - 4, height=row
            )
            for score in charts.SCORE_NAMES
        ]
        lower = min(max(240, height - 190 - row), 480)
        self._fitting = fit_maps(
            run.source.grid.region, 1, 2 * width // 3 if is_wide else width, lower
        )
        left = width - self._fitting.extent(1)[0] * is_wide - 12
        square = charts.calibration(predictions).opts(width=min(left, lower + 120), height=lower)
        self._update_map()
        self._body.objects = [
            wrapping(self._kind, self._baselines, self._legend),
            pn.Row(*map(chart_pane, by_day), margin=0),
            wrapping(self._tiles.layout, chart_pane(square)),
        ]

    def _update_map(self) -> None:
        state, run = self.state, self.state.run
        if run is not None and RESIDUAL in run.layers and self._fitting:
            self._baselines.disabled = state.baselines is not None or state.stale
            shown = showing(state, RESIDUAL)
            self._tiles.draw([self._caption], [shown], self._fitting)
            none = "" if shown.field.count() else " (none held out)"
            self._caption.say(f"Observed − predicted, day {state.day}{none}")

    def _update_table(self) -> None:
        history = self.state.history
        is_one_source = {row["Data"] for row in history} == {self.state.source.label}
        rows = pd.DataFrame(map(_to_show, history)).drop(columns=["Data"] * is_one_source)
        self._table.object = as_html(rows.dropna(axis=1, how="all"))

    def _invitation(self) -> list:
        state = self.state
        if state.source.saved is not None:
            return [hint("A saved result has no observations to hold out.", margin=16)]

        def start(_: object) -> None:
            state.use_paper_design()
            state.refit()

        return [
            Text(
                "To score a model, hide some observations and see how well it predicts them.",
                margin=(24, 10, 8, 10),
                styles={"font-size": "14px"},
                sizing_mode="stretch_width",
            ),
            pn.widgets.Button(
                label="Run the paper's test",
                on_click=start,
                color="primary",
                margin=(4, 10, 24, 10),
            ),
        ]


def _to_show(row: dict[str, Any]) -> dict[str, str | None]:
    method = row["Method"]
    if row["Scales"]:
        method += f", {row['Scales']} scales"
    elif row["Functions"]:
        method += f", {row['Functions']} functions"
    shown = {"Data": row["Data"], "Method": method}
    shown |= {name: row[name] for name in ("Instruments", "Held out")}
    for column, (name, form) in COLUMNS.items():
        shown[name] = None if pd.isna(row.get(column)) else form.format(row[column])
    return shown
