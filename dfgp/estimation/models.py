"""The named models, and the way each is estimated."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfgp.errors import InputError
from dfgp.estimation.likelihood import maximise_likelihood
from dfgp.estimation.options import Estimate, Options
from dfgp.estimation.overrides import override
from dfgp.estimation.start import explore, starting_parameters
from dfgp.linalg.executor import Executor
from dfgp.model.basis import Basis
from dfgp.model.parameters import Parameters, on_days
from dfgp.model.problem import Problem


class Recipe(NamedTuple):
    fine_scale: str


DEFAULT_MODEL = "car"
MODELS = {"car": Recipe("car")}


def resolve_model(name: str) -> str:
    name = DEFAULT_MODEL if name == "default" else name
    if name not in MODELS:
        raise InputError(f"There is no model {name!r}; choose from default, {', '.join(MODELS)}.")
    return name


def estimate(
    problem: Problem,
    basis: Basis,
    model: str,
    options: Options,
    executor: Executor,
    warm: Parameters | None = None,
) -> Estimate:
    """Estimate a model's parameters, from `warm` if it is given."""
    seen = explore(problem)
    anchor = starting_parameters(problem, basis, seen, model, MODELS[model].fine_scale)
    anchor = override(override(anchor, options.start, hold=False), options.fixed, hold=True)
    start = anchor if warm is None else _warm_start(anchor, warm, problem, options)
    return maximise_likelihood(problem, start, anchor, seen, options, executor)


def _warm_start(
    fresh: Parameters, warm: Parameters, problem: Problem, options: Options
) -> Parameters:
    """Earlier estimates, except for the priors and for instruments that had shown nothing yet."""
    known = problem.until(len(warm.days)).counts.any(axis=0)
    warm = on_days(warm, fresh.days)
    start = replace(
        warm,
        noise_variance=np.where(known, warm.noise_variance, fresh.noise_variance),
        bias=fresh.bias,
        trend=replace(
            warm.trend, mean=fresh.trend.mean, lasting_variance=fresh.trend.lasting_variance
        ),
    )
    return override(start, options.fixed, hold=True)
