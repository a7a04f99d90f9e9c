"""How well the withheld observations were predicted."""

import html

import pandas as pd
import panel as pn

from dfgp.app.runs import RESIDUAL
from dfgp.app.state import State
from dfgp.app.views.base import Text, View, hint
from dfgp.app.views.canvas import Canvas
from dfgp.plot import charts
from dfgp.plot.interactive import Html
from dfgp.plot.livemap import MARGINS, frame_within
from dfgp.plot.style import SERIES

_KINDS = {"All held out": "all", "Boxes": "block", "Random": "random"}
_COLUMNS = {
    "n": ("Scored", "{:,.0f}"),
    "rmspe": ("RMSPE, °C", "{:.3f}"),
    "crps": ("CRPS, °C", "{:.3f}"),
    "coverage95": ("Coverage", "{:.1%}"),
    "seconds": ("Seconds", "{:.1f}"),
}
_TABLE_STYLE = """
table { border-collapse: collapse; width: 100%; font-size: 12px; }
th, td { text-align: left; padding: 3px 8px; border-bottom: 1px solid #e2e6ea; }
td { white-space: nowrap; }
td:nth-last-child(6) { white-space: normal; }
th { color: #5b6673; white-space: nowrap; }
tbody tr:first-child { background: #eef6f9; }
"""


def all_scores(state: State, table: str) -> pd.DataFrame:
    """One table of the run's cross-validation, followed by the baselines' if they were scored."""
    own = getattr(state.run.validation, table)
    if state.baselines is None:
        return own
    others = getattr(state.baselines, table)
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
        self._canvas: Canvas | None = None
        self._kind = pn.widgets.RadioButtonGroup(options=_KINDS, align="center", margin=(4, 8))
        self._kind.param.watch(lambda _: self._update(), "value")
        self._legend = Html(align="center", sizing_mode="stretch_width")
        self._baselines = pn.widgets.Button(
            label="Score the baselines", on_click=lambda _: state.score_baselines(), margin=(4, 8)
        )
        self._body = pn.Column(margin=0, sizing_mode="stretch_width")
        self._table = Html(
            stylesheets=[_TABLE_STYLE],
            sizing_mode="stretch_width",
            css_classes=["runs"],
        )
        self.layout = pn.Column(self._body, self._table, sizing_mode="stretch_width", margin=0)
        self.watch(self._update, "run", "baselines", "room")
        self.watch(self._update_table, "history")
        self.watch(self._update_map, "day")
        self.watch(lambda: self._canvas and self._canvas.show_whole_region(), "whole_region")
        self.watch(lambda: self._canvas and self._canvas.show_marker(), "cell")
        self.watch(lambda: self._canvas and self._canvas.show_boxes(), "boxes")

    def _update(self) -> None:
        state, run, self._canvas = self.state, self.state.run, None
        if run is None or run.validation is None:
            self._body.objects = self._invitation()
            return
        scores, predictions = all_scores(state, "scores"), all_scores(state, "predictions")
        present = set(scores["holdout"])
        kind = self._kind.value if self._kind.value in present else "all"
        self._kind.options = {label: each for label, each in _KINDS.items() if each in present}
        if kind != "all":
            predictions = predictions[predictions["holdout"] == kind]
        self._baselines.disabled = state.baselines is not None
        self._legend.object = (
            " &nbsp; ".join(
                f"<b style='color:{colour}'>━ {html.escape(method)}</b>"
                for method, colour in zip(scores["method"].unique(), SERIES, strict=False)
            )
            + " &nbsp; smoothed, with the noise included"
        )

        width, height = state.room
        row = max(150, (height - 190) * 2 // 5)
        by_day = [
            charts.scores_by_day(scores[scores["holdout"] == kind], score).opts(
                width=width // 3 - 4, height=row
            )
            for score in charts.SCORE_NAMES
        ]
        lower = max(210, height - 190 - row)
        size = frame_within(run.source.grid.region, 2 * width // 3, lower - 24)
        across = max(size[0] + MARGINS[0], width // 2)
        square = charts.calibration(predictions).opts(width=width - across - 12, height=lower)
        self._canvas = Canvas(state, RESIDUAL, size)
        self._caption = Text(styles={"font-weight": "600"}, margin=(4, 0, 0, 40))
        self._update_map()
        residuals = pn.Column(
            self._caption,
            self._canvas.pane,
            width=across,
            margin=0,
        )
        self._body.objects = [
            pn.Row(self._kind, self._legend, self._baselines, sizing_mode="stretch_width"),
            pn.Row(*map(_pane, by_day), margin=0),
            pn.Row(residuals, _pane(square), margin=0),
        ]

    def _update_map(self) -> None:
        state = self.state
        if self._canvas is not None and state.run is not None and RESIDUAL in state.run.layers:
            self._canvas.show(RESIDUAL)
            none = "" if state.day in state.run.request.days else " (nothing is held out)"
            self._caption.say(f"Observed − predicted on day {state.day}{none}")

    def _update_table(self) -> None:
        table = pd.DataFrame(self.state.history)
        if len(table) and set(table["Data"]) == {self.state.source.label}:
            del table["Data"]  # the header names it
        for column, (_, form) in _COLUMNS.items():
            if column in table:
                table[column] = table[column].astype(float).map(form.format, na_action="ignore")
        table = table[
            [*table.columns.difference(_COLUMNS, sort=False), *(c for c in _COLUMNS if c in table)]
        ]
        table = table.rename(columns={column: name for column, (name, _) in _COLUMNS.items()})
        self._table.object = table.to_html(index=False, na_rep="", border=0) if len(table) else ""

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
            ),
            pn.widgets.Button(
                label="Run the paper's test",
                on_click=start,
                color="primary",
                margin=(4, 10, 24, 10),
            ),
        ]


def _pane(chart: object) -> pn.pane.HoloViews:
    return pn.pane.HoloViews(chart, margin=0, linked_axes=False)
