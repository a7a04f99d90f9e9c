"""Fisher scoring of the predictive density across gaps, then calibration of the variances.

The components overlap in what they can explain, so a wide Gaussian prior ties their logarithms to
a power law and to their neighbours in scale. Thin data then still give a sensible model.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize
from scipy.special import chdtri

from dfgp._types import Array
from dfgp.data.problem import Problem, each_pass
from dfgp.engines.base import Estimate, Options, Step
from dfgp.engines.exploration import explore
from dfgp.engines.multiscale import shared_errors, tuning
from dfgp.engines.multiscale.blocks import FIELDS, VALUE, BlockAverages
from dfgp.engines.multiscale.derivatives import TARGETS
from dfgp.engines.multiscale.gaps import GapErrors, Trial, make_gaps
from dfgp.engines.multiscale.parameters import MultiscaleParameters, VarianceScaling
from dfgp.engines.multiscale.patches import PatchModel
from dfgp.engines.multiscale.prediction import region_as_a_patch
from dfgp.engines.multiscale.starting import HELD, Packing, ParameterPrior, begin, pack, unpack
from dfgp.engines.multiscale.tree import tree_on
from dfgp.parallel.executor import Executor

_SQUARE_OF_95 = chdtri(1, 1 / 20)


def fit_across_gaps(problem: Problem, options: Options, executor: Executor) -> Estimate:
    """Start, climb the score, settle the shared errors, and calibrate the standard errors."""
    sample = _fullest_days(problem)
    parameters, prior, overlap = begin(sample, explore(sample), options)
    at = Packing.of(parameters)
    trend = parameters.trend
    averages = BlockAverages.of(problem.grid, sample.days, parameters, executor)
    # With few data, more gaps would only score the same pixels again.
    count = int(np.clip(sample.counts.sum() // TARGETS, tuning.GAPS // 2, tuning.GAPS))
    gaps = make_gaps(averages, count, np.random.default_rng(options.seed), overlap)
    limit = options.max_iterations or tuning.MAX_ITERATIONS
    tolerance = options.tolerance or tuning.TOLERANCE

    trace: list[Step] = []
    converged = False
    with executor.track("Estimating", limit) as advance:
        while not converged and len(trace) < limit:
            if len(trace) in (0, tuning.ROUGH_STEPS):  # the best averages depend on the memory
                trial = Trial.of(averages, sample.days, trend, gaps, parameters, executor)
            is_rough = len(trace) < tuning.ROUGH_STEPS
            with_geometry = len(trace) <= tuning.ROUGH_STEPS  # it settles early, and is costly
            used = count // 3 if is_rough else count
            errors = trial.errors(parameters, used, True, executor, with_geometry)
            ratio = parameters.scaling.ratio(errors.squares, errors.counts)
            ratio /= np.exp(np.log(ratio[errors.weight > 0]).mean())
            trace.append(_trace_step(parameters, errors, ratio))

            here = pack(parameters)
            gradient, information = errors.quadratic(ratio)
            gradient -= prior.precision @ (here - prior.mean)
            gradient[at.geometry] *= with_geometry
            information += prior.precision
            step = _newton_step(here, gradient, information, prior, at)
            step *= tuning.STEP_SHRINKING ** max(len(trace) - tuning.FULL_STEPS, 0)
            parameters = unpack(parameters, here + step)
            gain = step @ information @ step / 2
            converged = not is_rough and gain < max(tolerance * len(ratio), tuning.LEAST_GAIN)
            advance()
        parameters = shared_errors.settle(parameters, sample, options.fixed, overlap)
        offset_precision = prior.precision.diagonal()[at.offsets]
        if (is_free := offset_precision < HELD).any():
            parameters = _with_unmatched_offsets(
                parameters, averages, is_free, 1 / offset_precision
            )
        scaling = _calibrate(parameters.scaling, trial.errors(parameters, count, False, executor))

    parameters = replace(parameters, scaling=scaling).on_days(problem.dates)
    return Estimate(parameters, bool(converged), trace)


def _newton_step(
    here: Array, gradient: Array, information: Array, prior: ParameterPrior, at: Packing
) -> Array:
    """Newton's step, damped until no logarithm moves far, and kept within the bounds."""
    is_held = prior.precision.diagonal() >= HELD
    is_free = ~is_held & ~((here <= prior.lower + 1e-9) & (gradient < 0))
    is_logarithm = np.arange(len(here)) < at.offsets.start
    is_logarithm[at.geometry][:2] = True
    step = np.zeros(len(here))
    damping = 0.0
    while True:
        damped = information + damping * np.diag(is_logarithm)
        step[is_free] = np.linalg.solve(damped[np.ix_(is_free, is_free)], gradient[is_free])
        if np.abs(step[is_logarithm]).max() <= tuning.LONGEST_STEP:
            return np.maximum(step, prior.lower - here)
        damping = 2 * damping + tuning.FIRST_DAMPING


