"""The whole posterior: the satellites' map with their lasting errors, corrected by stations."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfgp._types import Array
from dfgp.data.problem import Day, Problem
from dfgp.engines.base import Posterior, Prediction, Rejected, Targets, Wanted, field_in
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.blocks import supports_of
from dfgp.engines.multiscale.cloudiness import Cloudiness
from dfgp.engines.multiscale.map_errors import Corrected, MapErrors, MappedCells, places_of
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.posterior import MultiscalePosterior
from dfgp.engines.multiscale.station_checks import FAULTS, faults
from dfgp.engines.multiscale.stations import StationDays, groups_of, station_days
from dfgp.engines.multiscale.tree import tree_on
from dfgp.parallel.executor import Executor


def of_instruments(problem: Problem, order: Sequence[int]) -> Problem:
    """With only these instruments, in this order. A station's readings of one day count as one."""
    new_number = np.full(len(problem.instruments), -1)
    new_number[list(order)] = np.arange(len(order))

    def of_day(day: Day) -> Day:
        if (new_number != np.arange(len(new_number))).any():
            rows = np.concatenate([np.flatnonzero(day.instrument == number) for number in order])
            day = replace(day.select(rows), instrument=new_number[day.instrument[rows]])
        if (day.platform >= 0).any():
            group = groups_of(day)[1]
            alike = np.where(day.platform >= 0, np.bincount(group)[group], 1)
            day = replace(day, weights=day.weights * alike)
        return day

    return replace(
        problem,
        instruments=tuple(problem.instruments[number] for number in order),
        days=tuple(map(of_day, problem.days)),
        traits=problem.traits and tuple(problem.traits[number] for number in order),
    )


def checked(errors: MapErrors, stations: StationDays, departure: Array, screens: bool) -> Array:
    """Each row's fault, as in `station_checks`, and none unless the fit `screens`."""
    if not screens:
        return np.zeros(len(stations.day), int)
    places = places_of(errors.grid, stations.cell)
    return faults(stations, departure, errors.spread(stations), places, errors.parameters.quantity)


