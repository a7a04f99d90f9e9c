"""One interactive map."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import panel as pn
from bokeh.models import BoxEditTool, HoverTool, PanTool, WheelZoomTool

import dfgp
from dfgp.app.request import Box
from dfgp.app.state import State, tidy_boxes
from dfgp.data.region import Region
from dfgp.model.basis import Basis
from dfgp.plot import geography, style
from dfgp.plot.interactive import hv
from dfgp.plot.raster import raster

#: The pixels that the axes and the colour bar take beside and below the frame.
MARGINS = 112, 36
_COLOURS = {
    "temperature": style.TEMPERATURE_COLOURS,
    "error": style.ERROR_COLOURS,
    "difference": style.DIFFERENCE_COLOURS,
}
_SIDES = ("left", "right", "bottom", "top")
_OVERSAMPLING = 1.5  # pixels of raster for each of the screen, which keeps dense displays sharp


def frame_within(region: Region, width: float, height: float) -> tuple[int, int]:
    """The largest frame of true aspect in a space, which must also hold its margins."""
    shape = style.stretch_at(region) * (region.north - region.south) / (region.east - region.west)
    across = max(min(width - MARGINS[0], (height - MARGINS[1]) / shape), 120)
    return round(across), round(float(np.clip(across * shape, 40, 900)))


def _tool(figure: Any, kind: type) -> Any:
    return next((tool for tool in figure.tools if isinstance(tool, kind)), None)


class Canvas:
    """A layer of the state's run, with the land, the held-out boxes, the basis and a marker."""

    def __init__(
        self, state: State, layer: str, size: tuple[int, int], group: list["Canvas"] | None = None
    ) -> None:
        """Canvases that are given the same `group` pan and zoom together."""
        self._group = [] if group is None else group
        self._group.append(self)
        self._state, self._size, self._region = state, size, state.source.grid.region
        self._figures: dict[Any, geography.Furniture] = {}
        self._box_sources: list[Any] = []
        self._scene = hv.streams.Pipe(data=self._showing(layer))
        self._basis: Basis | None = None
        self._view = self._region

        image = hv.DynamicMap(self._image, streams=[self._scene])
        hv.streams.RangeXY(source=image).add_subscriber(self._zoomed)
        hv.streams.Tap(source=image).add_subscriber(self._tapped)
        boxes = hv.Rectangles(
            [(w, s, e, n) for w, e, s, n in self._placed()], ["lon", "lat", "east", "north"]
        ).opts(
            fill_color="white",
            fill_alpha=0.12,
            line_color="#00e5ff",
            line_width=2.5,
            selection_fill_alpha=0.5,
            nonselection_line_alpha=1,
            apply_ranges=False,
            hooks=[self._note_boxes],
        )
        self._editor = hv.streams.BoxEdit(source=boxes, tooltip="Draw held-out boxes")
        self._editor.add_subscriber(self._edited)
        whole = (image * boxes).opts(
            hv.opts.Overlay(
                hooks=[self._dress],
                toolbar=None,
                active_tools=["pan", "wheel_zoom"],
                border=6,
                show_legend=False,
                **geography.frame_options(self._region, *size),
            )
        )
        self.pane = pn.pane.HoloViews(whole, margin=0, linked_axes=group is not None)

    def show(self, layer: str) -> None:
        showing = self._showing(layer)
        if showing != self._scene.data:
            self._scene.send(showing)

    def show_basis(self, basis: Basis | None) -> None:
        if basis != self._basis:
            self._basis = basis
            self._change(self._figures, lambda figure: self._figures[figure].show_basis(basis))

    def show_marker(self) -> None:
        cell = self._state.cell
        self._change(self._figures, lambda figure: self._figures[figure].show_marker(cell))

    def show_boxes(self) -> None:
        def change(source: Any) -> None:
            columns = np.reshape(self._placed(), (-1, 4)).T
            if not np.array_equal([source.data[side] for side in _SIDES], columns):
                source.data = dict(zip(_SIDES, columns.tolist(), strict=True))

        self._change(self._box_sources, change)

    def show_tool(self) -> None:
        self._change(self._figures, self._choose_tool)

    def show_whole_region(self) -> None:
        west, east, south, north = self._region

        def change(figure: Any) -> None:
            figure.x_range.update(start=west, end=east)
            figure.y_range.update(start=south, end=north)

        self._change(self._figures, change)
        self._look_together(self._region)

    def _change(self, models: Iterable[Any], change: Callable[[Any], None]) -> None:
        """Alter Bokeh models directly, which on a server needs the document's lock."""
        for model in models:
            if model.document and model.document.session_context:
                model.document.add_next_tick_callback(functools.partial(change, model))
            else:
                change(model)
                pn.io.push_notebook(self.pane)

    def _choose_tool(self, figure: Any) -> None:
        editor = _tool(figure, BoxEditTool) if self._state.drawing else None
        figure.toolbar.active_drag = editor or _tool(figure, PanTool)
        figure.toolbar.active_scroll = _tool(figure, WheelZoomTool)

    def _showing(self, layer: str) -> tuple[Any, ...]:
        state = self._state
        fields = state.run.layers[layer].fields
        same_in_both = len({id(field) for field in fields.values()}) == 1
        return state.run, layer, state.day, next(iter(fields)) if same_in_both else state.mode

    def _image(self, data: tuple[Any, ...]) -> hv.Image:
        run, name, day, mode = data
        layer = run.layers[name]
        width, height = (round(_OVERSAMPLING * side) for side in self._size)
        return raster(layer.fields[mode][day - 1], self._view, width, height).opts(
            cmap=_COLOURS[layer.kind],
            clim=layer.limits,
            colorbar=True,
            clabel="°C",
            colorbar_opts={"width": 9, "padding": 6, "title_text_font_style": "normal"},
            fontsize={"cticks": "11px", "clabel": "11px"},
            tools=[geography.hover()],
            apply_ranges=False,
        )

    def _placed(self) -> list[Box]:
        """The boxes in this map's longitudes."""
        placed = []
        for west, east, south, north in self._state.boxes:
            middle = (west + east) / 2
            turn = 360 * round((float(self._region.wrap(np.array(middle))) - middle) / 360)
            placed.append((west + turn, east + turn, south, north))
        return placed

    def _dress(self, plot: Any, _: Any) -> None:
        figure = plot.state
        run, name = self._scene.data[:2]
        figure.background_fill_color = style.UNSEEN if run.layers[name].gaps else style.LAND
        if figure not in self._figures:
            furniture = self._figures[figure] = geography.Furniture(figure, self._region)
            furniture.show_basis(self._basis)
            furniture.show_marker(self._state.cell)
            figure.name = "map"
            figure.stylesheets = [*figure.stylesheets, ":host, * { outline: none !important; }"]
            # These keep the aspect true, which a box zoom or a zoom along one axis would not.
            kept = [tool for tool in figure.tools if isinstance(tool, HoverTool | BoxEditTool)]
            figure.tools = [PanTool(), WheelZoomTool(zoom_on_axis=False), *kept]
        self._choose_tool(figure)  # HoloViews resets the tools with every frame

    def _note_boxes(self, plot: Any, _: Any) -> None:
        if plot.handles["cds"] not in self._box_sources:
            self._box_sources.append(plot.handles["cds"])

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
            for canvas in self._group:
                canvas._look_at(view)

    def _look_at(self, view: Region) -> None:
        if not np.allclose(view, self._view):
            self._view = view
            self._scene.send(self._scene.data)

    def _tapped(self, x: float | None, y: float | None) -> None:
        if x is not None and y is not None and not self._state.drawing:
            self._state.cell = round(x, 3), round(y, 3)

    def _edited(self, data: dict[str, Any] | None) -> None:
        if not data:
            return
        # A hand-drawn edge is kept to a few hundredths of the map, and an unmoved one exactly.
        decimals = int(np.clip(np.ceil(2.3 - np.log10(self._view.east - self._view.west)), 0, 3))
        known = dict(zip(self._placed(), self._state.boxes, strict=True))
        boxes = []
        for x0, x1, y0, y1 in zip(data["x0"], data["x1"], data["y0"], data["y1"], strict=True):
            drawn = (*sorted((x0, x1)), *np.clip(sorted((y0, y1)), -90, 90))
            box = known.get(drawn) or tuple(round(float(edge), decimals) for edge in drawn)
            if box[0] < box[1] and box[2] < box[3]:
                boxes.append(box)
        try:
            self._state.boxes = tidy_boxes(boxes)
        except dfgp.InputError as error:
            self._state.message = str(error)
