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
from dfgp.engines.multiscale import shared_errors
from dfgp.engines.multiscale.covariance import (
    COMPONENT_COUNT,
    GEOMETRY,
    LENGTHS,
    SHAPE_RANGE,
    Components,
    geometry_of,
    with_geometry_of,
)
from dfgp.engines.multiscale.matchups import match_up
from dfgp.engines.multiscale.moments import hour_of
from dfgp.engines.multiscale.parameters import (
    SET_SIZES,
    MultiscaleParameters,
    PassErrors,
    Regression,
    VarianceScaling,
    across,
    with_values,
)
from dfgp.engines.parameters import common_fields

# Of the semivariance between neighbours. Less would trust every pixel, and more would take a
# front's steps for noise.
_LEAST_NOISE_SHARE = 0.05
_LEAST_SEA_SHARE = 0.01  # of the same; more would find ripples in the noise over a flat sea
_TREND_RIDGE = 0.03  # a slope that the data barely span is not carried across the region
_ANISOTROPY_SD = 0.1  # narrow, since one front's direction is not the whole region's
_FEW_DATA_VARIANCE = 8.0  # °C², over their number: a few values say little of the spread
HELD = 1e12  # the prior precision of what is not estimated
_FRONT_CONTRAST, _FRONT_POWER = (2.0, 0.2), 0.3  # to start from
# The prior's width for each ln κ and the power. The coarser κ is held closely: the artificial gaps
# are too small to show how badly a large one extrapolates under wide cloud.
_FRONT_SD = (1.0, 0.3, 0.3)
# In the logarithm: how far a shared error's size may lie from the expected one, and how far its
# shape may bend from one length to the next. The first is wide, so that the data can find none.
_SHARED_SIZE_SD, _SHARED_STEP_SD = 2.5, 0.9
_PACE, _PACE_SD = 0.8, 2.0  # to start from, and the prior's width in its logit
_MEMORY = (2.0, 3.0, 5.0, 10.0, 20.0, 40.0, 20.0, 10.0)  # days, by component: large eddies last
_MEMORY_SD, _MEMORY_STEP_SD = 1.5, 0.4  # in the logarithm: of each, and from one to the next
_NOTHING = 1e-30  # stands for a variance of zero, which has no logarithm


class ParameterPrior(NamedTuple):
    """On the packed parameters."""

    mean: Array
    precision: Array
    lower: Array


class Places(NamedTuple):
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
    def of(cls, parameters: MultiscaleParameters) -> "Places":
        count, slopes = len(parameters.instruments), len(parameters.trend.names) - 1
        sizes = (
            *[COMPONENT_COUNT] * 3,
            1,
            1,
            count * len(LENGTHS),
            count,
            2 * count,
            slopes,
            GEOMETRY,
        )
        ends = np.cumsum([0, *sizes])
        return cls(*map(slice, ends[:-1], ends[1:]))


def pack(parameters: MultiscaleParameters) -> Array:
    own = parameters.components
    return np.hstack(
        [
            np.log(np.ravel([own.lasting, own.daily, own.memory]).clip(_NOTHING)),
            logit((own.shape - 1) / SHAPE_RANGE),
            logit(own.pace.clip(_NOTHING)),
            np.log(parameters.pass_errors.shared.clip(_NOTHING)).ravel(),
            np.log(parameters.noise_variance[0]),
            parameters.offsets,
            parameters.trend.coefficients[1:],
            geometry_of(own),
        ]
    )


def unpack(like: MultiscaleParameters, packed: Array) -> MultiscaleParameters:
    """Variances that are zero in `like` stay so."""
    at, own, errors = Places.of(like), like.components, like.pass_errors
    components = replace(
        with_geometry_of(own, packed[at.geometry]),
        lasting=np.exp(packed[at.lasting]) * (own.lasting > 0),
        daily=np.exp(packed[at.daily]),
        memory=np.exp(packed[at.memory]),
        shape=np.array(1 + SHAPE_RANGE * expit(packed[at.shape][0])),
        pace=np.array(expit(packed[at.pace][0]) * (own.pace > 0)),
    )
    shared = np.exp(packed[at.shared]).reshape(errors.shared.shape) * (errors.shared > 0)
    bias, day_night = packed[at.offsets].reshape(2, -1)
    return replace(
        like,
        components=components,
        pass_errors=replace(errors, shared=shared, day_night=day_night),
        noise_variance=np.tile(np.exp(packed[at.noise]), (len(like.days), 1)),
        bias=bias,
        trend=replace(
            like.trend, coefficients=np.append(like.trend.coefficients[0], packed[at.slopes])
        ),
    )


