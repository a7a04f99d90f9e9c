"""The linked maps, and the day and mode that they show."""

from typing import Any, NamedTuple

import panel as pn
from bokeh.models.ui import Tooltip

from dfgp.app.results import MODES
from dfgp.app.showing import layer_names, showing
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.app.views.base import Text, View, tie, wrapping
from dfgp.app.views.tiles import DRAWN, Fitting, Tiles, chooser, fit_maps

#: The pixels kept for the time series, below the maps or beside them.
SERIES_HEIGHT, SERIES_WIDTH = 175, 300
_NARROW = 640  # pixels
_SLOTS = {1: [2], 2: [2, 3], 4: [0, 1, 2, 3]}
_MODES_EXPLAINED = (
    "Smoothed maps use all the days. Filtered maps use each day's past, with the same parameters."
)
# The browser keeps the time, so playing ends with the page.
_PLAY = """
clearInterval(cb_obj._timer)
cb_obj.label = cb_obj.active ? 'Pause' : 'Play'
const advance = () => { if (!slider.disabled) slider.value = slider.value % slider.end + 1 }
if (cb_obj.active) cb_obj._timer = setInterval(advance, 900)
"""


class Arrangement(NamedTuple):
    maps: Fitting
    beside: bool  #: whether the series goes beside the maps rather than below
    series: tuple[int, int]  #: the pixels left for it


def arrangement(state: State) -> Arrangement:
    """The one that makes the maps largest, with the series in view too if that can be done."""
    (width, height), region, count = state.room, state.source.grid.region, state.panels
    below = fit_maps(region, count, width, height - SERIES_HEIGHT)
    beside = fit_maps(region, count, width - SERIES_WIDTH, height)
    (across, down), used = beside.extent(count), below.extent(count)[1]
    # In a narrow window four maps stand in one column, and have little enough width as it is.
    fits_below = used + SERIES_HEIGHT <= height + 1 and (count < 4 or width >= _NARROW)
    fits_beside = down <= height + 1 and across + SERIES_WIDTH <= width
    if fits_beside and (not fits_below or beside.frame > below.frame):
        return Arrangement(beside, True, (min(width - across, 600), min(down, 460)))
    if not fits_below:  # the series gives way, so that the maps at least are in view
        below = fit_maps(region, count, width, height)
    return Arrangement(below, False, (width - 10, min(max(height - used, SERIES_HEIGHT), 340)))


class Timeline(View):
    """The day, with play, and the switch between smoothed and filtered."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        middle: dict[str, Any] = {"align": "center", "margin": (5, 5)}
        widgets = pn.widgets
        slider = widgets.IntSlider(
            start=1,
            end=2,
            value=1,
            show_value=False,
            sizing_mode="stretch_width",
            min_width=90,
            css_classes=["day"],
            styles={"flex": "1 1 90px"},
            **middle,
        )
        play = self.linked(widgets.Toggle(label="Play", width=64, **middle), "is_playing")
        play.jscallback(value=_PLAY, args={"slider": slider})
        bold = {"font-weight": "600", "font-size": "14px", "white-space": "nowrap"}
        date = Text(styles=bold, width=172, **middle)  # day 365, in the widest usual font
        mode = _ModeSwitch(options={label: mode for mode, label in MODES.items()}, **middle)
        whole = widgets.Button(
            label="Zoom out", on_click=lambda _: state.param.trigger("whole_region"), **middle
        )
        self.layout = wrapping(play, slider, date, self.linked(mode, "mode"), whole)

        def show_day() -> dict[str, Any]:
            count = len(state.source.days)
            return {"end": max(count, 2), "value": state.day, "disabled": count == 1}

        def turn(day: int) -> None:
            state.day = min(day, len(state.source.days))  # it may have been meant for other data

        def update() -> None:
            date.say(f"Day {state.day} · {state.source.days[state.day - 1]}")
            play.disabled = len(state.source.days) == 1
            mode.disabled = state.source.saved is not None

        tie(self, slider, show_day, turn, "source", "day")
        self.watch(update, "source", "day")


class _ModeSwitch(pn.widgets.RadioButtonGroup):
    """Panel would put its explanation to the right, which is off the screen."""

    def _get_properties(self, doc: Any = None) -> dict[str, Any]:
        style = ":host { width: 220px; white-space: normal; }"
        tooltip = Tooltip(content=_MODES_EXPLAINED, position="bottom", stylesheets=[style])
        return super()._get_properties(doc) | {"tooltip": tooltip}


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
        self._tiles = Tiles(state)
        self._choosers = [self._chooser(slot) for slot in range(4)]
        own = self._tiles.layout
        self.layout = pn.Column(Timeline(state), own) if timeline else own
        self.watch(self._update, "layers", "panels", *DRAWN)

    def _chooser(self, slot: int) -> pn.widgets.Select:
        state = self.state

        def show() -> dict[str, Any]:
            return {"options": layer_names(state), "value": self._layer(slot)}

        def choose(name: str) -> None:
            state.layers = [name if n == slot else old for n, old in enumerate(state.layers)]

        followed = "source", "run", "draft", "layers", *FIT_CONTROLS
        return tie(self, chooser(f"Layer {slot + 1}"), show, choose, *followed)

    def _update(self) -> None:
        state, slots = self.state, _SLOTS[self.state.panels]
        shown = [showing(state, self._layer(slot)) for slot in slots]
        self._tiles.draw([self._choosers[n] for n in slots], shown, arrangement(state).maps)

    def _layer(self, slot: int) -> str:
        """The slot's layer; or one that there is, while the chosen one is missing."""
        names = layer_names(self.state)
        choices = self.state.layers[slot], "True error", "Smoothed − filtered", "Estimate"
        return next(name for name in choices if name in names)
