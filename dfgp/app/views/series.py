"""The chosen cell through time."""

from typing import Any

import numpy as np
import panel as pn
import xarray as xr

from dfgp.app.places import read_place
from dfgp.app.results import MODES
from dfgp.app.state import State
from dfgp.app.views.base import INDENT, Text, View, chart_pane, hint, typed
from dfgp.app.views.maps import arrangement
from dfgp.data.grid import Grid
from dfgp.data.region import format_lat, format_lon
from dfgp.plot.charts import cell_series
from dfgp.plot.layers import Fields

_HEADING_HEIGHT, _LEGEND_ROW = 34, 21  # pixels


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
        field = pn.widgets.TextInput(
            placeholder="or type lon lat",
            width=110,
            height=26,
            margin=(4, 0, 0, 0),
            css_classes=["place"],
            stylesheets=["input.bk-input { min-height: 24px; padding: 0 6px; }"],
        )
        typed(self, field, str, self._go_to)
        self._heading = pn.Row(self._title, field, margin=(0, 0, 0, INDENT))
        self.layout = pn.Column(self._heading, self._chart, margin=0)
        self.watch(self._update_title, "run", "cell", "stale")
        self.watch(self._update, "run", "cell", "room", "panels")

    def _go_to(self, text: str) -> None:
        if text.strip():
            self.state.cell = read_place(text)

    def _place(self) -> tuple[Any, Any]:
        lon, lat = map(np.array, self.state.cell)
        return self.state.source.grid.region.wrap(lon), lat

    def _here(self, field: Any) -> Any:
        lon, lat = self._place()
        return field.sel(lon=lon, lat=lat, method="nearest")

    def _is_sea(self) -> bool:
        is_inside = self.state.source.grid.region.holds(*self._place())
        return bool(is_inside and self._here(self.state.run.any_maps["sst"][0]).notnull())

    def _observations(self, fields: Fields) -> dict[str, xr.DataArray]:
        return {
            name: self._here(seen)
            for name, seen in fields.items()
            if Grid(seen["lon"].values, seen["lat"].values).region.holds(*self._place())
        }

    def _update_title(self) -> None:
        state, (lon, lat) = self.state, self._place()
        if state.run is None:
            return
        place = f"{format_lon(float(lon))}, {format_lat(float(lat))}"
        viewer = state.run.seen_by and f"as seen by {state.run.seen_by}"
        words = place, "95% bands", viewer, "earlier settings" * state.stale
        is_sea = self._is_sea()
        self._title.say(", ".join(filter(None, words)) if is_sea else f"{place} is not mapped sea")

    def _update(self) -> None:
        state, run = self.state, self.state.run
        self.layout.visible = run is not None
        if run is None:
            return
        _, beside, (width, height) = arrangement(state)
        self._heading.styles = {"flex-wrap": "wrap", "max-width": f"{width - INDENT}px"}
        if not self._is_sea():
            self._chart.objects = [
                hint("Click the sea for its time series.", margin=(4, 46), width=240)
            ]
            return
        chart = cell_series(
            {MODES[mode]: self._here(maps) for mode, maps in run.maps.items()},
            run.source.names,
            self._observations(run.observed),
            self._observations(run.withheld),
            None if run.source.truth is None else self._here(run.source.truth),
            ticks=4 if beside else 8,
        )
        height -= _HEADING_HEIGHT
        rows, entries = height // _LEGEND_ROW - 1, sum(bool(each.label) for each in chart)
        chart = chart.opts(
            width=width,
            height=height,
            legend_position="bottom" if beside else "right",
            legend_cols=2 if beside else -(-entries // rows),
            legend_opts={"border_line_alpha": 0, "spacing": 6 * beside, "padding": 2, "margin": 4},
        )
        self._chart.objects = [chart_pane(chart)]
