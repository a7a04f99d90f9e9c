"""Starting values for the multiscale model, and the wide prior that keeps thin data sensible."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.estimation.options import Options
from dfgp.estimation.overrides import held_noise, with_bias, with_noise
from dfgp.estimation.start import Exploration
from dfgp.model.basis import Basis
from dfgp.model.multiscale import Liveliness, MultiscaleParameters, Regression, across
from dfgp.model.problem import Day, Problem
from dfgp.model.spectrum import COMPONENTS, LENGTHS, Spectrum
from dfgp.model.trend import LATITUDE_NAMES

SHAPE_RANGE = 0.9
_LEAST_NOISE_SHARE = 0.1  # of the semivariance between neighbours
_TREND_RIDGE = 0.03  # a slope that the data barely span is not carried across the region
_LEAST_MATCHUPS, _MATCHUP_DAYS, _LEAST_SEEN = 20, 30, 0.8
_ANISOTROPY_SD = 0.1
_FEW_DATA_VARIANCE = 8.0  # °C², over their number: a few values say little of the spread
_HELD = 1e12  # the prior precision of what is not estimated


class Prior(NamedTuple):
    """On the packed parameters."""

    mean: Array
    precision: Array
    lower: Array


def pack(parameters: MultiscaleParameters) -> Array:
    """ln lasting, ln daily, ln memory, the shape, ln σ², the biases, the slopes, the anisotropy."""
    own = parameters.spectrum
    shape, noise = logit((own.shape - 1) / SHAPE_RANGE), np.log(parameters.noise_variance[0])
    logs = np.log([own.lasting, own.daily, own.memory]).ravel()
    return np.hstack(
        [logs, shape, noise, parameters.bias, parameters.trend.coefficients[1:], own.anisotropy]
    )


def unpack(like: MultiscaleParameters, packed: Array) -> MultiscaleParameters:
    count = len(like.instruments)
    logs, shape, noise, bias, slopes = np.split(
        packed[:-2], np.cumsum([3 * COMPONENTS, 1, count, count])
    )
    lasting, daily, memory = np.exp(logs).reshape(3, -1)
    shape = np.array(1 + SHAPE_RANGE * expit(shape[0]))
    return replace(
        like,
        spectrum=Spectrum(lasting, daily, memory, shape, like.spectrum.constant, packed[-2:]),
        noise_variance=np.tile(np.exp(noise), (len(like.days), 1)),
        bias=bias,
        trend=replace(like.trend, coefficients=np.append(like.trend.coefficients[0], slopes)),
    )


def with_values(
    parameters: MultiscaleParameters, values: Mapping[str, Any], hold: bool
) -> MultiscaleParameters:
    for name, value in values.items():
        if name == "noise_sd":
            parameters = with_noise(parameters, value)
            if np.ptp(parameters.noise_variance, axis=0).any():
                raise InputError(
                    "The multiscale model's noise is the same every day; give one number."
                )
        elif name == "bias":
            parameters = with_bias(parameters, value, hold)
        else:
            raise InputError(
                f"The multiscale model has no parameter {name!r} to set; choose noise_sd or bias, "
                "or use model='car'."
            )
    return parameters


def begin(
    problem: Problem, basis: Basis, seen: Exploration, options: Options
) -> tuple[MultiscaleParameters, Prior]:
    """A power law from the roughness between neighbours to the variance about the trend."""
    trend, variance = _regression(problem, seen)
    least, most = seen.roughness / 5, variance / 4
    sizes = np.append(np.geomspace(least, max(most, least), len(LENGTHS)), [most / 3, most / 2])
    areas = _footprint_areas(problem)
    bias, bias_variance = _biases(problem, areas)
    noise = seen.nugget.clip(seen.semivariance / 4)
    start = MultiscaleParameters(
        model="multiscale",
        days=problem.dates,
        instruments=problem.instruments,
        region=problem.grid.region,
        cell_size=problem.grid.cell_size,
        noise_variance=np.tile(noise, (len(problem.days), 1)),
        bias=bias,
        bias_variance=bias_variance,
        basis=basis,
        trend=trend,
        spectrum=Spectrum(
            0.6 * sizes, 0.25 * sizes, np.full(COMPONENTS, 10.0), np.array(1.25), np.array(variance)
        ),
        liveliness=Liveliness(
            np.array([0.4, 0.2, 0.03, 0.06]), *map(np.array, (1.0, 1.0, 0.0, least))
        ),
        sharpness=-np.floor(np.log(areas) / np.log(3)),
    )
    start = with_values(with_values(start, options.start, False), options.fixed, True)

    def tie(size: int, sd: float, order: int = 0) -> Array:
        differences = np.diff(np.eye(size), order, axis=0)
        return differences.T @ differences / sd**2

    scales = len(LENGTHS)
    spectrum = tie(COMPONENTS, 2.2) + np.pad(tie(scales, 2, 1) + tie(scales, 1, 2), (0, 2))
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
    memory = tie(COMPONENTS, 1.5) + tie(COMPONENTS, 0.6, 1)
    lower = np.full(len(pack(start)), -np.inf)
    floor = np.where(held, -np.inf, np.log(_LEAST_NOISE_SHARE * seen.semivariance))
    lower[3 * COMPONENTS + 1 :][: len(floor)] = floor
    return start, Prior(pack(start), block_diag(spectrum, spectrum, memory, np.diag(others)), lower)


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
