"""An archive that grows: new days after a saved state, joined to the result of the days before."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dfgp._types import Array, PathName
from dfgp.data.error_model import as_attribute, models_on
from dfgp.data.footprints import footprint_matrix
from dfgp.data.instrument import Instrument, on_day
from dfgp.data.problem import Problem
from dfgp.data.quantity import Quantity, only_one
from dfgp.errors import InputError, warn
from dfgp.io.write.maps import MAP_DIMS, joined_in_time, without_forecast
from dfgp.io.write.output import load_maps, stamp
from dfgp.io.write.results import is_reopened
from dfgp.io.write.streaming import Stream
from dfgp.pipeline.series import SeriesPlan, Window

_DAY = np.timedelta64(1, "D")


def check_spares_archive(path: PathName, series: SeriesPlan) -> None:
    """A run from a state may replace the last such run's few days, but no longer series."""
    if not is_reopened(path) or not Path(path).exists():
        return
    try:
        with load_maps(path, lazy=True) as older:
            dates = without_forecast(older)["time"].values.astype("M8[D]")
            is_daily = older.attrs.get("parameters") == "from a saved state"
            is_daily &= "appended" not in older.attrs
    except InputError:  # which is no result
        return
    assert series.past is not None
    lost = np.setdiff1d(dates, series.dates[series.mapped])
    if len(lost) > (len(series.past.days) if is_daily else 1):
        raise InputError(
            f"{path} holds {len(dates):,} days, from {dates[0]} to {dates[-1]}, which this run "
            "would replace with the new days alone; add --append, or choose another output."
        )


