"""Cartopy maps with land and geographic ticks, and their layout on a page.

Each map's projection is centred on its region, so that a place is at (longitude - centre,
latitude) and nothing is reprojected or cut at 180°. Land comes from `data/land.py`, never from
cartopy's features, which download.
"""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import cartopy.crs as ccrs
import numpy as np
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke

from dfgp._types import Array
from dfgp.data.areas import Outline
from dfgp.data.grid import Grid
from dfgp.data.land import land_outlines
from dfgp.data.quantity import SST, Quantity
from dfgp.data.region import Region, format_lat, format_lon, turn_towards
from dfgp.errors import InputError
from dfgp.plot.figure import Figure
from dfgp.plot.style import (
    COAST,
    LAND,
    UNSEEN,
    MapKind,
    log_ticks,
    shape_of,
    stretch_at,
)

_TAIL = 0.002  # of the values may lie beyond each limit, so that a few outliers flatten no map
_SAMPLE = 500_000
# Lengths are in inches. The layout is computed, since a solver leaves gaps around fixed aspects.
PAGE_WIDTH = 11.0
_NARROWEST_PAGE = 6.5
_NARROWEST_SLOT = 1.5  # for one map
_TALLEST_MAP = 6.5
_TALLEST_STACK = 11.5
_LAT_LABELS, _LON_LABELS = 0.62, 0.29  # their room beside and below a map
_GAP = 0.22  # between maps
_EDGE = 0.3  # right of the last
_LABEL_WIDTH = 0.55
_HEADLINE = 0.26
_TITLE_LINE, _TITLE_LETTER = 0.17, 0.076  # a height and a width
_BAR_ROW = 0.7  # for a colour bar with its labels
_BAR_HEIGHT = 0.12
_LONGEST_BAR = 4.2

_TICK_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 90, 180)
# Data lie over the land, so that a coarse shoreline hides no sea cell.
_LAND_LAYER, _DATA_LAYER, _COAST_LAYER, _MARK_LAYER = 0.5, 1, 1.5, 2


class Scale(NamedTuple):
    kind: MapKind
    low: float
    high: float
    extend: str  #: the ends of the bar beyond which values lie, in matplotlib's words

    @property
    def style(self) -> dict[str, Any]:
        norm = LogNorm if self.kind.is_log else Normalize
        return {"cmap": self.kind.colours, "norm": norm(self.low, self.high)}

    def bar(self, figure: Any, **placing: Any) -> Any:
        bar = figure.colorbar(ScalarMappable(**self.style), extend=self.extend, **placing)
        if self.kind.is_log:
            ticks = log_ticks(self.low, self.high)
            bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
            bar.minorticks_off()
        return bar