class AnchoredPosterior(Posterior):
    """The satellites go to `sea` in an order of their own, so that the user's changes nothing."""

    parameters: MultiscaleParameters

    def __init__(self, problem: Problem, parameters: Any, executor: Executor) -> None:
        super().__init__(problem, parameters, executor)
        anchoring = parameters.anchoring
        if anchoring.is_in_situ.all():  # the stations are then kriged as pixels are
            anchoring = replace(anchoring, is_in_situ=~anchoring.is_in_situ)
        self._is_in_situ = anchoring.is_in_situ
        self._errors = MapErrors(problem.grid, parameters, anchoring)
        self._order = sorted(
            np.flatnonzero(~self._is_in_situ).tolist(),
            key=lambda number: (-parameters.sharpness[number], parameters.instruments[number]),
        )
        of_sea = parameters.of_instruments(self._order)
        of_sea = replace(of_sea, bias_variance=of_sea.bias_variance - self._errors.level_variance)
        self.sea = MultiscalePosterior(of_instruments(problem, self._order), of_sea, executor)
        self._kept: dict[tuple[range, bool], StationDays | None] = {}

    def _stations(self, days: range, smooth: bool) -> StationDays | None:
        """Those of these days, if there are any."""
        if self._is_in_situ.any() and (days, smooth) not in self._kept:
            found = station_days(self.problem.days, days, self._is_in_situ, self.sea, smooth)
            self._kept[days, smooth] = found and self._errors.with_surprise(
                found, self._departures(found)
            )
        return self._kept.get((days, smooth))

    def predict(self, smooth: bool, wanted: Wanted, parts: bool = False) -> Iterator[Prediction]:
        if not wanted:
            return
        parameters = self.parameters
        stations = self._stations(self._context(min(wanted), max(wanted), smooth), smooth)
        of_sea = {day: each and self._for_the_sea(each) for day, each in wanted.items()}
        maps = self.sea.predict(smooth, of_sea, parts)
        for (day, targets), found in zip(of_sea.items(), maps, strict=True):
            at = self._mapped(day, smooth, targets, found)
            variance = found.variance + at.is_field * self._errors.beyond_kriging(at.unseen)
            without_stations = variance
            change = np.zeros(len(variance))
            rejected: tuple[Rejected, ...] = ()
            if stations is not None:
                rows, rejected = self._usable(stations, day, smooth)
                departures = self._departures(stations)[rows, None]
                estimates, variance, *_ = self._errors.correct(
                    stations.select(rows), departures, at
                )
                change = self._above_the_floor(found.mean, estimates[:, 0]) - found.mean
            if found.parts is not None:
                found.parts[0] += change.mean()
                found.parts[2] += change - change.mean()
            if asked := wanted[day]:
                change += (parameters.bias * self._is_in_situ)[asked.instrument]
            unmapped = np.zeros(len(parameters.bias))
            unmapped[self._order] = found.unmapped_variance
            yield found._replace(
                mean=found.mean + change,
                variance=variance,
                noise_variance=parameters.noise_variance[0],
                unmapped_variance=unmapped,
                rejected=rejected,
                unseen_weather=at.unseen,
                station_factor=variance / without_stations,
            )

    def _mapped(
        self, day: int, smooth: bool, targets: Targets | None, found: Prediction
    ) -> MappedCells:
        """A footprint is corrected as the cell at its centre is."""
        grid = self.problem.grid
        cells = np.arange(grid.size)
        if targets is not None:
            cells = supports_of(tree_on(grid), targets.footprints).cell
        is_field = np.broadcast_to(targets is None or targets.of_true_field, cells.shape)
        return MappedCells(
            day, cells, found.variance, self._unseen([day], smooth)[0, cells], is_field
        )

    def _unseen(self, days: Sequence[int], smooth: bool) -> Array:
        """By day and cell. It is not worked out where a microwave has left no weather unseen."""
        if not self._errors.anchoring.lasting[0].any():
            return np.zeros((len(days), self.problem.grid.size), np.float32)
        return np.array([self._cloudiness.unseen(day, smooth) for day in days])

    def _state(self, smooth: bool) -> Array:
        """For `MapErrors.of_sum`, with no variance from kriging and no local scale as yet."""
        unseen = self._unseen(range(len(self.problem.days)), smooth)
        return np.array([0 * unseen, unseen, 0 * unseen + 1])

    @functools.cached_property
    def _cloudiness(self) -> Cloudiness:
        return Cloudiness(self.sea.problem)

    def _for_the_sea(self, targets: Targets) -> Targets:
        """A thermometer sees the true field, and so does the reference with no pass."""
        is_field = targets.of_true_field | self._is_in_situ[targets.instrument]
        if targets.clock is None and not targets.as_image:
            is_field |= targets.instrument == 0
        number = np.zeros(len(self._is_in_situ), int)
        number[self._order] = np.arange(len(self._order))
        return targets._replace(instrument=number[targets.instrument], of_true_field=is_field)

    def _context(self, first: int, last: int, smooth: bool) -> range:
        stop = min(last + 1 + tuning.STATION_DAYS * smooth, len(self.problem.days))
        return range(max(first - tuning.STATION_DAYS, 0), stop)

    def _departures(self, stations: StationDays) -> Array:
        return stations.residual - self.parameters.bias[stations.instrument]

    def _usable(
        self, stations: StationDays, day: int, smooth: bool
    ) -> tuple[Array, tuple[Rejected, ...]]:
        """The rows that a day's map draws on, and the day's own that fail the checks."""
        rows = np.flatnonzero(np.isin(stations.day, self._context(day, day, smooth)))
        if not len(rows):
            return rows, ()
        near = stations.select(rows)
        fault = checked(
            self._errors, near, self._departures(near), self.problem.days[day].outliers is not None
        )
        rejected = tuple(
            Rejected(
                int(near.instrument[at]),
                str(near.platform[at]),
                FAULTS[fault[at]],
                int(near.readings[at]),
            )
            for at in np.flatnonzero((fault > 0) & (near.day == day))
        )
        return rows[fault == 0], rejected

    def average(
        self, weights: Array, smooth: bool, first: int = 0
    ) -> tuple[Array, Array, float | None]:
        """Without stations, what kriging leaves is known exactly, and the other parts are added."""
        count, grid = len(self.problem.days), self.problem.grid
        stations = self._stations(self._context(first, count - 1, smooth), smooth)
        state = self._state(smooth)
        by_day = np.zeros((count - first, 0 if stations is None else len(stations.day)))
        if stations is None:
            means, of_days, of_total = self.sea.average(weights, smooth, first)
        else:
            means, of_days, of_total = np.zeros(count - first), np.zeros(count - first), 0.0
            state[0, stations.day, stations.cell] = stations.variance
            cells = np.union1d(np.flatnonzero(weights), stations.cell)
            wanted = dict.fromkeys(range(first, count), field_in(grid, cells))
            maps = self.sea.predict(smooth, wanted)
            maps = self.executor.tracked(maps, "Averaging the days", len(wanted))
            for day, found in zip(wanted, maps, strict=True):
                rows = self._usable(stations, day, smooth)[0]
                at = self._mapped(day, smooth, wanted[day], found)
                departures = self._departures(stations)[rows, None]
                corrected = self._errors.correct(
                    stations.select(rows), departures, at, weights[cells]
                )
                field = self._above_the_floor(found.mean, corrected.estimates[:, 0])
                means[day - first] = weights[cells] @ field
                by_day[day - first, rows] = corrected.on_stations
                state[0, day, cells], state[2, day, cells] = found.variance, corrected.scale

        def variance_of(days: slice) -> float:
            on_errors = np.zeros((count, grid.size))
            on_errors[first:][days] = weights
            own = 0.0
            if stations is not None:
                on_stations = by_day[days].sum(axis=0)
                np.subtract.at(on_errors, (stations.day, stations.cell), on_stations)
                own = self._errors.of_own_sum(stations, on_stations)
            return self._errors.of_sum(on_errors, state) + own

        of_days = of_days + [variance_of(slice(day, day + 1)) for day in range(len(means))]
        return means, of_days, (of_total or 0) + variance_of(slice(None)) if smooth else None

    def draw_fields(self, count: int, rng: np.random.Generator, first: int = 0) -> Array:
        """Each is the map, plus what the same weights leave of a simulated error."""
        days, errors = range(len(self.problem.days)), self._errors
        stations = self._stations(self._context(first, days[-1], True), True)
        state = self._state(True)
        if stations is None:
            fields = self.sea.draw_fields(count, rng, first)
            for field, stream in zip(fields, rng.spawn(count), strict=True):
                field[:] = self._above_the_floor(field, errors.draws([stream], state)[0, first:])
            return fields

        maps = list(self.sea.predict(True, dict.fromkeys(days)))

        def corrected(day: int, values: Array) -> Corrected:
            rows = self._usable(stations, day, True)[0]
            at = self._mapped(day, True, None, maps[day])
            return errors.correct(stations.select(rows), values[rows], at)

        for day in days:
            state[0, day] = maps[day].variance
            state[2, day] = corrected(day, np.empty((len(stations.day), 0))).scale
        streams = rng.spawn(count)
        fields = errors.draws(streams, state)
        values = self._departures(stations) - fields[:, stations.day, stations.cell]
        for of_draw, stream in zip(values, streams, strict=True):
            biases = stream.normal(0, np.sqrt(self.parameters.bias_variance))
            of_draw -= errors.draw_own(stations, stream) + biases[stations.instrument]
        for day in self.executor.tracked(days[first:], "Drawing the days", len(days) - first):
            estimates = corrected(day, values.T).estimates
            fields[:, day] = self._above_the_floor(maps[day].mean, fields[:, day] + estimates.T)
        return fields[:, first:]

    def draw_prior(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Array:
        return self.sea.draw_prior(rng, values)

    def draw_observations(self, rng: np.random.Generator) -> list[Array]:
        """The sea that the satellites are fitted to holds their lasting errors."""
        days = self.problem.days
        fields, of_satellites = self.sea.draw_sea_and_observations(rng)
        drawn = [np.empty(len(day)) for day in days]
        for values, day, seen in zip(drawn, days, of_satellites, strict=True):
            values[np.concatenate([np.flatnonzero(day.instrument == n) for n in self._order])] = (
                seen
            )
        if (stations := self._stations(range(len(days)), True)) is not None:
            known = replace(self.parameters, bias_variance=0 * self.parameters.bias_variance)
            lasting = replace(self._errors, parameters=known)  # the biases are held as true
            fields = fields + lasting.draws([rng], self._state(True))[0]
            means = fields[stations.day, stations.cell] + self._errors.draw_own(stations, rng)
            means += self.parameters.bias[stations.instrument]
            for number in np.unique(stations.day):
                rows = np.flatnonzero(self._is_in_situ[days[number].instrument])
                group = groups_of(days[number].select(rows))[1]
                drawn[number][rows] = means[stations.day == number][group]
        return drawn

    def _above_the_floor(self, field: Array, change: Array) -> Array:
        """Their sum. A field that is already below the floor is no sea, and has none."""
        floor = self.problem.floor
        return np.maximum(field + change, floor if field.min(initial=0) >= floor else -np.inf)
