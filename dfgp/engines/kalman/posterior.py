"""The posterior: a pass over the days, the recursions, and a pass back to the cells."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from dfgp._types import Array
from dfgp.data.problem import Problem
from dfgp.engines.base import Gaussian, Posterior, Prediction, Wanted
from dfgp.engines.kalman.day import (
    Average,
    DayModel,
    DaySystem,
    Summary,
    average_day,
    day_models,
    draw_field,
    expand_day,
    reduce_day,
)
from dfgp.engines.kalman.fine_scale import FINE_SCALES, structure_logdet
from dfgp.engines.kalman.parameters import KalmanParameters, field_parameters, override
from dfgp.engines.kalman.recursions import (
    Evidence,
    Filtered,
    Smoothed,
    Transition,
    autoregression,
    run_filter,
    run_smoother,
    sample_paths,
)
from dfgp.engines.linalg import covariance_root
from dfgp.engines.parameters import check_names
from dfgp.parallel.executor import Executor


class StateSpace:
    """The state is [basis weights, daily trend, lasting trend, biases], less what has no variance.

    The coefficients [β, η, biases] of day t are `offsets[t] + loading @ state`.
    """

    def __init__(self, parameters: KalmanParameters) -> None:
        self._parameters = parameters
        trend, functions = parameters.trend, len(parameters.basis)
        covariates = len(trend.names)
        self._daily = np.flatnonzero(trend.daily_variance)
        lasting, biased = (
            np.flatnonzero(variance)
            for variance in (trend.lasting_variance, parameters.bias_variance)
        )
        self._constant_variance = np.concatenate(
            [trend.lasting_variance[lasting], parameters.bias_variance[biased]]
        )
        #: the coefficient that each state adds to
        self.feeds = np.concatenate(
            [
                covariates + np.arange(functions),
                self._daily,
                lasting,
                covariates + functions + biased,
            ]
        )
        self.weights = slice(0, functions)
        self.evolving = slice(0, functions + len(self._daily))
        self.constant = slice(self.evolving.stop, None)
        days = len(parameters.days)
        self.offsets = np.hstack(
            [trend.mean, np.zeros((days, functions)), np.tile(parameters.bias, (days, 1))]
        )
        self.loading = np.eye(self.offsets.shape[1])[:, self.feeds]

    @cached_property
    def initial(self) -> Gaussian:
        parameters = self._parameters
        others = np.append(parameters.trend.daily_variance[self._daily], self._constant_variance)
        covariance = block_diag(parameters.dynamics.initial(parameters.basis), np.diag(others))
        return Gaussian(np.zeros(len(covariance)), covariance)

    @cached_property
    def transitions(self) -> list[Transition]:
        parameters, constants = self._parameters, len(self._constant_variance)
        others = autoregression(
            np.append(parameters.trend.daily_variance[self._daily], self._constant_variance),
            np.append(parameters.trend.daily_correlation[self._daily], np.ones(constants)),
        )
        steps = parameters.dynamics.transitions(parameters.basis, parameters.days)
        distinct = {id(step): step for step in steps}
        widened = {
            key: Transition(*map(block_diag, step, others)) for key, step in distinct.items()
        }
        return [widened[id(step)] for step in steps]

    def evidence(self, summaries: Sequence[Summary]) -> list[Evidence]:
        evidence = []
        for summary, offset in zip(summaries, self.offsets, strict=True):
            contrast = summary.contrast(offset)
            pull = summary.gram @ contrast
            information = summary.gram[np.ix_(self.feeds, self.feeds)]
            evidence.append(
                Evidence(information, pull[self.feeds], summary.constant + contrast @ pull)
            )
        return evidence

    def filter(self, summaries: Sequence[Summary]) -> Filtered:
        return run_filter(self.initial, self.transitions, self.evidence(summaries))

    def coefficients(self, day: int, state: Gaussian) -> Gaussian:
        C = self.loading
        return Gaussian(self.offsets[day] + C @ state.mean, C @ state.covariance @ C.T)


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

    def log_likelihood(self) -> float:
        observed = self.problem.counts.any(axis=1)
        values, days = np.unique(self.parameters.fine_dependence[observed], return_counts=True)
        grid, kind, solver = self.problem.grid, self.parameters.fine_scale, self.executor.solver
        logdets = self.executor.map(structure_logdet, [(grid, kind, v, solver) for v in values])
        return self.filtered.log_likelihood + float(days @ logdets) / 2

    def coefficients(self, smooth: bool, days: Sequence[int] | None = None) -> list[Gaussian]:
        states = (self.smoothed if smooth else self.filtered).states
        days = range(len(self.models)) if days is None else days
        return [self.space.coefficients(day, states[day + 1]) for day in days]

    def biases(self) -> Gaussian:
        (last,), count = self.coefficients(False, [len(self.models) - 1]), len(self.parameters.bias)
        return Gaussian(last.mean[-count:], last.covariance[-count:, -count:])

    def predict(self, smooth: bool, wanted: Wanted, parts: bool = False) -> Iterator[Prediction]:
        days = zip(wanted, self.coefficients(smooth, list(wanted)), strict=True)
        tasks = [(self.models[day], each, wanted[day], parts) for day, each in days]
        return self.executor.stream(expand_day, tasks)

    def average(
        self, weights: Array, smooth: bool, first: int = 0
    ) -> tuple[Array, Array, float | None]:
        tasks = [(model, weights) for model in self.models[first:]]
        averages = self.executor.map(average_day, tasks, "Averaging the days")
        mean, variance = _daily_moments(
            averages, self.coefficients(smooth, range(first, len(self.models)))
        )
        if not smooth:
            return mean, variance, None
        loadings = np.array([each.slopes for each in averages]) @ self.space.loading
        shared = _shared_covariance(
            np.pad(loadings, ((first, 0), (0, 0))), self.filtered, self.smoothed
        )
        return mean, variance, float(variance.sum() + 2 * shared)

    def draw_coefficients(self, count: int, rng: np.random.Generator) -> Array:
        """Joint draws given all the days, (day, coefficient, draw)."""
        paths = sample_paths(self.filtered, count, rng)
        return self.space.offsets[:, :, None] + self.space.loading @ paths

    def draw_fields(self, count: int, rng: np.random.Generator, first: int = 0) -> Array:
        coefficients = self.draw_coefficients(count, rng)
        tasks = list(zip(self.models, coefficients, rng.spawn(len(self.models)), strict=True))
        return np.stack(self.executor.map(draw_field, tasks[first:], "Drawing the days"), axis=1)

    def draw_prior(self, rng: np.random.Generator, values: Mapping[str, Any]) -> Array:
        own = self.parameters
        idle = () if FINE_SCALES[own.fine_scale].has_dependence else ("fine_dependence",)
        shaping = [name for name in field_parameters(own) if name not in idle]
        check_names(own, values, shaping, "that shapes the sea")
        tasks = _draw_days(self.problem, override(own, values, hold=True), self.executor, rng)
        return np.stack(self.executor.map(_parts, tasks), axis=1)

    def draw_observations(self, rng: np.random.Generator) -> list[Array]:
        tasks = _draw_days(self.problem, self.parameters, self.executor, rng)
        return self.executor.map(_observe, tasks)


def _draw_days(
    problem: Problem, parameters: KalmanParameters, executor: Executor, rng: np.random.Generator
) -> list[tuple[DayModel, Array, np.random.Generator]]:
    """The lasting trend and the biases stay at their means; all else is drawn afresh."""
    space = StateSpace(parameters)
    evolving = space.evolving

    def noise(covariance: Array) -> Array:
        root = covariance_root(covariance[evolving, evolving])
        return root @ rng.standard_normal(len(root))

    state, tasks = noise(space.initial.covariance), []
    models = day_models(problem, parameters, executor.solver)
    for model, offset, step in zip(models, space.offsets, space.transitions, strict=True):
        state = step.propagator[evolving, evolving] @ state + noise(step.innovation)
        tasks.append((model, offset + space.loading[:, evolving] @ state, rng.spawn(1)[0]))
    return tasks


def _parts(model: DayModel, coefficients: Array, rng: np.random.Generator) -> Array:
    unobserved = replace(model, day=model.day.select(np.arange(0)))
    (field,) = draw_field(unobserved, coefficients[:, None], rng)
    system, (trend, weights, _) = DaySystem(unobserved), model.split(coefficients)
    terms = [system.covariates @ trend, system.basis @ weights]
    return np.array([*terms, field - sum(terms)])


def _observe(model: DayModel, coefficients: Array, rng: np.random.Generator) -> Array:
    day, field = model.day, _parts(model, coefficients, rng).sum(axis=0)
    noise = rng.standard_normal(len(day)) / np.sqrt(DaySystem(model).noise_precision)
    return day.footprints @ field + model.split(coefficients)[2][day.instrument] + noise


def _daily_moments(averages: Sequence[Average], coefficients: Sequence[Gaussian]) -> Array:
    """The means and the variances, (2, day)."""
    return np.array(
        [
            (offset + slopes @ mean, variance + slopes @ covariance @ slopes)
            for (offset, slopes, variance), (mean, covariance) in zip(
                averages, coefficients, strict=True
            )
        ]
    ).T


def _shared_covariance(loadings: Array, filtered: Filtered, smoothed: Smoothed) -> float:
    """The sum of cov(a(s)'x(s), a(t)'x(t)) over the days s < t, for the rows a of `loadings`."""
    carried, total = np.zeros(loadings.shape[1]), 0.0
    for before, now, gain, state in zip(
        loadings[:-1], loadings[1:], filtered.gains[1:], smoothed.states[2:], strict=True
    ):
        carried = (carried + before) @ gain
        total += carried @ state.covariance @ now
    return float(total)
