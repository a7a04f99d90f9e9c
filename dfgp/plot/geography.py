"""What surrounds a field on an interactive map: axes, land, hover, boxes and the basis."""

from typing import Any, NamedTuple

import numpy as np
from bokeh.models import (
    AdaptiveTicker,
    BoxEditTool,
    ColumnDataSource,
    CustomJSHover,
    CustomJSTickFormatter,
    HoverTool,
)
from bokeh.models.glyphs import MultiLine, Patches, Quad, Scatter
from matplotlib import colormaps
from matplotlib.colors import to_hex

from dfgp._types import Array
from dfgp.data.land import land_outlines
from dfgp.data.region import Region
from dfgp.engines.basis import Basis
from dfgp.plot.style import COAST, DIFFERENCE_COLOURS, LAND, circle

# Each takes the degrees in `v`, and gives their name.
_LON = """v = +(((v + 180) % 360 + 360) % 360 - 180).toFixed(2)
return Math.abs(v) + '°' + (v == 0 || Math.abs(v) == 180 ? '' : v > 0 ? 'E' : 'W')"""
_LAT = "v = +v.toFixed(2); return Math.abs(v) + '°' + (v == 0 ? '' : v > 0 ? 'N' : 'S')"
_LEVEL_COLOURS = ("#ffffff", "#7dff6b", "#111111", "#8fb8ff", "#ff9ecb")
STATION_RANGE = 1.0  #: the error, in a quantity's `scale`, at which a station has its full colour
_BOX_COLOUR = "#00e5ff"
_SIDES: dict[str, Any] = {side: side for side in ("left", "right", "bottom", "top")}


