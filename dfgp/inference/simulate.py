"""New observations drawn from the model, at the places of the real ones."""

from dataclasses import replace

import numpy as np

from dfgp._types import Array
from dfgp.inference.day import DayModel, DaySystem, day_models
from dfgp.inference.sample import draw_field
from dfgp.inference.state_space import StateSpace
from dfgp.linalg.dense import covariance_root
from dfgp.linalg.executor import Executor
from dfgp.model.parameters import Parameters
from dfgp.model.problem import Problem


def simulate_observations(
    problem: Problem, parameters: Parameters, executor: Executor, rng: np.random.Generator
) -> Problem:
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
        tasks.append((model, offset + space.loading[:, evolving] @ state, *rng.spawn(1)))
    drawn = zip(problem.days, executor.map(_observe, tasks), strict=True)
    return replace(problem, days=tuple(replace(day, values=values) for day, values in drawn))


def _observe(model: DayModel, coefficients: Array, rng: np.random.Generator) -> Array:
    day = model.day
    unobserved = replace(model, day=day.select(np.arange(0)))
    (field,) = draw_field(unobserved, coefficients[:, None], rng)
    noise = rng.standard_normal(len(day)) / np.sqrt(DaySystem(model).noise_precision)
    return day.footprints @ field + model.split(coefficients)[2][day.instrument] + noise
