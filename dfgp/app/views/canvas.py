"""One of the dashboard's maps."""

import functools
from typing import Any

import numpy as np
from bokeh.events import Tap

import dfgp
from dfgp.app.places import Box, tidy_boxes
from dfgp.app.showing import Shown
from dfgp.app.state import State
from dfgp.data.region import Region
from dfgp.engines import engine_named
from dfgp.engines.basis import Basis
from dfgp.plot.geography import Furniture, Overlay
from dfgp.plot.livemap import LiveMap, Picture, Ranges


@functools.lru_cache(maxsize=32)
def basis_for(grid: dfgp.Grid, resolutions: int, density: float) -> Basis:
    return dfgp.DFGP(resolutions, density=density).basis(grid)


class Canvas(LiveMap):
    """A frame, with the state's zoom, held-out boxes, basis and marker.

    What the mouse does goes to the state, and comes back as a new picture.
    """

    def __init__(
        self, state: State, shown: Shown, size: tuple[int, int], group: dict[Any, Ranges]
    ) -> None:
        self._state, self._source, self._region = state, state.source, state.source.grid.region
        super().__init__(self._region, self._picture_of(shown), size, self._zoom, group)

    def show(self, shown: Shown) -> None:
        self.draw(self._picture_of(shown))

    def _picture_of(self, shown: Shown) -> Picture:
        state, request = self._state, shown.request or self._state.request()
        has_basis = state.show_basis and not engine_named(request.model).scales
        is_editable, is_held_out = state.drawing and not shown.request, state.day in request.days
        overlay = Overlay(
            (float(self._region.wrap(np.array(state.cell[0]))), state.cell[1]),
            basis_for(self._source.grid, request.resolutions, request.density)
            if has_basis
            else None,
            tuple(map(self._placed, request.boxes)) if is_held_out or is_editable else (),
            bool(request.boxes) and not is_held_out,
            is_editable,
        )
        return Picture(shown.frame, state.page.zoom or self._region, overlay)

    def _placed(self, box: Box) -> Box:
        """In this map's longitudes."""
        west, east, south, north = box
        middle = (west + east) / 2
        turn = 360 * round((float(self._region.wrap(np.array(middle))) - middle) / 360)
        return west + turn, east + turn, south, north

    @property
    def _is_current(self) -> bool:
        """A gesture may arrive just after its data have gone."""
        return self._source is self._state.source

    def _listen(self, figure: Any, furniture: Furniture) -> None:
        figure.on_event(Tap, self._tapped)
        furniture.boxes.on_change("data", lambda attr, old, new: self._edited(furniture))

    def _zoom(self, view: Region) -> None:
        if self._is_current and view != self._state.page.zoom:
            self._state.page.zoom = view

    def _tapped(self, event: Any) -> None:
        west, east, south, north = self._picture.view
        if not self._is_current or self._state.drawing or None in (event.x, event.y):
            return
        if west <= event.x <= east and max(south, -90) <= event.y <= min(north, 90):
            self._state.cell = round(event.x, 3), round(event.y, 3)

    def _edited(self, furniture: Furniture) -> None:
        if not furniture.is_edited:
            return
        if self._is_current and self._picture.overlay.are_editable:
            try:
                self._state.boxes = self._rounded(furniture.drawn_boxes)
            except dfgp.InputError as error:
                self._state.message = error.args[0]
        self.redraw()  # which takes back whatever the state did not take

    def _rounded(self, drawn: tuple[tuple[float, ...], ...]) -> list[Box]:
        """A hand-drawn edge is kept to a few hundredths of the map, and an unmoved one exactly."""
        view, boxes = self._picture.view, []
        decimals = int(np.clip(np.ceil(2.3 - np.log10(view.east - view.west)), 0, 3))
        known: dict[Any, Any] = {self._placed(box): box for box in self._state.boxes}
        for x0, x1, y0, y1 in drawn:
            edges = (*sorted((x0, x1)), *np.clip(sorted((y0, y1)), -90, 90))
            box = known.get(edges) or tuple(round(float(edge), decimals) for edge in edges)
            if box[0] < box[1] and box[2] < box[3]:
                boxes.append(box)
        return tidy_boxes(boxes)
