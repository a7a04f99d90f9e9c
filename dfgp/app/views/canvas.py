"""One of the dashboard's maps."""

from typing import Any

import numpy as np
from bokeh.models import BoxEditTool

import dfgp
from dfgp.app.request import Box
from dfgp.app.state import State, tidy_boxes
from dfgp.engines.basis import Basis
from dfgp.plot.geography import Furniture
from dfgp.plot.interactive import change_models, hv
from dfgp.plot.livemap import Frame, LiveMap, find_tool

_SIDES = ("left", "right", "bottom", "top")


class Canvas(LiveMap):
    """A frame, with the state's held-out boxes, basis and marker."""

    def __init__(
        self, state: State, frame: Frame, size: tuple[int, int], group: list[LiveMap] | None = None
    ) -> None:
        self._state = state
        self._box_sources: list[Any] = []
        self._basis: Basis | None = None
        super().__init__(state.source.grid.region, frame, size, group)

    def show_basis(self, basis: Basis | None) -> None:
        if basis != self._basis:
            self._basis = basis
            change_models(
                self.pane, self._figures, lambda figure: self._figures[figure].show_basis(basis)
            )

    def show_marker(self) -> None:
        cell = self._state.cell
        change_models(
            self.pane, self._figures, lambda figure: self._figures[figure].show_marker(cell)
        )

    def show_boxes(self) -> None:
        def change(source: Any) -> None:
            columns = np.reshape(self._placed(), (-1, 4)).T
            if not np.array_equal([source.data[side] for side in _SIDES], columns):
                source.data = dict(zip(_SIDES, columns.tolist(), strict=True))

        change_models(self.pane, self._box_sources, change)

    def show_tool(self) -> None:
        change_models(self.pane, self._figures, self._choose_tool)

    def _overlay(self, image: hv.Image) -> Any:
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
        return image * boxes

    def _furnish(self, figure: Any) -> Furniture:
        furniture = super()._furnish(figure)
        furniture.show_basis(self._basis)
        furniture.show_marker(self._state.cell)
        return furniture

    def _choose_tool(self, figure: Any) -> None:
        super()._choose_tool(figure)
        if self._state.drawing and (editor := find_tool(figure, BoxEditTool)):
            figure.toolbar.active_drag = editor

    def _placed(self) -> list[Box]:
        """The boxes in this map's longitudes."""
        placed = []
        for west, east, south, north in self._state.boxes:
            middle = (west + east) / 2
            turn = 360 * round((float(self._region.wrap(np.array(middle))) - middle) / 360)
            placed.append((west + turn, east + turn, south, north))
        return placed

    def _note_boxes(self, plot: Any, _: Any) -> None:
        if plot.handles["cds"] not in self._box_sources:
            self._box_sources.append(plot.handles["cds"])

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