def _with_unmatched_offsets(
    parameters: MultiscaleParameters, averages: BlockAverages, is_free: Array, prior: Array
) -> MultiscaleParameters:
    """Offsets that no matchups measured, as when one satellite follows another.

    Only the sea's memory links such passes, and the gaps see too little of it to be trusted. So
    this is generalised least squares on large averages, around the days when an instrument starts
    or stops. `prior` is each offset's variance.
    """
    has_data = np.array([[len(each.rows) > 0 for each in day] for day in averages.passes])
    by_instrument = (has_data[:, averages.instrument == n].any(1) for n in set(averages.instrument))
    ends = np.unique([np.flatnonzero(days)[[0, -1]] for days in by_instrument if days.any()])
    is_inner = (ends > 0) & (ends < len(averages.passes) - 1)
    centres: list[int] = []
    for day in ends[is_inner] if is_inner.any() else [len(averages.passes) // 2]:
        if not centres or day - centres[-1] > tuning.CONTEXT_DAYS // 2:
            centres.append(day)

    offsets, variance = parameters.offsets * ~is_free, parameters.offset_variance.copy()
    information, score = np.diag(1 / prior[is_free]), np.zeros(is_free.sum())
    model = PatchModel.of(averages.grid, parameters)
    for span in averages.spans(np.array(centres), False):
        chosen, root = region_as_a_patch(averages, model, parameters, span)
        design = averages.design[chosen[:, 0], chosen[:, 1]]
        values = averages.pyramids[(*chosen.T, VALUE)] - design @ offsets
        whitened = solve_triangular(root, np.c_[design[:, is_free], values], lower=True)
        information += whitened[:, :-1].T @ whitened[:, :-1]
        score += whitened[:, :-1].T @ whitened[:, -1]
    offsets[is_free] = np.linalg.solve(information, score)
    variance[is_free] = np.linalg.inv(information).diagonal()
    (bias, day_night), (of_bias, of_day_night) = offsets.reshape(2, -1), variance.reshape(2, -1)
    errors = replace(parameters.pass_errors, day_night=day_night, day_night_variance=of_day_night)
    return replace(parameters, bias=bias, bias_variance=of_bias, pass_errors=errors)


def _fullest_days(problem: Problem) -> Problem:
    """As many days in a row as memory allows, where every instrument has the most data."""
    slots = max(len(problem.instruments), *(len(list(each_pass(day))) for day in problem.days))
    bytes_a_day = 4 * FIELDS * len(tree_on(problem.grid).level) * slots
    length = max(int(tuning.AVERAGES_BYTES / bytes_a_day), tuning.LEAST_DAYS)
    if length >= len(problem.days):
        return problem
    shares = problem.counts / problem.counts.sum(axis=0).clip(1)
    running = np.cumsum(np.pad(shares, ((1, 0), (0, 0))), axis=0)
    start = int(np.sqrt(running[length:] - running[:-length]).sum(axis=1).argmax())
    return replace(problem, days=problem.days[start : start + length])


def _calibrate(start: VarianceScaling, errors: GapErrors) -> VarianceScaling:
    """The likeliest local variance scaling near the usual one, widened until its intervals hold."""
    variances = errors.from_field[errors.weight > 0]
    typical = np.array(max(np.median(variances), 1e-12) if len(variances) else start.typical)
    usual = np.append(np.log(start.weights), [start.power, 0, 0])

    def scaling_at(packed: Array) -> VarianceScaling:
        power, log_level, depth = map(np.array, packed[4:])
        return VarianceScaling(np.exp(packed[:4]), power, np.exp(log_level), depth, typical)

    def loss(packed: Array) -> float:
        scaled = scaling_at(packed)(errors.squares, errors.counts, errors.from_field)
        from_prior = np.sum(((packed - usual) / tuning.SCALING_SD) ** 2) / 2
        return errors.loss(scaled + errors.from_noise, tuning.CALIBRATION_HUBER) + from_prior

    bounds = np.column_stack([usual - 4 * tuning.SCALING_SD, usual + 4 * tuning.SCALING_SD])
    scaling = scaling_at(minimize(loss, usual, method="L-BFGS-B", bounds=bounds).x)
    from_field = scaling(errors.squares, errors.counts, errors.from_field)
    # The likeliest Gaussian is too narrow for errors with long tails.
    for widening in np.linspace(1, tuning.MOST_WIDENING):
        is_held = errors.error**2 < _SQUARE_OF_95 * (widening * from_field + errors.from_noise)
        if errors.weight[is_held].sum() >= tuning.HELD_SHARE * errors.weight.sum():
            break
    return replace(scaling, level=scaling.level * widening)


def _trace_step(parameters: MultiscaleParameters, errors: GapErrors, ratio: Array) -> Step:
    loss = errors.loss(ratio * errors.from_field + errors.from_noise, tuning.HUBER)
    return {
        "gap_score": ((), -loss / max(errors.weight.sum(), 1)),
        "noise_sd": (("instrument",), np.sqrt(parameters.noise_variance[0])),
        "lasting_variance": (("component",), parameters.components.lasting),
        "daily_variance": (("component",), parameters.components.daily),
        "memory_days": (("component",), parameters.components.memory),
    }