class GrowingResult:
    """A result on disk, opened lazily, that is to be written again with more days."""

    def __init__(self, maps: xr.Dataset, name: str) -> None:
        self._maps = without_forecast(maps)
        self._name = name
        self.dates = self._maps["time"].values.astype("M8[D]")
        if "derived" in maps.attrs or "draw" in maps.dims or not len(self.dates):
            raise InputError(
                f"{name} holds draws, a forecast or derived maps, to which no days can be added; "
                "append to a plain result."
            )

    def only_new(self, past: Problem, given: Sequence[Instrument]) -> list[Instrument]:
        """Without the days that the state and this result hold already. That may leave none."""
        last = past.dates[-1]
        if self.dates[-1] < last:
            return list(given)
        for each in given:
            if each.name not in past.instruments:
                return list(given)  # which is refused
            _check_is_known(each, past)
        new = [
            replace(
                each,
                observations=each.observations[each.observations.day > last],
                first_day=max(each.first_day, last + _DAY),
            )
            for each in given
            if each.last_day > last
        ]
        if new and any(each.first_day <= last for each in given):
            warn(f"The inputs up to {last} are left out, since {self._name} has those days.")
        return new

    def plan(self, series: SeriesPlan, filter: bool, as_seen_by: str | None) -> SeriesPlan:
        """The series with those of the state's days mapped again that the new ones can change."""
        self._check_matches(series, filter, as_seen_by)
        assert series.past is not None
        held = len(series.past.days)
        is_smoothed = self._maps.attrs.get("mode") == "smooth"
        reach = int(series.settings.engine.context_days)
        # Older states hold too few days for all those in reach to have their whole past.
        can_be = held if series.dates[0] <= self.dates[0] else max(held - reach, held // 2)
        missing = int((series.past.dates[-1] - self.dates[-1]).astype(int))
        if missing > can_be:
            raise InputError(
                f"{self._name} ends on {self.dates[-1]}, and the state runs to "
                f"{series.past.dates[-1]}; give the state that was saved with it."
            )
        again = max(min(can_be, reach) * is_smoothed, missing)
        start = max(held - again, int(np.searchsorted(series.dates, self.dates[0])))
        windows = [Window(range(start, len(series.dates)), range(len(series.dates)))]
        return replace(series, windows=windows, causal=not is_smoothed)

    def _check_matches(self, series: SeriesPlan, filter: bool, as_seen_by: str | None) -> None:
        maps, grid = self._maps, series.grid
        viewer = series.viewer(as_seen_by)
        quantity = only_one([(self._name, Quantity.of(maps.attrs)), ("the state", series.quantity)])
        is_alike = (
            quantity.name == series.quantity.name
            and maps[quantity.name].shape[1:] == grid.shape
            and np.allclose(maps["lon"], grid.lon)
            and np.allclose(maps["lat"], grid.lat)
            and (maps[quantity.name][0].notnull().values == grid.sea).all()
            and set(maps["instrument"].values) == set(series.names)
            and maps.attrs.get("reference", maps["instrument"].values[0]) == series.names[0]
            and maps.attrs.get("model") == series.settings.engine.name
        )
        if not is_alike:
            raise InputError(
                f"{self._name} and the state differ in their cells, instruments or model; give "
                "the state that was saved with it."
            )
        if (seen_by := maps.attrs.get("as_seen_by")) != (
            None if viewer is None else series.names[viewer]
        ):
            fix = f"add --as-seen-by {seen_by}" if seen_by else "leave out --as-seen-by"
            raise InputError(f"The new maps must be like those in {self._name}; {fix}.")
        if filter and maps.attrs.get("mode") == "smooth":
            raise InputError(f"{self._name} holds smoothed maps; leave out --filter.")

    def joined(self, new: Stream, series: SeriesPlan) -> Stream:
        """Its days up to the new ones' first, and then those."""
        dates = new.rest["time"].values.astype("M8[D]")
        kept = int(np.searchsorted(self.dates, dates[0]))
        fields = [str(name) for name, each in self._maps.items() if each.dims == MAP_DIMS]
        older = self._maps.drop_vars(fields).isel(time=slice(kept)).load()
        rest = joined_in_time(older, new.rest.sel(instrument=older["instrument"].values))
        rest.attrs = self._attributes(new.rest.attrs, dates, kept, series)
        if self.dates[-1] > dates[-1]:
            raise self._stale(series)
        return Stream(rest, self._days(new, fields, kept, series))

    def _days(
        self, new: Stream, fields: Sequence[str], kept: int, series: SeriesPlan
    ) -> Iterator[Mapping[str, Array]]:
        """A field that only one of the two has is empty on the other's days."""
        days = iter(new.days)
        first = next(days)
        empty = dict.fromkeys([*fields, *first], np.full(series.grid.shape, np.nan, "f4"))
        for number in range(kept):
            yield empty | {name: self._maps[name][number].values for name in fields}
        for number, day in enumerate(itertools.chain([first], days), kept):
            ice = {}
            if number < len(self.dates):
                if day["n_obs"].sum() < self._maps["n_obs"][number].sum():
                    raise self._stale(series)
                if "sea_ice_fraction" in set(fields) - set(day):  # which older states do not hold
                    ice["sea_ice_fraction"] = self._maps["sea_ice_fraction"][number].values
            yield empty | dict(day) | ice

    def _stale(self, series: SeriesPlan) -> InputError:
        assert series.past is not None
        return InputError(
            f"{self._name} runs to {self.dates[-1]}, with observations that neither the state, "
            f"which ends on {series.past.dates[-1]}, nor the inputs have; give the state that was "
            "saved with it."
        )

    def _attributes(
        self, new: Mapping[str, Any], dates: Array, kept: int, series: SeriesPlan
    ) -> dict[str, Any]:
        """Its own, brought up to date. The account is of the new days."""
        own = self._maps.attrs
        assert series.past is not None
        is_repeat = self.dates[-1] > series.past.dates[-1]
        added = {each["instrument"]: each for each in json.loads(new["inputs"])}
        used = {each["instrument"]: each["used"] for each in json.loads(new["account"])}
        inputs = json.loads(own.get("inputs", "[]"))
        for each in inputs:
            each["observations"] += used[each["instrument"]] * (not is_repeat)
            for name in ("files", "platforms"):
                if more := added[each["instrument"]].get(name):
                    each[name] = list(dict.fromkeys([*each.get(name, ()), *more]))
        models = models_on(own.get("error_model", "{}"), self.dates[:kept])
        models += models_on(new["error_model"], dates)
        simulated = "true" in (own.get("simulated"), new["simulated"])
        return {
            **new,
            **own,
            **stamp("maps", f"Gap-free {series.quantity.words}", simulated),
            "inputs": json.dumps(inputs),
            "account": new["account"],
            "error_model": as_attribute(np.append(self.dates[:kept], dates), models),
            "appended": own.get("appended", str(series.past.dates[-1] + _DAY)),
        }


def _check_is_known(instrument: Instrument, past: Problem) -> None:
    """Observations that come late, or changed, must not pass for a repeat."""
    number = past.instruments.index(instrument.name)
    for day in past.days:
        seen = on_day(instrument, day.date)
        values = seen.sst[np.diff(footprint_matrix(past.grid, seen).indptr) > 0]
        if not np.isin(values / past.quantity.scale, day.values[day.instrument == number]).all():
            raise InputError(
                f"{instrument.name} has values for {day.date} that the state lacks, though it runs "
                f"to {past.dates[-1]}; leave that day out, or fuse the whole series afresh."
            )
