"""Maps in a grid, each under a heading that says if it is not final."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import panel as pn

import dfgp
from dfgp.app.showing import Shown
from dfgp.app.state import State
from dfgp.app.views.base import Text, View
from dfgp.app.views.canvas import Canvas
from dfgp.data.region import Region
from dfgp.engines.basis import Basis
from dfgp.plot.livemap import MARGINS, LiveMap, frame_within

HEADING_HEIGHT = 34
LEAST_WIDTH = 340  #: of a frame, in pixels; sooner than make it narrower, the page scrolls down
_MARK = {"font-size": "12px", "padding": "1px 8px", "border-radius": "9px", "white-space": "nowrap"}
_WARNING = {"background": "#fff3cd", "color": "#664d03"}
_NOTE = {"background": "#dcecf2", "color": "#24505f"}


@functools.lru_cache(maxsize=32)
def basis_for(grid: dfgp.Grid, resolutions: int, density: float) -> Basis:
    return dfgp.DFGP(resolutions, density=density).basis(grid)


class Fitting(NamedTuple):
    frame: tuple[int, int]
    columns: int

    def extent(self, count: int) -> tuple[int, int]:
        width, height = (side + margin for side, margin in zip(self.frame, MARGINS, strict=True))
        return self.columns * width, -(-count // self.columns) * (height + HEADING_HEIGHT)


def fit_maps(
    region: Region, count: int, width: int, height: int, least: int = LEAST_WIDTH
) -> Fitting:
    """The grid that makes this many maps largest. It never passes the width."""

    def within(columns: int, height: float) -> Fitting:
        down = height / -(-count // columns) - HEADING_HEIGHT
        return Fitting(frame_within(region, width // columns, down), columns)

    options = [within(n, height) for n in range(1, count + 1)]
    best = max(each for each in options if each.columns == 1 or each.extent(count)[0] <= width)
    if max(best.frame) >= least:
        return best
    columns = min(max(width // (LEAST_WIDTH + MARGINS[0]), 1), count)
    return within(columns, height * -(-count // columns))


class Tiles(View):
    """They pan and zoom together, and show the state's boxes, basis and marker."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.layout = pn.Column(margin=0)
        self._shape: Any = None
        self._shown: Sequence[Shown] = ()
        self._tiles: list[tuple[Canvas, Text]] = []
        self.watch(self._update_basis, "show_basis", "resolutions", "density")
        for name, update in (
            ("cell", Canvas.show_marker),
            ("boxes", Canvas.show_boxes),
            ("drawing", Canvas.show_tool),
            ("whole_region", Canvas.show_whole_region),
        ):
            self.watch(functools.partial(self._on_each, update), name)

    def draw(self, headings: Sequence[Any], shown: Sequence[Shown], fitting: Fitting) -> None:
        shape = self.state.source, tuple(map(id, headings)), fitting
        if shape != self._shape:
            self._shape = shape
            self._build(headings, shown, fitting)
        self._shown = shown
        for (canvas, _), own in zip(self._tiles, shown, strict=True):
            canvas.draw(own.frame)
        # No mark may go before the map that it is on.
        self._tiles[-1][0].after_drawing(functools.partial(self._mark, shown))

    def _mark(self, shown: Sequence[Shown]) -> None:
        if shown is not self._shown:  # newer maps are still to be drawn, and then marked
            return
        for (_, mark), (_, caveat, seen_by) in zip(self._tiles, shown, strict=True):
            words = ", ".join(filter(None, [caveat, seen_by and f"as seen by {seen_by}"]))
            mark.say(words)
            mark.styles = _MARK | (
                _WARNING if caveat else _NOTE if words else {"background": "none"}
            )

    def _build(self, headings: Sequence[Any], shown: Sequence[Shown], fitting: Fitting) -> None:
        (size, columns), cells, self._tiles = fitting, [], []
        group: list[LiveMap] = []
        for heading, own in zip(headings, shown, strict=True):
            canvas = Canvas(self.state, own.frame, size, group)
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
        self._update_basis()
        self.layout.objects = [
            pn.Row(*cells[start : start + columns], margin=0)
            for start in range(0, len(cells), columns)
        ]

    def _on_each(self, update: Any) -> None:
        for canvas, _ in self._tiles:
            update(canvas)

    def _update_basis(self) -> None:
        state = self.state
        wanted = state.source.grid, state.resolutions, state.density
        basis = basis_for(*wanted) if state.show_basis else None
        self._on_each(lambda canvas: canvas.show_basis(basis))


def heading(text: str = "") -> Text:
    styles = {"font-weight": "600", "white-space": "nowrap"}
    return Text(text, styles=styles, align="center", margin=(4, 0, 0, 40))


def chooser(label: str) -> pn.widgets.Select:
    """Its label is for screen readers alone."""
    style = """
    select.bk-input { font-weight: 600; min-height: 26px; }
    label { position: absolute; opacity: 0; pointer-events: none; }"""
    return pn.widgets.Select(
        label=label, width=205, height=28, margin=(4, 0, 0, 40), stylesheets=[style]
    )
