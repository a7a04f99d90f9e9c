"""Fisher scoring of the predictive density across gaps, then calibration of the variances.

The components overlap in what they can explain, so a wide Gaussian prior ties their logarithms to
a power law and to their neighbours in scale. Thin data then still give a sensible model.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import expit, logit

from dfgp._types import Array
from dfgp.data.problem import LATITUDE_NAMES, Day, Problem
from dfgp.engines.base import Estimate, Options, Step
from dfgp.engines.basis import Basis
from dfgp.engines.exploration import Exploration, explore
from dfgp.engines.multiscale.blocks import FIELDS, BlockAverages
from dfgp.engines.multiscale.covariance import COMPONENT_COUNT, LENGTHS, SHAPE_RANGE, Components
from dfgp.engines.multiscale.gaps import Errors, Trial, make_gaps
from dfgp.engines.multiscale.parameters import (
    MultiscaleParameters,
    Regression,
    VarianceScaling,
    across,
    with_values,
)
from dfgp.engines.multiscale.tree import tree_on
from dfgp.engines.parameters import common_fields, held_noise
from dfgp.parallel.executor import Executor

GAPS = 1200  #: the time grows with this, and the estimates' scatter falls with its square root
MAX_ITERATIONS = 30
TOLERANCE = 0.006  # of log-density for each gap
_ROUGH_STEPS, _ROUGH_GAPS = 3, 400  # far from the optimum, a few gaps show the way
_FULL_STEPS = 5  # later ones shrink, since the weights move with the parameters and could cycle
_LONGEST_STEP = 1.5  # in any logarithm; the score is far from quadratic beyond that
_AVERAGES_BYTES, _LEAST_DAYS = 1.5e9, 9  # fewer days could not show a memory
_CALIBRATION_TAILS = 4.5  # standard deviations; intervals must allow for large errors too
# The prior's width for the scaling: its four ln weights, its power, ln level and depth.
_SCALING_SD = np.array([1, 1, 1, 1, 0.2, 0.7, 0.1])

_LEAST_NOISE_SHARE = 0.1  # of the semivariance between neighbours; less would trust every pixel
_TREND_RIDGE = 0.03  # a slope that the data barely span is not carried across the region
_LEAST_MATCHUPS, _MATCHUP_DAYS, _LEAST_SEEN = 20, 30, 0.8
_ANISOTROPY_SD = 0.1  # narrow, since one front's direction is not the whole region's
_FEW_DATA_VARIANCE = 8.0  # °C², over their number: a few values say little of the spread
_HELD = 1e12  # the prior precision of what is not estimated


class ParameterPrior(NamedTuple):
    """On the packed parameters."""

    mean: Array
    precision: Array
    lower: Array


def fit_across_gaps(problem: Problem, options: Options, executor: Executor) -> Estimate:
    sample = _fullest_days(problem)
    parameters, prior = begin(sample, options.basis_on(problem.grid), explore(sample), options)
    days, trend = list(sample.days), parameters.trend
    averages = BlockAverages.of(problem.grid, days, len(problem.instruments), trend, executor)
    gaps = make_gaps(averages, GAPS, np.random.default_rng(options.seed))
    free_slopes = problem.covariate_names[1:] not in (LATITUDE_NAMES, ())
    limit, tolerance = options.max_iterations or MAX_ITERATIONS, options.tolerance or TOLERANCE

    trace: list[Step] = []
    converged = False
    with executor.track("Estimating", limit) as advance:
        while not converged and len(trace) < limit:
            if len(trace) in (0, _ROUGH_STEPS):  # which averages serve best depends on the memory
                trial = Trial.of(averages, days, trend, gaps, parameters, free_slopes)
            rough = len(trace) < _ROUGH_STEPS
            turning = len(trace) <= _ROUGH_STEPS  # the anisotropy settles early, and is costly
            errors = trial.errors(
                parameters, _ROUGH_GAPS if rough else GAPS, True, executor, turning
            )
            ratio = parameters.scaling.ratio(errors.squares, errors.counts)
            ratio /= np.exp(np.log(ratio).mean())
            trace.append(_trace_step(parameters, errors, ratio))
            gradient, information = errors.quadratic(ratio)
            information += prior.precision
            gradient -= prior.precision @ (pack(parameters) - prior.mean)
            gradient[-2:] *= turning
            step = _newton_step(pack(parameters), gradient, information, prior)
            step *= 0.7 ** max(len(trace) - _FULL_STEPS, 0)
            parameters = unpack(parameters, pack(parameters) + step)
            converged = not rough and step @ information @ step / 2 < max(
                tolerance * len(ratio), 0.3
            )
            advance()
        scaling = _calibrate(parameters.scaling, trial.errors(parameters, GAPS, False, executor))

    count, held = len(problem.instruments), parameters.bias_variance == 0
    own = slice(3 * COMPONENT_COUNT + 1 + count, 3 * COMPONENT_COUNT + 1 + 2 * count)
    parameters = replace(
        parameters,
        scaling=scaling,
        bias_variance=np.where(held, 0, np.linalg.inv(information).diagonal()[own]),
    )
    return Estimate(parameters.on_days(problem.dates), bool(converged), trace)


def _fullest_days(problem: Problem) -> Problem:
    """As many days in a row as memory allows, where every instrument has the most data."""
    each = 4 * FIELDS * len(tree_on(problem.grid).level) * len(problem.instruments)
    length, counts = max(int(_AVERAGES_BYTES / each), _LEAST_DAYS), problem.counts
    if length >= len(counts):
        return problem
    running = np.cumsum(np.pad(counts / counts.sum(axis=0).clip(1), ((1, 0), (0, 0))), axis=0)
    start = int(np.sqrt(running[length:] - running[:-length]).sum(axis=1).argmax())
    return replace(problem, days=problem.days[start : start + length])


def _newton_step(here: Array, gradient: Array, information: Array, prior: ParameterPrior) -> Array:
    """Newton's step, damped until no logarithm moves far, and kept within the bounds."""
    held = prior.precision.diagonal() > 1e11
    free = ~held & ~((here <= prior.lower + 1e-9) & (gradient < 0))
    logs = np.arange(len(here)) <= 3 * COMPONENT_COUNT
    logs |= np.isfinite(prior.lower)
    step, damping = np.zeros(len(here)), 0.0
    while True:
        damped = information + damping * np.diag(logs)
        step[free] = np.linalg.solve(damped[np.ix_(free, free)], gradient[free])
        if np.abs(step[logs]).max() <= _LONGEST_STEP:
            return np.maximum(step, prior.lower - here)
        damping = 2 * damping + 0.1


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


