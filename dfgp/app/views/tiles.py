"""The dashboard's maps: which frame each shows, its canvas, and their grid on the page."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import panel as pn
import xarray as xr
from bokeh.events import Tap

import dfgp
from dfgp.app.answers import ANSWERS, answer
from dfgp.app.places import Box, tidy_boxes
from dfgp.app.request import Request
from dfgp.app.results import MODES, RESIDUAL
from dfgp.app.sources import Source
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.app.views.base import INDENT, Text
from dfgp.data.region import Region, turn_towards
from dfgp.engines import engine_named
from dfgp.engines.basis import Basis
from dfgp.plot.geography import Furniture, Overlay
from dfgp.plot.layers import Layer
from dfgp.plot.livemap import MARGINS, Frame, LiveMap, Picture, Ranges, frame_within

EARLIER = "Earlier settings"
PROVISIONAL = "Provisional"
MISSING = "Not mapped yet"
_OF_THE_DATA = "Observed: ", "Screened: "
#: All that a map depends on. A view that has `Tiles` draws them whenever one of these changes.
DRAWN = (
    *("source", "run", "draft", "day", "mode", "threshold", "room", "zoom"),
    *("cell", "drawing", "show_basis", *FIT_CONTROLS),
)
HEADING_HEIGHT = 34
_CLICK_REACH = 6  # pixels
_MOST_STATIONS = 3000
_LEAST_SIDE = 190  # pixels; sooner than make a frame's longer side less, the page scrolls down
_SCROLLED_WIDTH = 340  # about how wide the frames then are
# Over a narrow map a mark takes two lines, and the heading gives way to it.
_MARK = {"font-size": "12px", "line-height": "13px", "padding": "2px 8px", "border-radius": "9px"}
_MARK |= {"flex": "0 1 auto", "min-width": "min-content", "white-space": "pre"}
_CLIPPED: dict[str, Any] = {"styles": {"overflow": "clip"}, "sizing_mode": "stretch_width"}
_ONE_LINE = 400  # the least width of a frame for a mark of one line
_WARNING = {"background": "#fff3cd", "color": "#664d03"}
_NOTE = {"background": "#dcecf2", "color": "#24505f"}


class Shown(NamedTuple):
    frame: Frame
    caveat: str = ""  #: empty if it is final, and what the controls ask for
    seen_by: str = ""
    request: Request | None = None  #: whose boxes and basis are drawn, if not the controls'

    @property
    def field(self) -> xr.DataArray:
        return self.frame.layer.fields[self.frame.result][self.frame.day]


def layer_names(state: State) -> list[str]:
    """What the maps can show, counting what a run that is under way will bring."""
    run = state.run
    draft = state.draft
    of_maps = list(run.layers) if run else ["Estimate", "Standard error"]
    if state.source.saved is None or (run and "complete" not in run.any_maps):
        of_maps += ANSWERS
    if run is None or (draft and draft.observed):
        asked = [f"Observed: {name}" for name in state.request().fitted_instruments]
        of_data = list(draft.observed) if draft and draft.observed else asked
        if run is None and state.source.saved is None:
            of_maps += ["Days since seen", "Smoothed − filtered"]
            of_maps += ["Truth", "True error"] * (state.source.truth is not None)
        return of_data + [name for name in of_maps if not name.startswith(_OF_THE_DATA)]
    return of_maps


def showing(state: State, name: str) -> Shown:
    """The newest that there is of a layer, on the state's day and in its mode."""
    run = state.run
    draft = state.draft
    mode = state.mode
    day = state.day
    whole = run.layers.get(name) if run else None

    def of(layer: Layer, index: int, request: Request | None, is_lent: bool = False) -> Shown:
        # Until the run is whole the colours stay, so that they show what has changed.
        frame = Frame(layer._replace(limits=(whole or layer).limits), mode, index)
        if name == "Truth":
            return Shown(frame)
        if request is None:
            return Shown(frame, seen_by=run.seen_by)
        asked = state.request()
        is_data = name.startswith(_OF_THE_DATA)
        is_earlier = request.of_data() != asked.of_data() if is_data else request != asked
        caveat = EARLIER if is_earlier else PROVISIONAL * is_lent
        return Shown(frame, caveat, "" if is_data or name == RESIDUAL else request.seen_by)

    if draft and name in draft.observed:
        return of(draft.observed[name], day - 1, draft.request)
    if draft and (early := draft.days.get((mode, day))) and name in early.layers:
        return of(early.layers[name], 0, early.request, early.is_provisional)
    if whole is not None:
        return of(whole, day - 1, run.request)
    if run and name in ANSWERS:
        return of(answer(run, name, mode, day - 1, state.threshold), 0, run.request)
    return Shown(Frame(_blank(state.source), mode, 0), MISSING)