def frame_options(region: Region, width: int, height: int) -> dict[str, Any]:
    """The HoloViews options for a map's size and its geographic axes."""

    def ticks(pixels: int, spacing: int) -> AdaptiveTicker:
        count = max(3, pixels // spacing)
        steps = [1, 2, 3, 6] if region.east - region.west > 40 else [1, 2, 5]
        return AdaptiveTicker(mantissas=steps, desired_num_ticks=count, num_minor_ticks=0)

    return {
        "frame_width": width,
        "frame_height": height,
        "xlabel": "",
        "ylabel": "",
        "xticks": ticks(width, 75),
        "yticks": ticks(height, 45),
        "xformatter": CustomJSTickFormatter(code=f"let v = tick; {_LON}"),
        "yformatter": CustomJSTickFormatter(code=f"let v = tick; {_LAT}"),
        "fontsize": {"ticks": "11px", "cticks": "11px", "clabel": "11px"},
    }


def hover(image: Any) -> HoverTool:
    """Bokeh would print a missing value as NaN without asking a formatter, so ours looks it up."""
    value = CustomJSHover(
        args={"source": image.data_source},
        code="""const cell = source.data.image[0][special_vars.image_index.flat_index]
const [form] = source.tags
const text = form === 'log10' ? (10 ** cell).toPrecision(3) : cell.toFixed(form)
return isNaN(cell) ? 'No value' : text + ' ' + source.name""",
    )
    return HoverTool(
        renderers=[image],
        tooltips="$index{value} <span style='color:#667'>at $x{lon}, $y{lat}</span>",
        formatters={
            "$index": value,
            "$x": CustomJSHover(code=f"let v = special_vars.x; {_LON}"),
            "$y": CustomJSHover(code=f"let v = special_vars.y; {_LAT}"),
        },
        visible=False,
    )


class Overlay(NamedTuple):
    """What is drawn over a field, in the map's own longitudes."""

    marker: tuple[float, float] | None = None
    basis: Basis | None = None
    boxes: tuple[tuple[float, float, float, float], ...] = ()  #: west, east, south, north
    are_dashed: bool = False
    are_editable: bool = False
    #: each one's longitude, latitude and error in `scale`, and whether it was fused
    stations: tuple[tuple[float, float, float, bool], ...] = ()


class Furniture:
    """Land, coasts and an `Overlay`, drawn on a map's Bokeh figure.

    As HoloViews elements they would be worked through again on every change of day.
    """

    def __init__(self, figure: Any, region: Region) -> None:
        field = list(figure.renderers)
        lon, lat = land_outlines(region).T.astype("float32")
        outline = ColumnDataSource({"x": [lon], "y": [lat]})
        self._circles, self._centres, self._marker = (ColumnDataSource() for _ in range(3))
        self.boxes = ColumnDataSource({side: [] for side in _SIDES})
        self._shown = Overlay()
        self._show_basis(None)
        self._show_marker(None)
        self._stations = ColumnDataSource()
        self._show_stations(())
        # `figure.scatter` and its like would make three glyphs for each, in case of a selection.
        lines: dict[str, Any] = {"xs": "x", "ys": "y"}
        land = figure.add_glyph(outline, Patches(**lines, fill_color=LAND, line_color=None))
        land.level = "image"
        figure.renderers = [land, *field]
        figure.add_glyph(outline, MultiLine(**lines, line_color=COAST, line_width=0.6))
        figure.add_glyph(self._circles, MultiLine(**lines, line_color="colour", line_alpha=0.35))
        centre = Scatter(x="x", y="y", size="size", fill_color="colour", line_color=COAST)
        figure.add_glyph(self._centres, centre)
        # A box has no fill, which would change the colours that it is there to explain.
        self._box = Quad(**_SIDES, fill_color=None, line_color=_BOX_COLOUR, line_width=2.5)
        selected = Quad(**_SIDES, fill_color=None, line_color=_BOX_COLOUR, line_width=6)
        boxes = figure.add_glyph(
            self.boxes, self._box, selection_glyph=selected, nonselection_glyph=None
        )
        self._toolbar = figure.toolbar
        self._pan = figure.toolbar.active_drag
        self._editor = BoxEditTool(renderers=[boxes])
        figure.add_tools(self._editor)
        dot = Scatter(x="x", y="y", marker="shape", size="size", fill_color="colour")
        dot.update(line_color="#111111", line_width=0.8)
        figure.add_glyph(self._stations, dot)
        for colour, width in (("#222222", 4), ("white", 2)):
            ring = Scatter(x="x", y="y", size=11, fill_alpha=0, line_color=colour, line_width=width)
            figure.add_glyph(self._marker, ring)

    def show(self, overlay: Overlay) -> None:
        """Send the browser only what has changed."""
        before = self._shown
        self._shown = overlay
        if overlay.basis != before.basis:
            self._show_basis(overlay.basis)
        if overlay.marker != before.marker:
            self._show_marker(overlay.marker)
        if overlay.stations != before.stations:
            self._show_stations(overlay.stations)
        if self.is_edited:
            columns = np.reshape(overlay.boxes, (-1, 4)).T.tolist()
            self.boxes.data = dict(zip(_SIDES, columns, strict=True))
            self.boxes.selected.indices = []
        self._box.line_dash = [4, 4] if overlay.are_dashed else []
        self._toolbar.active_drag = self._editor if overlay.are_editable else self._pan

    @property
    def drawn_boxes(self) -> tuple[tuple[float, ...], ...]:
        return tuple(zip(*(self.boxes.data[side] for side in _SIDES), strict=True))

    @property
    def is_edited(self) -> bool:
        """Whether the figure has other boxes than the overlay's."""
        return self.drawn_boxes != self._shown.boxes

    def _show_basis(self, basis: Basis | None) -> None:
        """Each function's centre and reach, with a colour for each resolution."""
        if basis is None:
            self._circles.data = {"x": [], "y": [], "colour": []}
            self._centres.data = {"x": [], "y": [], "colour": [], "size": []}
            return
        levels = np.unique(basis.level)
        lon, lat = zip(*(_circles(basis, basis.level == level) for level in levels), strict=True)
        self._circles.data = {"x": list(lon), "y": list(lat), "colour": list(map(_colour, levels))}
        self._centres.data = {
            "x": basis.lon,
            "y": basis.lat,
            "colour": list(map(_colour, basis.level)),
            "size": np.maximum(9 - 2 * basis.level, 3),
        }

    def _show_stations(self, stations: tuple[tuple[float, float, float, bool], ...]) -> None:
        lon, lat, error, is_fused = np.reshape(stations, (-1, 4)).T
        colours = colormaps[DIFFERENCE_COLOURS](0.5 + 0.4 * (error / STATION_RANGE).clip(-1, 1))
        self._stations.data = {
            "x": lon.copy(),
            "y": lat.copy(),
            "colour": list(map(to_hex, colours)),
            "shape": ["circle" if each else "diamond" for each in is_fused],
            "size": np.where(is_fused, 7, 10),
        }

    def _show_marker(self, place: tuple[float, float] | None) -> None:
        lon, lat = place or (np.nan, np.nan)
        self._marker.data = {"x": np.array([lon]), "y": np.array([lat])}


def _colour(level: int) -> str:
    return _LEVEL_COLOURS[level % len(_LEVEL_COLOURS)]


def _circles(basis: Basis, chosen: Array) -> Array:
    """The longitudes and the latitudes of one line, with NaN between the circles."""
    functions = zip(basis.lon[chosen], basis.lat[chosen], basis.radius_km[chosen], strict=True)
    return np.vstack([[*circle(*each, sides=48), (np.nan, np.nan)] for each in functions]).T.copy()
