"""Maximum likelihood for the few-parameter model.

Each iteration is one pass over the days, a full maximisation over the dynamics, and one Newton
step in the local parameters σ², τ² and γ.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.estimation import tiles
from dfgp.estimation.ceilings import Ceilings, measure_ceilings
from dfgp.estimation.options import Estimate, Options, Step, trace_step
from dfgp.estimation.overrides import held_noise
from dfgp.estimation.persistence import fit_persistence
from dfgp.estimation.pooling import Pooled, Pooling, Quadratic
from dfgp.estimation.score import score_day
from dfgp.estimation.start import Exploration
from dfgp.inference.day import day_models
from dfgp.inference.posterior import Posterior
from dfgp.inference.state_space import StateSpace
from dfgp.linalg.executor import Executor
from dfgp.model.fine_scale import FINE_SCALES, MAX_DEPENDENCE
from dfgp.model.parameters import KalmanParameters
from dfgp.model.problem import Problem

MAX_ITERATIONS = 40
TOLERANCE = 0.5  # of log-likelihood: the step left is then within one standard error
_MAX_REACH = 2.0  # no step changes a variance by more than e²
_MIN_REACH = 1e-3
_SPREAD_ITERATIONS = 4  # the spread between days is then held, so that the objective stays put
_LEAST_DEPENDENCE = 0.02


class _Evaluation(NamedTuple):
    point: Pooled
    posterior: Posterior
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
    large = problem.grid.size > tiles.LARGE_GRID
    ceilings = measure_ceilings(problem, anchor.basis, seen.residual_variance)
    sample = tiles.on_tiles(problem) if large else problem
    pooling = _pooling(anchor, seen, options)
    estimate = _climb(sample, start, anchor, pooling, ceilings, options, executor)
    posterior = Posterior(
        problem, estimate.parameters, executor, None if large else estimate.summaries
    )
    if large:
        parameters, _ = fit_persistence(
            estimate.parameters, anchor, posterior.summaries, ceilings, options.fixed
        )
        posterior = Posterior(problem, parameters, executor, posterior.summaries)
    return estimate._replace(parameters=recentre(posterior), summaries=posterior.summaries)


def recentre(posterior: Posterior) -> KalmanParameters:
    """Move the wide priors of the lasting trend and the biases to their estimates."""
    parameters, space = posterior.parameters, posterior.space
    shift = space.loading[:, space.constant] @ posterior.filtered.states[-1].mean[space.constant]
    trend, _, biases = posterior.models[0].split(shift)
    return replace(
        parameters,
        bias=parameters.bias + biases,
        trend=replace(parameters.trend, mean=parameters.trend.mean + trend),
    )


def _climb(
    problem: Problem,
    start: KalmanParameters,
    anchor: KalmanParameters,
    pooling: Pooling,
    ceilings: Ceilings,
    options: Options,
    executor: Executor,
) -> Estimate:
    limit = options.max_iterations or MAX_ITERATIONS
    tolerance = TOLERANCE if options.tolerance is None else options.tolerance
    trace: list[Step] = []

    def evaluate(point: Pooled, parameters: KalmanParameters) -> _Evaluation:
        parameters = _with_local(parameters, point.daily, pooling.free)
        space = StateSpace(parameters)
        priors = space.coefficients([space.initial] * (len(problem.days) + 1))
        models = day_models(problem, parameters, executor.solver)
        tasks = [(*pair, bool(pooling.free[-1])) for pair in zip(models, priors, strict=True)]
        scores = executor.map(score_day, tasks)
        summaries = [score.summary for score in scores]
        parameters, objective = fit_persistence(
            parameters, anchor, summaries, ceilings, options.fixed
        )
        posterior = Posterior(problem, parameters, executor, summaries)
        gradient = [
            s.gradient(c) for s, c in zip(scores, posterior.coefficients(True), strict=True)
        ]
        local = Quadratic(np.array(gradient), _definite([score.information for score in scores]))
        structure = sum(score.structure_logdet for score in scores) / 2
        log_likelihood = posterior.filtered.log_likelihood + structure
        return _Evaluation(point, posterior, local, objective + structure, log_likelihood)

    daily = _local(start)
    daily = np.where(pooling.free, daily.clip(pooling.lower, pooling.upper), daily)
    common = np.median(daily, axis=0)
    daily = np.where(pooling.free & ~pooling.varies, common, daily)
    reach, converged = _MAX_REACH, False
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
            gain = (trial.objective - pooling.penalty(point, spread)) - (
                best.objective - pooling.penalty(best.point, spread)
            )
            moved = np.abs(point.daily - best.point.daily).max()
            reach = moved / 3 if gain < promised / 4 else min(2 * reach, _MAX_REACH)
            if gain > 0:
                best = trial
    return Estimate(best.posterior.parameters, converged, trace, best.posterior.summaries)


def _pooling(anchor: KalmanParameters, seen: Exploration, options: Options) -> Pooling:
    centre = np.median(_local(anchor), axis=0)
    has_dependence = FINE_SCALES[anchor.fine_scale].has_dependence
    free = np.append(
        ~held_noise(anchor, options.fixed),
        [
            "fine_variance" not in options.fixed,
            "fine_dependence" not in options.fixed and has_dependence,
        ],
    )
    varies = np.append(np.full(len(anchor.instruments), not options.shared_noise), [False, False])
    if not has_dependence and free[-2]:
        # White noise on the cells cannot be told from an instrument's own. As is usual in fixed
        # rank kriging, the semivariogram's nugget stands for σ², and τ² takes up the days' change.
        free[seen.densest], varies[-2] = False, True
    scale = np.log(np.append(seen.semivariance, seen.roughness))
    lower = np.append(np.log(seen.least_noise), scale[-1] - 10)
    return Pooling(
        centre,
        np.append(lower, -np.log1p(-_LEAST_DEPENDENCE)),
        np.append(scale + 15, -np.log1p(-MAX_DEPENDENCE)),
        free,
        free & varies,
    )


def _local(parameters: KalmanParameters) -> Array:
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
    return (vectors * values.clip(min=0)[:, None, :]) @ vectors.mT
