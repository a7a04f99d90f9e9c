"""The posterior: a pass over the days, the recursions, and a pass back to the cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from dfgp._types import Array
from dfgp.data.problem import Problem
from dfgp.engines.base import Gaussian, Posterior
from dfgp.engines.kalman import day, recursions
from dfgp.engines.kalman.day import Summary
from dfgp.engines.kalman.fine_scale import FINE_SCALES, structure_logdet
from dfgp.engines.kalman.parameters import KalmanParameters, field_parameters, override, with_trend
from dfgp.engines.kalman.recursions import Evidence, Filtered, Smoothed, Transition
from dfgp.engines.parameters import check_names
from dfgp.parallel.executor import Executor


class StateSpace:
    """The state is [basis weights, daily trend, lasting trend, biases], less what has no variance.

    The coefficients [β, η, biases] of day t are `offsets[t] + loading @ state`. A trend coefficient
    is fed by two states, its daily and its lasting part.
    """

    def __init__(self, parameters: KalmanParameters) -> None:
        self._parameters = parameters
        trend = parameters.trend
        first = len(trend.names)  # the place of the first weight among the coefficients
        functions = len(parameters.basis)
        daily = np.flatnonzero(trend.daily_variance)
        lasting = np.flatnonzero(trend.lasting_variance)
        biased = np.flatnonzero(parameters.bias_variance)
        #: the coefficient that each state adds to
        self.feeds = np.r_[first : first + functions, daily, lasting, first + functions + biased]
        self.weights = slice(0, functions)
        self.evolving = slice(0, functions + len(daily))
        self.constant = slice(self.evolving.stop, None)
        # The states after the weights are AR(1) series; the constant ones have a correlation of 1.
        constants = np.append(trend.lasting_variance[lasting], parameters.bias_variance[biased])
        self._variance = np.append(trend.daily_variance[daily], constants)
        self._correlation = np.append(trend.daily_correlation[daily], np.ones(len(constants)))
        other_means = np.append(np.zeros(functions), parameters.bias)
        self.offsets = np.hstack([trend.mean, np.tile(other_means, (len(parameters.days), 1))])
        self.loading = np.eye(self.offsets.shape[1])[:, self.feeds]

    @cached_property
    def initial(self) -> Gaussian:
        of_weights = self._parameters.dynamics.initial(self._parameters.basis)
        covariance = block_diag(of_weights, np.diag(self._variance))
        return Gaussian(np.zeros(len(covariance)), covariance)

    @cached_property
    def transitions(self) -> list[Transition]:
        """H and U of the whole state, by day. Days that share them share the arrays."""
        dynamics = self._parameters.dynamics
        others = recursions.autoregression(self._variance, self._correlation)
        steps = dynamics.transitions(self._parameters.basis)
        widened = [Transition(*map(block_diag, step, others)) for step in steps]
        return [widened[block] for block in dynamics.blocks(self._parameters.days)]

    def evidence(self, summaries: Sequence[Summary]) -> list[Evidence]:
        """Each day's likelihood of the coefficients, rewritten as one of the state."""
        evidence = []
        for summary, offset in zip(summaries, self.offsets, strict=True):
            contrast = summary.contrast(offset)
            pull = summary.gram @ contrast
            information = summary.gram[np.ix_(self.feeds, self.feeds)]
            constant = summary.constant + contrast @ pull
            evidence.append(Evidence(information, pull[self.feeds], constant))
        return evidence

    def filter(self, summaries: Sequence[Summary]) -> Filtered:
        return recursions.run_filter(self.initial, self.transitions, self.evidence(summaries))

    def coefficients(self, t: int, state: Gaussian) -> Gaussian:
        C = self.loading
        return Gaussian(self.offsets[t] + C @ state.mean, C @ state.covariance @ C.T)


