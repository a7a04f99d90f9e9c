"""One map that pans and zooms, and is aggregated afresh for each view."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import panel as pn
import xarray as xr
from bokeh.events import RangesUpdate
from bokeh.models import CustomJSTickFormatter, FixedTicker, Image, PanTool, Range1d, WheelZoomTool
from matplotlib.ticker import MaxNLocator

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.region import Region
from dfgp.plot import geography, style
from dfgp.plot.interactive import change_models, hv
from dfgp.plot.layers import Layer

#: The pixels that the axes and the colour bar take beside and below the frame, with labels as long
#: as 34.5°N.
MARGINS = 126, 36
_BAR_ROOM = 76  # for labels as long as -0.005, since new limits do not lay a figure out again
_OVERSAMPLING = 1.5  # pixels of raster for each of the screen, which keeps dense displays sharp
_LABEL = """const value = +(source.tags[0] === 'log10' ? 10 ** tick : tick).toPrecision(8)
const is_long = value && Math.abs(Math.log10(Math.abs(value)) - 1) > 4
return (is_long ? value.toExponential() : `${value}`).replaceAll('-', '−')"""


class Frame(NamedTuple):
    """One day of a layer."""

    layer: Layer
    result: str
    day: int  #: from 0


class Picture(NamedTuple):
    """All that a map shows."""

    frame: Frame
    view: Region
    overlay: geography.Overlay = geography.Overlay()

    def has_pixels_of(self, other: "Picture") -> bool:
        layer, result, day = self.frame
        other_layer, other_result, other_day = other.frame
        same_field = layer.fields[result] is other_layer.fields[other_result]
        same_look = layer.limits == other_layer.limits and self.view == other.view
        return same_field and same_look and day == other_day


def frame_within(region: Region, width: float, height: float) -> tuple[int, int]:
    """The largest frame of true aspect in a space, which must also hold its margins."""
    shape = style.shape_of(region)
    across = max(min(width - MARGINS[0], (height - MARGINS[1]) / shape), 120)
    return round(across), round(float(np.clip(across * shape, 40, 900)))


@functools.cache
def _palette(colours: str) -> list[str]:
    return hv.plotting.util.process_cmap(colours, 256)


class Ranges:
    """The axes that some maps share on one page, so that they pan and zoom together."""

    def __init__(self, view: Region) -> None:
        self.x = Range1d(start=view.west, end=view.east)
        self.y = Range1d(start=view.south, end=view.north)
        self.view = view  #: the last that was set here, or that the browser reported

    def show(self, view: Region) -> None:
        """What the browser reported is not sent back, since it may have moved on since."""
        if view != self.view:
            self.view = view
            self.x.update(start=view.west, end=view.east)
            self.y.update(start=view.south, end=view.north)


class LiveMap:
    """A picture with land, axes and hover. `pane` shows it, in a figure for each page."""

    def __init__(
        self,
        region: Region,
        picture: Picture,
        size: tuple[int, int],
        on_zoom: Callable[[Region], None],
        group: dict[Any, Ranges] | None = None,
    ) -> None:
        """`on_zoom` should `draw` its view. Maps that are given one `group` move together."""
        self._region = region
        self._picture = picture
        self._size = size
        self._on_zoom = on_zoom
        self._group = {} if group is None else group
        self._figures: dict[Any, tuple[Ranges, geography.Furniture]] = {}
        self._drawn: dict[Any, Picture] = {}
        empty = hv.Image(np.zeros((2, 2)), ["lon", "lat"], ["value"]).opts(
            cmap=[style.LAND],  # until it is painted
            colorbar=True,
            clabel=" ",
            colorbar_opts={"width": 9, "padding": 6, "title_text_font_style": "normal"},
            hooks=[self._dress],
            toolbar=None,
            border=6,
            **geography.frame_options(region, *size),
        )
        self.pane = pn.pane.HoloViews(empty, margin=0, linked_axes=False)

    def draw(self, picture: Picture) -> None:
        before = self._picture
        self._picture = picture
        if not (picture.has_pixels_of(before) and picture.overlay == before.overlay):
            self.redraw()

    def redraw(self) -> None:
        change_models(self.pane, self._figures, self._catch_up)

    def after_drawing(self, action: Callable[[], None]) -> None:
        """On a server, a picture is drawn only once the page is free."""
        if figures := [each for each in self._figures if each.document]:
            change_models(self.pane, figures[-1:], lambda _: action())
        else:
            action()

    def _dress(self, plot: Any, _: Any) -> None:
        """The hook by which a page's new figure gets its tools, land and shared axes."""
        figure = plot.state
        if figure in self._figures:
            return
        ranges = self._group.setdefault(plot.root, Ranges(self._picture.view))
        figure.update(name="map", x_range=ranges.x, y_range=ranges.y, min_border_right=_BAR_ROOM)
        figure.stylesheets = [*figure.stylesheets, ":host, * { outline: none !important; }"]
        # These keep the aspect true, which a box zoom or a zoom along one axis would not.
        pan = PanTool()
        wheel = WheelZoomTool(zoom_on_axis=False)
        figure.tools = [pan, wheel, geography.hover(figure.renderers[0])]
        # The browser follows only a bar's first mapper, ticker and formatter, so these serve all.
        label = CustomJSTickFormatter(args={"source": figure.renderers[0].data_source}, code=_LABEL)
        figure.right[0].update(ticker=FixedTicker(), formatter=label)
        figure.toolbar.update(active_drag=pan, active_scroll=wheel)
        figure.on_event(RangesUpdate, lambda event: self._zoomed(ranges, event))
        furniture = geography.Furniture(figure, self._region)
        self._figures[figure] = ranges, furniture
        self._listen(figure, furniture)
        self._catch_up(figure)

    def _listen(self, figure: Any, furniture: geography.Furniture) -> None:
        """For a subclass that takes more from the mouse."""

    def _catch_up(self, figure: Any) -> None:
        """Bring a figure to the newest picture, whatever it showed before."""
        ranges, furniture = self._figures[figure]
        drawn = self._drawn.get(figure)
        self._drawn[figure] = picture = self._picture
        ranges.show(picture.view)
        if drawn is None or not picture.has_pixels_of(drawn):
            self._paint(figure, picture)
        furniture.show(picture.overlay)

    def _paint(self, figure: Any, picture: Picture) -> None:
        """Straight into the figure. HoloViews would go through all its options for each frame."""
        layer, result, day = picture.frame
        width, height = (round(_OVERSAMPLING * side) for side in self._size)
        image = raster(layer.fields[result][day], picture.view, width, height)
        (renderer,) = (each for each in figure.renderers if isinstance(each.glyph, Image))
        west, south, east, north = image.bounds.lbrt()
        place = {"x": [west], "y": [south], "dw": [east - west], "dh": [north - south]}
        look = style.MapKind.of(layer.kind, layer.quantity)
        pixels = np.log10(image.data.clip(1e-30)) if look.is_log else image.data
        renderer.data_source.data = {"image": [np.ascontiguousarray(pixels[::-1])], **place}
        (bar,) = figure.right
        _colour(renderer, bar, layer, look)
        figure.background_fill_color = style.UNSEEN if layer.gaps else style.LAND

    def _zoomed(self, ranges: Ranges, event: Any) -> None:
        edges = np.array([event.x0, event.x1, event.y0, event.y1], float)
        if np.isfinite(edges).all() and edges[0] < edges[1]:
            decimals = max(4 - int(np.log10(edges[1] - edges[0])), 0)  # under a pixel
            ranges.view = Region(*edges.round(decimals).tolist())
            self._on_zoom(ranges.view)