def begin(
    problem: Problem, seen: Exploration, options: Options
) -> tuple[MultiscaleParameters, ParameterPrior, bool]:
    """The start, its prior, and whether enough passes overlap to show their shared errors.

    The variances follow a power law, from the roughness between neighbours to the variance about
    the trend.
    """
    trend, variance = _regression(problem, seen)
    semivariance, nugget = seen.semivariance[seen.densest], seen.nugget[seen.densest]
    least, most = max(semivariance - nugget, _LEAST_SEA_SHARE * semivariance) / 5, variance / 4
    sizes = np.append(np.geomspace(least, max(most, least), len(LENGTHS)), [most / 3, most / 2])
    areas = _footprint_areas(problem)
    matchups, count = match_up(problem, areas), len(areas)
    forgetful = np.arange(COMPONENT_COUNT) < len(LENGTHS) - (options.dynamic_scales or len(LENGTHS))
    start = MultiscaleParameters(
        **common_fields("multiscale", problem),
        noise_variance=np.tile(seen.nugget.clip(seen.semivariance / 4), (len(problem.days), 1)),
        bias=matchups.offsets[:count],
        bias_variance=matchups.variance[:count],
        basis=options.basis_on(problem.grid),
        trend=trend,
        components=Components(
            0.6 * sizes * ~forgetful,
            np.where(forgetful, 0.85, 0.25) * sizes,
            np.array(_MEMORY),
            np.array(1.25),
            np.array(variance),
            front_contrast=np.array(_FRONT_CONTRAST),
            front_power=np.array(_FRONT_POWER),
        ),
        scaling=VarianceScaling(
            np.array([0.4, 0.2, 0.03, 0.06]), *map(np.array, (1.0, 1.0, 0.0, least))
        ),
        # A lone image gives the later days' places to its own.
        set_sizes=np.array(SET_SIZES if len(problem.days) > 1 else (sum(SET_SIZES), 0)),
        sharpness=-np.floor(np.log(areas) / np.log(3)),
        pass_errors=replace(
            PassErrors.none(count),
            spread=(areas - 1) / 12,
            day_night=matchups.offsets[count:],
            day_night_variance=matchups.variance[count:],
        ),
    )
    start = with_values(start, options.start, False)
    start = with_values(
        start, {name: v for name, v in options.fixed.items() if name != "noise_sd"}, True
    )
    with_values(start, options.fixed, True)  # to refuse bad values; `settle` meets a whole error
    whole, given = shared_errors.given_errors(start, options.fixed)
    # With both given, or with no shared error to share it, the whole error says what the white is.
    points = np.array([not shared_errors.takes_images(problem, each) for each in range(count)])
    white = whole - np.where(points, np.nan_to_num(given), given)
    held = ~np.isnan(white)
    start = replace(start, noise_variance=np.where(held, white, start.noise_variance))

    overlap = matchups.overlap >= shared_errors.LEAST_MATCHUPS
    if overlap:
        size = shared_errors.expected(start, problem, options.fixed)[0]
        size = np.where(np.isnan(given) & ~points, size.clip(0.01), size)
        shared = size[:, None] * shared_errors.usual_shape(start)
        start = replace(start, pass_errors=replace(start.pass_errors, shared=shared))
        start = replace(start, components=_with_hours(start.components, problem))

    free_slopes = problem.covariate_names[1:] != LATITUDE_NAMES
    is_refined = (start.offset_variance > 0) & ~matchups.is_measured
    others = np.hstack(
        [
            np.where(held, HELD, 1 / 1.5**2),
            np.where(is_refined, 1 / start.offset_variance.clip(1 / HELD), HELD),
            np.full(len(trend.names) - 1, 1 / (seen.variance / 4) if free_slopes else HELD),
            1 / np.square([*_FRONT_SD, _ANISOTROPY_SD, _ANISOTROPY_SD]),
        ]
    )
    scales = len(LENGTHS)
    variances = _tie(COMPONENT_COUNT, 2.2) + np.pad(_tie(scales, 2, 1) + _tie(scales, 1, 2), (0, 2))
    memory = _tie(COMPONENT_COUNT, _MEMORY_SD) + _tie(COMPONENT_COUNT, _MEMORY_STEP_SD, 1)
    precision = block_diag(
        variances + HELD * np.diag(forgetful),
        variances,
        memory,
        1.0,
        1 / _PACE_SD**2 if start.components.pace else HELD,
        *map(
            _shared_precision, start.pass_errors.shared * start.pass_errors.kept, ~np.isnan(given)
        ),
        np.diag(others),
    )
    lower = np.full(len(precision), -np.inf)
    lower[Places.of(start).noise] = np.where(
        held, -np.inf, np.log(_LEAST_NOISE_SHARE * seen.semivariance)
    )
    return start, ParameterPrior(pack(start), precision, lower), overlap


def _with_hours(components: Components, problem: Problem) -> Components:
    """The maps stand for the mean hour of the data. If that is one hour, there is no pace."""
    passes = [(hour_of(day, rows), len(rows)) for day in problem.days for _, rows in each_pass(day)]
    hours, sizes = np.reshape([each for each in passes if not np.isnan(each[0])], (-1, 2)).T
    if len(np.unique(hours)) < 2:
        return components
    return replace(components, pace=np.array(_PACE), hour=np.array(hours @ sizes / sizes.sum()))


def _tie(size: int, sd: float, order: int = 0) -> Array:
    """The precision that holds values, or their differences of this order, within `sd`."""
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences / sd**2


def _shared_precision(sizes: Array, is_given: bool) -> Array:
    """A random walk along the lengths, about a size that is loose unless the user gave it."""
    shares, size_sd = sizes / max(sizes.sum(), _NOTHING), 0.02 if is_given else _SHARED_SIZE_SD
    whole = np.outer(shares, shares) / size_sd**2
    return _tie(len(sizes), _SHARED_STEP_SD, 1) + whole + HELD * np.diag(sizes == 0)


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
