"""How well given parameters predict across the gaps, and how that changes with them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.estimation.multiscale.gaps import Gaps
from dfgp.estimation.multiscale.start import SHAPE_RANGE
from dfgp.inference.patches import krige, pyramid
from dfgp.inference.patches.solve import Solved, covariance, solve, weight_variance
from dfgp.inference.patches.survey import Batch, Survey
from dfgp.linalg.executor import Executor
from dfgp.model.multiscale import MultiscaleParameters, Regression
from dfgp.model.problem import Day
from dfgp.model.spectrum import LAGS

_BATCH = 100
_NUDGE = 1e-4
_HUBER = 3.0  # standard deviations, beyond which an error counts in proportion and not squared
_IN_A_GAP = 0.8  # targets in one gap tell less than scattered ones


class Errors(NamedTuple):
    """Each array starts with (gap, target), but the two sums of surprises."""

    error: Array
    from_field: Array  #: the field's share of the variance, where the sea is alike everywhere
    from_noise: Array  #: the rest, with the target's own noise
    weight: Array  #: in the score; zero where there is no target
    squares: Array
    counts: Array
    #: in the packed parameters, (gap, target, [mean, from_field, from_noise], parameter)
    slopes: Array

    def loss(self, variance: Array, tails: float = _HUBER) -> float:
        """Minus the log-density, with Huber's tails."""
        size = np.abs(self.error) / np.sqrt(variance)
        square = np.where(size < tails, size**2, tails * (2 * size - tails))
        return float(np.sum(self.weight * (np.log(2 * np.pi * variance) + square)) / 2)

    def quadratic(self, ratio: Array) -> tuple[Array, Array]:
        """The log-density's gradient and Fisher information, with the field's share scaled."""
        slopes, ratio = self.slopes.reshape(-1, *self.slopes.shape[2:]), ratio[:, None]
        variance = (ratio * self.from_field + self.from_noise).ravel()
        of_mean = slopes[:, 0]
        of_variance = ratio.repeat(self.error.shape[1], 0) * slopes[:, 1] + slopes[:, 2]
        error, weight = self.error.ravel(), self.weight.ravel() / variance
        trust = np.minimum(1, _HUBER * np.sqrt(variance) / np.abs(error).clip(1e-12))
        gradient = (weight * trust * error) @ of_mean
        gradient += (weight * (trust * error**2 / variance - 1) / 2) @ of_variance
        information = (of_mean.T * (weight * trust)) @ of_mean
        return gradient, information + (of_variance.T * (weight / variance / 2)) @ of_variance


