"""The chosen cell through time."""

from typing import Any

import numpy as np
import panel as pn

from dfgp.app.results import MODES
from dfgp.app.state import State
from dfgp.app.views.base import Text, View, chart_pane, hint
from dfgp.app.views.maps import arrangement
from dfgp.data.grid import Grid
from dfgp.data.region import format_lat, format_lon, is_on_earth
from dfgp.plot.charts import cell_series

_INDENT = 40  # pixels, as the maps' headings have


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
            styles={"font-weight": "600"}, margin=(8, 10, 0, 0), css_classes=["series"]
        )
        self._chart = pn.Column(margin=0)
        self._typed = pn.widgets.TextInput(
            placeholder="or type lon lat",
            width=110,
            height=26,
            margin=(4, 0, 0, 0),
            css_classes=["place"],
            stylesheets=["input.bk-input { min-height: 24px; padding: 0 6px; }"],
        )
        self._typed.param.watch(self._read_place, "value")
        self._heading = pn.Row(self._title, self._typed, margin=(0, 0, 0, _INDENT))
        self.layout = pn.Column(self._heading, self._chart, margin=0)
        self._words = ""
        self.watch(self._update_title, "stale")
        self.watch(self._update, "run", "cell", "room", "panels")

    def _read_place(self, event: Any) -> None:
        try:
            lon, lat = map(float, event.new.replace(",", " ").split())
        except ValueError:
            lon = lat = np.nan
        if is_on_earth(lon, lat):
            self.state.param.update(cell=(lon, lat), message="")
        elif event.new:
            self.state.message = "Type a place as its longitude and latitude, such as 185 -10."

    def _update_title(self) -> None:
        self._title.say(self._words + ", earlier settings" * self.state.stale)

    def _name(self, words: str) -> None:
        self._words = words
        self._update_title()

    def _update(self) -> None:
        state, run = self.state, self.state.run
        self.layout.visible = run is not None
        if run is None:
            return
        _, beside, (width, height) = arrangement(state)
        self._heading.styles = {"flex-wrap": "wrap", "max-width": f"{width - _INDENT}px"}
        grid = run.source.grid
        lon, lat = grid.region.wrap(np.array(state.cell[0])), np.array(state.cell[1])
        here = {"lon": lon, "lat": lat}
        cells = {MODES[mode]: maps.sel(here, "nearest") for mode, maps in run.maps.items()}
        place = f"{format_lon(float(lon))}, {format_lat(float(lat))}"
        if not grid.region.holds(lon, lat) or next(iter(cells.values()))["sst"].isnull().all():
            self._name(f"{place} is not mapped sea")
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
        chart = cell_series(cells, observed, truth, ticks=4 if beside else 8).opts(
            width=width,
            height=height - 34,
            legend_position="bottom" if beside else "right",
            legend_cols=2 if beside else 0,
            legend_opts={"border_line_alpha": 0, "spacing": 0, "padding": 2, "margin": 4},
        )
        self._name(f"{place}, 95% bands")
        self._chart.objects = [chart_pane(chart)]