def stations_in_view(state: State) -> pd.DataFrame | None:
    """The last run's matchups on the state's day. Of very many, those with the largest errors."""
    if state.run is None or (rows := state.run.matchups.get(state.mode)) is None:
        return None
    today = rows[rows["time"].to_numpy() == state.source.days[state.day - 1]]
    return today.sort_values("error", key=abs).tail(_MOST_STATIONS)


@functools.lru_cache(maxsize=2)
def _blank(source: Source) -> Layer:
    west, east, south, north = source.grid.region
    axes = {"time": [0], "lat": [south, north], "lon": [west, east]}
    nothing = xr.DataArray(np.full((1, 2, 2), np.nan), axes, list(axes))
    return Layer(dict.fromkeys(MODES, nothing), "error", (0, 1), True, source.quantity)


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
        self._state = state
        self._source = state.source
        self._region = state.source.grid.region
        super().__init__(self._region, self._picture_of(shown), size, self._zoom, group)

    def show(self, shown: Shown) -> None:
        self.draw(self._picture_of(shown))

    def _picture_of(self, shown: Shown) -> Picture:
        """The frame with its overlay. Boxes show on their days, and on any day while drawing."""
        state = self._state
        request = shown.request or state.request()
        basis = None
        if state.show_basis and not engine_named(request.model).scales:
            basis = basis_for(self._source.grid, request.resolutions, request.density)
        is_editable = state.drawing and not shown.request
        is_held_out = state.day in request.days
        marker = float(self._region.wrap(np.array(state.cell[0]))), state.cell[1]
        boxes = tuple(map(self._placed, request.boxes)) if is_held_out or is_editable else ()
        are_dashed = bool(request.boxes) and not is_held_out
        overlay = Overlay(marker, basis, boxes, are_dashed, is_editable)
        if not shown.request and (rows := stations_in_view(state)) is not None:
            rows = rows.assign(error=rows["error"] / state.run.quantity.scale)
            columns = rows[["lon", "lat", "error", "is_fused"]]
            overlay = overlay._replace(stations=tuple(columns.itertuples(False, None)))
        return Picture(shown.frame, state.page.zoom or self._region, overlay)

    def _placed(self, box: Box) -> Box:
        """In this map's longitudes."""
        west, east, south, north = box
        turn = turn_towards(self._region, box)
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
            # A click beside a station means that station.
            stations = np.reshape(self._picture.overlay.stations, (-1, 4))[:, :2]
            pixels = np.array(self._size) / [east - west, north - south]
            apart = np.hypot(*((stations - [event.x, event.y]) * pixels).T)
            is_near = apart.min(initial=np.inf) < _CLICK_REACH
            lon, lat = stations[apart.argmin()].tolist() if is_near else (event.x, event.y)
            self._state.cell = round(lon, 3), round(lat, 3)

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
        view = self._picture.view
        boxes = []
        decimals = int(np.clip(np.ceil(2.3 - np.log10(view.east - view.west)), 0, 3))
        known: dict[Any, Any] = {self._placed(box): box for box in self._state.boxes}
        for x0, x1, y0, y1 in drawn:
            edges = (*sorted((x0, x1)), *np.clip(sorted((y0, y1)), -90, 90))
            box = known.get(edges) or tuple(round(float(edge), decimals) for edge in edges)
            if box[0] < box[1] and box[2] < box[3]:
                boxes.append(box)
        return tidy_boxes(boxes)


