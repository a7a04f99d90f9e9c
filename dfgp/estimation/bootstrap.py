"""Standard errors of the parameters, by parametric bootstrap."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dfgp.estimation.models import estimate
from dfgp.estimation.options import Estimate, Options
from dfgp.inference.patches.posterior import PatchPosterior
from dfgp.inference.simulate import simulate_observations
from dfgp.linalg.executor import Executor
from dfgp.model.multiscale import MultiscaleParameters
from dfgp.model.parameters import KalmanParameters, Parameters
from dfgp.model.problem import Problem


def replicate_estimates(
    problem: Problem,
    parameters: Parameters,
    options: Options,
    executor: Executor,
    replicates: int,
    seed: int,
) -> Iterator[Estimate]:
    """Estimates from data drawn from the fitted model.

    Each starts from its own data, as the real fit did. Starting at the truth would let a slow
    estimator stay there and understate its error.
    """
    quiet = replace(executor, progress=False)
    with executor.track("Bootstrap", replicates) as advance:
        for rng in np.random.default_rng(seed).spawn(replicates):
            drawn = _draw(problem, parameters, quiet, rng)
            reseeded = replace(options, seed=int(rng.integers(2**32)))
            yield estimate(drawn, parameters.basis, parameters.model, reseeded, quiet)
            advance()


def _draw(
    problem: Problem, parameters: Parameters, executor: Executor, rng: np.random.Generator
) -> Problem:
    if isinstance(parameters, KalmanParameters):
        return simulate_observations(problem, parameters, executor, rng)
    assert isinstance(parameters, MultiscaleParameters)
    _, drawn = PatchPosterior(problem, parameters, executor).simulate(rng)
    days = (
        replace(
            day, values=values + day.footprints @ parameters.trend(day.covariates, problem.grid)
        )
        for day, values in zip(problem.days, drawn, strict=True)
    )
    return replace(problem, days=tuple(days))