def pack(parameters: MultiscaleParameters) -> Array:
    """ln lasting, ln daily, ln memory, the shape, ln σ², the biases, the slopes, the anisotropy."""
    own = parameters.components
    shape, noise = logit((own.shape - 1) / SHAPE_RANGE), np.log(parameters.noise_variance[0])
    logs = np.log([own.lasting, own.daily, own.memory]).ravel()
    return np.hstack(
        [logs, shape, noise, parameters.bias, parameters.trend.coefficients[1:], own.anisotropy]
    )


def unpack(like: MultiscaleParameters, packed: Array) -> MultiscaleParameters:
    count = len(like.instruments)
    logs, shape, noise, bias, slopes = np.split(
        packed[:-2], np.cumsum([3 * COMPONENT_COUNT, 1, count, count])
    )
    lasting, daily, memory = np.exp(logs).reshape(3, -1)
    shape = np.array(1 + SHAPE_RANGE * expit(shape[0]))
    return replace(
        like,
        components=Components(lasting, daily, memory, shape, like.components.constant, packed[-2:]),
        noise_variance=np.tile(np.exp(noise), (len(like.days), 1)),
        bias=bias,
        trend=replace(like.trend, coefficients=np.append(like.trend.coefficients[0], slopes)),
    )


def begin(
    problem: Problem, basis: Basis, seen: Exploration, options: Options
) -> tuple[MultiscaleParameters, ParameterPrior]:
    """A power law from the roughness between neighbours to the variance about the trend."""
    trend, variance = _regression(problem, seen)
    least, most = seen.roughness / 5, variance / 4
    sizes = np.append(np.geomspace(least, max(most, least), len(LENGTHS)), [most / 3, most / 2])
    areas = _footprint_areas(problem)
    bias, bias_variance = _biases(problem, areas)
    noise = seen.nugget.clip(seen.semivariance / 4)
    start = MultiscaleParameters(
        **common_fields("multiscale", problem),
        noise_variance=np.tile(noise, (len(problem.days), 1)),
        bias=bias,
        bias_variance=bias_variance,
        basis=basis,
        trend=trend,
        components=Components(
            0.6 * sizes,
            0.25 * sizes,
            np.full(COMPONENT_COUNT, 10.0),
            np.array(1.25),
            np.array(variance),
        ),
        scaling=VarianceScaling(
            np.array([0.4, 0.2, 0.03, 0.06]), *map(np.array, (1.0, 1.0, 0.0, least))
        ),
        sharpness=-np.floor(np.log(areas) / np.log(3)),
    )
    start = with_values(with_values(start, options.start, False), options.fixed, True)

    def tie(size: int, sd: float, order: int = 0) -> Array:
        differences = np.diff(np.eye(size), order, axis=0)
        return differences.T @ differences / sd**2

    scales = len(LENGTHS)
    variances = tie(COMPONENT_COUNT, 2.2) + np.pad(tie(scales, 2, 1) + tie(scales, 1, 2), (0, 2))
    held = held_noise(start, options.fixed)
    free_slopes = problem.covariate_names[1:] != LATITUDE_NAMES
    others = np.hstack(
        [
            1.0,
            np.where(held, _HELD, 1 / 1.5**2),
            1 / start.bias_variance.clip(1 / _HELD),
            np.full(len(trend.names) - 1, 1 / (seen.variance / 4) if free_slopes else _HELD),
            np.full(2, 1 / _ANISOTROPY_SD**2),
        ]
    )
    memory = tie(COMPONENT_COUNT, 1.5) + tie(COMPONENT_COUNT, 0.6, 1)
    lower = np.full(len(pack(start)), -np.inf)
    floor = np.where(held, -np.inf, np.log(_LEAST_NOISE_SHARE * seen.semivariance))
    lower[3 * COMPONENT_COUNT + 1 :][: len(floor)] = floor
    return start, ParameterPrior(
        pack(start), block_diag(variances, variances, memory, np.diag(others)), lower
    )


