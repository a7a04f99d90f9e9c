"""What the instruments see and miss, before any model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from dfgp._types import Array
from dfgp.data import statistics
from dfgp.data.cells import choose_grid, finest
from dfgp.data.grid import Grid, to_map
from dfgp.data.instrument import Instrument, Observations, all_days, on_day, quantity_of
from dfgp.data.region import format_lat, format_lon
from dfgp.errors import InputError
from dfgp.io.collection.instruments import as_instruments
from dfgp.plot.cartography import scale_for
from dfgp.plot.figure import Figure, caption, charts, plain, styled, value_axis
from dfgp.plot.map_figures import fields
from dfgp.plot.style import UNSEEN, stretch_at

_WINDOW_CELLS = 18
_MOST_DOTS = 6000


def coverage(instruments: Sequence[Instrument]) -> Figure:
    """Draw the share of days on which each cell was seen.

    Parameters
    ----------
    instruments : list of Instrument
        As `open_instruments` gives them.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each instrument, and one for any of them.
    """
    opened, grid, simulated = _gather(instruments)
    days = all_days(opened)
    counts = np.zeros((len(opened) + 1, grid.size))
    for day in days:
        seen = [np.isfinite(statistics.cell_means(on_day(each, day), grid)) for each in opened]
        counts += [*seen, np.any(seen, axis=0)]
    names = [each.name for each in opened] + ["Any instrument"] * (len(opened) > 1)
    panels = {}
    for name, share in zip(names, counts / len(days), strict=False):
        label = f"{name}: {share.mean():.0%} of the sea a day, {np.mean(share == 0):.1%} never"
        panels[label] = xr.DataArray(to_map(grid, 100 * share), {"lat": grid.lat, "lon": grid.lon})
    title = f"How often each cell was seen in {len(days)} day{'s' * (len(days) > 1)}"
    return fields(panels, kind="share", title=title, simulated=simulated)


def footprints(instruments: Sequence[Instrument]) -> Figure:
    """Draw a close-up of the footprints over the cells.

    Parameters
    ----------
    instruments : list of Instrument
        As `open_instruments` gives them.

    Returns
    -------
    matplotlib.figure.Figure
        The edge of a gap on the middle day.
    """
    opened, grid, simulated = _gather(instruments)
    sharp = finest(opened)
    days = np.unique(sharp.observations.day)
    day = days[len(days) // 2]
    x, y = _busy_window([on_day(each, day) for each in opened], on_day(sharp, day), grid)
    figure, panels = charts(len(opened), f"Footprints over the cells, {day}", simulated, height=4.6)

    def nearby(seen: Observations) -> Observations:
        across = np.abs(grid.region.wrap(seen.lon) - x.mean()) < np.ptp(x) / 2 + 0.49 * seen.width
        return seen[across & (np.abs(seen.lat - y.mean()) < np.ptp(y) / 2 + 0.49 * seen.height)]

    shown = [nearby(on_day(each, day)) for each in opened]
    quantity = quantity_of(opened)
    scale = scale_for("value", (quantity.from_fitted(seen.sst) for seen in shown), quantity)
    for axes, instrument, seen in zip(panels, opened, shown, strict=True):
        centres = np.column_stack([grid.region.wrap(seen.lon), seen.lat])
        sizes = np.column_stack([seen.width, seen.height]).clip(min=0.3 * np.array(grid.cell_size))
        corners = centres[:, None] + sizes[:, None] / 2 * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
        boxes = PolyCollection(
            list(corners), array=quantity.from_fitted(seen.sst), ec="#222", lw=0.8, **scale.style
        )
        axes.add_collection(boxes)
        axes.vlines(x, y[0], y[-1], color="#8d98a5", linewidth=0.4, alpha=0.7)
        axes.hlines(y, x[0], x[-1], color="#8d98a5", linewidth=0.4, alpha=0.7)
        axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], aspect=stretch_at(grid.region), facecolor=UNSEEN)
        axes.grid(False)
        axes.locator_params(nbins=5)
        axes.xaxis.set_major_formatter(lambda value, _: format_lon(value))
        axes.yaxis.set_major_formatter(lambda value, _: format_lat(value))
        caption(axes, f"{plain(instrument.name)}: {len(seen)} observations")
    scale.bar(figure, ax=panels, label=quantity.symbol, shrink=0.85, pad=0.02)
    return figure


def differences(instruments: Sequence[Instrument]) -> Figure:
    """Draw how each instrument differs from the finest.

    Parameters
    ----------
    instruments : list of Instrument
        Two or more.

    Returns
    -------
    matplotlib.figure.Figure
        The differences, with the finest averaged over the same footprint on the same day.
    """
    opened, grid, simulated = _gather(instruments)
    if len(opened) < 2:
        raise InputError(f"There is only {opened[0].name} to compare; give two instruments.")
    sharp = finest(opened)
    quantity = quantity_of(opened)
    others = [each for each in opened if each is not sharp]
    figure, panels = charts(2, "Where two instruments saw the same water", simulated, len(others))
    for row, (other, colour, _) in enumerate(styled(others)):
        left, right = panels[2 * row : 2 * row + 2]
        reference, matched = statistics.matchups(sharp.observations, other.observations, grid).T
        gap = matched - reference
        label = quantity.heading(f"{plain(other.name)} − {plain(sharp.name)}")
        left.set(xlabel=label, ylabel="Footprints")
        right.set(xlabel=f"{plain(sharp.name)}, {quantity.symbol}".strip(", "), ylabel=label)
        if not len(gap):
            caption(left, "They never saw the same water on one day")
            continue
        left.hist(gap, 60, color=colour)
        left.axvline(0, color="#222", linewidth=1)
        mean, sd = quantity.error(gap.mean(), "+"), quantity.error(gap.std())
        caption(left, f"{len(gap):,} pairs: mean {mean}, SD {sd}")
        some = _some(len(gap))
        values = quantity.from_fitted(reference[some])
        right.scatter(values, gap[some], 4, colour, alpha=0.3, lw=0, rasterized=True)
        right.axhline(0, color="#222", linewidth=1)
        value_axis(right, quantity, "x")
        caption(right, f"Does it depend on the {quantity.noun}?")
    return figure


def latitude_trend(instruments: Sequence[Instrument]) -> Figure:
    """Draw the observations against latitude.

    Parameters
    ----------
    instruments : list of Instrument
        As `open_instruments` gives them.

    Returns
    -------
    matplotlib.figure.Figure
        With each instrument's least-squares parabola.
    """
    opened, _, simulated = _gather(instruments)
    quantity = quantity_of(opened)
    figure, panels = charts(len(opened), "The trend with latitude", simulated)
    for (instrument, colour, _), axes in zip(styled(opened), panels, strict=True):
        seen = instrument.observations
        curve = statistics.latitude_curve(seen)
        some = _some(len(seen))
        values = quantity.from_fitted(seen.sst[some])
        axes.scatter(seen.lat[some], values, 4, colour, alpha=0.3, lw=0, rasterized=True)
        across = np.linspace(seen.lat.min(), seen.lat.max())
        axes.plot(across, quantity.from_fitted(curve(across)), color="#222")
        explained = 1 - np.var(seen.sst - curve(seen.lat)) / (np.var(seen.sst) or np.inf)
        caption(axes, f"{plain(instrument.name)}: it explains {explained:.0%} of the variance")
        axes.xaxis.set_major_formatter(lambda value, _: format_lat(value))
        axes.set_ylabel(quantity.axis)
        if axes is not panels[0]:
            axes.sharey(panels[0])
    panels[0].autoscale()
    value_axis(panels[0], quantity)
    return figure


def semivariograms(instruments: Sequence[Instrument]) -> Figure:
    """Draw half the mean squared difference of pairs of observations.

    Parameters
    ----------
    instruments : list of Instrument
        As `open_instruments` gives them.

    Returns
    -------
    matplotlib.figure.Figure
        By distance, and by days apart.
    """
    opened, grid, simulated = _gather(instruments)
    figure, (space, time) = charts(2, "Semivariograms", simulated, height=3.8)
    for instrument, colour, marker in styled(opened):
        seen = instrument.observations
        look: dict[str, Any] = {"color": colour, "marker": marker, "ms": 4}
        space.plot(*statistics.spatial_variogram(seen), label=plain(instrument.name), **look)
        time.plot(*statistics.temporal_variogram(seen, grid), **look)
    label = quantity_of(opened).heading("Semivariance", "²")
    space.set(xscale="log", yscale="log", xlabel="Distance, km", ylabel=label)
    for axis in (space.xaxis, space.yaxis):
        axis.set_major_formatter(lambda value, _: f"{value:,g}")
    time.set(xlabel="Days apart", ylabel=label, ylim=(0, 1.1 * time.get_ylim()[1]))
    time.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption(space, "On one day, about the latitude trend")
    caption(time, "In one cell")
    space.legend(frameon=False)
    return figure


def _gather(instruments: object) -> tuple[list[Instrument], Grid, bool]:
    """The instruments, their cells, and whether any is simulated."""
    opened = as_instruments(instruments, None)
    return opened, choose_grid(opened), any(each.simulated for each in opened)


def _some(count: int) -> Array:
    return np.random.default_rng(0).permutation(count)[:_MOST_DOTS]


def _busy_window(everyone: list[Observations], sharp: Observations, grid: Grid) -> tuple:
    """The cell edges of a window that all the instruments reach, and the sharp one half sees."""
    rows, columns = (min(_WINDOW_CELLS, side) for side in grid.shape)
    down, across = grid.shape[0] // rows, grid.shape[1] // columns

    def by_window(marks: Array) -> Array:
        image = to_map(grid, marks.astype(float), 0)[: down * rows, : across * columns]
        return image.reshape(down, rows, across, columns).mean(axis=(1, 3))

    def share(seen: Observations) -> Array:
        return by_window(np.isfinite(statistics.cell_means(seen, grid)))

    merit = sum(np.sqrt(share(seen)) for seen in everyone if seen is not sharp)
    merit += 3 * by_window(np.ones(grid.size)) - 3 * np.abs(share(sharp) - 0.55)
    row, column = np.unravel_index(np.argmax(merit), (down, across))
    lon_edges = grid.lon_edges[column * columns :][: columns + 1]
    return lon_edges, grid.lat_edges[row * rows :][: rows + 1]
