"""The linked maps, the day and mode that they show, and the chosen cell through time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import panel as pn
import xarray as xr

from dfgp.app.answers import CHANCE
from dfgp.app.places import read_place
from dfgp.app.results import MODES
from dfgp.app.state import FIT_CONTROLS, State
from dfgp.app.views.base import (
    BOLD,
    INDENT,
    Text,
    View,
    button,
    chart_pane,
    hint,
    tie,
    typed,
    wrapping,
)
from dfgp.app.views.tiles import DRAWN, Fitting, Tiles, chooser, fit_maps, layer_names, showing
from dfgp.data.grid import Grid
from dfgp.data.region import format_lat, format_lon
from dfgp.errors import InputError
from dfgp.plot.charts import cell_series
from dfgp.plot.interactive import ExplainedButtons
from dfgp.plot.layers import Fields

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
_HEADING_HEIGHT = 34  # pixels
_LEGEND_ROW = 21


class Arrangement(NamedTuple):
    maps: Fitting
    beside: bool  #: whether the series goes beside the maps rather than below
    series: tuple[int, int]  #: the pixels left for it


def arrangement(state: State) -> Arrangement:
    """The one that makes the maps largest, with the series in view too if that can be done."""
    width, height = state.room
    region = state.source.grid.region
    count = state.panels
    below = fit_maps(region, count, width, height - SERIES_HEIGHT)
    beside = fit_maps(region, count, width - SERIES_WIDTH, height)
    across, down = beside.extent(count)
    used = below.extent(count)[1]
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
        modes = {label: mode for mode, label in MODES.items()}
        mode = ExplainedButtons(options=modes, description=_MODES_EXPLAINED, **middle)
        whole = button("Zoom out", lambda: state.param.trigger("whole_region"), **middle)
        value = widgets.TextInput(label="", width=60, css_classes=["threshold"], **middle)
        typed(self, value, lambda: f"{state.threshold:g}", self._set_threshold, "threshold")
        unit = Text(**middle)
        above = pn.Row(Text("Chance above", **middle), value, unit, margin=0)
        self.layout = wrapping(play, slider, date, self.linked(mode, "mode"), whole, above)

        def show_threshold() -> None:
            is_mapped = any(state.layers[slot] == CHANCE for slot in _SLOTS[state.panels])
            above.visible = is_mapped and state.page.tab == "Maps"

        def show_day() -> dict[str, Any]:
            count = len(state.source.days)
            return {"end": max(count, 2), "value": state.day, "disabled": count == 1}

        def turn(day: int) -> None:
            state.day = min(day, len(state.source.days))  # it may have been meant for other data

        def update() -> None:
            date.say(f"Day {state.day} · {state.source.days[state.day - 1]}")
            unit.say(state.source.quantity.symbol)
            play.disabled = len(state.source.days) == 1
            mode.disabled = state.source.saved is not None

        tie(self, slider, show_day, turn, "source", "day")
        self.watch(update, "source", "day")
        self.watch(show_threshold, "layers", "panels", "tab")

    def _set_threshold(self, text: str) -> None:
        source = self.state.source
        quantity = source.quantity
        try:
            self.state.threshold = float(text.replace(",", ".").removesuffix(quantity.symbol))
        except ValueError:
            example = quantity.value(source.high_value)
            raise InputError(
                f"{text!r} is no {quantity.noun}; type one such as {example}."
            ) from None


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
        maps = self._tiles.layout
        self.layout = pn.Column(Timeline(state), maps) if timeline else maps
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
        slots = _SLOTS[self.state.panels]
        shown = [showing(self.state, self._layer(slot)) for slot in slots]
        self._tiles.draw([self._choosers[n] for n in slots], shown, arrangement(self.state).maps)

    def _layer(self, slot: int) -> str:
        """The slot's layer; or one that there is, while the chosen one is missing."""
        names = layer_names(self.state)
        choices = self.state.layers[slot], "True error", "Smoothed − filtered", "Estimate"
        return next(name for name in choices if name in names)