def _regression(problem: Problem, seen: Exploration) -> tuple[Regression, float]:
    """Ridge regression, and the variance about it."""
    days = [day for day in problem.days if len(day)]
    east = across(problem.grid) * (problem.covariate_names[1:] == LATITUDE_NAMES)
    design = np.vstack(
        [day.footprints @ np.c_[seen.standardise(day.covariates), east] for day in days]
    )
    values = np.concatenate([day.values for day in days])
    ridge = np.diag(np.arange(design.shape[1]) > 0) * (1 + _TREND_RIDGE * len(values))
    coefficients = np.linalg.solve(design.T @ design + ridge, design.T @ values)
    variance = max(float(np.var(values - design @ coefficients)), seen.residual_variance / 4)
    variance += _FEW_DATA_VARIANCE / len(values)
    scaling = problem.covariate_names, seen.covariate_centre, seen.covariate_scale
    return Regression(*scaling, coefficients[:-1], np.array(coefficients[-1])), variance


def _footprint_areas(problem: Problem) -> Array:
    """The mean number of cells under each instrument's footprints."""
    count = len(problem.instruments)
    cells = sum(
        np.bincount(d.instrument, np.diff(d.footprints.indptr), count) for d in problem.days
    )
    return (cells / problem.counts.sum(axis=0).clip(1)).clip(1)


def _biases(problem: Problem, areas: Array) -> tuple[Array, Array]:
    """From the water that an instrument and the reference saw on one day; failing that, 0 ± 1."""
    bias, variance = np.zeros(len(areas)), 1.0 * (np.arange(len(areas)) > 0)
    for other in range(1, len(areas)):
        sharp, wide = (0, other) if areas[0] <= areas[other] else (other, 0)
        fullest = np.argsort(-problem.counts[:, [0, other]].min(axis=1), kind="stable")
        gaps = [_excess(problem.days[day], sharp, wide) for day in fullest[:_MATCHUP_DAYS]]
        if len(pooled := np.concatenate(gaps)) >= _LEAST_MATCHUPS:
            pooled = pooled.clip(*np.quantile(pooled, [0.02, 0.98]))
            # Neighbouring differences are seldom independent, so each counts for a quarter.
            bias[other] = pooled.mean() * (1 if wide else -1)
            variance[other] = 4 * pooled.var() / len(pooled) + 1e-6
    return bias, variance


def _excess(day: Day, sharp: int, wide: int) -> Array:
    fine, coarse = (day.select(np.flatnonzero(day.instrument == each)) for each in (sharp, wide))
    cover = (1 / fine.weights) @ fine.footprints
    field = (fine.values / fine.weights) @ fine.footprints / np.where(cover > 0, cover, 1)
    share = coarse.footprints @ (cover > 0)
    clear = share >= _LEAST_SEEN
    return coarse.values[clear] - (coarse.footprints @ field)[clear] / share[clear]
