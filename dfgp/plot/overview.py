"""One day at a glance: what each instrument saw, the estimate, and its standard error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dfgp.data.grid import Grid, bin_means
from dfgp.data.instrument import Instrument
from dfgp.data.region import format_lat, format_lon
from dfgp.errors import InputError
from dfgp.plot.style import ERROR_COLOURS, LAND, TEMPERATURE_COLOURS, UNSEEN, stretch_at


def overview(
    maps: xr.Dataset, instruments: Sequence[Instrument] = (), day: str | None = None
) -> Figure:
    """Draw a day of a result; by default the middle one. Save it with `savefig`."""
    dates = maps["time"].values.astype("datetime64[D]")
    if day is not None and day not in dates.astype(str):
        raise InputError(f"There is no map for {day}; choose from {dates[0]} to {dates[-1]}.")
    date = dates[len(dates) // 2] if day is None else np.datetime64(day)
    today = maps.sel(time=date)
    cells = Grid(maps["lon"].values, maps["lat"].values, today["sst"].notnull().values)
    figure, panels = _frame(cells, len(instruments) + 2)

    low, high = np.nanquantile(maps["sst"].values, [0.005, 0.999])
    warmth: dict[str, Any] = {"cmap": TEMPERATURE_COLOURS, "norm": Normalize(low, high)}
    for axes, instrument in zip(panels, instruments, strict=False):
        count = _draw_observations(axes, cells, instrument, date, warmth)
        axes.set_title(f"{instrument.name}: {count:,} observations", loc="left", parse_math=False)

    edges = cells.lon_edges, cells.lat_edges
    estimate = panels[-2].pcolorfast(*edges, today["sst"].values, **warmth)
    top = np.nanquantile(maps["sst_se"].values, 0.995)
    error = panels[-1].pcolorfast(
        *edges, today["sst_se"].values, cmap=ERROR_COLOURS, vmin=0, vmax=top
    )
    kind = "Filtered" if maps.attrs.get("mode") == "filter" else "Smoothed"
    panels[-2].set_title(f"{kind} estimate", loc="left")
    panels[-1].set_title("Standard error", loc="left")
    for axes in panels:
        bar = axes.inset_axes((1.015, 0, 0.02, 1))
        shown, ends = (error, "max") if axes is panels[-1] else (estimate, "both")
        figure.colorbar(shown, cax=bar, label="°C", extend=ends)
    label = " (simulated data)" if maps.attrs.get("simulated") == "true" else ""
    figure.suptitle(f"Sea surface temperature, {date}{label}", fontweight="bold")
    return figure


def _frame(cells: Grid, count: int) -> tuple[Figure, list[Axes]]:
    """Empty maps with land, at true aspect."""
    west, east, south, north = cells.region
    stretch = stretch_at(cells.region)
    shape = float(np.clip(stretch * (north - south) / (east - west), 0.15, 1.6))
    columns = 3 if count == 3 and shape > 0.55 else 2 if count > 3 or shape > 0.55 else 1
    rows, width = -(-count // columns), (9.0, 6.0, 4.2)[columns - 1]
    size = columns * (width + 1.3), rows * (width * shape + 0.7) + 0.4
    figure = Figure(size, dpi=110, layout="constrained")
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in panels:
        land = np.where(cells.sea, np.nan, 1)
        axes.pcolorfast(
            cells.lon_edges, cells.lat_edges, land, cmap=ListedColormap([LAND]), zorder=2
        )
        axes.set(xlim=(west, east), ylim=(south, north), aspect=stretch, autoscale_on=False)
        axes.set_facecolor(UNSEEN)
        axes.xaxis.set_major_formatter(lambda value, _: format_lon(value))
        axes.yaxis.set_major_formatter(lambda value, _: format_lat(value))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 3, 5, 10]))
    return figure, panels


def _draw_observations(
    axes: Axes, cells: Grid, instrument: Instrument, date: np.datetime64, style: dict[str, Any]
) -> int:
    seen = instrument.observations[instrument.observations.day == date]
    pixels = instrument.pixels
    if pixels is None:
        size = np.clip(20_000 / max(len(seen), 1), 1, 30)
        axes.scatter(cells.region.wrap(seen.lon), seen.lat, size, seen.sst, linewidths=0, **style)
        return len(seen)
    image = bin_means(pixels, seen.lon, seen.lat, seen.sst)
    for turn in (-360, 0, 360):  # the pixels may use another longitude convention than the cells
        edges = pixels.lon_edges + turn
        if edges[0] < cells.region.east and edges[-1] > cells.region.west:
            axes.pcolorfast(edges, pixels.lat_edges, image, **style)
    return len(seen)
