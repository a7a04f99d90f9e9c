"""Maps in a grid, each under a heading that says if it is not final."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import panel as pn

from dfgp.app.showing import Shown
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.app.views.base import INDENT, Text
from dfgp.app.views.canvas import Canvas
from dfgp.data.region import Region
from dfgp.plot.livemap import MARGINS, Ranges, frame_within

#: All that a map depends on. A view that has `Tiles` draws them whenever one of these changes.
DRAWN = (
    *("source", "run", "draft", "day", "mode", "room", "zoom"),
    *("cell", "drawing", "show_basis", *FIT_CONTROLS),
)
HEADING_HEIGHT = 34
# Sooner than make a frame's longer side less than the first, in pixels, the page scrolls down.
# Its frames are then about as wide as the second.
_LEAST_SIDE, _SCROLLED_WIDTH = 190, 340
# Over a narrow map a mark takes two lines, and the heading gives way to it.
_MARK = {"font-size": "12px", "line-height": "13px", "padding": "2px 8px", "border-radius": "9px"}
_MARK |= {"flex": "0 1 auto", "min-width": "min-content", "white-space": "pre"}
_ONE_LINE = 400  # the least width of a frame for a mark of one line
_WARNING = {"background": "#fff3cd", "color": "#664d03"}
_NOTE = {"background": "#dcecf2", "color": "#24505f"}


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
        self._state, self.layout = state, pn.Column(margin=0)
        self._shape: Any = None
        self._shown: Sequence[Shown] = ()
        self._tiles: list[tuple[Canvas, Text]] = []

    def clear(self) -> None:
        if self._tiles:
            self._shape, self._shown, self._tiles, self.layout.objects = None, (), [], []

    def draw(self, headings: Sequence[Any], shown: Sequence[Shown], fitting: Fitting) -> None:
        shape = self._state.source, tuple(map(id, headings)), fitting
        if shape != self._shape:
            self._shape = shape
            self._build(headings, shown, fitting)
        self._shown = shown
        for (canvas, _), own in zip(self._tiles, shown, strict=True):
            canvas.show(own)
        # No mark may go before the map that it is on.
        self._tiles[-1][0].after_drawing(functools.partial(self._mark, shown))

    def _mark(self, shown: Sequence[Shown]) -> None:
        if shown is not self._shown:  # newer maps are still to be drawn, and then marked
            return
        joint = ", " if self._shape[-1].frame[0] > _ONE_LINE else ",\n"
        for (_, mark), (_, caveat, seen_by, _) in zip(self._tiles, shown, strict=True):
            words = joint.join(filter(None, [caveat, seen_by and f"as seen by {seen_by}"]))
            mark.say(words)
            mark.styles = _MARK | (
                _WARNING if caveat else _NOTE if words else {"background": "none"}
            )

    def _build(self, headings: Sequence[Any], shown: Sequence[Shown], fitting: Fitting) -> None:
        (size, columns), cells, self._tiles = fitting, [], []
        group: dict[Any, Ranges] = {}
        for heading, own in zip(headings, shown, strict=True):
            canvas = Canvas(self._state, own, size, group)
            mark = Text(align="center", margin=(4, 0, 0, 8), css_classes=["mark"])
            self._tiles.append((canvas, mark))
            above = pn.Row(
                heading,
                mark,
                height=HEADING_HEIGHT,
                margin=0,
                styles={"overflow": "clip"},
                sizing_mode="stretch_width",
            )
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