def scale_for(kind: str, arrays: Iterable[Array], quantity: Quantity = SST) -> Scale:
    """One scale that suits all of these arrays, whose values are in the quantity's own units."""
    look = MapKind.of(kind, quantity)
    values = np.concatenate([np.empty(0, "f4"), *(array[np.isfinite(array)] for array in arrays)])
    values = values[values > 0] if look.is_log else values
    if not values.size:
        values = np.full(1, float(look.is_log))
    least, most = float(values.min()), float(values.max())
    low, high = np.quantile(values[:: values.size // _SAMPLE + 1], [_TAIL, 1 - _TAIL]).tolist()
    if low == high:
        low, high = least, most

    if kind == "share":
        low, high = 0, 100
    elif kind == "error":
        low, high = 0, high if high > 0 else 1
    elif kind == "difference":
        high = max(-low, high) or 1
        low = -high
    elif low == high:
        low, high = (low / 2, high * 2) if look.is_log else (low - 0.5, high + 0.5)
    extend = ("neither", "min", "max", "both")[(least < low) + 2 * (most > high)]
    return Scale(look, low, high, extend)


class Map:
    """One panel. Its methods take longitudes in any convention."""

    def __init__(self, figure: Figure, box: Sequence[float], region: Region) -> None:
        """`box` is the left, bottom, width and height, in inches."""
        self.region = region
        self.width, self.height = box[2:]
        self._centre = (region.west + region.east) / 2
        self._data: list[Artist] = []
        projection = ccrs.PlateCarree(central_longitude=(self._centre + 180) % 360 - 180)
        self.axes: Any = figure.add_axes(_fractions(figure, box), projection=projection)
        self.axes.set(
            xlim=(region.west - self._centre, region.east - self._centre),
            ylim=(region.south, region.north),
            aspect=stretch_at(region),
            facecolor=UNSEEN,
            autoscale_on=False,
        )
        self.axes.spines["geo"].set(linewidth=0.6, zorder=_MARK_LAYER + 1)
        self._add_land()
        self._add_ticks()

    def title(self, text: str) -> None:
        lines = "\n".join(_wrapped(text, self.width))
        self.axes.set_title(lines, loc="left", y=1, pad=4, fontsize=10, parse_math=False)

    def image(self, cells: Grid, values: Array, style: dict[str, Any]) -> None:
        """Colour cells by their (lat, lon) values. NaN is left clear."""
        for shift in self._shifts(cells.lon_edges):
            image = self.axes.pcolorfast(
                cells.lon_edges + shift, cells.lat_edges, values, zorder=_DATA_LAYER, **style
            )
            image.set_interpolation("nearest")
            self._data.append(image)

    def dots(self, lon: Array, lat: Array, **style: Any) -> None:
        """Dots that shrink as they crowd."""
        size = np.clip(1500 * self.width * self.height / max(len(lon), 1), 1, 30)
        style = {"s": size, "linewidths": 0, "rasterized": len(lon) > 5000, **style}
        x = self.region.wrap(lon) - self._centre
        dots = self.axes.scatter(x, lat, transform=self.axes.transData, zorder=_MARK_LAYER, **style)
        self._data.append(dots)

    def lines(self, paths: Sequence[Array], **style: Any) -> None:
        """Rows of (lon, lat), each continuous in longitude."""
        placed = [np.add(path, [shift, 0]) for path in paths for shift in self._shifts(path[:, 0])]
        self.axes.add_collection(LineCollection(placed, zorder=_MARK_LAYER, **style), autolim=False)

    def outline(self, outline: Outline) -> None:
        halo = withStroke(linewidth=2.8, foreground="white")
        self.lines([outline.ring(self.region)], color="black", linewidth=1.2, path_effects=[halo])

    def gaps_are_land(self) -> None:
        """For gap-free maps, whose empty cells are land even where they jut beyond the coast."""
        self.axes.set_facecolor(LAND)

    def keep_labels_apart(self, gap: float) -> None:
        """Drop the last longitude if its label would touch the first of a like map beside it."""
        ticks = self.axes.get_xticks()
        span = self.region.east - self.region.west
        if len(ticks) > 1 and gap + self.width * (1 - np.ptp(ticks) / span) < _LABEL_WIDTH:
            self.axes.set_xticks(ticks[:-1])

    def clear(self) -> None:
        """Remove the images and dots."""
        while self._data:
            self._data.pop().remove()

    def _shifts(self, lon: Array) -> list[float]:
        """What to add to these longitudes to place them; two numbers where they meet the seam."""
        first = int(np.floor((self.region.west - lon.max()) / 360)) + 1
        last = int(np.ceil((self.region.east - lon.min()) / 360)) - 1
        return [360 * turn - self._centre for turn in range(first, last + 1)]

    def _add_land(self) -> None:
        corners = land_outlines(self.region) - np.array([self._centre, 0])
        parts = np.split(corners, np.flatnonzero(np.isnan(corners[:, 0])))
        rings = [part[~np.isnan(part[:, 0])] for part in parts if len(part)]
        land = PolyCollection(rings, facecolor=LAND, linewidth=0, zorder=_LAND_LAYER)
        coast = LineCollection(rings, color=COAST, linewidth=0.4, zorder=_COAST_LAYER)
        self.axes.add_collection(land, autolim=False)
        self.axes.add_collection(coast, autolim=False)

    def _add_ticks(self) -> None:
        west, east, south, north = self.region
        lons, lats = _ticks(west, east, self.width / 0.72), _ticks(south, north, self.height / 0.4)
        self.axes.set_xticks(lons - self._centre)
        self.axes.set_yticks(lats)
        self.axes.xaxis.set_major_formatter(lambda x, _: format_lon(x + self._centre))
        self.axes.yaxis.set_major_formatter(lambda y, _: format_lat(y))
        self.axes.tick_params(labelsize=8.5, length=2.5, width=0.6, pad=2)
        self.axes.tick_params("x", pad=4)  # clear of a latitude in the corner


def lay_out(
    regions: Sequence[Region],
    titles: Sequence[str],
    scales: Sequence[Scale] = (),
    *,
    columns: int | None = None,
    outline: Sequence[Any] | None = None,
    headline: bool = True,
) -> tuple[Figure, list[Map]]:
    """Titled empty maps in rows, at true aspect, above one colour bar for each distinct scale."""
    ring = None if outline is None else Outline.parse(outline)
    count = len(regions)
    shapes = [shape_of(region) for region in regions]
    if columns is None:
        columns = _best_columns(count, max(shapes))
    elif not isinstance(columns, int | np.integer) or columns < 1:
        raise InputError(f"columns is {columns!r}; give a whole number from 1.")
    columns = min(columns, count)
    rows = -(-count // columns)

    alike = len(set(regions)) == 1  # then only the outer maps need tick labels
    gap = _GAP if alike else _GAP + _LAT_LABELS
    margins = _LAT_LABELS + _EDGE + (columns - 1) * gap
    tallest = min(_TALLEST_MAP, max(_TALLEST_STACK / rows, 2.5))
    slot = max(min((PAGE_WIDTH - margins) / columns, tallest / max(shapes)), _NARROWEST_SLOT)
    widths = [min(slot, tallest / shape) for shape in shapes]
    tall = max(width * shape for width, shape in zip(widths, shapes, strict=True))
    lines = max(len(_wrapped(*pair)) for pair in zip(titles, widths, strict=True))
    ragged = count % columns > 0
    below = 0.06 if alike and not ragged else _LON_LABELS
    pitch = tall + 0.1 + lines * _TITLE_LINE + below
    floor = _LON_LABELS + (_BAR_ROW if scales else 0.05)
    used_width, used_height = margins + columns * slot, floor + rows * pitch - below
    page = max(used_width, _NARROWEST_PAGE)
    # matplotlib hangs a headline from 98 % of the height.
    height = (used_height + _HEADLINE) / 0.98 if headline else used_height + 0.05
    figure = Figure(page, height, layout="none")
    lefts = (page - used_width) / 2 + _LAT_LABELS + (slot + gap) * np.arange(columns)

    maps = []
    for index, (region, width, shape) in enumerate(zip(regions, widths, shapes, strict=True)):
        row, column = divmod(index, columns)
        left, top = lefts[column] + (slot - width) / 2, floor + (rows - 1 - row) * pitch + tall
        panel = Map(figure, (left, top - width * shape, width, width * shape), region)
        panel.title(titles[index])
        if alike:
            panel.axes.tick_params(labelleft=column == 0, labelbottom=index + columns >= count)
            if columns > 1:
                panel.keep_labels_apart(gap + slot - width)
        if ring is not None:
            panel.outline(ring)
        maps.append(panel)
    _add_bars(figure, scales, lefts, slot)
    return figure, maps


def enclosing(regions: Sequence[Region]) -> Region:
    """A box around all of these, in the longitudes of the widest."""
    widest = max(regions, key=lambda region: region.east - region.west)
    west, east, south, north = np.array(regions).T
    turns = [turn_towards(widest, region) for region in regions]
    start, stop = float((west + turns).min()), float((east + turns).max())
    if stop - start > 360:
        start = (widest.west + widest.east) / 2 - 180
        stop = start + 360
    return Region(start, stop, float(south.min()), float(north.max()))


def _add_bars(figure: Figure, scales: Sequence[Scale], lefts: Array, slot: float) -> None:
    """Each bar goes under its own columns, if it has any; otherwise they share the row evenly."""
    distinct = list(dict.fromkeys(scales))
    columns = [[n % len(lefts) for n, each in enumerate(scales) if each == one] for one in distinct]
    spans = [(lefts[min(under)], lefts[max(under)] + slot) for under in columns]
    if sum(max(under) - min(under) + 1 for under in columns) > len(lefts) or slot < 2.2:
        edges = np.linspace(_LAT_LABELS, figure.get_figwidth() - _EDGE, len(distinct) + 1)
        spans = list(pairwise(edges))
    for scale, (start, stop) in zip(distinct, spans, strict=True):
        length = min(0.85 * (stop - start), _LONGEST_BAR)
        box = ((start + stop - length) / 2, _BAR_ROW - 0.1 - _BAR_HEIGHT, length, _BAR_HEIGHT)
        bar = scale.bar(
            figure,
            cax=figure.add_axes(_fractions(figure, box)),
            orientation="horizontal",
            extendfrac=0.03,
        )
        bar.set_label(scale.kind.label, fontsize=9.5, labelpad=3)
        bar.ax.tick_params(labelsize=8.5, length=2.5, width=0.6, pad=2)
        bar.ax.spines["outline"].set_linewidth(0.6)


def _best_columns(count: int, shape: float) -> int:
    """The number that brings the page nearest to landscape, with few empty places."""

    def cost(columns: int) -> float:
        rows = -(-count // columns)
        return abs(np.log(rows * shape / columns / 0.55)) + 0.9 * (rows * columns - count)

    return min(range(1, min(count, 6) + 1), key=cost)


def _ticks(start: float, stop: float, room: float) -> Array:
    """Round values, at most about `room` of them."""
    steps = (step for step in _TICK_STEPS if (stop - start) / step <= np.clip(room, 1, 9))
    step = next(steps, _TICK_STEPS[-1])
    ticks = step * np.arange(np.ceil(start / step - 1e-6), np.floor(stop / step + 1e-6) + 1)
    return ticks.clip(start, stop) if len(ticks) else np.array([(start + stop) / 2])


def _wrapped(text: str, width: float) -> list[str]:
    letters = int(max(width, _NARROWEST_SLOT) / _TITLE_LETTER)
    wrap = textwrap.TextWrapper(letters, break_on_hyphens=False).wrap
    return [part for line in text.splitlines() for part in wrap(line)]


def _fractions(figure: Figure, box: Sequence[float]) -> tuple[float, float, float, float]:
    width, height = figure.get_size_inches()
    return box[0] / width, box[1] / height, box[2] / width, box[3] / height