class KalmanPosterior(Posterior):
    """Each stage runs when it is first needed, and the small results are kept."""

    def __init__(
        self,
        problem: Problem,
        parameters: KalmanParameters,
        executor: Executor,
        summaries: Sequence[Summary] | None = None,
    ) -> None:
        super().__init__(problem, parameters, executor)
        self.models = day.day_models(problem, parameters, executor.solver)
        self.space = StateSpace(parameters)
        if summaries is not None:
            self.summaries = summaries

    @cached_property
    def summaries(self) -> Sequence[Summary]:
        tasks = [(model,) for model in self.models]
        return self.executor.map(day.reduce_day, tasks, "Reading the days")

    @cached_property
    def filtered(self) -> Filtered:
        return self.space.filter(self.summaries)

    @cached_property
    def smoothed(self) -> Smoothed:
        return recursions.run_smoother(self.filtered)

    def with_state(self, parameters: KalmanParameters) -> "KalmanPosterior":
        """With another trend or other dynamics, on which the days' summaries do not depend."""
        return KalmanPosterior(self.problem, parameters, self.executor, self.summaries)

    def recentred(self) -> KalmanParameters:
        """With the wide priors of the lasting trend and the biases moved to their estimates."""
        constant = self.space.constant
        shift = self.space.loading[:, constant] @ self.filtered.states[-1].mean[constant]
        trend, _, biases = self.models[0].split(shift)
        moved = with_trend(self.parameters, mean=self.parameters.trend.mean + trend)
        return replace(moved, bias=moved.bias + biases)

    def log_likelihood(self) -> float:
        """The filter's, and the ln|K(γ)| / 2 that it leaves out of each day with data."""
        observed = self.problem.counts.any(axis=1)
        gammas, days = np.unique(self.parameters.fine_dependence[observed], return_counts=True)
        kind = self.parameters.fine_scale
        tasks = [(self.problem.grid, kind, gamma, self.executor.solver) for gamma in gammas]
        logdets = self.executor.map(structure_logdet, tasks)
        return self.filtered.log_likelihood + float(days @ logdets) / 2

    def coefficients(self, smooth: bool, days: Sequence[int] | None = None) -> list[Gaussian]:
        states = (self.smoothed if smooth else self.filtered).states
        days = range(len(self.models)) if days is None else days
        return [self.space.coefficients(t, states[t + 1]) for t in days]

    def biases(self) -> Gaussian:
        last = self.space.coefficients(-1, self.filtered.states[-1])
        count = len(self.parameters.bias)
        return Gaussian(last.mean[-count:], last.covariance[-count:, -count:])

    def average(
        self, weights: Array, smooth: bool, first: int = 0
    ) -> tuple[Array, Array, float | None]:
        """Each day's average is linear in its coefficients, which alone link it to other days."""
        tasks = [(model, weights) for model in self.models[first:]]
        averages = self.executor.map(day.average_day, tasks, "Averaging the days")
        coefficients = self.coefficients(smooth, range(first, len(self.models)))
        days = list(zip(averages, coefficients, strict=True))
        mean = np.array([a.offset + a.slopes @ c.mean for a, c in days])
        variance = np.array([a.variance + a.slopes @ c.covariance @ a.slopes for a, c in days])
        if not smooth:
            return mean, variance, None
        loadings = np.array([each.slopes for each in averages]) @ self.space.loading
        loadings = np.pad(loadings, ((first, 0), (0, 0)))
        shared = recursions.covariance_between_days(loadings, self.filtered, self.smoothed)
        return mean, variance, float(variance.sum() + 2 * shared)

    def drawn_days(self, count: int, rng: np.random.Generator) -> list[tuple[Any, ...]]:
        """Each day's model, `count` joint draws of its coefficients, and a stream for the rest."""
        paths = recursions.sample_paths(self.filtered, count, rng)
        coefficients = self.space.offsets[:, :, None] + self.space.loading @ paths
        return list(zip(self.models, coefficients, rng.spawn(len(self.models)), strict=True))

    def draw_fields(self, count: int, rng: np.random.Generator, first: int = 0) -> Array:
        tasks = self.drawn_days(count, rng)[first:]
        return np.stack(self.executor.map(day.draw_field, tasks, "Drawing the days"), axis=1)

    def draw_prior(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Array:
        has_dependence = FINE_SCALES[self.parameters.fine_scale].has_dependence
        names = field_parameters(self.parameters)
        shaping = [name for name in names if name != "fine_dependence" or has_dependence]
        check_names(self.parameters, values, shaping, "that shapes the sea")
        changed = override(self.parameters, values, hold=True)
        tasks = KalmanPosterior(self.problem, changed, self.executor)._prior_days(rng)
        return np.stack(self.executor.map(day.draw_terms, tasks), axis=1)

    def draw_observations(self, rng: np.random.Generator) -> list[Array]:
        return self.executor.map(day.draw_values, self._prior_days(rng))

    def _prior_days(self, rng: np.random.Generator) -> list[tuple[Any, ...]]:
        """Each day's model, coefficients from the prior, and a random stream for the rest.

        The lasting trend and the biases stay at their means.
        """
        space = self.space
        evolving = space.evolving
        state = recursions.draw_noise(space.initial.covariance[evolving, evolving], rng)
        tasks = []
        for model, offset, step in zip(self.models, space.offsets, space.transitions, strict=True):
            H, U = (matrix[evolving, evolving] for matrix in step)
            state = H @ state + recursions.draw_noise(U, rng)
            tasks.append((model, offset + space.loading[:, evolving] @ state, rng.spawn(1)[0]))
        return tasks
