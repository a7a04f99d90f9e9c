"""Fisher scoring of the predictive density across gaps, then calibration of the variances."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from dfgp._types import Array
from dfgp.estimation.multiscale.gaps import make_gaps
from dfgp.estimation.multiscale.scoring import Errors, Trial
from dfgp.estimation.multiscale.start import Prior, begin, pack, unpack
from dfgp.estimation.options import Estimate, Options, Step
from dfgp.estimation.start import explore
from dfgp.inference.patches.pyramid import FIELDS
from dfgp.inference.patches.survey import Survey
from dfgp.inference.patches.tree import tree_on
from dfgp.inference.screening import screen
from dfgp.linalg.executor import Executor
from dfgp.model.basis import Basis
from dfgp.model.multiscale import Liveliness, MultiscaleParameters
from dfgp.model.problem import Problem
from dfgp.model.spectrum import COMPONENTS
from dfgp.model.trend import LATITUDE_NAMES

GAPS = 1200
MAX_ITERATIONS = 30
TOLERANCE = 0.006  # of log-density for each gap
_ROUGH_STEPS, _ROUGH_GAPS = 3, 400  # far from the optimum, a few gaps show the way
_FULL_STEPS = 5  # later ones shrink, since the weights move with the parameters and could cycle
_LONGEST_STEP = 1.5
_SURVEY_BYTES, _LEAST_DAYS = 1.5e9, 9
_CALIBRATION_TAILS = 4.5  # standard deviations; intervals must allow for large errors too
_LIVELINESS_SD = np.array([1, 1, 1, 1, 0.2, 0.7, 0.1])


def fit_across_gaps(
    problem: Problem, basis: Basis, options: Options, executor: Executor
) -> Estimate:
    sample = _fullest_days(problem)
    parameters, prior = begin(sample, basis, explore(sample), options)
    sample = screen(sample)[0] if options.screen else sample
    days, trend = list(sample.days), parameters.trend
    survey = Survey.of(problem.grid, days, len(problem.instruments), trend, executor)
    gaps = make_gaps(survey, GAPS, np.random.default_rng(options.seed))
    free_slopes = problem.covariate_names[1:] not in (LATITUDE_NAMES, ())
    limit, tolerance = options.max_iterations or MAX_ITERATIONS, options.tolerance or TOLERANCE

    trace: list[Step] = []
    converged = False
    with executor.track("Estimating", limit) as advance:
        while not converged and len(trace) < limit:
            if len(trace) in (0, _ROUGH_STEPS):  # which averages serve best depends on the memory
                trial = Trial.of(survey, days, trend, gaps, parameters, free_slopes)
            rough = len(trace) < _ROUGH_STEPS
            turning = len(trace) <= _ROUGH_STEPS  # the anisotropy settles early, and is costly
            errors = trial.errors(
                parameters, _ROUGH_GAPS if rough else GAPS, True, executor, turning
            )
            ratio = parameters.liveliness.ratio(errors.squares, errors.counts)
            ratio /= np.exp(np.log(ratio).mean())
            trace.append(_trace_step(parameters, errors, ratio))
            gradient, information = errors.quadratic(ratio)
            information += prior.precision
            gradient -= prior.precision @ (pack(parameters) - prior.mean)
            gradient[-2:] *= turning
            step = _step(pack(parameters), gradient, information, prior)
            step *= 0.7 ** max(len(trace) - _FULL_STEPS, 0)
            parameters = unpack(parameters, pack(parameters) + step)
            converged = not rough and step @ information @ step / 2 < max(
                tolerance * len(ratio), 0.3
            )
            advance()
        liveliness = _calibrate(
            parameters.liveliness, trial.errors(parameters, GAPS, False, executor)
        )

    count, held = len(problem.instruments), parameters.bias_variance == 0
    own = slice(3 * COMPONENTS + 1 + count, 3 * COMPONENTS + 1 + 2 * count)
    parameters = replace(
        parameters,
        liveliness=liveliness,
        bias_variance=np.where(held, 0, np.linalg.inv(information).diagonal()[own]),
    )
    return Estimate(parameters.on_days(problem.dates), bool(converged), trace)


def _fullest_days(problem: Problem) -> Problem:
    """As many days in a row as memory allows, where every instrument has the most data."""
    each = 4 * FIELDS * len(tree_on(problem.grid).level) * len(problem.instruments)
    length, counts = max(int(_SURVEY_BYTES / each), _LEAST_DAYS), problem.counts
    if length >= len(counts):
        return problem
    running = np.cumsum(np.pad(counts / counts.sum(axis=0).clip(1), ((1, 0), (0, 0))), axis=0)
    start = int(np.sqrt(running[length:] - running[:-length]).sum(axis=1).argmax())
    return replace(problem, days=problem.days[start : start + length])


def _step(here: Array, gradient: Array, information: Array, prior: Prior) -> Array:
    """Newton's step, damped until no logarithm moves far, and kept within the bounds."""
    held = prior.precision.diagonal() > 1e11
    free = ~held & ~((here <= prior.lower + 1e-9) & (gradient < 0))
    logs = np.arange(len(here)) <= 3 * COMPONENTS
    logs |= np.isfinite(prior.lower)
    step, damping = np.zeros(len(here)), 0.0
    while True:
        damped = information + damping * np.diag(logs)
        step[free] = np.linalg.solve(damped[np.ix_(free, free)], gradient[free])
        if np.abs(step[logs]).max() <= _LONGEST_STEP:
            return np.maximum(step, prior.lower - here)
        damping = 2 * damping + 0.1


def _calibrate(start: Liveliness, errors: Errors) -> Liveliness:
    """The local scaling that makes the errors likeliest, near the usual one."""
    real = errors.from_field[errors.weight > 0]
    typical = np.array(max(np.median(real), 1e-12) if len(real) else start.typical)
    usual = np.append(np.log(start.weights), [start.power, 0, 0])

    def at(x: Array) -> Liveliness:
        return Liveliness(
            np.exp(x[:4]), np.array(x[4]), np.exp(np.array(x[5])), np.array(x[6]), typical
        )

    def loss(x: Array) -> float:
        variance = at(x)(errors.squares, errors.counts, errors.from_field) + errors.from_noise
        return (
            errors.loss(variance, _CALIBRATION_TAILS)
            + np.sum(((x - usual) / _LIVELINESS_SD) ** 2) / 2
        )

    bounds = list(zip(usual - 4 * _LIVELINESS_SD, usual + 4 * _LIVELINESS_SD, strict=True))
    return at(minimize(loss, usual, method="L-BFGS-B", bounds=bounds).x)


def _trace_step(parameters: MultiscaleParameters, errors: Errors, ratio: Array) -> Step:
    loss, own = (
        errors.loss(ratio[:, None] * errors.from_field + errors.from_noise),
        parameters.spectrum,
    )
    return {
        "gap_score": ((), -loss / max(errors.weight.sum(), 1)),
        "noise_sd": (("instrument",), np.sqrt(parameters.noise_variance[0])),
        "lasting_variance": (("component",), own.lasting),
        "daily_variance": (("component",), own.daily),
        "memory_days": (("component",), own.memory),
    }
