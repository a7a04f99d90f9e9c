"""What surrounds a field on an interactive map: axes, land, hover and the basis."""

from typing import Any

import numpy as np
from bokeh.models import (
    AdaptiveTicker,
    ColumnDataSource,
    CustomJSHover,
    CustomJSTickFormatter,
    HoverTool,
)

from dfgp._types import Array
from dfgp.data.region import Region
from dfgp.data.sphere import EARTH_RADIUS_KM
from dfgp.engines.basis import Basis
from dfgp.plot.coasts import land_outlines
from dfgp.plot.style import COAST, LAND

# Each takes the degrees in `v`, and gives their name.
_LON = """v = +(((v + 180) % 360 + 360) % 360 - 180).toFixed(2)
return Math.abs(v) + '°' + (v == 0 || Math.abs(v) == 180 ? '' : v > 0 ? 'E' : 'W')"""
_LAT = "v = +v.toFixed(2); return Math.abs(v) + '°' + (v == 0 ? '' : v > 0 ? 'N' : 'S')"
_LEVEL_COLOURS = ("#ffffff", "#7dff6b", "#111111", "#8fb8ff", "#ff9ecb")


def frame_options(region: Region, width: int, height: int) -> dict[str, Any]:
    def ticks(pixels: int, spacing: int) -> AdaptiveTicker:
        count = max(3, pixels // spacing)
        steps = [1, 2, 3, 6] if region.east - region.west > 40 else [1, 2, 5]
        return AdaptiveTicker(mantissas=steps, desired_num_ticks=count, num_minor_ticks=0)

    return {
        "frame_width": width,
        "frame_height": height,
        "xlim": (region.west, region.east),
        "ylim": (region.south, region.north),
        "xlabel": "",
        "ylabel": "",
        "xticks": ticks(width, 75),
        "yticks": ticks(height, 45),
        "xformatter": CustomJSTickFormatter(code=f"let v = tick; {_LON}"),
        "yformatter": CustomJSTickFormatter(code=f"let v = tick; {_LAT}"),
        "fontsize": {"ticks": "11px"},
    }


def hover() -> HoverTool:
    return HoverTool(
        tooltips="@image{value} <span style='color:#667'>at $x{lon}, $y{lat}</span>",
        formatters={
            "@image": CustomJSHover(code="return isNaN(value) ? 'none' : value.toFixed(2) + ' °C'"),
            "$x": CustomJSHover(code=f"let v = special_vars.x; {_LON}"),
            "$y": CustomJSHover(code=f"let v = special_vars.y; {_LAT}"),
        },
        visible=False,
    )


class Furniture:
    """Land, coasts, the basis and a marker, drawn on a map's Bokeh figure.

    As HoloViews elements they would be worked through again on every change of day.
    """

    def __init__(self, figure: Any, region: Region) -> None:
        field = list(figure.renderers)
        lon, lat = land_outlines(region).T.astype("float32")
        outline = ColumnDataSource({"x": [lon], "y": [lat]})
        self._circles, self._centres, self._marker = (ColumnDataSource() for _ in range(3))
        self.show_basis(None)
        self.show_marker(None)
        land = figure.patches("x", "y", source=outline, fill_color=LAND, line_color=None)
        land.level = "image"
        figure.renderers = [land, *field]
        figure.multi_line("x", "y", source=outline, color=COAST, line_width=0.6)
        figure.multi_line("x", "y", source=self._circles, color="colour", alpha=0.35)
        figure.scatter(
            "x", "y", source=self._centres, size="size", fill_color="colour", line_color=COAST
        )
        for colour, width in (("#222222", 4), ("white", 2)):
            figure.scatter(
                "x",
                "y",
                source=self._marker,
                size=11,
                fill_alpha=0,
                line_color=colour,
                line_width=width,
            )

    def show_basis(self, basis: Basis | None) -> None:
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

    def show_marker(self, place: tuple[float, float] | None) -> None:
        lon, lat = place or (np.nan, np.nan)
        self._marker.data = {"x": np.array([lon]), "y": np.array([lat])}


def _colour(level: int) -> str:
    return _LEVEL_COLOURS[level % len(_LEVEL_COLOURS)]


def _circles(basis: Basis, chosen: Array) -> tuple[Array, Array]:
    """Circles on the sphere, joined into one line with NaN between them."""
    bearing = np.append(np.linspace(0, 2 * np.pi, 49), np.nan)
    lat = np.radians(basis.lat[chosen, None])
    arc = 2 * np.arcsin(np.minimum(basis.radius_km[chosen, None] / (2 * EARTH_RADIUS_KM), 1))
    sine = np.sin(lat) * np.cos(arc) + np.cos(lat) * np.sin(arc) * np.cos(bearing)
    east = np.arctan2(np.sin(bearing) * np.sin(arc) * np.cos(lat), np.cos(arc) - np.sin(lat) * sine)
    return (basis.lon[chosen, None] + np.degrees(east)).ravel(), np.degrees(np.arcsin(sine)).ravel()
