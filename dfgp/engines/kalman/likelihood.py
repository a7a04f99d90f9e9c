"""Maximum likelihood for the few-parameter model.

Each iteration is one pass over the days, a full maximisation over the dynamics, and one Newton
step in the local parameters σ², τ² and γ. On a large grid, a spread of tiles stands in for the
whole while the local parameters are estimated.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import with_mask
from dfgp.data.problem import Problem
from dfgp.engines.base import Estimate, Options, Step
from dfgp.engines.exploration import Exploration
from dfgp.engines.kalman.day import day_models
from dfgp.engines.kalman.fine_scale import FINE_SCALES
from dfgp.engines.kalman.parameters import KalmanParameters, trace_step
from dfgp.engines.kalman.persistence import fit_persistence, measure_variance_bounds
from dfgp.engines.kalman.pooling import Pooled, Pooling, Quadratic
from dfgp.engines.kalman.posterior import KalmanPosterior, StateSpace
from dfgp.engines.kalman.score import Score, score_day
from dfgp.engines.parameters import MAX_DEPENDENCE, held_noise
from dfgp.parallel.executor import Executor

# These trade time against how closely the maximum is reached. They are set by judgement.
MAX_ITERATIONS = 40
TOLERANCE = 0.5  # of log-likelihood: the step left is then within one standard error
_MAX_REACH = 2.0  # no step changes a variance by more than e²
_MIN_REACH = 1e-3  # the search gives up when only shorter steps are trusted
_SPREAD_ITERATIONS = 4  # the spread between days is then held, so that the objective stays put
_LEAST_DEPENDENCE = 0.02

# Tiles save time and memory, and lose precision in σ², τ² and γ. Their sizes are by judgement.
LARGE_GRID = 160_000  # sea cells
TILE_SIDE = 96
TILE_COUNT = 12


class _Evaluation(NamedTuple):
    point: Pooled
    posterior: KalmanPosterior
    local: Quadratic
    objective: float  #: the log-likelihood, less the tie on the dynamics
    log_likelihood: float


def maximise_likelihood(
    problem: Problem,
    start: KalmanParameters,
    anchor: KalmanParameters,
    seen: Exploration,
    options: Options,
    executor: Executor,
) -> Estimate:
    """Climb from `start`. What the data cannot determine stays near `anchor`."""
    is_large = problem.grid.size > LARGE_GRID
    bounds = measure_variance_bounds(problem, anchor.basis, seen.residual_variance)
    fit_dynamics = partial(fit_persistence, anchor, bounds, options.fixed)
    sample = on_tiles(problem) if is_large else problem
    found = _climb(sample, start, _pooling(anchor, seen, options), fit_dynamics, options, executor)
    summaries = None if is_large else found.summaries
    posterior = KalmanPosterior(problem, found.parameters, executor, summaries)
    if is_large:
        posterior = posterior.with_state(fit_dynamics(found.parameters, posterior.summaries)[0])
    return found._replace(parameters=posterior.recentred(), summaries=posterior.summaries)


def _climb(
    problem: Problem,
    start: KalmanParameters,
    pooling: Pooling,
    fit_dynamics: Callable[..., tuple[KalmanParameters, float]],
    options: Options,
    executor: Executor,
) -> Estimate:
    """A trust-region search: `reach` shrinks after a step that gains far less than it promised."""
    limit = options.max_iterations or MAX_ITERATIONS
    tolerance = TOLERANCE if options.tolerance is None else options.tolerance
    trace: list[Step] = []

    def evaluate(point: Pooled, parameters: KalmanParameters) -> _Evaluation:
        """One pass over the days at these local parameters, then the best dynamics for them."""
        parameters = _with_local(parameters, point.daily, pooling.free)
        space = StateSpace(parameters)
        priors = [space.coefficients(day, space.initial) for day in range(len(problem.days))]
        models = day_models(problem, parameters, executor.solver)
        tasks = [(*pair, bool(pooling.free[-1])) for pair in zip(models, priors, strict=True)]
        scores = executor.map(score_day, tasks)
        summaries = [score.summary for score in scores]
        parameters, objective = fit_dynamics(parameters, summaries)
        posterior = KalmanPosterior(problem, parameters, executor, summaries)
        gradient = list(map(Score.gradient, scores, posterior.coefficients(True)))
        local = Quadratic(np.array(gradient), _definite([score.information for score in scores]))
        structure = sum(score.structure_logdet for score in scores) / 2
        log_likelihood = posterior.filtered.log_likelihood + structure
        return _Evaluation(point, posterior, local, objective + structure, log_likelihood)

    daily = _local(start)
    daily = np.where(pooling.free, daily.clip(pooling.lower, pooling.upper), daily)
    common = np.median(daily, axis=0)
    daily = np.where(pooling.free & ~pooling.varies, common, daily)
    reach = _MAX_REACH
    with executor.track("Estimating", limit) as advance:
        best = evaluate(Pooled(common, daily), start)
        while True:
            trace.append(trace_step(best.posterior.parameters, best.log_likelihood))
            advance()
            if len(trace) <= _SPREAD_ITERATIONS:
                spread = pooling.estimate_spread(best.point, best.local)
            converged = pooling.step(best.point, best.local, spread, _MAX_REACH)[1] < tolerance
            if converged or len(trace) >= limit or reach < _MIN_REACH:
                break
            point, promised = pooling.step(best.point, best.local, spread, reach)
            trial = evaluate(point, best.posterior.parameters)
            before = best.objective - pooling.penalty(best.point, spread)
            gain = trial.objective - pooling.penalty(point, spread) - before
            moved = np.abs(point.daily - best.point.daily).max()
            reach = moved / 3 if gain < promised / 4 else min(2 * reach, _MAX_REACH)
            if gain > 0:
                best = trial
    return Estimate(best.posterior.parameters, converged, trace, best.posterior.summaries)


def _pooling(anchor: KalmanParameters, seen: Exploration, options: Options) -> Pooling:
    """Which local parameters are estimated, which of them vary by day, and their bounds."""
    has_dependence = FINE_SCALES[anchor.fine_scale].has_dependence
    fits_variance = "fine_variance" not in options.fixed
    fits_dependence = "fine_dependence" not in options.fixed and has_dependence
    free = np.append(~held_noise(anchor, options.fixed), [fits_variance, fits_dependence])
    varies = np.append(np.full(len(anchor.instruments), not options.shared_noise), [False, False])
    if fits_variance and not has_dependence:
        # White noise on the cells cannot be told from an instrument's own. As is usual in fixed
        # rank kriging, the semivariogram's nugget stands for σ², and τ² takes up the days' change.
        free[seen.densest] = False
        varies[-2] = True
    scale = np.log(np.append(seen.semivariance, seen.roughness))
    lower = np.append(np.log(seen.least_noise), [scale[-1] - 10, -np.log1p(-_LEAST_DEPENDENCE)])
    upper = np.append(scale + 15, -np.log1p(-MAX_DEPENDENCE))
    return Pooling(np.median(_local(anchor), axis=0), lower, upper, free, free & varies)


def _local(parameters: KalmanParameters) -> Array:
    """A row for each day: ln σ² of each instrument, ln τ², and -ln(1 - γ)."""
    variances = np.column_stack([parameters.noise_variance, parameters.fine_variance])
    return np.column_stack([np.log(variances), -np.log1p(-parameters.fine_dependence)])


def _with_local(parameters: KalmanParameters, daily: Array, free: Array) -> KalmanParameters:
    return replace(
        parameters,
        noise_variance=np.where(free[:-2], np.exp(daily[:, :-2]), parameters.noise_variance),
        fine_variance=np.where(free[-2], np.exp(daily[:, -2]), parameters.fine_variance),
        fine_dependence=np.where(free[-1], -np.expm1(-daily[:, -1]), parameters.fine_dependence),
    )


def _definite(matrices: list[Array]) -> Array:
    """Remove the negative curvature that rounding can leave."""
    values, vectors = np.linalg.eigh(np.array(matrices))
    return (vectors * values.clip(min=0)[:, None, :]) @ vectors.swapaxes(-1, -2)


def on_tiles(problem: Problem, side: int = TILE_SIDE, count: int = TILE_COUNT) -> Problem:
    """The problem on some square tiles, with the observations that lie wholly on them."""
    rows, columns = np.nonzero(problem.grid.sea)
    tile = rows // side * -(-len(problem.grid.lon) // side) + columns // side
    kept = np.isin(tile, _choose_tiles(problem, tile, count))
    sea = problem.grid.sea.copy()
    sea[rows[~kept], columns[~kept]] = False

    days = []
    for whole in problem.days:
        day = whole.select(np.flatnonzero(whole.footprints @ ~kept == 0))
        footprints = day.footprints[:, kept]
        days.append(replace(day, footprints=footprints, covariates=day.covariates[kept]))
    return replace(problem, grid=with_mask(problem.grid, sea), days=tuple(days))


def _choose_tiles(problem: Problem, tile: Array, count: int) -> list[int]:
    """Sample tiles evenly through the data, and add one for any instrument that they miss."""
    held = np.zeros((tile.max() + 1, len(problem.instruments)))
    for day in problem.days:
        first_cell = day.footprints.indices[day.footprints.indptr[:-1]]
        np.add.at(held, (tile[first_cell], day.instrument), 1)
    held = held[:, held.any(axis=0)]
    running = np.cumsum((held / held.sum(axis=0)).mean(axis=1))
    chosen = list(np.searchsorted(running, (np.arange(count) + 0.5) / count))
    return chosen + list(held[:, ~held[chosen].any(axis=0)].argmax(axis=0))