@dataclass(frozen=True, eq=False)
class Trial:
    """The gaps, with the averages from which each is predicted."""

    survey: Survey
    gaps: Gaps
    batch: Batch
    trend: Regression  #: which was taken off the survey's values
    at_averages: Array  #: the covariates whose slopes are estimated, (gap, average, covariate)
    at_targets: Array

    @classmethod
    def of(
        cls,
        survey: Survey,
        days: list[Day],
        trend: Regression,
        gaps: Gaps,
        parameters: MultiscaleParameters,
        free_slopes: bool,
    ) -> "Trial":
        batch, count = (
            gaps.gather(survey, parameters.spectrum, parameters.sharpness),
            len(trend.names) - 1,
        )
        at_averages, at_targets = (
            np.zeros((*each.shape, count)) for each in (batch.used, gaps.cells)
        )
        for day, instrument in np.ndindex(survey.pyramids.shape[:2] if free_slopes else (0, 0)):
            on_cells = trend.standardise(days[day].covariates)[:, 1:]
            means = survey.node_means(
                day, instrument, survey.layers[day][instrument].footprints @ on_cells
            )
            taken = (batch.chosen[..., :2] == (day, instrument)).all(axis=-1)
            at_averages[taken] = means[batch.chosen[taken, 2]]
            own = (gaps.day == day) & (gaps.instrument == instrument)
            at_targets[own] = means[gaps.cells[own]]
        return cls(survey, gaps, batch, trend, at_averages, at_targets)

    def errors(
        self,
        parameters: MultiscaleParameters,
        count: int,
        with_slopes: bool,
        executor: Executor,
        with_anisotropy: bool = True,
    ) -> Errors:
        """In the first `count` gaps. The slopes in the anisotropy cost two more solves."""
        model = covariance(self.survey.grid, parameters.basis, parameters.spectrum)
        seen, noise = self.gaps.seen(self.survey), parameters.noise_variance[0]
        metric = parameters.spectrum.metric
        moved = (parameters.trend.coefficients - self.trend.coefficients)[1:]

        def work(rows: slice) -> Errors:
            batch, whose = self.batch.part(rows), self.gaps.instrument[rows, None]
            shift = parameters.bias[batch.instrument] + self.at_averages[rows] @ moved
            solved, real = solve(model, batch, metric, noise, shift), self.gaps.cells[rows] >= 0
            own_noise = noise[whose] / np.where(real, seen[pyramid.PRECISION, rows], 1)
            expected = solved.mean + parameters.bias[whose] + self.at_targets[rows] @ moved
            weight = real / np.sqrt(real.sum(axis=1, keepdims=True).clip(1))
            slopes = np.empty((len(real), 0))
            if with_slopes:
                slopes = self._slopes(parameters, model, rows, solved, own_noise)
                turned = np.zeros((*slopes.shape[:3], 2))
                for axis in range(2 * with_anisotropy):
                    nudged = parameters.spectrum.anisotropy + _NUDGE * np.eye(2)[axis]
                    other = replace(parameters.spectrum, anisotropy=nudged).metric
                    change = np.subtract(solve(model, batch, other, noise, shift)[2:5], solved[2:5])
                    turned[..., axis] = np.moveaxis(change, 0, -1) / _NUDGE
                slopes = np.concatenate([slopes, turned], axis=-1)
            return Errors(
                (seen[pyramid.VALUE, rows] - expected) * real,
                solved.from_field,
                solved.from_noise + own_noise,
                weight * np.where(self.gaps.radius[rows, None] > 0, _IN_A_GAP, 1),
                *solved.surprises,
                slopes,
            )

        stop = min(count, len(self.gaps.day))
        tasks = [(slice(start, min(start + _BATCH, stop)),) for start in range(0, stop, _BATCH)]
        return Errors(*map(np.concatenate, zip(*executor.in_threads(work, tasks), strict=True)))

    def _slopes(
        self,
        parameters: MultiscaleParameters,
        model: krige.Covariance,
        rows: slice,
        solved: Solved,
        own_noise: Array,
    ) -> Array:
        batch, shape = self.batch.part(rows), parameters.spectrum.shape - 1
        by_lag = krige.slopes(model, solved.points, batch.sizes, batch.targets, solved.weights)
        chain = parameters.spectrum.slopes(LAGS)
        chain[:, -2] *= weight_variance(parameters.basis)
        chain[-1] *= shape * (1 - shape / SHAPE_RANGE)
        # (gap, [mean, variance], component, kind, target), to have the kind and the component last
        spectral = (chain.transpose(1, 0, 2) @ by_lag).transpose(1, 0, 4, 3, 2)
        of_mean, of_field = np.concatenate(
            [spectral[..., :3, :].reshape(*spectral.shape[:3], -1), spectral[..., 3:, :].sum(-1)],
            -1,
        )

        weights, dual = solved.weights[:, :-1], solved.weights[:, -1, :, None]
        one_hot = np.eye(len(parameters.instruments))
        whose, own = (
            one_hot[batch.instrument] * batch.used[..., None],
            one_hot[self.gaps.instrument[rows, None]],
        )
        noises = solved.points[:, krige.NOISE, : whose.shape[1], None] * whose
        linear = [own - weights @ whose, self.at_targets[rows] - weights @ self.at_averages[rows]]
        of_mean = np.concatenate([of_mean, -weights @ (noises * dual), *linear], -1)
        slopes = np.zeros((*own_noise.shape, 3, of_mean.shape[-1]))
        slopes[:, :, 0], count = of_mean, of_field.shape[-1]
        slopes[:, :, 1, :count] = of_field
        slopes[:, :, 2, count : count + len(one_hot)] = (
            weights**2 @ noises + own * own_noise[..., None]
        )
        return slopes
