"""Where the estimation starts, its prior, and the parameters as one vector."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, logit

from dfgp._types import Array
from dfgp.data.problem import LATITUDE_NAMES, Problem, each_pass
from dfgp.engines.base import Options
from dfgp.engines.exploration import Exploration
from dfgp.engines.multiscale import covariance, shared_errors, tuning
from dfgp.engines.multiscale.covariance import COMPONENT_COUNT, GAUSSIANS, Components
from dfgp.engines.multiscale.matchups import Matchups, match_up
from dfgp.engines.multiscale.parameters import (
    MultiscaleParameters,
    PassErrors,
    Regression,
    VarianceScaling,
    across,
    with_values,
)
from dfgp.engines.parameters import common_fields

HELD = 1e12  #: the prior precision of what is not estimated
_NOTHING = 1e-30  # stands for a variance of zero, which has no logarithm


class ParameterPrior(NamedTuple):
    """On the packed parameters."""

    mean: Array
    precision: Array
    lower: Array


class Packing(NamedTuple):
    """Where each group lies in the packed parameters. Those before `offsets` are logarithms."""

    lasting: slice
    daily: slice
    memory: slice
    shape: slice  #: a logit
    pace: slice  #: likewise
    shared: slice
    noise: slice
    offsets: slice
    slopes: slice
    geometry: slice

    @classmethod
    def of(cls, parameters: MultiscaleParameters) -> "Packing":
        ends = np.cumsum([0, *map(np.size, _groups(parameters))])
        return cls(*map(slice, ends[:-1], ends[1:]))


def _groups(parameters: MultiscaleParameters) -> list[Array]:
    components = parameters.components
    return [
        *np.log(np.clip([components.lasting, components.daily, components.memory], _NOTHING, None)),
        logit((components.shape - 1) / tuning.SHAPE_RANGE),
        logit(components.pace.clip(_NOTHING)),
        np.log(parameters.pass_errors.shared.clip(_NOTHING)).ravel(),
        np.log(parameters.noise_variance[0]),
        parameters.offsets,
        parameters.trend.coefficients[1:],
        covariance.geometry_of(components),
    ]


def pack(parameters: MultiscaleParameters) -> Array:
    return np.hstack(_groups(parameters))


def unpack(like: MultiscaleParameters, packed: Array) -> MultiscaleParameters:
    """The reverse of `pack`. Variances that are zero in `like` stay so."""
    at = Packing.of(like)
    components = replace(
        covariance.with_geometry(like.components, packed[at.geometry]),
        lasting=np.exp(packed[at.lasting]) * (like.components.lasting > 0),
        daily=np.exp(packed[at.daily]),
        memory=np.exp(packed[at.memory]),
        shape=np.array(1 + tuning.SHAPE_RANGE * expit(packed[at.shape][0])),
        pace=np.array(expit(packed[at.pace][0]) * (like.components.pace > 0)),
    )
    shared = np.exp(packed[at.shared]).reshape(-1, GAUSSIANS) * (like.pass_errors.shared > 0)
    bias, day_night = packed[at.offsets].reshape(2, -1)
    coefficients = np.append(like.trend.coefficients[0], packed[at.slopes])
    return replace(
        like,
        components=components,
        pass_errors=replace(like.pass_errors, shared=shared, day_night=day_night),
        noise_variance=np.tile(np.exp(packed[at.noise]), (len(like.days), 1)),
        bias=bias,
        trend=replace(like.trend, coefficients=coefficients),
    )


def begin(
    problem: Problem, seen: Exploration, options: Options
) -> tuple[MultiscaleParameters, ParameterPrior, bool]:
    """The start, its prior, and whether enough passes overlap to show their shared errors."""
    areas = footprint_areas(problem)
    matchups = match_up(problem, areas)
    start = with_values(_first_guess(problem, seen, options, areas, matchups), options.start, False)
    but_noise = {name: value for name, value in options.fixed.items() if name != "noise_sd"}
    start = with_values(start, but_noise, True)
    with_values(start, options.fixed, True)  # to refuse bad values; `settle` meets a whole error

    # With both given, or with no shared error to share it, the whole error says what the white is.
    whole, shared = shared_errors.given_errors(start, options.fixed)
    is_imager = np.array([shared_errors.takes_images(problem, n) for n in range(len(areas))])
    white = whole - np.where(is_imager, shared, np.nan_to_num(shared))
    start = replace(start, noise_variance=np.where(np.isnan(white), start.noise_variance, white))

    overlap = matchups.overlap >= tuning.LEAST_OVERLAP
    if overlap:
        size = shared_errors.expected(start, problem, options.fixed)[0]
        size = np.where(np.isnan(shared) & is_imager, size.clip(tuning.LEAST_SHARED_START), size)
        errors = replace(start.pass_errors, shared=size[:, None] * shared_errors.usual_shape(start))
        start = replace(
            start, pass_errors=errors, components=_with_hours(start.components, problem)
        )
    return start, _prior(start, seen, matchups, ~np.isnan(white), ~np.isnan(shared)), overlap


def _first_guess(
    problem: Problem, seen: Exploration, options: Options, areas: Array, matchups: Matchups
) -> MultiscaleParameters:
    """Variances on a power law, from the roughness between neighbours to that about the trend."""
    trend, variance = _regression(problem, seen)
    semivariance = seen.semivariance[seen.densest]
    roughness = max(semivariance - seen.nugget[seen.densest], tuning.LEAST_SEA_SHARE * semivariance)
    finest = tuning.FINEST_SHARE * roughness
    coarsest = tuning.COARSEST_SHARE * variance
    gaussians = np.geomspace(finest, max(coarsest, finest), GAUSSIANS)
    sizes = np.append(gaussians, coarsest * np.array(tuning.BASIS_AND_LEVEL_SHARES))
    lasts = np.arange(COMPONENT_COUNT) >= GAUSSIANS - (options.dynamic_scales or GAUSSIANS)
    components = Components(
        lasting=tuning.LASTING_SHARE * lasts * sizes,
        daily=(tuning.DAILY_SHARE + tuning.LASTING_SHARE * ~lasts) * sizes,
        memory=np.array(tuning.MEMORY),
        shape=np.array(tuning.SHAPE),
        constant=np.array(variance),
        front_contrast=np.array(tuning.FRONT_CONTRAST),
        front_power=np.array(tuning.FRONT_POWER),
    )
    noise = seen.nugget.clip(tuning.START_NOISE_SHARE * seen.semivariance)
    bias, day_night = matchups.offsets.reshape(2, -1)
    bias_variance, day_night_variance = matchups.variance.reshape(2, -1)
    # A lone image gives the later days' places to its own.
    places = tuning.BLOOM_SET_SIZES if problem.quantity.blooms else tuning.SET_SIZES
    set_sizes = places if len(problem.days) > 1 else (sum(places), 0)
    return MultiscaleParameters(
        **common_fields("multiscale", problem),
        noise_variance=np.tile(noise, (len(problem.days), 1)),
        bias=bias,
        bias_variance=bias_variance,
        basis=options.basis_on(problem.grid),
        trend=trend,
        components=components,
        scaling=VarianceScaling(*map(np.array, (tuning.INNOVATION_WEIGHTS, 1.0, 1.0, 0.0, finest))),
        set_sizes=np.array(set_sizes),
        sharpness=sharpness_of(areas),
        pass_errors=replace(
            PassErrors.none(len(areas)),
            spread=(areas - 1) / 12,
            day_night=day_night,
            day_night_variance=day_night_variance,
        ),
    )


def _prior(
    start: MultiscaleParameters,
    seen: Exploration,
    matchups: Matchups,
    holds_noise: Array,
    holds_shared: Array,
) -> ParameterPrior:
    """A Gaussian about the start, in the order of `Packing`."""
    size_sd, step_sd, bend_sd = tuning.VARIANCE_SD
    along_lengths = _tie(GAUSSIANS, step_sd, 1) + _tie(GAUSSIANS, bend_sd, 2)
    variances = _tie(COMPONENT_COUNT, size_sd) + np.pad(along_lengths, (0, 2))
    size_sd, step_sd = tuning.MEMORY_SD
    shared = start.pass_errors.shared * start.pass_errors.kept
    is_refined = (start.offset_variance > 0) & ~matchups.is_measured
    # The slopes of the user's own covariates are refined, and those of latitude are not.
    slope = HELD if start.trend.names[1:] == LATITUDE_NAMES else 4 / seen.variance
    precision = block_diag(
        variances + HELD * np.diag(start.components.lasting == 0),
        variances,
        _tie(COMPONENT_COUNT, size_sd) + _tie(COMPONENT_COUNT, step_sd, 1),
        1 / tuning.SHAPE_SD**2,
        1 / tuning.PACE_SD**2 if start.components.pace else HELD,
        *map(_shared_precision, shared, holds_shared),
        np.diag(np.where(holds_noise, HELD, 1 / tuning.NOISE_SD**2)),
        np.diag(np.where(is_refined, 1 / start.offset_variance.clip(1 / HELD), HELD)),
        slope * np.eye(len(start.trend.names) - 1),
        np.diag(1 / np.square([*tuning.FRONT_SD, tuning.ANISOTROPY_SD, tuning.ANISOTROPY_SD])),
    )
    lower = np.full(len(precision), -np.inf)
    least_noise = np.log(tuning.LEAST_NOISE_SHARE * seen.semivariance)
    lower[Packing.of(start).noise] = np.where(holds_noise, -np.inf, least_noise)
    return ParameterPrior(pack(start), precision, lower)


def _with_hours(components: Components, problem: Problem) -> Components:
    """The maps stand for the mean hour of the data. If that is one hour, there is no pace."""
    passes = [(day, rows) for day in problem.days for _, rows in each_pass(day)]
    hours = np.array([covariance.hour_of(day, rows) for day, rows in passes])
    sizes = np.array([len(rows) for _, rows in passes])
    is_known = ~np.isnan(hours)
    if len(np.unique(hours[is_known])) < 2:
        return components
    hour = np.average(hours[is_known], weights=sizes[is_known])
    return replace(components, pace=np.array(tuning.PACE), hour=np.array(hour))


def _tie(size: int, sd: float, order: int = 0) -> Array:
    """The precision that holds values, or their differences of this order, within `sd`."""
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences / sd**2


def _shared_precision(sizes: Array, is_given: bool) -> Array:
    """A random walk along the lengths, about a size that is loose unless the user gave it."""
    shares = sizes / max(sizes.sum(), _NOTHING)
    size_sd = tuning.GIVEN_SIZE_SD if is_given else tuning.SHARED_SIZE_SD
    walk = _tie(len(sizes), tuning.SHARED_STEP_SD, 1)
    return walk + np.outer(shares, shares) / size_sd**2 + HELD * np.diag(sizes == 0)


def _regression(problem: Problem, seen: Exploration) -> tuple[Regression, float]:
    """Ridge regression, and the variance about it."""
    days = [day for day in problem.days if len(day)]
    is_on_latitude = problem.covariate_names[1:] == LATITUDE_NAMES
    east = across(problem.grid) * is_on_latitude
    by_day = [day.footprints @ np.c_[seen.standardise(day.covariates), east] for day in days]
    design = np.vstack(by_day)
    values = np.concatenate([day.values for day in days])
    ridge = np.diag(np.arange(design.shape[1]) > 0) * (1 + tuning.TREND_RIDGE * len(values))
    if is_on_latitude:  # a small region gets no more curvature than the globe has
        plausible = (tuning.TREND_CURVATURE * seen.covariate_scale[2]) ** 2
        ridge[2, 2] *= max(seen.residual_variance / plausible, 1)
    coefficients = np.linalg.solve(design.T @ design + ridge, design.T @ values)
    variance = max(float(np.var(values - design @ coefficients)), seen.residual_variance / 4)
    variance += tuning.FEW_DATA_VARIANCE / len(values)
    scaling = problem.covariate_names, seen.covariate_centre, seen.covariate_scale
    return Regression(*scaling, coefficients[:-1], np.array(coefficients[-1])), variance


def sharpness_of(areas: Array) -> Array:
    """Ranks instruments, higher for smaller footprints."""
    return -np.floor(np.log(areas) / np.log(tuning.SHARPNESS_RATIO))


def footprint_areas(problem: Problem) -> Array:
    """The mean number of cells under each instrument's footprints."""
    cells = np.zeros(len(problem.instruments))
    for day in problem.days:
        cells += np.bincount(day.instrument, np.diff(day.footprints.indptr), len(cells))
    return (cells / problem.counts.sum(axis=0).clip(1)).clip(1)
