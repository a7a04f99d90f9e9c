"""The named models, and the way each is estimated."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfgp.errors import InputError
from dfgp.estimation.likelihood import maximise_likelihood
from dfgp.estimation.multiscale.fit import fit_across_gaps
from dfgp.estimation.options import Estimate, Options
from dfgp.estimation.overrides import override
from dfgp.estimation.sem import published_start, stochastic_em
from dfgp.estimation.start import explore, starting_parameters
from dfgp.linalg.executor import Executor
from dfgp.model.basis import Basis
from dfgp.model.dynamics import MatrixDynamics
from dfgp.model.parameters import KalmanParameters
from dfgp.model.problem import Problem


class Recipe(NamedTuple):
    fine_scale: str
    free_matrices: bool  #: estimated by stochastic EM


DEFAULT_MODEL = "multiscale"
MODELS = {
    "multiscale": Recipe("multiscale", free_matrices=False),
    "car": Recipe("car", free_matrices=False),
    "paper": Recipe("car", free_matrices=True),
    "fixed-rank": Recipe("independent", free_matrices=False),
    "fixed-rank-em": Recipe("independent", free_matrices=True),
}
# A few days let U collapse in most directions. EM shrinks a variance in a few steps but takes
# hundreds to grow one, so a warm start gives U back this share of its starting value.
_REOPENING = 0.1
_GROWTH = 1.2


def resolve_model(name: str) -> str:
    name = DEFAULT_MODEL if name == "default" else name
    if name not in MODELS:
        raise InputError(
            f"There is no model {name!r}; choose from default, {', '.join(MODELS)}, or "
            "local-kriging (the class LocalKriging in Python)."
        )
    return name


def estimate(
    problem: Problem,
    basis: Basis,
    model: str,
    options: Options,
    executor: Executor,
    warm: KalmanParameters | None = None,
) -> Estimate:
    """Estimate a model's parameters, from those of earlier days if `warm` is given."""
    if model == "multiscale":
        return fit_across_gaps(problem, basis, options, executor)
    recipe, seen = MODELS[model], explore(problem)
    anchor = starting_parameters(problem, basis, seen, model, recipe.fine_scale)
    if recipe.free_matrices:
        anchor = published_start(problem, anchor, seen, options)
    anchor = override(override(anchor, options.start, hold=False), options.fixed, hold=True)
    start = anchor
    if warm is not None:
        start = override(_warm_start(anchor, warm, problem), options.fixed, hold=True)
    if recipe.free_matrices:
        return stochastic_em(problem, start, seen, options, executor)
    return maximise_likelihood(problem, start, anchor, seen, options, executor)


def estimate_day_by_day(
    problem: Problem, basis: Basis, model: str, options: Options, executor: Executor, first: int = 0
) -> Iterator[Estimate | None]:
    """For each day u after the `first`, an estimate from days 1..u alone; None before any data."""
    latest, used = None, 0
    for stop, day in enumerate(problem.days[first:], start=first + 1):
        past = problem.until(stop)
        # The multiscale model has no daily parameters, and one more day moves its own little.
        is_due = model != "multiscale" or past.counts.sum() >= _GROWTH * used or _has_newcomer(past)
        if (len(day) and is_due) or (latest is None and past.counts.any()):
            used = past.counts.sum()
            warm = latest.parameters if latest else None
            latest = estimate(past, basis, model, options, executor, warm)
        elif latest:
            latest = latest._replace(
                parameters=latest.parameters.on_days(past.dates), summaries=None
            )
        yield latest


def _has_newcomer(problem: Problem) -> bool:
    """Whether the last day brings an instrument's first data, or at least doubles them."""
    return bool((problem.counts[-1] > problem.counts[:-1].sum(axis=0)).any())


def _warm_start(
    fresh: KalmanParameters, warm: KalmanParameters, problem: Problem
) -> KalmanParameters:
    """Earlier estimates, except for the priors and for instruments that had shown nothing yet."""
    earlier = len(warm.days)
    known = problem.until(earlier).counts.any(axis=0)
    start = warm.on_days(fresh.days)
    mean, dynamics = fresh.trend.mean.copy(), warm.dynamics
    if isinstance(dynamics, MatrixDynamics) and isinstance(fresh.dynamics, MatrixDynamics):
        mean[:earlier] = warm.trend.mean
        starts = fresh.dynamics.block_start
        blocks = dynamics.blocks(starts)
        dynamics = MatrixDynamics(
            dynamics.initial_covariance,
            dynamics.propagator[blocks],
            dynamics.innovation[blocks] + _REOPENING * fresh.dynamics.innovation,
            starts,
        )
    return replace(
        start,
        noise_variance=np.where(known, start.noise_variance, fresh.noise_variance),
        bias=fresh.bias,
        trend=replace(start.trend, mean=mean, lasting_variance=fresh.trend.lasting_variance),
        dynamics=dynamics,
    )