class Series(View):
    """Filtered and smoothed estimates with 95% bands, and the observations, at `state.cell`.

    Parameters
    ----------
    state : State
        Views of one state move together.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._title = Text(styles=BOLD, margin=(8, 10, 0, 0), css_classes=["series"])
        self._chart = pn.Column(margin=0)
        field = pn.widgets.TextInput(
            placeholder="or type lon lat",
            width=110,
            height=26,
            margin=(4, 0, 0, 0),
            css_classes=["place"],
            stylesheets=["input.bk-input { min-height: 24px; padding: 0 6px; }"],
        )
        typed(self, field, str, self._go_to)
        self._heading = pn.Row(self._title, field, margin=(0, 0, 0, INDENT))
        self.layout = pn.Column(self._heading, self._chart, margin=0)
        self.watch(self._update_title, "run", "cell", "stale")
        self.watch(self._update, "run", "cell", "room", "panels")

    def _go_to(self, text: str) -> None:
        if text.strip():
            self.state.cell = read_place(text)

    def _place(self) -> tuple[Any, Any]:
        lon, lat = map(np.array, self.state.cell)
        return self.state.source.grid.region.wrap(lon), lat

    def _here(self, field: Any) -> Any:
        lon, lat = self._place()
        return field.sel(lon=lon, lat=lat, method="nearest")

    def _is_sea(self) -> bool:
        is_inside = self.state.source.grid.region.holds(*self._place())
        run = self.state.run
        return bool(is_inside and self._here(run.any_maps[run.quantity.name][0]).notnull())

    def _observations(self, fields: Fields) -> dict[str, xr.DataArray]:
        return {
            name: self._here(seen)
            for name, seen in fields.items()
            if Grid(seen["lon"].values, seen["lat"].values).region.holds(*self._place())
        }

    def _station(self) -> dict[str, pd.DataFrame]:
        """By mode, the matchups of the station that has been at just this place, if any has."""
        lon, lat = self._place()
        found = {}
        for mode, rows in self.state.run.matchups.items():
            here = rows[np.hypot(rows["lon"] - lon, rows["lat"] - lat) < 0.001]
            if len(here):
                whose = ["instrument", "platform"]
                found[mode] = rows[(rows[whose] == here.iloc[0][whose]).all(axis=1)]
        return found

    def _chart_of(self, ticks: int) -> Any:
        """A station's series follows it from cell to cell, and its bands include `point_sd`."""
        run = self.state.run
        if station := self._station():
            days = run.any_maps["time"].values
            by_day = {
                m: rows.set_index("time").reindex(days).rename_axis("time").to_xarray()
                for m, rows in station.items()
            }
            first = next(iter(station.values())).iloc[0]
            seen = {first["instrument"]: next(iter(by_day.values()))["observed"]}
            error = run.quantity.se_name
            return cell_series(
                {MODES[mode]: each.assign({error: each["sd"]}) for mode, each in by_day.items()},
                run.source.names or [first["instrument"]],
                *((seen, {}) if first["is_fused"] else ({}, seen)),
                ticks=ticks,
                quantity=run.quantity,
            )
        return cell_series(
            {MODES[mode]: self._here(maps) for mode, maps in run.maps.items()},
            run.source.names,
            self._observations(run.observed),
            self._observations(run.withheld),
            None if run.source.truth is None else self._here(run.source.truth),
            ticks=ticks,
            quantity=run.quantity,
        )

    def _update_title(self) -> None:
        state = self.state
        if state.run is None:
            return
        lon, lat = self._place()
        place = f"{format_lon(float(lon))}, {format_lat(float(lat))}"
        if station := self._station():
            place = f"Station {next(iter(station.values()))['platform'].iloc[0]}"
        viewer = state.run.seen_by and f"as seen by {state.run.seen_by}"
        words = place, "95% bands", viewer, "earlier settings" * state.stale
        is_sea = self._is_sea()
        self._title.say(", ".join(filter(None, words)) if is_sea else f"{place} is not mapped sea")

    def _update(self) -> None:
        run = self.state.run
        self.layout.visible = run is not None
        if run is None:
            return
        _, beside, (width, height) = arrangement(self.state)
        self._heading.styles = {"flex-wrap": "wrap", "max-width": f"{width - INDENT}px"}
        if not self._is_sea():
            advice = hint("Click the sea for its time series.", margin=(4, 46), width=240)
            self._chart.objects = [advice]
            return
        chart = self._chart_of(ticks=4 if beside else 8)
        height -= _HEADING_HEIGHT
        rows = height // _LEGEND_ROW - 1
        entries = sum(bool(each.label) for each in chart)
        chart = chart.opts(
            width=width,
            height=height,
            legend_position="bottom" if beside else "right",
            legend_cols=2 if beside else -(-entries // rows),
            legend_opts={"border_line_alpha": 0, "spacing": 6 * beside, "padding": 2, "margin": 4},
        )
        self._chart.objects = [chart_pane(chart)]