def _colour(renderer: Any, bar: Any, layer: Layer, look: style.MapKind) -> None:
    """Give the image, its colour bar and its hover this layer's scale and unit."""
    mapper = renderer.glyph.color_mapper
    if mapper.palette != _palette(look.colours):  # Bokeh is slow to validate each colour
        mapper.palette = _palette(look.colours)
    low, high = np.log10(layer.limits).tolist() if look.is_log else layer.limits
    mapper.update(low=low, high=high)
    if look.is_log:
        bar.ticker.ticks = np.log10(style.log_ticks(*layer.limits)).tolist()
    else:
        bar.ticker.ticks = list(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    decimals = max(layer.quantity.decimals, 0) if layer.kind not in ("chance", "days") else 0
    bar.title = renderer.data_source.name = "days" if layer.kind == "days" else look.unit
    renderer.data_source.tags = ["log10" if look.is_log else decimals]


def raster(field: xr.DataArray, view: Region, width: int, height: int) -> hv.Image:
    """The part of a (lat, lon) field in view, in at most width × height pixels.

    Cells larger than a pixel are sent as they are, so their edges and values stay exact.
    """
    grid = Grid(field["lon"].values, field["lat"].values)
    columns = _in_view(grid.lon_edges, view.west, view.east)
    rows = _in_view(grid.lat_edges, view.south, view.north)
    x = grid.lon_edges[columns.start : columns.stop + 1]
    y = grid.lat_edges[rows.start : rows.stop + 1]
    values = field.values[rows, columns].astype("float32")
    if not (_is_even(x) and _is_even(y)):
        values = values[np.ix_(_cell_under_pixels(y, height), _cell_under_pixels(x, width))]
    elif values.shape[0] > height or values.shape[1] > width:
        values = _aggregate(values, width, height)
    return hv.Image(values[::-1], ["lon", "lat"], ["value"], bounds=(x[0], y[0], x[-1], y[-1]))


def _aggregate(values: Array, width: int, height: int) -> Array:
    """The mean over each pixel, of the cells that have a value."""
    import datashader  # slow to import, and a small grid never needs it

    rows, columns = values.shape
    if min(rows, columns) < 2:
        return values
    canvas: Any = datashader.Canvas(min(width, columns), min(height, rows))
    cells = xr.DataArray(values, {"y": np.arange(rows), "x": np.arange(columns)}, ("y", "x"))
    return canvas.raster(cells, agg="mean", interpolate="nearest").values


def _in_view(edges: Array, low: float, high: float) -> slice:
    first = int(np.searchsorted(edges[1:-1], low, side="right"))
    return slice(first, max(int(np.searchsorted(edges[1:-1], high)), first) + 1)


def _is_even(edges: Array) -> bool:
    return bool(np.ptp(np.diff(edges)) < 0.01 * (edges[1] - edges[0]))


def _cell_under_pixels(edges: Array, count: int) -> Array:
    centres = edges[0] + (edges[-1] - edges[0]) * (np.arange(count) + 0.5) / count
    return np.searchsorted(edges[1:-1], centres)
