"""Fields and observations drawn from the model alone, with no regard to the data."""

from dataclasses import replace

import numpy as np

from dfgp._types import Array
from dfgp.inference.day import DayModel, DaySystem, day_models
from dfgp.inference.sample import draw_field
from dfgp.inference.state_space import StateSpace
from dfgp.linalg.dense import covariance_root
from dfgp.linalg.executor import Executor
from dfgp.model.parameters import KalmanParameters
from dfgp.model.problem import Problem


def simulate_observations(
    problem: Problem, parameters: KalmanParameters, executor: Executor, rng: np.random.Generator
) -> Problem:
    """New values at the places of the real observations."""
    tasks = _draw_days(problem, parameters, executor, rng)
    drawn = zip(problem.days, executor.map(_observe, tasks), strict=True)
    return replace(problem, days=tuple(replace(day, values=values) for day, values in drawn))


def simulate_parts(
    problem: Problem, parameters: KalmanParameters, executor: Executor, rng: np.random.Generator
) -> Array:
    """The trend, basis and fine-scale terms of one field, (term, day, cell)."""
    return np.stack(executor.map(_parts, _draw_days(problem, parameters, executor, rng)), axis=1)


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
