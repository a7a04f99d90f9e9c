"""The linked maps, and the day and mode that they show."""

import functools
from typing import Any, NamedTuple

import panel as pn

from dfgp.app.results import MODES
from dfgp.app.showing import layer_names, showing
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.app.views.base import Text, View, wrapping
from dfgp.app.views.tiles import LEAST_WIDTH, Fitting, Tiles, chooser, fit_maps

#: The pixels kept for the time series, below the maps or beside them.
SERIES_HEIGHT, SERIES_WIDTH = 175, 320
_LEAST_IN_VIEW = 250  # pixels across a map, where those of LEAST_WIDTH would scroll
_SLOTS = {1: [2], 2: [2, 3], 4: [0, 1, 2, 3]}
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
    """The arrangement that makes the maps largest, without scrolling if that can be done."""
    (width, height), region, count = state.room, state.source.grid.region, state.panels
    for least in LEAST_WIDTH, _LEAST_IN_VIEW:
        below = fit_maps(region, count, width, height - SERIES_HEIGHT, least)
        beside = fit_maps(region, count, width - SERIES_WIDTH, height, least)
        (across, down), used = beside.extent(count), below.extent(count)[1]
        is_better = (True, beside.frame) > (used <= height, below.frame)
        if down <= height and across + SERIES_WIDTH <= width and is_better:
            return Arrangement(beside, True, (min(width - across, 600), min(down, 460)))
        if used <= height:
            break
    else:  # the series gives way, so that the estimate at least is in view
        alone = fit_maps(region, count, width, height, _LEAST_IN_VIEW)
        below = alone if alone.extent(count)[1] <= height + 1 else below
    return Arrangement(below, False, (width - 10, min(max(height - used, SERIES_HEIGHT), 340)))


class Timeline(View):
    """The day, with play, and the switch between smoothed and filtered."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        middle: dict[str, Any] = {"align": "center", "margin": (5, 5)}
        self._play = pn.widgets.Toggle(label="Play", width=64, **middle)
        self._slider = pn.widgets.IntSlider(
            start=1,
            end=2,
            value=1,
            show_value=False,
            sizing_mode="stretch_width",
            min_width=90,
            css_classes=["day"],
            **middle,
        )
        self._play.jscallback(value=_PLAY, args={"slider": self._slider})
        bold = {"font-weight": "600", "font-size": "14px", "white-space": "nowrap"}
        self._date = Text(styles=bold, width=172, **middle)  # day 365, in the widest usual font
        self._mode = pn.widgets.RadioButtonGroup(
            options={label: mode for mode, label in MODES.items()},
            description="Smoothed maps use all the days. Filtered maps use each day's past, "
            "with the same parameters.",
            **middle,
        )
        whole = pn.widgets.Button(
            label="Zoom out", on_click=lambda _: state.param.trigger("whole_region"), **middle
        )
        self.layout = wrapping(self._play, self._slider, self._date, self._mode, whole)
        self._slider.styles = {"flex": "1 1 90px"}
        self.watch(self._update, "source", "day", "mode")
        self._slider.param.watch(lambda event: setattr(state, "day", event.new), "value")
        self._mode.param.watch(lambda event: setattr(state, "mode", event.new), "value")

    def _update(self) -> None:
        state, count = self.state, len(self.state.source.days)
        self._slider.param.update(end=max(count, 2), value=state.day, disabled=count == 1)
        self._mode.param.update(value=state.mode, disabled=state.source.saved is not None)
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
        self._tiles = Tiles(state)
        self._choosers = [chooser(f"Layer {slot + 1}") for slot in range(4)]
        own = self._tiles.layout
        self.layout = pn.Column(Timeline(state), own) if timeline else own
        followed = "run", "draft", "day", "mode", "layers", "panels", "room", *FIT_CONTROLS
        self.watch(self._update, *followed)
        for slot, each in enumerate(self._choosers):
            each.param.watch(functools.partial(self._chosen, slot), "value")

    def _update(self) -> None:
        state, slots, names = self.state, _SLOTS[self.state.panels], layer_names(self.state)
        for slot in slots:
            self._choosers[slot].param.update(options=names, value=self._layer(slot))
        shown = [showing(state, self._layer(slot)) for slot in slots]
        self._tiles.draw([self._choosers[n] for n in slots], shown, arrangement(state).maps)

    def _layer(self, slot: int) -> str:
        """The slot's layer; or one that there is, while the chosen one is missing."""
        names = layer_names(self.state)
        choices = self.state.layers[slot], "True error", "Smoothed − filtered", "Estimate"
        return next(name for name in choices if name in names)

    def _chosen(self, slot: int, event: Any) -> None:
        if event.new != self._layer(slot):
            self.state.layers = [
                event.new if s == slot else n for s, n in enumerate(self.state.layers)
            ]
