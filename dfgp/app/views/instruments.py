"""What the fit found out about each instrument."""

import numpy as np
import pandas as pd
import panel as pn

from dfgp.app.results import Run
from dfgp.app.showing import layer_names, showing
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.app.views.base import View, as_html, chart_pane, hint, legend, table
from dfgp.app.views.controls import ViewerChoice
from dfgp.app.views.tiles import Tiles, chooser, fit_maps, heading
from dfgp.engines import engine_named
from dfgp.plot import charts
from dfgp.plot.interactive import Html
from dfgp.plot.style import SERIES

_SOURCES = {
    "none": "none assumed",
    "data": "estimated from overlapping passes",
    "user": "given by you",
    "product": "from the product's error fields",
    "default": "assumed, as too few passes overlap",
}
_CHART_HEIGHT, _BESIDES_THE_MAPS = 150, 330  # pixels


class Instruments(View):
    """Each instrument's bias and errors, its coverage and screening by day, and its own image.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._table = table(css_classes=["errors"])
        self._note = hint(margin=(0, 10), css_classes=["caveat"])
        self._charts = pn.Column(margin=0, sizing_mode="stretch_width")
        self._tiles, self._data, self._estimate = Tiles(state), chooser("Data"), heading("Estimate")
        self._viewer = ViewerChoice(state, chooser("Estimate of"))
        self.layout = pn.Column(
            self._table,
            self._note,
            self._charts,
            self._tiles.layout,
            accounts := hint(css_classes=["accounts"]),
            sizing_mode="stretch_width",
            margin=0,
        )
        self.watch(lambda: accounts.say(" ".join(state.source.accounts)), "source")
        self.watch(self._update, "run", "room")
        self.watch(self._update_note, "run", "stale")
        self.watch(self._update_maps, "run", "draft", "day", "mode", "room", *FIT_CONTROLS)
        self._data.param.watch(lambda _: self._update_maps(), "value")

    def _update(self) -> None:
        run = self.state.run
        if run is None or run.seen is None:
            self._table.object, self._charts.objects = "", []
            return
        self._table.object = as_html(error_table(run))
        shares = {
            "Sea cells seen, %": 100 * run.seen.cover,
            "Pixels screened out": run.seen.outliers,
        }
        width, height = self.state.room
        size = {"width": width // 2 - 6, "height": min(max(height // 4, _CHART_HEIGHT), 260)}
        found = (charts.shares_by_day(v, title) for title, v in shares.items() if v is not None)
        self._charts.objects = [
            Html(legend(run.seen.cover, SERIES[2:]), margin=(6, 10, 0, 10)),
            pn.Row(*(chart_pane(each.opts(**size)) for each in found), margin=0),
        ]

    def _update_note(self) -> None:
        state = self.state
        if state.source.saved is not None:
            self._note.say("A saved result has no observations to show.")
        elif state.run is None:
            self._note.say("The figures will appear when the fit is done.")
        else:
            words = "Biases are against the first instrument. Errors are standard deviations."
            self._note.say("These figures are for earlier settings. " * state.stale + words)

    def _update_maps(self) -> None:
        state = self.state
        names = [name for name in layer_names(state) if name.startswith(("Observed", "Screened"))]
        self._tiles.layout.visible = bool(names)
        if names:
            chosen = self._data.value if self._data.value in names else names[0]
            self._data.param.update(options=names, value=chosen)
            width, height = state.room
            fitting = fit_maps(state.source.grid.region, 2, width, height - _BESIDES_THE_MAPS)
            shown = [showing(state, chosen), showing(state, "Estimate")._replace(seen_by="")]
            second = self._viewer.layout if self._viewer.layout.visible else self._estimate
            self._tiles.draw([self._data, second], shown, fitting)


def error_table(run: Run) -> pd.DataFrame:
    """A row for each instrument that was fitted."""
    assert run.request is not None
    assert run.seen is not None
    maps, seen, parameters = run.maps["smooth"], run.seen, run.parameters
    biases = zip(maps["bias"].values[1:], maps["bias_se"].values[1:], strict=True)
    white = np.sqrt(np.median(parameters.noise_variance, axis=0))
    columns = {
        "Instrument": list(seen.counts),
        "Observations": [f"{count:,}" for count in seen.counts.sum()],
        "Bias, °C": ["reference", *(f"{bias:+.3f} ± {se:.3f}" for bias, se in biases)],
        "White noise, °C": [f"{each:.2f}" for each in white],
    }
    if budget := engine_named(run.request.model).describe_errors(parameters):
        pairs = zip(budget.shared_sd, budget.sources, strict=True)
        columns["Shared error, °C"] = [f"{sd:.2f}, {_SOURCES[source]}" for sd, source in pairs]
        if budget.day_night.any():
            columns["Day − night, °C"] = [
                f"{each:+.2f}" if each else "" for each in budget.day_night
            ]
    else:
        columns["Shared error, °C"] = ["not in this model"] * len(white)
    if seen.outliers is None:
        columns["Screened out"] = ["not in this model"] * len(white)
    else:
        columns["Screened out"] = [f"{count:,.0f}" for count in seen.outliers.sum()]
    return pd.DataFrame(columns)
