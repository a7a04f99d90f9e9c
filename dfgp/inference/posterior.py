"""The three stages joined: the posterior of the field for given data and parameters."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from dfgp._types import Array
from dfgp.inference.average import average_day, daily_moments, shared_covariance
from dfgp.inference.day import day_models
from dfgp.inference.expand import Expansion, Targets, expand_day
from dfgp.inference.kalman import Filtered, Gaussian, Smoothed, run_smoother, sample_paths
from dfgp.inference.reduce import Summary, reduce_day
from dfgp.inference.sample import draw_field
from dfgp.inference.simulate import simulate_parts
from dfgp.inference.state_space import StateSpace
from dfgp.linalg.executor import Executor
from dfgp.model.fine_scale import structure_logdet
from dfgp.model.parameters import KalmanParameters
from dfgp.model.problem import Problem


class Posterior:
    """Each stage runs when it is first needed, and the small results are kept."""

    def __init__(
        self,
        problem: Problem,
        parameters: KalmanParameters,
        executor: Executor,
        summaries: Sequence[Summary] | None = None,
    ) -> None:
        self.problem, self.parameters, self.executor = problem, parameters, executor
        self.models = day_models(problem, parameters, executor.solver)
        self.space = StateSpace(parameters)
        if summaries is not None:
            self.summaries = summaries

    @cached_property
    def summaries(self) -> Sequence[Summary]:
        return self.executor.map(
            reduce_day, [(model,) for model in self.models], "Reading the days"
        )

    @cached_property
    def filtered(self) -> Filtered:
        return self.space.filter(self.summaries)

    @cached_property
    def smoothed(self) -> Smoothed:
        return run_smoother(self.filtered)

    @cached_property
    def log_likelihood(self) -> float:
        observed = self.problem.counts.any(axis=1)
        values, days = np.unique(self.parameters.fine_dependence[observed], return_counts=True)
        grid, kind, solver = self.problem.grid, self.parameters.fine_scale, self.executor.solver
        logdets = self.executor.map(structure_logdet, [(grid, kind, v, solver) for v in values])
        return self.filtered.log_likelihood + float(days @ logdets) / 2

    def coefficients(self, smooth: bool) -> list[Gaussian]:
        return self.space.coefficients((self.smoothed if smooth else self.filtered).states)

    def biases(self) -> Gaussian:
        """The instruments' biases given all the days."""
        last, count = self.coefficients(smooth=False)[-1], len(self.parameters.instruments)
        return Gaussian(last.mean[-count:], last.covariance[-count:, -count:])

    def expand(
        self, smooth: bool, wanted: Mapping[int, Targets | None], parts: bool = False
    ) -> list[Expansion]:
        """Means and variances on the wanted days: at their targets, or for None on every cell."""
        coefficients = self.coefficients(smooth)
        tasks = [(self.models[t], coefficients[t], targets, parts) for t, targets in wanted.items()]
        return self.executor.map(expand_day, tasks, "Mapping the days")

    def average(
        self, weights: Array, smooth: bool, first: int = 0
    ) -> tuple[Array, Array, float | None]:
        """Each day's mean and variance of a weighted sum; if smoothed, their total's variance."""
        tasks = [(model, weights) for model in self.models[first:]]
        averages = self.executor.map(average_day, tasks, "Averaging the days")
        mean, variance = daily_moments(averages, self.coefficients(smooth)[first:])
        if not smooth:
            return mean, variance, None
        loadings = np.array([each.slopes for each in averages]) @ self.space.loading
        shared = shared_covariance(
            np.pad(loadings, ((first, 0), (0, 0))), self.filtered, self.smoothed
        )
        return mean, variance, float(variance.sum() + 2 * shared)

    def draw_coefficients(self, count: int, rng: np.random.Generator) -> Array:
        """Joint draws given all the days, (day, coefficient, draw)."""
        paths = sample_paths(self.filtered, count, rng)
        return self.space.offsets[:, :, None] + self.space.loading @ paths

    def draw_fields(self, count: int, rng: np.random.Generator, first: int = 0) -> Array:
        """Joint draws of the field given all the days, (draw, day, cell)."""
        coefficients = self.draw_coefficients(count, rng)
        tasks = list(zip(self.models, coefficients, rng.spawn(len(self.models)), strict=True))
        return np.stack(self.executor.map(draw_field, tasks[first:], "Drawing the days"), axis=1)

    def prior_parts(self, rng: np.random.Generator) -> Array:
        """The trend, basis and fine-scale terms of one field, (term, day, cell)."""
        return simulate_parts(self.problem, self.parameters, self.executor, rng)
