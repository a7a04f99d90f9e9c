"""The chosen cell through time."""

import numpy as np
import panel as pn

from dfgp.app.runs import MODES
from dfgp.app.state import State
from dfgp.app.views.base import Text, View, hint
from dfgp.app.views.maps import arrangement
from dfgp.data.grid import Grid
from dfgp.data.region import format_lat, format_lon
from dfgp.plot.charts import cell_series


class Series(View):
    """Filtered and smoothed estimates with 95% bands, and the observations, at `state.cell`.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._title = Text(
            styles={"font-weight": "600"}, margin=(6, 0, 0, 40), css_classes=["series"]
        )
        self._chart = pn.Column(margin=0)
        self.layout = pn.Column(self._title, self._chart, margin=0)
        self.watch(self._update, "run", "cell", "room", "panels")

    def _update(self) -> None:
        state, run = self.state, self.state.run
        self.layout.visible = run is not None
        if run is None:
            return
        grid = run.source.grid
        lon, lat = grid.region.wrap(np.array(state.cell[0])), np.array(state.cell[1])
        here = {"lon": lon, "lat": lat}
        cells = {MODES[mode]: maps.sel(here, "nearest") for mode, maps in run.maps.items()}
        place = f"{format_lon(float(lon))}, {format_lat(float(lat))}"
        if not grid.region.holds(lon, lat) or next(iter(cells.values()))["sst"].isnull().all():
            self._title.say(f"{place} is not mapped sea")
            self._chart.objects = [
                hint("Click the sea for its time series.", margin=(4, 46), width=240)
            ]
            return
        observed = {
            name: seen.sel(here, "nearest")
            for name, seen in run.observed.items()
            if Grid(seen["lon"].values, seen["lat"].values).region.holds(lon, lat)
        }
        truth = None if run.source.truth is None else run.source.truth.sel(here, "nearest")
        _, _, beside, (width, height) = arrangement(state)
        chart = cell_series(cells, observed, truth, ticks=4 if beside else 8).opts(
            width=width,
            height=height - 24,
            legend_position="bottom" if beside else "right",
            legend_cols=2 if beside else 0,
            legend_opts={"border_line_alpha": 0, "spacing": 0, "padding": 2, "margin": 4},
        )
        self._title.say(f"{place}, with 95% bands")
        self._chart.objects = [pn.pane.HoloViews(chart, margin=0, linked_axes=False)]
