"""Fisher scoring of the predictive density across gaps, then calibration of the variances.

The components overlap in what they can explain, so a wide Gaussian prior ties their logarithms to
a power law and to their neighbours in scale. Thin data then still give a sensible model.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from dfgp._types import Array
from dfgp.data.problem import LATITUDE_NAMES, Problem, each_pass
from dfgp.engines.base import Estimate, Options, Step
from dfgp.engines.exploration import explore
from dfgp.engines.multiscale import shared_errors
from dfgp.engines.multiscale.blocks import FIELDS, BlockAverages
from dfgp.engines.multiscale.gaps import Errors, Trial, make_gaps
from dfgp.engines.multiscale.parameters import (
    MultiscaleParameters,
    VarianceScaling,
)
from dfgp.engines.multiscale.slopes import TARGETS
from dfgp.engines.multiscale.starting import HELD, ParameterPrior, Places, begin, pack, unpack
from dfgp.engines.multiscale.tree import tree_on
from dfgp.parallel.executor import Executor

GAPS = 1200  #: the time grows with this, and the estimates' scatter falls with its square root
MAX_ITERATIONS = 30
TOLERANCE = 0.006  # of log-density for each gap
_ROUGH_STEPS = 3  # far from the optimum, a third of the gaps show the way
_FULL_STEPS = 5  # later ones shrink, since the weights move with the parameters and could cycle
_LONGEST_STEP = 1.5  # in any logarithm; the score is far from quadratic beyond that
_AVERAGES_BYTES, _LEAST_DAYS = 1.5e9, 9  # fewer days could not show a memory
_CALIBRATION_TAILS = 4.5  # standard deviations; intervals must allow for large errors too
# The prior's width for the scaling: its four ln weights, its power, ln level and depth.
_SCALING_SD = np.array([1, 1, 1, 1, 0.2, 0.7, 0.1])


def fit_across_gaps(problem: Problem, options: Options, executor: Executor) -> Estimate:
    sample = _fullest_days(problem)
    parameters, prior, overlap = begin(sample, explore(sample), options)
    days, trend, at = list(sample.days), parameters.trend, Places.of(parameters)
    averages = BlockAverages.of(problem.grid, days, len(problem.instruments), trend, executor)
    # With few data, more gaps would only score the same pixels again.
    count = int(np.clip(sample.counts.sum() // TARGETS, GAPS // 2, GAPS))
    gaps = make_gaps(averages, count, np.random.default_rng(options.seed), overlap)
    free_slopes = problem.covariate_names[1:] not in (LATITUDE_NAMES, ())
    limit, tolerance = options.max_iterations or MAX_ITERATIONS, options.tolerance or TOLERANCE

    trace: list[Step] = []
    converged = False
    with executor.track("Estimating", limit) as advance:
        while not converged and len(trace) < limit:
            if len(trace) in (0, _ROUGH_STEPS):  # which averages serve best depends on the memory
                trial = Trial.of(averages, days, trend, gaps, parameters, free_slopes, executor)
            rough = len(trace) < _ROUGH_STEPS
            turning = len(trace) <= _ROUGH_STEPS  # the geometry settles early, and is costly
            errors = trial.errors(
                parameters, count // 3 if rough else count, True, executor, turning
            )
            ratio = parameters.scaling.ratio(errors.squares, errors.counts)
            ratio /= np.exp(np.log(ratio).mean())
            trace.append(_trace_step(parameters, errors, ratio))
            gradient, information = errors.quadratic(ratio)
            information += prior.precision
            gradient -= prior.precision @ (pack(parameters) - prior.mean)
            gradient[at.geometry] *= turning
            step = _newton_step(pack(parameters), gradient, information, prior, at)
            step *= 0.7 ** max(len(trace) - _FULL_STEPS, 0)
            parameters = unpack(parameters, pack(parameters) + step)
            converged = not rough and step @ information @ step / 2 < max(
                tolerance * len(ratio), 0.3
            )
            advance()
        parameters = shared_errors.settle(parameters, sample, options.fixed, overlap)
        scaling = _calibrate(parameters.scaling, trial.errors(parameters, count, False, executor))

    is_refined = prior.precision.diagonal()[at.offsets] < HELD
    # The gaps of one pass share its error, which the score does not know.
    passes = np.bincount(
        [n for day in days for n, _ in each_pass(day)], minlength=len(parameters.bias)
    )
    floor = np.tile(parameters.pass_errors.variance / passes.clip(1), 2)
    refined = np.minimum(
        np.linalg.inv(information).diagonal()[at.offsets] + floor, parameters.offset_variance
    )
    of_bias, of_day_night = np.where(is_refined, refined, parameters.offset_variance).reshape(2, -1)
    parameters = replace(
        parameters,
        scaling=scaling,
        bias_variance=of_bias,
        pass_errors=replace(parameters.pass_errors, day_night_variance=of_day_night),
    )
    return Estimate(parameters.on_days(problem.dates), bool(converged), trace)


def _newton_step(
    here: Array, gradient: Array, information: Array, prior: ParameterPrior, at: Places
) -> Array:
    """Newton's step, damped until no logarithm moves far, and kept within the bounds."""
    held = prior.precision.diagonal() >= HELD
    free = ~held & ~((here <= prior.lower + 1e-9) & (gradient < 0))
    logs = np.arange(len(here)) < at.offsets.start
    logs[at.geometry][:2] = True
    step, damping = np.zeros(len(here)), 0.0
    while True:
        damped = information + damping * np.diag(logs)
        step[free] = np.linalg.solve(damped[np.ix_(free, free)], gradient[free])
        if np.abs(step[logs]).max() <= _LONGEST_STEP:
            return np.maximum(step, prior.lower - here)
        damping = 2 * damping + 0.1


