"""One map that pans and zooms, and is aggregated afresh for each view."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import panel as pn
from bokeh.models import BoxEditTool, HoverTool, Image, PanTool, WheelZoomTool

from dfgp.data.region import Region
from dfgp.plot import geography, style
from dfgp.plot.interactive import change_models, hv
from dfgp.plot.layers import Layer
from dfgp.plot.raster import raster

#: The pixels that the axes and the colour bar take beside and below the frame, with labels as long
#: as 34.5°N.
MARGINS = 126, 36
_COLOURS = {
    "temperature": style.TEMPERATURE_COLOURS,
    "error": style.ERROR_COLOURS,
    "difference": style.DIFFERENCE_COLOURS,
}
_OVERSAMPLING = 1.5  # pixels of raster for each of the screen, which keeps dense displays sharp


class Frame(NamedTuple):
    """One day of a layer."""

    layer: Layer
    result: str
    day: int  #: from 0

    def looks_like(self, other: "Frame") -> bool:
        same_field = self.layer.fields[self.result] is other.layer.fields[other.result]
        return same_field and (self.day, self.layer.limits) == (other.day, other.layer.limits)


def frame_within(region: Region, width: float, height: float) -> tuple[int, int]:
    """The largest frame of true aspect in a space, which must also hold its margins."""
    shape = style.stretch_at(region) * (region.north - region.south) / (region.east - region.west)
    across = max(min(width - MARGINS[0], (height - MARGINS[1]) / shape), 120)
    return round(across), round(float(np.clip(across * shape, 40, 900)))


@functools.cache
def _palette(kind: str) -> list[str]:
    return hv.plotting.util.process_cmap(_COLOURS[kind], 256)


def find_tool(figure: Any, kind: type) -> Any:
    return next((tool for tool in figure.tools if isinstance(tool, kind)), None)


class LiveMap:
    """A frame with land, axes and hover. `pane` shows it."""

    def __init__(
        self,
        region: Region,
        frame: Frame,
        size: tuple[int, int],
        group: list["LiveMap"] | None = None,
    ) -> None:
        """Maps that are given the same `group` pan and zoom together."""
        self._group = [] if group is None else group
        self._group.append(self)
        self._region, self._view, self._frame, self._size = region, region, frame, size
        self._figures: dict[Any, geography.Furniture] = {}

        # The streams hold their source weakly.
        image = self._first_image = self._image()
        self._has_changed = False
        hv.streams.RangeXY(source=image).add_subscriber(self._zoomed)
        whole = self._overlay(image).opts(
            hooks=[self._dress],
            toolbar=None,
            active_tools=["pan", "wheel_zoom"],
            border=6,
            show_legend=False,
            **geography.frame_options(region, *size),
        )
        self.pane = pn.pane.HoloViews(whole, margin=0, linked_axes=group is not None)

    def draw(self, frame: Frame) -> None:
        before, self._frame = self._frame, frame
        if not frame.looks_like(before):
            self._redraw()

    def after_drawing(self, action: Callable[[], None]) -> None:
        """On a server, a frame is drawn only once the page is free."""
        if figures := [each for each in self._figures if each.document]:
            change_models(self.pane, figures[-1:], lambda _: action())
        else:
            action()

    def show_whole_region(self) -> None:
        west, east, south, north = self._region

        def change(figure: Any) -> None:
            figure.x_range.update(start=west, end=east)
            figure.y_range.update(start=south, end=north)

        change_models(self.pane, self._figures, change)
        self._look_together(self._region)

    def _overlay(self, image: hv.Image) -> Any:
        """The image, with whatever a subclass lays over it."""
        return image

    def _furnish(self, figure: Any) -> geography.Furniture:
        figure.name = "map"
        figure.stylesheets = [*figure.stylesheets, ":host, * { outline: none !important; }"]
        # These keep the aspect true, which a box zoom or a zoom along one axis would not.
        kept = [tool for tool in figure.tools if isinstance(tool, HoverTool | BoxEditTool)]
        figure.tools = [PanTool(), WheelZoomTool(zoom_on_axis=False), *kept]
        return geography.Furniture(figure, self._region)

    def _choose_tool(self, figure: Any) -> None:
        figure.toolbar.active_drag = find_tool(figure, PanTool)
        figure.toolbar.active_scroll = find_tool(figure, WheelZoomTool)

    def _raster(self) -> hv.Image:
        layer, result, day = self._frame
        width, height = (round(_OVERSAMPLING * side) for side in self._size)
        return raster(layer.fields[result][day], self._view, width, height)

    def _redraw(self) -> None:
        self._has_changed = True
        change_models(self.pane, self._figures, self._paint)

    def _paint(self, figure: Any) -> None:
        """Straight into the figure. HoloViews would go through all its options for each frame."""
        image, layer = self._raster(), self._frame.layer
        (renderer,) = (each for each in figure.renderers if isinstance(each.glyph, Image))
        west, south, east, north = image.bounds.lbrt()
        place = {"x": [west], "y": [south], "dw": [east - west], "dh": [north - south]}
        renderer.data_source.data = {"image": [np.ascontiguousarray(image.data[::-1])], **place}
        low, high = layer.limits
        renderer.glyph.color_mapper.update(palette=_palette(layer.kind), low=low, high=high)
        figure.background_fill_color = style.UNSEEN if layer.gaps else style.LAND

    def _image(self) -> hv.Image:
        layer = self._frame.layer
        return (
            self._raster()
            .redim.range(value=layer.limits)
            .opts(
                cmap=_palette(layer.kind),
                clim=layer.limits,
                colorbar=True,
                clabel="°C",
                colorbar_opts={"width": 9, "padding": 6, "title_text_font_style": "normal"},
                fontsize={"cticks": "11px", "clabel": "11px"},
                tools=[geography.hover()],
                apply_ranges=False,
            )
        )

    def _dress(self, plot: Any, _: Any) -> None:
        figure = plot.state
        figure.background_fill_color = style.UNSEEN if self._frame.layer.gaps else style.LAND
        if figure not in self._figures:
            self._figures[figure] = self._furnish(figure)
        if self._has_changed:
            self._paint(figure)
        self._choose_tool(figure)

    def _zoomed(self, **_: Any) -> None:
        """The stream of a linked map reports the ranges that it had before linking, so ask."""
        for figure in list(self._figures)[-1:]:
            edges = [
                end for axis in (figure.x_range, figure.y_range) for end in (axis.start, axis.end)
            ]
            if np.isfinite(edges).all():
                self._look_together(Region(*edges))

    def _look_together(self, view: Region) -> None:
        with pn.io.hold():
            for each in self._group:
                each._look_at(view)

    def _look_at(self, view: Region) -> None:
        if not np.allclose(view, self._view):
            self._view = view
            self._redraw()
