"""Choosing days, and drawing a day of observations or of a result on maps."""

import datetime
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array
from dfgp.data.grid import Grid, bin_means
from dfgp.data.instrument import Instrument, on_day
from dfgp.data.quantity import Quantity, only_one
from dfgp.data.region import continuous_longitudes
from dfgp.errors import InputError
from dfgp.plot.cartography import Map, Scale, lay_out, scale_for

#: A date, or a day's number counted from 1.
Day = int | str | datetime.date | np.datetime64


def day_index(dates: Array, day: Day | None) -> int:
    """The place of a day among `dates`; by default the middle."""
    if day is None:
        return len(dates) // 2
    text = str(day).strip()
    if text.isdecimal() and 1 <= int(text) <= len(dates):
        return int(text) - 1
    names = list(dates.astype(str))
    date = text.replace("T", " ").partition(" ")[0]
    if date not in names:
        raise InputError(
            f"There is no day {text!r}; give a date from {names[0]} to {names[-1]}, "
            f"or a number from 1 to {len(names)}."
        )
    return names.index(date)


def day_indices(dates: Array, days: Day | Iterable[Day]) -> list[int]:
    several = days if isinstance(days, Iterable) and not isinstance(days, str) else [days]
    indices = [day_index(dates, day) for day in several]
    if not indices:
        raise InputError("The list of days is empty; give at least one date or day number.")
    return indices


def on_cells(field: xr.DataArray) -> tuple[Grid, Array]:
    """The cells of a field whose last axes are (lat, lon), and its values in their order."""
    lon, columns = np.unique(continuous_longitudes(field["lon"].values.astype(float)), True)
    lat, rows = np.unique(field["lat"].values, True)
    once = lon < lon[0] + 360  # some global grids repeat their first meridian
    values = field.values
    for axis, order in ((-2, rows), (-1, columns[once])):
        if not np.array_equal(order, np.arange(values.shape[axis])):
            values = values.take(order, axis)
    return Grid(lon[once], lat), values


def instrument_list(instruments: Instrument | Iterable[Instrument]) -> list[Instrument]:
    listed = list(instruments) if isinstance(instruments, Iterable) else [instruments]
    if not all(isinstance(instrument, Instrument) for instrument in listed):
        raise InputError("These are not instruments; open them with dfgp.open_instruments first.")
    return listed


def observations_title(instrument: Instrument, count: int) -> str:
    return f"{instrument.name}: {count:,} observation{'s' * (count != 1)}"


def draw_observations(
    panel: Map, instrument: Instrument, date: np.datetime64, scale: Scale
) -> None:
    seen = on_day(instrument, date)
    values = instrument.quantity.from_fitted(seen.sst)
    if instrument.pixels is None:
        panel.dots(seen.lon, seen.lat, c=values, **scale.style)
    else:
        means = bin_means(instrument.pixels, seen.lon, seen.lat, values)
        panel.image(instrument.pixels, means, scale.style)
    panel.title(observations_title(instrument, len(seen)))


class Result:
    """The arrays of a result, checked and in drawing order."""

    def __init__(self, maps: xr.Dataset) -> None:
        if isinstance(maps, xr.Dataset) and "time" in maps.coords and not maps["time"].ndim:
            maps = maps.expand_dims("time")
        axes = ("time", "lat", "lon")
        self.quantity = Quantity.of(getattr(maps, "attrs", {}))
        names = self.quantity.name, self.quantity.se_name
        if not isinstance(maps, xr.Dataset) or not all(
            name in maps and set(maps[name].dims) == set(axes) and maps[name].size for name in names
        ):
            raise InputError(
                f"The maps need {' and '.join(names)} on (time, lat, lon), with at least one "
                "value; give the result of smooth(), filter() or dfgp.load_maps."
            )
        self.cells, self.estimate = on_cells(maps[names[0]].transpose(*axes))
        self.se = on_cells(maps[names[1]].transpose(*axes))[1]
        self.dates = maps["time"].values.astype("datetime64[D]")
        self.labels = list(self.dates.astype(str))
        if "complete" in maps:
            lasts = self.dates + (maps["days"].values.reshape(-1) - 1).astype("m8[D]")
            self.labels = [f"{a} to {b}" for a, b in zip(self.dates, lasts, strict=True)]
        self.simulated = maps.attrs.get("simulated") == "true"
        self.mode = "Filtered" if maps.attrs.get("mode") == "filter" else "Smoothed"

    def scales(self, days: Sequence[int]) -> tuple[Scale, Scale]:
        """For the estimates and the standard errors of these days."""
        value = scale_for("value", (self.estimate[day] for day in days), self.quantity)
        return value, scale_for("error", (self.se[day] for day in days), self.quantity)

    def draw(self, day: int, panels: Sequence[Map], scales: Sequence[Scale]) -> None:
        """The estimate on the first of two panels, and its standard error on the second."""
        for panel, values, scale in zip(panels, (self.estimate, self.se), scales, strict=True):
            panel.gaps_are_land()
            panel.image(self.cells, values[day], scale.style)


class DayPage:
    """Observations, estimate and standard error, on a page that can turn to any day."""

    def __init__(
        self, result: Result, instruments: Iterable[Instrument], outline: Any = None
    ) -> None:
        self._result = result
        self._instruments = instrument_list(instruments)
        only_one(
            [("The result", result.quantity), *((e.name, e.quantity) for e in self._instruments)]
        )
        self._scales = result.scales(range(len(result.dates)))
        # Titles with the whole count leave room for any day's.
        titles = [observations_title(each, len(each)) for each in self._instruments]
        titles += [f"{result.mode} estimate", "Standard error"]
        scales = [self._scales[0]] * len(self._instruments) + list(self._scales)
        regions = [result.cells.region] * len(titles)
        self.figure, self._panels = lay_out(regions, titles, scales, outline=outline)

    def show(self, day: int) -> None:
        date = self._result.dates[day]
        for panel in self._panels:
            panel.clear()
        for panel, instrument in zip(self._panels, self._instruments, strict=False):
            draw_observations(panel, instrument, date, self._scales[0])
        self._result.draw(day, self._panels[-2:], self._scales)
        simulated = self._result.simulated or any(each.simulated for each in self._instruments)
        self.figure.headline(
            f"{self._result.quantity.title}, {self._result.labels[day]}", simulated
        )
