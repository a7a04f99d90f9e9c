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
from dfgp.engines.multiscale import joint_errors, tuning
from dfgp.engines.multiscale.blocks import (
    BlockAverages,
    Supports,
    cell_supports,
    offset_design,
    supports_of,
)
from dfgp.engines.multiscale.covariance import Instants, Prior
from dfgp.engines.multiscale.earlier_formats import roughness_of
from dfgp.engines.multiscale.jumps import Jumps
from dfgp.engines.multiscale.parameters import MultiscaleParameters, components_with
from dfgp.engines.multiscale.prediction import DayPredictor, PatchPredictions, SeenBy
from dfgp.engines.multiscale.screening import screened_weights
from dfgp.engines.multiscale.tree import tree_on

_DAYS_AT_ONCE = 16  # share one set of block averages; more repeats less work, in more memory
_DRAWN_VALUES = 100_000_000  # held at once, over days, instruments and nodes


class MultiscalePosterior(Posterior):
    parameters: MultiscaleParameters

    @functools.cached_property
    def prior(self) -> Prior:
        return Prior(self.problem.grid, self.parameters.basis, self.parameters.components)

    def predict(self, smooth: bool, wanted: Wanted, parts: bool = False) -> Iterator[Prediction]:
        noise = self.parameters.noise_variance[0]
        errors = self.parameters.pass_errors
        unmapped = errors.variance + errors.day_night**2 / 4
        for day, start, predictor in self._predictors(list(wanted), smooth):
            trend = predictor.trend
            targets = wanted[day]
            floor = self._floor(start, predictor)
            if targets is None:
                mean, variance = self._on_cells(predictor, np.arange(len(trend)))
                mean = np.maximum(mean, floor - trend)
                terms = self._parts(trend, mean) if parts else None
                field = np.maximum(mean + trend, floor)
                yield Prediction(field, variance, noise, terms, None, unmapped)
            else:
                mean, variance, held = self._at_targets(predictor, self.problem.days[day], targets)
                mean = np.maximum(mean + targets.footprints @ trend, floor)
                yield Prediction(mean, variance, noise, None, None, unmapped - held)
            del predictor  # so that its block averages can go before the next are made

    def _on_cells(self, predictor: DayPredictor, cells: Array) -> Array:
        return _blended(predictor, cell_supports(tree_on(self.problem.grid), cells))

    def _at_targets(
        self, predictor: DayPredictor, day: Day, targets: Targets
    ) -> tuple[Array, Array, Array]:
        """The means less the trend, the variances, and the error that each image holds.

        A target is of the true field, of its instrument's image, or if it has a clock, of one pass.
        """
        errors = self.parameters.pass_errors
        averages = predictor.averages
        supports = supports_of(tree_on(self.problem.grid), targets.footprints)
        moments = np.zeros((2, len(targets.instrument)))
        held = np.zeros(len(self.parameters.instruments))

        is_true_field = np.broadcast_to(targets.of_true_field, targets.instrument.shape)
        if is_true_field.any():
            moments[:, is_true_field] = _blended(predictor, supports.select(is_true_field))
        for instrument in np.unique(targets.instrument[~is_true_field]):
            rows = np.flatnonzero((targets.instrument == instrument) & ~is_true_field)
            if targets.clock is None:
                sizes = np.array(
                    [len(overpass.rows) for overpass in averages.passes[predictor.day]]
                )
                shares = (averages.instrument == instrument) * targets.as_image * sizes
                image = predictor.image_of(instrument, shares / max(shares.sum(), 1))
                moments[:, rows] = _blended(predictor, supports.select(rows), image)
                by_daylight = image.design[len(held) + instrument] * errors.day_night[instrument]
                shared = errors.variance[instrument] * (image.shares @ image.shares)
                held[instrument] = shared + by_daylight**2
                continue
            hour, daylight = (column[rows] for column in targets.clock)
            for alike, seen_by in _by_pass(predictor, day, instrument, hour, daylight):
                moments[:, rows[alike]] = _blended(predictor, supports.select(rows[alike]), seen_by)
                if not seen_by.shares.any():  # a pass that the fit did not see has a new error
                    moments[1, rows[alike]] += errors.variance[instrument]
        return moments[0], moments[1], held

    def _floor(self, start: int, predictor: DayPredictor) -> float:
        """The quantity's, unless the data that the day draws on are plainly not of a sea."""
        low, high, count = self._extremes[start:][predictor.days].sum(axis=0)
        is_sea = low <= tuning.LOW_SHARE * count and high <= tuning.HIGH_SHARE * count
        return self.problem.floor if is_sea else -np.inf

    @functools.cached_property
    def _extremes(self) -> Array:
        """By day: how many values are too low for a sea, too high, and in all."""
        quantity = self.problem.quantity
        lowest, highest = quantity.to_fitted(np.array(quantity.like_a_sea)) / quantity.scale
        low = [np.sum(day.values < lowest) for day in self.problem.days]
        high = [np.sum(day.values > highest) for day in self.problem.days]
        return np.column_stack([low, high, list(map(len, self.problem.days))])

    def average(
        self, weights: Array, smooth: bool, first: int = 0
    ) -> tuple[Array, Array, float | None]:
        days = self.problem.days
        means, variances = [], []
        total = joint_errors.Contrast.zero(self.problem)
        for _, start, predictor in self._tracked(first, smooth, "Averaging the days"):
            mean, contrast = joint_errors.of_average(predictor, weights)
            mean += weights @ predictor.trend
            drawn_on = days[start + predictor.days.start : start + predictor.days.stop]
            least = min(day.values.min(initial=np.inf) for day in drawn_on)
            # A clipped map is no weighted sum of the data.
            if least < self.problem.floor + tuning.NEAR_THE_FLOOR:
                cells = np.flatnonzero(weights)
                field = self._on_cells(predictor, cells)[0] + predictor.trend[cells]
                mean = weights[cells] @ np.maximum(field, self._floor(start, predictor))
            means.append(mean)
            variances.append(contrast.variance(self.prior, self.parameters, drawn_on))
            total.add(contrast, start + predictor.days.start)
        of_total = total.variance(self.prior, self.parameters, days) if smooth else None
        return np.array(means), np.array(variances), of_total

    def draw_fields(self, count: int, rng: np.random.Generator, first: int = 0) -> Array:
        """Joint draws of the field given all the days, (draw, day, cell).

        Each is the map, plus the error that the same weights make on a sea drawn from the prior.
        """
        problem = self.problem
        fields = np.empty((count, len(problem.days) - first, problem.grid.size))
        in_a_draw = problem.counts.size * len(tree_on(problem.grid).level)
        at_once = max(1, _DRAWN_VALUES // in_a_draw)
        streams = rng.spawn(count)
        for draws in (slice(at, at + at_once) for at in range(0, count, at_once)):
            seas, observed = zip(*map(self._simulate_errors, streams[draws]), strict=True)
            averaged = None
            for day, start, predictor in self._tracked(first, True, "Drawing the days"):
                if averaged is not predictor.averages:
                    averaged = predictor.averages
                    means = joint_errors.node_averages(averaged, [obs[start:] for obs in observed])
                drawn = joint_errors.draws(predictor, np.array([sea[day] for sea in seas]), means)
                floor = self._floor(start, predictor)
                fields[draws, day - first] = np.maximum(drawn + predictor.trend, floor)
        return fields

    def draw_observations(self, rng: np.random.Generator) -> list[Array]:
        return self.draw_sea_and_observations(rng)[1]

    def draw_sea_and_observations(self, rng: np.random.Generator) -> tuple[Array, list[Array]]:
        sea = self._draw_sea(rng) + [self._trend(day) for day in self._instants.days]
        weights = [day.weights for day in self.problem.days]
        observed = self._observe(sea, self.parameters.offsets, weights, rng)
        return sea[self._instants.of_maps], observed

    def draw_prior(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Array:
        prior = self.prior
        if values:
            components = components_with(self.parameters, values)
            prior = Prior(self.problem.grid, self.parameters.basis, components)
        days = np.arange(len(self.problem.days))
        *fine, basis, level = prior.sampler(days, 0 * days)(rng)
        trend = [self._trend(day) for day in range(len(level))]
        return np.array([level + trend, basis, np.sum(fine, axis=0)])

    @functools.cached_property
    def _instants(self) -> Instants:
        return Instants.of(self.problem.days, self.parameters.components)

    @functools.cached_property
    def _sampler(self) -> Callable[[np.random.Generator], Iterator[Array]]:
        return self.prior.sampler(self._instants.days, self._instants.phases)

    def _draw_sea(self, rng: np.random.Generator) -> Array:
        """At every instant that is mapped or observed, less the trend."""
        return functools.reduce(np.add, self._sampler(rng))

    def _simulate_errors(self, rng: np.random.Generator) -> tuple[Array, list[Array]]:
        """A sea less its trend, and its observations less the estimated biases."""
        sea = self._draw_sea(rng)
        bias = rng.normal(0, np.sqrt(self.parameters.bias_variance))
        variance = self.parameters.pass_errors.day_night_variance
        day_night = rng.normal(0, np.sqrt(variance)) if variance.any() else 0 * variance
        weights = list(map(screened_weights, self.problem.days))
        observed = self._observe(sea, np.append(bias, day_night), weights, rng)
        return sea[self._instants.of_maps], observed

    def _observe(
        self, sea: Array, offsets: Array, weights: Sequence[Array], rng: np.random.Generator
    ) -> list[Array]:
        """What the instruments would report of this sea, by day."""
        bias, day_night = offsets.reshape(2, -1)
        observed = []
        by_day = zip(self.problem.days, self._instants.of_passes, weights, strict=True)
        for day, instants, weight in by_day:
            mean = bias[day.instrument] + day_night[day.instrument] * day.daylight / 2
            noise = np.sqrt(self.parameters.noise_variance[0, day.instrument] * weight)
            observed.append(rng.normal(mean, noise))
            for (instrument, rows), field in zip(each_pass(day), sea[instants], strict=True):
                if (shared := self.parameters.pass_errors.shared[instrument]).any():
                    field = field + self.prior.draw_shared(shared, rng)
                observed[-1][rows] += day.footprints[rows] @ field
        return observed

    def _trend(self, day: int) -> Array:
        return self.parameters.trend(self.problem.days[day].covariates, self.problem.grid)

    def _predictors(
        self, days: Sequence[int], smooth: bool
    ) -> Iterator[tuple[int, int, DayPredictor]]:
        """Each day, the day on which its block averages start, and its predictor."""
        parameters, executor = self.parameters, self.executor
        jumps = Jumps(self.problem, parameters)  # a part of the local variance scaling
        follows_jumps = parameters.scaling.power > 0 and not parameters.has_small_patches
        follows_jumps &= not self.problem.quantity.blooms
        stop = 0
        for day in days:
            if day >= stop:
                averages = roughness = None  # so that the last ones go before the next are made
                start = max(day - tuning.CONTEXT_DAYS, 0)
                stop = min(day + _DAYS_AT_ONCE, days[-1] + 1)
                held = self.problem.days[start : stop + tuning.CONTEXT_DAYS * smooth]
                averages = BlockAverages.of(self.problem.grid, held, parameters, executor)
                if parameters.has_small_patches:
                    roughness = roughness_of(averages)
            assert averages
            of_the_day = day - start, not smooth, self._trend(day)
            at_jumps = jumps.factor(day, smooth) if follows_jumps else None
            extras = executor, roughness, at_jumps
            yield day, start, DayPredictor(averages, parameters, *of_the_day, *extras)

    def _tracked(
        self, first: int, smooth: bool, label: str
    ) -> Iterator[tuple[int, int, DayPredictor]]:
        """`_predictors` from this day on, with a progress bar."""
        days = range(first, len(self.problem.days))
        return self.executor.tracked(self._predictors(days, smooth), label, len(days))

    def _parts(self, trend: Array, rest: Array) -> Array:
        """The day's level goes to the trend, and the basis takes what it can hold of the rest."""
        functions, normal = self._basis
        basis = functions @ np.linalg.solve(normal, (rest - rest.mean()) @ functions)
        return np.array([trend + rest.mean(), basis, rest - rest.mean() - basis])

    @functools.cached_property
    def _basis(self) -> tuple[sparse.csr_array, Array]:
        """S, and S'S with a ridge."""
        functions = basis_matrix(self.parameters.basis, self.problem.grid)
        normal = (functions.T @ functions).toarray()
        ridge = tuning.PARTS_RIDGE * normal.diagonal().mean()
        return functions, normal + ridge * np.eye(len(normal))


def _by_pass(
    predictor: DayPredictor, day: Day, instrument: int, hour: Array, daylight: Array
) -> Iterator[tuple[Array, SeenBy]]:
    """Group one instrument's targets by the pass that they are of, known to the fit or not."""
    averages, parameters = predictor.averages, predictor.parameters
    theirs = day.instrument == instrument
    known = day.hour[theirs], day.daylight[theirs], day.passes[theirs]
    passes = match_passes(hour, daylight, known).astype(int)  # -1 for a new one
    slots = np.searchsorted(averages.instrument, instrument) + passes
    # New passes are taken to the nearest hour, so as to share solves.
    rounded = np.where(parameters.components.pace > 0, hour.round(), np.nan)
    hours = np.where(passes < 0, rounded, averages.hours[predictor.day, slots])
    keys = np.column_stack([passes, daylight, np.nan_to_num(hours, nan=-1)])
    for at in np.unique(keys, axis=0, return_index=True)[1]:
        shares = (np.arange(len(averages.instrument)) == slots[at]) * float(passes[at] >= 0)
        design = offset_design(np.array(instrument), daylight[at], len(parameters.instruments))
        yield (keys == keys[at]).all(axis=1), SeenBy(instrument, shares, design, hours[at])


def _blended(predictor: DayPredictor, targets: Supports, seen_by: SeenBy | None = None) -> Array:
    """The means and variances, blended over the patches. Targets in one cell take turns."""
    twin = np.arange(len(targets.cell))  # the first target that is just like each
    if np.bincount(targets.cell).max(initial=0) > 1:
        _, first, which = np.unique(np.column_stack(targets), True, True, axis=0)
        twin = first[which]
    sums = np.zeros((3, len(twin)))
    waiting = np.flatnonzero(np.bincount(twin))
    while len(waiting):
        one_a_cell = np.unique(targets.cell[waiting], return_index=True)[1]
        turn = waiting[one_a_cell]
        waiting = np.delete(waiting, one_a_cell)
        for target, shares in predictor.in_batches(targets.select(turn), _shares, seen_by=seen_by):
            _add_at(sums, turn[target].ravel(), shares.reshape(3, -1))
    mean, scale, leaning = sums[:, twin]
    return np.array([mean, scale * leaning.clip(1e-300) ** (-1 / tuning.LEANING)])


def _shares(patches: PatchPredictions) -> tuple[Array, Array]:
    terms = patches.mean, patches.error_scale**2, patches.variance**-tuning.LEANING
    return patches.target, patches.blend * np.array(terms)


@kernel
def _add_at(totals: Array, columns: Array, amounts: Array) -> None:
    """As `np.add.at`, which is several times slower and would hold up the other threads."""
    for row in range(len(totals)):
        for place, column in enumerate(columns):
            totals[row, column] += amounts[row, place]