class Fitting(NamedTuple):
    frame: tuple[int, int]
    columns: int

    def extent(self, count: int) -> tuple[int, int]:
        width, height = (side + margin for side, margin in zip(self.frame, MARGINS, strict=True))
        return self.columns * width, -(-count // self.columns) * (height + HEADING_HEIGHT)


def fit_maps(region: Region, count: int, width: int, height: int) -> Fitting:
    """The grid that makes this many maps largest. It never passes the width."""

    def within(columns: int, height: float) -> Fitting:
        down = height / -(-count // columns) - HEADING_HEIGHT
        return Fitting(frame_within(region, width // columns, down), columns)

    options = [within(n, height) for n in range(1, count + 1)]
    best = max(each for each in options if each.columns == 1 or each.extent(count)[0] <= width)
    if max(best.frame) >= _LEAST_SIDE:
        return best
    columns = min(max(width // (_SCROLLED_WIDTH + MARGINS[0]), 1), count)
    return within(columns, height * -(-count // columns))


class Tiles:
    """They pan and zoom together, and show the state's boxes, basis and marker."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.layout = pn.Column(margin=0)
        self._shape: Any = None
        self._shown: Sequence[Shown] = ()
        self._tiles: list[tuple[Canvas, Text]] = []

    def clear(self) -> None:
        if self._tiles:
            self._shape = None
            self._shown = ()
            self._tiles = []
            self.layout.objects = []

    def draw(self, headings: Sequence[Any], shown: Sequence[Shown], fitting: Fitting) -> None:
        """Only other data, other headings or another size make new figures."""
        shape = self._state.source, tuple(map(id, headings)), fitting
        if shape != self._shape:
            self._shape = shape
            self._build(headings, shown, fitting)
        self._shown = shown
        for (canvas, _), frame in zip(self._tiles, shown, strict=True):
            canvas.show(frame)
        # No mark may go before the map that it is on.
        self._tiles[-1][0].after_drawing(functools.partial(self._mark, shown))

    def _mark(self, shown: Sequence[Shown]) -> None:
        if shown is not self._shown:  # newer maps are still to be drawn, and then marked
            return
        joint = ", " if self._shape[-1].frame[0] > _ONE_LINE else ",\n"
        for (_, mark), (_, caveat, seen_by, _) in zip(self._tiles, shown, strict=True):
            words = joint.join(filter(None, [caveat, seen_by and f"as seen by {seen_by}"]))
            mark.say(words)
            look = _WARNING if caveat else _NOTE if words else {"background": "none"}
            mark.styles = _MARK | look

    def _build(self, headings: Sequence[Any], shown: Sequence[Shown], fitting: Fitting) -> None:
        size, columns = fitting
        cells = []
        self._tiles = []
        group: dict[Any, Ranges] = {}
        for heading, frame in zip(headings, shown, strict=True):
            canvas = Canvas(self._state, frame, size, group)
            mark = Text(align="center", margin=(4, 0, 0, 8), css_classes=["mark"])
            self._tiles.append((canvas, mark))
            above = pn.Row(heading, mark, height=HEADING_HEIGHT, margin=0, **_CLIPPED)
            cells.append(pn.Column(above, canvas.pane, width=size[0] + MARGINS[0], margin=0))
        self.layout.objects = [
            pn.Row(*cells[start : start + columns], margin=0)
            for start in range(0, len(cells), columns)
        ]


def heading(text: str = "") -> Text:
    styles = {"font-weight": "600", "white-space": "nowrap"}
    return Text(text, styles=styles, align="center", margin=(4, 0, 0, INDENT))


def chooser(label: str) -> pn.widgets.Select:
    """Its label is for screen readers alone."""
    style = """
    select.bk-input { font-weight: 600; min-height: 26px; }
    label { position: absolute; opacity: 0; pointer-events: none; }"""
    return pn.widgets.Select(
        label=label,
        width=205,
        height=28,
        margin=(4, 0, 0, INDENT),
        styles={"flex": "0 1 205px", "min-width": "90px"},
        stylesheets=[style],
    )
