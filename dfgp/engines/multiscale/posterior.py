"""The multiscale model's maps, averages and draws, for given data and parameters."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from dfgp._types import Array
from dfgp.data.passes import match_passes
from dfgp.data.problem import Day, each_pass
from dfgp.engines.base import Posterior, Prediction, Targets, Wanted
from dfgp.engines.basis import basis_matrix
from dfgp.engines.compiling import kernel
from dfgp.engines.multiscale import errors
from dfgp.engines.multiscale.blocks import (
    BlockAverages,
    Supports,
    cell_supports,
    offset_design,
    supports_of,
)
from dfgp.engines.multiscale.covariance import CONTEXT_DAYS, Prior
from dfgp.engines.multiscale.moments import Moments
from dfgp.engines.multiscale.parameters import MultiscaleParameters, components_with
from dfgp.engines.multiscale.prediction import DayPredictor, Piece, View
from dfgp.engines.multiscale.screening import screened_weights
from dfgp.engines.multiscale.tree import tree_on

FREEZING = -1.9  #: °C, of sea water
_NEAR_FREEZING = 5.0
# Data are not of a sea if these shares of them lie beyond these temperatures.
_COLDEST, _COLD_SHARE, _HOTTEST, _HOT_SHARE = -3.5, 0.1, 42.0, 0.02

_DAYS_AT_ONCE = 16  # share one set of block averages; more repeats less work, in more memory
_DRAWN_VALUES = 100_000_000  # held at once, over days, instruments and nodes
# A blend is nearly as good as its best part, so its variance is a power mean that leans to the
# least. A plain mean would show the patches' thinly informed rims as a lattice.
_LEANING = 4
_RIDGE = 0.02  # of a basis function's sum of squares, when a map is split into its parts


class MultiscalePosterior(Posterior):
    parameters: MultiscaleParameters

    @functools.cached_property
    def prior(self) -> Prior:
        return Prior(self.problem.grid, self.parameters.basis, self.parameters.components)

    def predict(self, smooth: bool, wanted: Wanted, parts: bool = False) -> Iterator[Prediction]:
        tree, own = tree_on(self.problem.grid), self.parameters
        noise = own.noise_variance[0]
        unmapped = own.pass_errors.variance + own.pass_errors.day_night**2 / 4
        for day, start, predictor in self._predictors(list(wanted), smooth):
            trend, targets, floor = predictor.trend, wanted[day], self._floor(start, predictor)
            if targets is None:
                mean, variance = self._moments(
                    predictor, cell_supports(tree, np.arange(len(trend)))
                )
                mean = np.maximum(mean, floor - trend)
                terms = self._parts(trend, mean) if parts else None
                yield Prediction(
                    np.maximum(mean + trend, floor), variance, noise, terms, None, unmapped
                )
            else:
                mean, variance, left = self._at_targets(predictor, self.problem.days[day], targets)
                mean = np.maximum(mean + targets.footprints @ trend, floor)
                yield Prediction(mean, variance, noise, None, None, unmapped - left)
            del predictor  # so that its block averages can go before the next are made

    def _at_targets(
        self, predictor: DayPredictor, day: Day, targets: Targets
    ) -> tuple[Array, Array, Array]:
        """The moments less the trend, and how much of each instrument's error an image holds."""
        own, slots = self.parameters, predictor.averages.instrument
        budget, supports = (
            own.pass_errors,
            supports_of(tree_on(self.problem.grid), targets.footprints),
        )
        moments, held = np.zeros((2, len(targets.instrument))), np.zeros(len(own.bias))

        def fill(rows: Array, view: View) -> None:
            moments[:, rows] = self._moments(
                predictor, Supports(*(each[rows] for each in supports)), view
            )

        exempt = np.broadcast_to(targets.of_true_field, targets.instrument.shape)
        if exempt.any():
            fill(np.flatnonzero(exempt), predictor.true_field)
        for instrument in np.unique(targets.instrument[~exempt]):
            rows = np.flatnonzero((targets.instrument == instrument) & ~exempt)
            if targets.clock is None:
                counts = [len(layer.rows) for layer in predictor.averages.layers[predictor.day]]
                shares = (slots == instrument) * targets.as_image * np.array(counts)
                view = predictor.view_of(instrument, shares / max(shares.sum(), 1))
                fill(rows, view)
                half = view.design[len(held) + instrument] * budget.day_night[instrument]
                held[instrument] = (
                    budget.variance[instrument] * (view.shares @ view.shares) + half**2
                )
                continue
            theirs, (hour, daylight) = (
                day.instrument == instrument,
                (each[rows] for each in targets.clock),
            )
            known = day.hour[theirs], day.daylight[theirs], day.passes[theirs]
            passes = match_passes(hour, daylight, known)
            first = np.searchsorted(slots, instrument)
            # Others than the fit's own passes are taken to the nearest hour, so as to share solves.
            alone = np.where(own.components.pace > 0, hour.round(), np.nan)
            hours = np.where(
                passes < 0,
                alone,
                predictor.averages.hours[predictor.day, first + passes.astype(int)],
            )
            keys = np.column_stack([passes, daylight, np.nan_to_num(hours, nan=-1)])
            for at in np.unique(keys, axis=0, return_index=True)[1]:
                chosen, number = rows[(keys == keys[at]).all(axis=1)], int(passes[at])
                shares = (np.arange(len(slots)) == first + number) * float(number >= 0)
                design = offset_design(instrument, daylight[at], len(held))
                fill(chosen, View(instrument, shares, design, hours[at]))
                moments[1, chosen] += budget.variance[instrument] * (number < 0)
        return moments[0], moments[1], held

    def _floor(self, start: int, predictor: DayPredictor) -> float:
        """Freezing, unless the data that the day draws on are plainly not of a sea."""
        cold, hot, count = self._extremes[start:][predictor.days].sum(axis=0)
        return -np.inf if cold > _COLD_SHARE * count or hot > _HOT_SHARE * count else FREEZING

    @functools.cached_property
    def _extremes(self) -> Array:
        values = (day.values for day in self.problem.days)
        return np.array([[np.sum(v < _COLDEST), np.sum(v > _HOTTEST), len(v)] for v in values])

    def average(
        self, weights: Array, smooth: bool, first: int = 0
    ) -> tuple[Array, Array, float | None]:
        own, days = self.parameters, range(first, len(self.problem.days))
        moments, total = [], errors.Contrast.zero(self.problem)
        for _, start, predictor in self._tracked(days, smooth, "Averaging the days"):
            mean, contrast = errors.of_average(predictor, weights)
            mean += weights @ predictor.trend
            since = self.problem.days[start + predictor.days.start :]
            coldest = min(each.values.min(initial=np.inf) for each in since[: len(predictor.days)])
            if coldest < _NEAR_FREEZING:  # the map may be clipped, and then it is no weighted sum
                cells = np.flatnonzero(weights)
                rest = self._moments(predictor, cell_supports(tree_on(self.problem.grid), cells))[0]
                mean = weights[cells] @ np.maximum(
                    rest + predictor.trend[cells], self._floor(start, predictor)
                )
            moments.append((mean, contrast.variance(self.prior, own, since)))
            total.add(contrast, start + predictor.days.start)
        means, variances = np.array(moments).T
        return (
            means,
            variances,
            total.variance(self.prior, own, self.problem.days) if smooth else None,
        )

    def draw_fields(self, count: int, rng: np.random.Generator, first: int = 0) -> Array:
        """Joint draws of the field given all the days, (draw, day, cell).

        Each is the map, plus the error that the same weights make on a sea drawn from the prior.
        """
        problem, days = self.problem, range(first, len(self.problem.days))
        each_draw = problem.counts.size * len(tree_on(problem.grid).level)
        fields, step = (
            np.empty((count, len(days), problem.grid.size)),
            max(1, _DRAWN_VALUES // each_draw),
        )
        streams = rng.spawn(count)
        for draws in (slice(begin, begin + step) for begin in range(0, count, step)):
            seas = [self._simulate_errors(stream) for stream in streams[draws]]
            averaged: tuple[BlockAverages, Array] | None = None
            for day, start, predictor in self._tracked(days, True, "Drawing the days"):
                if averaged is None or averaged[0] is not predictor.averages:
                    seen = [sea[1][start:] for sea in seas]
                    averaged = predictor.averages, errors.node_averages(predictor.averages, seen)
                truth = np.array([sea[0][day] for sea in seas])
                drawn = errors.draws(predictor, truth, averaged[1])
                fields[draws, day - first] = np.maximum(
                    drawn + predictor.trend, self._floor(start, predictor)
                )
        return fields

    def draw_observations(self, rng: np.random.Generator) -> list[Array]:
        days, own = self.problem.days, self.parameters
        sea = self._draw_sea(rng) + [self._trend(day) for day in self._times.days]
        return self._observe(sea, own.offsets, [day.weights for day in days], rng)

    def draw_prior(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Array:
        own, prior = self.parameters, self.prior
        if values:
            prior = Prior(self.problem.grid, own.basis, components_with(own, values))
        days = np.arange(len(self.problem.days))
        *fine, basis, level = prior.sampler(days, 0 * days)(rng)
        trend = [self._trend(day) for day in range(len(level))]
        return np.array([level + trend, basis, np.sum(fine, axis=0)])

    @functools.cached_property
    def _times(self) -> Moments:
        return Moments.of(self.problem.days, self.parameters.components)

    @functools.cached_property
    def _sampler(self) -> Callable[[np.random.Generator], Iterator[Array]]:
        return self.prior.sampler(self._times.days, self._times.phases)

    def _draw_sea(self, rng: np.random.Generator) -> Array:
        """At every moment that is mapped or observed, less the trend."""
        return functools.reduce(np.add, self._sampler(rng))

    def _simulate_errors(self, rng: np.random.Generator) -> tuple[Array, list[Array]]:
        """A sea less its trend, and its observations less the estimated biases."""
        sea, weights = self._draw_sea(rng), list(map(screened_weights, self.problem.days))
        own = self.parameters
        offsets = np.zeros(len(own.offsets))
        offsets[: len(own.bias)] = rng.normal(0, np.sqrt(own.bias_variance))
        if (variance := own.pass_errors.day_night_variance).any():
            offsets[len(own.bias) :] = rng.normal(0, np.sqrt(variance))
        return sea[self._times.of_maps], self._observe(sea, offsets, weights, rng)

    def _observe(
        self, sea: Array, offsets: Array, weights: Sequence[Array], rng: np.random.Generator
    ) -> list[Array]:
        own, observed = self.parameters, []
        bias, day_night = offsets.reshape(2, -1)
        for day, times, weight in zip(
            self.problem.days, self._times.of_passes, weights, strict=True
        ):
            mean = bias[day.instrument] + day_night[day.instrument] * day.daylight / 2
            noise = np.sqrt(own.noise_variance[0, day.instrument] * weight)
            observed.append(rng.normal(mean, noise))
            for (instrument, rows), field in zip(each_pass(day), sea[times], strict=True):
                if (shared := own.pass_errors.shared[instrument]).any():
                    field = field + self.prior.draw_shared(shared, rng)
                observed[-1][rows] += day.footprints[rows] @ field
        return observed

    def _trend(self, day: int) -> Array:
        return self.parameters.trend(self.problem.days[day].covariates, self.problem.grid)

    def _predictors(
        self, days: Sequence[int], smooth: bool
    ) -> Iterator[tuple[int, int, DayPredictor]]:
        """Each day, the day on which its block averages start, and its predictor."""
        problem, own = self.problem, self.parameters
        averages, stop = None, 0
        for day in days:
            if averages is None or day >= stop:
                averages, start = None, max(day - CONTEXT_DAYS, 0)
                stop = min(day + _DAYS_AT_ONCE, days[-1] + 1)
                held = problem.days[start : stop + CONTEXT_DAYS * smooth]
                averages = BlockAverages.of(
                    problem.grid, held, len(own.instruments), own.trend, self.executor
                )
            yield (
                day,
                start,
                DayPredictor(
                    averages, own, day - start, not smooth, self._trend(day), self.executor
                ),
            )

    def _tracked(
        self, days: Sequence[int], smooth: bool, label: str
    ) -> Iterator[tuple[int, int, DayPredictor]]:
        return self.executor.tracked(self._predictors(days, smooth), label, len(days))

    def _moments(
        self, predictor: DayPredictor, targets: Supports, view: View | None = None
    ) -> Array:
        """The means and variances. Targets that share a cell take turns."""

        sums, alike = np.zeros((3, len(targets.cell))), np.arange(len(targets.cell))
        if np.bincount(targets.cell).max(initial=0) > 1:
            _, first, same = np.unique(np.column_stack(targets), True, True, axis=0)
            alike = first[same]
        waiting = np.flatnonzero(np.bincount(alike))
        while len(waiting):
            now = np.unique(targets.cell[waiting], return_index=True)[1]
            turn, waiting = waiting[now], np.delete(waiting, now)
            own = Supports(*(each[turn] for each in targets))
            for target, shares in predictor.pieces(own, _to_blend, view=view):
                _add_at(sums, turn[target].ravel(), shares.reshape(3, -1))
        return np.array([sums[0], sums[1] * sums[2].clip(1e-300) ** (-1 / _LEANING)])[:, alike]

    def _parts(self, trend: Array, rest: Array) -> Array:
        """The day's level goes to the trend, and the basis takes what it can hold of the rest."""
        functions, normal = self._basis
        basis = functions @ np.linalg.solve(normal, (rest - rest.mean()) @ functions)
        return np.array([trend + rest.mean(), basis, rest - rest.mean() - basis])

    @functools.cached_property
    def _basis(self) -> tuple[sparse.csr_array, Array]:
        functions = basis_matrix(self.parameters.basis, self.problem.grid)
        normal = (functions.T @ functions).toarray()
        return functions, normal + _RIDGE * normal.diagonal().mean() * np.eye(len(normal))


def _to_blend(piece: Piece) -> tuple[Array, Array]:
    blended = piece.mean, piece.error_scale**2, piece.variance**-_LEANING
    return piece.target, piece.blend * np.array(blended)


@kernel
def _add_at(totals: Array, columns: Array, amounts: Array) -> None:
    """As `np.add.at`, which is several times slower and would hold up the other threads."""
    for row in range(len(totals)):
        for place, column in enumerate(columns):
            totals[row, column] += amounts[row, place]
