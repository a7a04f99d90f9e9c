"""The two ways to estimate the paper's structure, and where each starts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dfgp.data.grid import Grid
from dfgp.data.problem import Problem
from dfgp.engines.base import DayCost, DayFit, Engine, Estimate, Options, Prediction, Wanted
from dfgp.engines.basis import Basis
from dfgp.engines.exploration import Exploration, explore
from dfgp.engines.kalman.day import day_models, expand_day
from dfgp.engines.kalman.em import published_start, stochastic_em
from dfgp.engines.kalman.fine_scale import FINE_SCALES
from dfgp.engines.kalman.likelihood import maximise_likelihood
from dfgp.engines.kalman.parameters import (
    KalmanParameters,
    MatrixDynamics,
    ResolutionDynamics,
    Trend,
    override,
)
from dfgp.engines.kalman.posterior import KalmanPosterior
from dfgp.engines.kalman.sparse.cholesky import load_kernels
from dfgp.engines.parameters import common_fields
from dfgp.parallel.executor import Executor
from dfgp.parallel.libraries import INSTALL_CHOLMOD, is_falling_back

if TYPE_CHECKING:
    import xarray as xr

_BIAS_VARIANCE = 1.0  # °C²; far wider than any working instrument's bias
# A few days let U collapse in most directions. EM shrinks a variance in a few steps but takes
# hundreds to grow one, so a warm start gives U back this share, by judgement, of its start.
_REOPENING = 0.1
# In cells. SuperLU adds about a second to a week of `car` on 10,000, and five seconds on 30,000.
_SLOW_WITHOUT_CHOLMOD = 20_000


@dataclass(frozen=True)
class KalmanEngine(Engine):
    """The coefficients carry all that other days say, so a map needs no data but its own day's."""

    fine_scale: str
    context_days = 0

    @property
    def day_cost(self) -> DayCost:
        return DayCost(1500 if FINE_SCALES[self.fine_scale].has_dependence else 800, 30)

    def load(self, dataset: "xr.Dataset") -> KalmanParameters:
        return KalmanParameters.load(dataset)

    def posterior(
        self, problem: Problem, estimate: Estimate, executor: Executor
    ) -> KalmanPosterior:
        return KalmanPosterior(problem, estimate.parameters, executor, estimate.summaries)

    def predict(
        self,
        problem: Problem,
        fits: Mapping[int, DayFit],
        smooth: bool,
        wanted: Wanted,
        parts: bool,
        executor: Executor,
    ) -> Iterator[Prediction]:
        """Carry each day's coefficients to its cells. They are smoothed or filtered already."""
        tasks = []
        for day, targets in wanted.items():
            alone = problem.on(range(day, day + 1))
            (model,) = day_models(alone, fits[day].parameters.on_days(alone.dates), executor.solver)
            tasks.append((model, fits[day].coefficients, targets, parts))
        return executor.stream(expand_day, tasks)

    def advice(self, grid: Grid) -> str | None:
        # An independent fine scale has a factor of small blocks, which any solver makes at once.
        fills_in = FINE_SCALES[self.fine_scale].has_dependence
        if fills_in and grid.size >= _SLOW_WITHOUT_CHOLMOD and is_falling_back():
            return (
                f"CHOLMOD is missing, so the {self.name} model uses the slower SuperLU; for full "
                f"speed, {INSTALL_CHOLMOD}."
            )
        return None

    def warm_up(self, executor: Executor) -> None:
        executor.warm_up(load_kernels)


class MaximumLikelihood(KalmanEngine):
    """A variance and a correlation for each resolution, with the trend in the state."""

    def estimate(
        self, problem: Problem, options: Options, executor: Executor, earlier: Any = None
    ) -> Estimate:
        explored = explore(problem)
        basis = options.basis_on(problem.grid)
        guess = starting_parameters(problem, basis, explored, self.name, self.fine_scale)
        fresh = _with_given(guess, options)
        start = _warm_start(fresh, earlier, problem, options)
        return maximise_likelihood(problem, start, fresh, explored, options, executor)


class StochasticEM(KalmanEngine):
    """Free matrices and daily parameters, as published."""

    settings = (*Engine.settings, "draws", "block_days")

    def estimate(
        self, problem: Problem, options: Options, executor: Executor, earlier: Any = None
    ) -> Estimate:
        explored = explore(problem)
        basis = options.basis_on(problem.grid)
        guess = starting_parameters(problem, basis, explored, self.name, self.fine_scale)
        fresh = _with_given(published_start(problem, guess, explored, options), options)
        start = _warm_start(fresh, earlier, problem, options)
        return stochastic_em(problem, start, explored, options, executor)


def _with_given(guess: KalmanParameters, options: Options) -> KalmanParameters:
    return override(override(guess, options.start, hold=False), options.fixed, hold=True)


def starting_parameters(
    problem: Problem, basis: Basis, explored: Exploration, model: str, fine_scale: str
) -> KalmanParameters:
    """Few-parameter dynamics, with the trend and the biases in the state."""
    days = len(problem.days)
    covariates = len(explored.coefficients)
    levels = len(basis.spacing_km)
    # Neighbours in a long-range CAR have a semivariance of τ²/4.
    fine_variance = explored.roughness * (4 if fine_scale == "car" else 1)
    return KalmanParameters(
        **common_fields(model, problem),
        noise_variance=np.tile(explored.nugget, (days, 1)),
        bias=np.zeros(len(problem.instruments)),
        bias_variance=_BIAS_VARIANCE * (np.arange(len(problem.instruments)) > 0),
        fine_scale=fine_scale,
        fine_variance=np.full(days, fine_variance),
        fine_dependence=np.full(days, 0.99 if fine_scale == "car" else 0.0),
        trend=Trend(
            problem.covariate_names,
            explored.covariate_centre,
            explored.covariate_scale,
            mean=np.tile(explored.coefficients, (days, 1)),
            lasting_variance=np.full(covariates, 1 + 4 * explored.variance),
            daily_variance=explored.residual_variance * np.where(np.arange(covariates), 0.01, 0.1),
            daily_correlation=np.full(covariates, 0.7),
        ),
        basis=basis,
        dynamics=ResolutionDynamics(
            np.full(levels, explored.residual_variance / (2 * levels)), np.full(levels, 0.8)
        ),
    )


def _warm_start(
    fresh: KalmanParameters, earlier: KalmanParameters | None, problem: Problem, options: Options
) -> KalmanParameters:
    """Earlier estimates, except for the priors and for instruments that had shown nothing yet."""
    if earlier is None:
        return fresh
    was_seen = problem.until(len(earlier.days)).counts.any(axis=0)
    start = earlier.on_days(fresh.days)
    mean = fresh.trend.mean.copy()
    dynamics = earlier.dynamics
    if isinstance(dynamics, MatrixDynamics) and isinstance(fresh.dynamics, MatrixDynamics):
        mean[: len(earlier.days)] = earlier.trend.mean
        blocks = dynamics.blocks(fresh.dynamics.block_start)
        dynamics = replace(
            fresh.dynamics,
            initial_covariance=dynamics.initial_covariance,
            propagator=dynamics.propagator[blocks],
            innovation=dynamics.innovation[blocks] + _REOPENING * fresh.dynamics.innovation,
        )
    noise = np.where(was_seen, start.noise_variance, fresh.noise_variance)
    trend = replace(start.trend, mean=mean, lasting_variance=fresh.trend.lasting_variance)
    start = replace(start, noise_variance=noise, bias=fresh.bias, trend=trend, dynamics=dynamics)
    return override(start, options.fixed, hold=True)
