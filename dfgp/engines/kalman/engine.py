"""The two ways to estimate the paper's structure, and where each starts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dfgp.data.grid import Grid
from dfgp.data.problem import Problem
from dfgp.engines.base import (
    DayCost,
    DayFit,
    Engine,
    Estimate,
    Options,
    Posterior,
    Prediction,
    Wanted,
)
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
# hundreds to grow one, so a warm start gives U back this share of its starting value.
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

    def posterior(self, problem: Problem, estimate: Estimate, executor: Executor) -> Posterior:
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

    def _first_guess(
        self, problem: Problem, seen: Exploration, options: Options
    ) -> KalmanParameters:
        basis = options.basis_on(problem.grid)
        return starting_parameters(problem, basis, seen, self.name, self.fine_scale)


class MaximumLikelihood(KalmanEngine):
    """A variance and a correlation for each resolution, with the trend in the state."""

    def estimate(
        self, problem: Problem, options: Options, executor: Executor, earlier: Any = None
    ) -> Estimate:
        seen = explore(problem)
        start, anchor = _starts(
            self._first_guess(problem, seen, options), earlier, problem, options
        )
        return maximise_likelihood(problem, start, anchor, seen, options, executor)


class StochasticEM(KalmanEngine):
    """Free matrices and daily parameters, as published."""

    settings = (*Engine.settings, "draws", "block_days")

    def estimate(
        self, problem: Problem, options: Options, executor: Executor, earlier: Any = None
    ) -> Estimate:
        seen = explore(problem)
        guess = published_start(problem, self._first_guess(problem, seen, options), seen, options)
        start, _ = _starts(guess, earlier, problem, options)
        return stochastic_em(problem, start, seen, options, executor)


def _starts(
    guess: KalmanParameters, earlier: KalmanParameters | None, problem: Problem, options: Options
) -> tuple[KalmanParameters, KalmanParameters]:
    """Where to start, and where a fit with no earlier days would; both with the user's values."""
    fresh = override(override(guess, options.start, hold=False), options.fixed, hold=True)
    if earlier is None:
        return fresh, fresh
    return override(_warm_start(fresh, earlier, problem), options.fixed, hold=True), fresh


def starting_parameters(
    problem: Problem, basis: Basis, seen: Exploration, model: str, fine_scale: str
) -> KalmanParameters:
    """Few-parameter dynamics, with the trend and the biases in the state."""
    days, covariates = len(problem.days), len(seen.coefficients)
    levels = len(basis.spacing_km)
    # Neighbours in a long-range CAR have a semivariance of τ²/4.
    fine_variance = seen.roughness * (4 if fine_scale == "car" else 1)
    return KalmanParameters(
        **common_fields(model, problem),
        noise_variance=np.tile(seen.nugget, (days, 1)),
        bias=np.zeros(len(problem.instruments)),
        bias_variance=_BIAS_VARIANCE * (np.arange(len(problem.instruments)) > 0),
        fine_scale=fine_scale,
        fine_variance=np.full(days, fine_variance),
        fine_dependence=np.full(days, 0.99 if fine_scale == "car" else 0.0),
        trend=Trend(
            problem.covariate_names,
            seen.covariate_centre,
            seen.covariate_scale,
            mean=np.tile(seen.coefficients, (days, 1)),
            lasting_variance=np.full(covariates, 1 + 4 * seen.variance),
            daily_variance=seen.residual_variance * np.where(np.arange(covariates), 0.01, 0.1),
            daily_correlation=np.full(covariates, 0.7),
        ),
        basis=basis,
        dynamics=ResolutionDynamics(
            np.full(levels, seen.residual_variance / (2 * levels)), np.full(levels, 0.8)
        ),
    )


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
