"""The linked maps, and the day and mode that they show."""

import functools
from typing import Any, NamedTuple

import panel as pn

import dfgp
from dfgp.app.runs import MODES
from dfgp.app.state import State
from dfgp.app.views.base import Text, View, hint
from dfgp.app.views.canvas import Canvas
from dfgp.engines.basis import Basis
from dfgp.plot.livemap import MARGINS, LiveMap, frame_within

#: The pixels kept for the time series, below the maps or beside them.
SERIES_HEIGHT, SERIES_WIDTH = 165, 320
_CHOOSER_HEIGHT = 34
# The browser keeps the time, so playing ends with the page.
_PLAY = """
clearInterval(cb_obj._timer)
cb_obj.label = cb_obj.active ? 'Pause' : 'Play'
const advance = () => { if (!slider.disabled) slider.value = slider.value % slider.end + 1 }
if (cb_obj.active) cb_obj._timer = setInterval(advance, 900)
"""


@functools.lru_cache(maxsize=32)
def basis_for(grid: dfgp.Grid, resolutions: int, density: float) -> Basis:
    return dfgp.DFGP(resolutions, density=density).basis(grid)


class Arrangement(NamedTuple):
    columns: int
    frame: tuple[int, int]
    beside: bool  #: whether the series goes beside the maps rather than below
    series: tuple[int, int]  #: the pixels left for it


def arrangement(state: State) -> Arrangement:
    """The arrangement that makes the maps largest."""
    width, height = state.room
    options = []
    for beside in (False, True):
        across = width - SERIES_WIDTH * beside
        down = height - SERIES_HEIGHT * (not beside)
        for columns in (n for n in (1, 2, 4) if n <= state.panels):
            cell = across / columns, down / (state.panels / columns) - _CHOOSER_HEIGHT
            size = frame_within(state.source.grid.region, *cell)
            fits = size[0] + MARGINS[0] <= cell[0] + 1
            options.append((fits, size, not beside, columns))
    _, size, below, columns = max(options)
    used_across = columns * (size[0] + MARGINS[0])
    used_down = state.panels // columns * (size[1] + MARGINS[1] + _CHOOSER_HEIGHT)
    if below:
        series = width - 10, min(max(height - used_down, SERIES_HEIGHT), 340)
    else:
        series = min(max(width - used_across, SERIES_WIDTH), 600), min(used_down, 460)
    return Arrangement(columns, size, not below, series)


class Timeline(View):
    """The day, with play, and the switch between smoothed and filtered."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        middle: dict[str, Any] = {"align": "center", "margin": (0, 6)}
        self._play = pn.widgets.Toggle(label="Play", width=64, **middle)
        self._slider = pn.widgets.IntSlider(
            start=1,
            end=2,
            value=1,
            show_value=False,
            sizing_mode="stretch_width",
            css_classes=["day"],
            **middle,
        )
        self._play.jscallback(value=_PLAY, args={"slider": self._slider})
        self._date = Text(styles={"font-weight": "600", "font-size": "14px"}, width=160, **middle)
        self._mode = pn.widgets.RadioButtonGroup(
            options={label: mode for mode, label in MODES.items()},
            description="Smoothed maps use all the days. Filtered maps use each day's past, "
            "with the same parameters.",
            **middle,
        )
        whole = pn.widgets.Button(
            label="Zoom out", on_click=lambda _: state.param.trigger("whole_region"), **middle
        )
        self.layout = pn.Row(
            self._play,
            self._slider,
            self._date,
            self._mode,
            whole,
            height=44,
            sizing_mode="stretch_width",
        )
        self.watch(self._update, "run", "day", "mode")
        self._slider.param.watch(lambda event: setattr(state, "day", event.new), "value")
        self._mode.param.watch(lambda event: setattr(state, "mode", event.new), "value")

    def _update(self) -> None:
        state, count = self.state, len(self.state.source.days)
        self._slider.param.update(end=max(count, 2), value=state.day, disabled=count == 1)
        self._mode.param.update(value=state.mode, disabled=not state.run or len(state.run.maps) < 2)
        self._date.say(f"Day {state.day} · {state.source.days[state.day - 1]}")


class Maps(View):
    """One, two or four maps that pan and zoom together, each with a choice of layer.

    Parameters
    ----------
    state : State
        Views of one state move together.
    timeline : bool
        Show the controls for the day and the mode.
    """

    def __init__(self, state: State, timeline: bool = True) -> None:
        super().__init__(state)
        self._grid = pn.Column(margin=0)
        self._shape: tuple[Any, ...] | None = None
        self._slots: dict[int, tuple[pn.widgets.Select, Canvas]] = {}
        self.layout = pn.Column(Timeline(state), self._grid) if timeline else self._grid
        self.watch(self._update, "run", "day", "mode", "layers", "panels", "room")
        self.watch(self._update_basis, "show_basis", "resolutions", "density")
        for name, update in (
            ("cell", Canvas.show_marker),
            ("boxes", Canvas.show_boxes),
            ("drawing", Canvas.show_tool),
            ("whole_region", Canvas.show_whole_region),
        ):
            self.watch(functools.partial(self._on_each, update), name)

    def _on_each(self, update: Any) -> None:
        for _, canvas in self._slots.values():
            update(canvas)

    def _update(self) -> None:
        state = self.state
        if state.run is None:
            self._shape, self._slots = None, {}
            self._grid.objects = [hint("The maps will appear when the fit is done.", width=400)]
            return
        columns, size, _, _ = arrangement(state)
        shape = state.source, state.panels, columns, size
        if shape != self._shape:
            self._shape = shape
            self._build(columns, size)
        with pn.io.hold():
            for slot, (chooser, canvas) in self._slots.items():
                chooser.param.update(options=list(state.run.layers), value=self._layer(slot))
                canvas.show(self._layer(slot))

    def _layer(self, slot: int) -> str:
        """The slot's layer; or one that this run has, while the chosen one is missing."""
        layers = self.state.run.layers
        choices = self.state.layers[slot], "True error", "Smoothed − filtered", "Estimate"
        return next(name for name in choices if name in layers)

    def _build(self, columns: int, size: tuple[int, int]) -> None:
        state, self._slots = self.state, {}
        group: list[LiveMap] = []
        for slot in {1: [2], 2: [2, 3], 4: [0, 1, 2, 3]}[state.panels]:
            chooser = pn.widgets.Select(
                options=list(state.run.layers),
                value=self._layer(slot),
                width=min(230, size[0] + 60),
                height=28,
                margin=(4, 0, 0, 40),
                stylesheets=["select.bk-input { font-weight: 600; min-height: 26px; }"],
            )
            chooser.param.watch(functools.partial(self._chosen, slot), "value")
            self._slots[slot] = chooser, Canvas(state, self._layer(slot), size, group)
        self._update_basis()
        cells = [
            pn.Column(chooser, canvas.pane, width=size[0] + MARGINS[0], margin=0)
            for chooser, canvas in self._slots.values()
        ]
        self._grid.objects = [
            pn.Row(*cells[start : start + columns], margin=0)
            for start in range(0, len(cells), columns)
        ]

    def _chosen(self, slot: int, event: Any) -> None:
        if event.new != self._layer(slot):
            self.state.layers = [
                event.new if s == slot else n for s, n in enumerate(self.state.layers)
            ]

    def _update_basis(self) -> None:
        state = self.state
        basis = (
            basis_for(state.source.grid, state.resolutions, state.density)
            if state.show_basis
            else None
        )
        self._on_each(lambda canvas: canvas.show_basis(basis))