def _fullest_days(problem: Problem) -> Problem:
    """As many days in a row as memory allows, where every instrument has the most data."""
    slots = max(len(problem.instruments), *(len(list(each_pass(day))) for day in problem.days))
    each = 4 * FIELDS * len(tree_on(problem.grid).level) * slots
    length, counts = max(int(_AVERAGES_BYTES / each), _LEAST_DAYS), problem.counts
    if length >= len(counts):
        return problem
    running = np.cumsum(np.pad(counts / counts.sum(axis=0).clip(1), ((1, 0), (0, 0))), axis=0)
    start = int(np.sqrt(running[length:] - running[:-length]).sum(axis=1).argmax())
    return replace(problem, days=problem.days[start : start + length])


def _calibrate(start: VarianceScaling, errors: Errors) -> VarianceScaling:
    """The local variance scaling that makes the errors likeliest, near the usual one."""
    real = errors.from_field[errors.weight > 0]
    typical = np.array(max(np.median(real), 1e-12) if len(real) else start.typical)
    usual = np.append(np.log(start.weights), [start.power, 0, 0])

    def at(x: Array) -> VarianceScaling:
        return VarianceScaling(
            np.exp(x[:4]), np.array(x[4]), np.exp(np.array(x[5])), np.array(x[6]), typical
        )

    def loss(x: Array) -> float:
        variance = at(x)(errors.squares, errors.counts, errors.from_field) + errors.from_noise
        return (
            errors.loss(variance, _CALIBRATION_TAILS) + np.sum(((x - usual) / _SCALING_SD) ** 2) / 2
        )

    bounds = list(zip(usual - 4 * _SCALING_SD, usual + 4 * _SCALING_SD, strict=True))
    return at(minimize(loss, usual, method="L-BFGS-B", bounds=bounds).x)


def _trace_step(parameters: MultiscaleParameters, errors: Errors, ratio: Array) -> Step:
    loss, own = (
        errors.loss(ratio[:, None] * errors.from_field + errors.from_noise),
        parameters.components,
    )
    return {
        "gap_score": ((), -loss / max(errors.weight.sum(), 1)),
        "noise_sd": (("instrument",), np.sqrt(parameters.noise_variance[0])),
        "lasting_variance": (("component",), own.lasting),
        "daily_variance": (("component",), own.daily),
        "memory_days": (("component",), own.memory),
    }
