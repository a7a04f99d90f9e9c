"""How large the errors are that a pass's pixels share, and where that figure comes from.

Water vapour, aerosol, thin cloud and the afternoon's warming bias a pass over tens to hundreds of
kilometres. In one pass that looks just like the day's own change. Two passes over the same water
have the change in common and the errors apart, so then both are estimated. Otherwise only their sum
is, and `settle` divides it by what is known from elsewhere. That leaves an instrument's own image
as it was, and moves only the estimate of the true field and its error.
"""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import brentq

from dfgp._types import Array
from dfgp.data.grid import to_map
from dfgp.data.problem import Problem
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.covariance import BASIS, GAUSSIANS
from dfgp.engines.multiscale.matchups import lasting_difference
from dfgp.engines.multiscale.parameters import SOURCES, MultiscaleParameters
from dfgp.engines.parameters import by_instrument, checked_numbers
from dfgp.errors import InputError


def given_errors(parameters: MultiscaleParameters, fixed: Mapping[str, Any]) -> tuple[Array, Array]:
    """The variances that the user holds, whole and shared; NaN for the others."""
    given = np.full((2, len(parameters.instruments)), np.nan)
    for row, name in zip(given, ("noise_sd", "shared_error_sd"), strict=True):
        values = fixed.get(name, {})
        if name == "shared_error_sd" and isinstance(values, Real):
            values = dict.fromkeys(parameters.instruments, values)
        for index, value in by_instrument(parameters.instruments, name, values).items():
            is_zero = name == "shared_error_sd" and np.ndim(value) == 0 and value == 0
            sd = 0 if is_zero else checked_numbers(name, value, parameters.days.shape)[0]
            row[index] = sd**2
    if (clash := given[1] >= given[0]).any():
        raise InputError(
            f"shared_error_sd of {parameters.instruments[clash.argmax()]} is not below its "
            "noise_sd; noise_sd is the whole error, so make it the larger."
        )
    return given[0], given[1]


def takes_images(problem: Problem, instrument: int) -> bool:
    """Points count as pixels too if they lie side by side both ways, as no ship's track does."""
    if problem.traits[instrument].takes_images:
        return True
    day = problem.days[problem.counts[:, instrument].argmax()]
    seen = np.zeros(problem.grid.size)
    seen[day.footprints[np.flatnonzero(day.instrument == instrument)].indices] = 1
    image = to_map(problem.grid, seen, 0)
    squares = image[1:, 1:] * image[1:, :-1] * image[:-1, 1:] * image[:-1, :-1]
    return bool(squares.sum() > max(tuning.SIDE_BY_SIDE * seen.sum(), tuning.LEAST_SQUARES))


def usual_shape(parameters: MultiscaleParameters) -> Array:
    """Variances by (instrument, length) that give an observation a shared variance of one."""
    kept = parameters.pass_errors.kept
    shape = _around(parameters, tuning.SHARED_KM)
    is_resolved = kept >= np.minimum(tuning.LEAST_KEPT, kept[:, -1:])
    shape = (shape / shape.max()).clip(tuning.SHARED_FLOOR) * is_resolved
    return shape / (shape * kept).sum(axis=1, keepdims=True)


def _around(parameters: MultiscaleParameters, usual_km: float) -> Array:
    """A bell over the logarithms of the lengths."""
    km = tuning.LENGTHS * parameters.cell_size[1] * KM_PER_DEGREE
    return np.exp(-(np.log(km / usual_km) ** 2) / (2 * tuning.SHARED_WIDTH**2))


def lasting_shapes(parameters: MultiscaleParameters) -> Array:
    """The shares of the lengths in each part of `Anchoring.lasting`."""
    shapes = np.array([_around(parameters, km) for km in tuning.LASTING_KM])
    return shapes / shapes.sum(axis=1, keepdims=True)


def lasting_errors(parameters: MultiscaleParameters, problem: Problem) -> Array:
    """`Anchoring.lasting`, which the fit to the satellites cannot see.

    Instruments that work in different ways err apart, and the coarser one sees through cloud. So
    what lasts of their difference measures their errors. Like instruments have much of their error
    in common, so there all three are assumed, in proportion to the error of a pass. Images that are
    steadier than the default allows for are taken to come from a kinder sky.
    """
    counts = problem.counts.sum(axis=0)
    shared = parameters.pass_errors.variance[counts.argmax()]
    shares = np.array(tuning.LASTING_SHARES)
    variances = shares * shared * min(shared / tuning.DEFAULT_SHARED_SD**2, 1)
    variances[0] = min(variances[0], shares[0] * tuning.DEFAULT_SHARED_SD**2)
    is_imager = (counts > 0) & (parameters.pass_errors.source != SOURCES.index("none"))
    sharpness = np.where(is_imager, parameters.sharpness, np.nan)
    if is_imager.any() and np.nanmax(sharpness) > np.nanmin(sharpness):
        variances[0] = 0
        pair = int(np.nanargmax(sharpness)), int(np.nanargmin(sharpness))
        if (apart := lasting_difference(problem, *pair)) is not None:
            variances[1:] = apart / 2 * shares[1:] / shares[1:].sum()
    return variances[:, None] * lasting_shapes(parameters)


def expected(
    parameters: MultiscaleParameters, problem: Problem, fixed: Mapping[str, Any]
) -> tuple[Array, Array]:
    """Each instrument's shared variance and its source, if the data could not tell."""
    whole, shared = given_errors(parameters, fixed)
    white = parameters.noise_variance[0]

    def of(number: int) -> tuple[float, str]:
        if not np.isnan(shared[number]):
            return shared[number], "user"
        if not takes_images(problem, number):
            return 0.0, "none"
        if not np.isnan(whole[number]):
            return max(whole[number] - white[number], 0), "user"
        if (stated := problem.traits[number].stated_error) and problem.counts[:, number].any():
            weights = np.concatenate(
                [day.weights[day.instrument == number] for day in problem.days]
            )
            return max((stated**2 - white[number]) * np.median(weights), 0), "product"
        return tuning.DEFAULT_SHARED_SD**2, "default"

    variances, sources = zip(*map(of, range(len(white))), strict=True)
    return np.array(variances), np.array(list(map(SOURCES.index, sources)))


def settle(
    parameters: MultiscaleParameters, problem: Problem, fixed: Mapping[str, Any], from_data: bool
) -> MultiscaleParameters:
    """Finish an estimate: divide the daily variance if need be, and meet the user's values."""
    errors, components = parameters.pass_errors, parameters.components
    whole, given = given_errors(parameters, fixed)
    wanted, source = expected(parameters, problem, fixed)
    is_given = ~np.isnan(given)
    if from_data:
        shared = errors.shared
        is_seen = problem.counts.any(axis=0) & shared.any(axis=1)
        source = np.where(is_seen & ~is_given, SOURCES.index("data"), source)
    else:
        # The basis can stand in for a Gaussian of its size, and so may hold the error too.
        spacing = np.median(parameters.basis.spacing_km) / (parameters.cell_size[1] * KM_PER_DEGREE)
        twin = abs(np.log(tuning.LENGTHS / (tuning.BASIS_AS_LENGTH * spacing))).argmin()
        daily = components.daily.copy()
        densest = problem.counts.sum(axis=0).argmax()
        lacking = (
            wanted[densest] / tuning.MOST_OF_THE_DAY - daily[:GAUSSIANS] @ errors.kept[densest]
        )
        moved = np.clip(lacking, 0, tuning.MOST_OF_THE_DAY * daily[BASIS])
        daily[[twin, BASIS]] += moved, -moved
        aims = zip(usual_shape(parameters), errors.kept, wanted, strict=True)
        shared = np.array([_part_of(daily[:GAUSSIANS], *aim) for aim in aims])
        components = replace(components, daily=daily - np.pad(shared[densest], (0, 2)))

    # A whole error that is held has room for only so much of the rest. Where it is not, it is NaN.
    most_day_night = np.sqrt(whole - np.nan_to_num(given))
    day_night = errors.day_night * np.fmin(1, most_day_night / np.abs(errors.day_night).clip(1e-9))
    room = whole - day_night**2 / 4
    white = parameters.noise_variance[0]
    size = (shared * errors.kept).sum(axis=1)
    final_size = np.where(is_given, given, size * np.fmin(1, room / (white + size)))
    shared = shared * (final_size / size.clip(1e-30))[:, None]
    white = np.where(np.isnan(whole), white, room - final_size)
    return replace(
        parameters,
        components=components,
        noise_variance=np.tile(white, (len(parameters.days), 1)),
        pass_errors=replace(errors, shared=shared, source=source, day_night=day_night),
    )


def _part_of(daily: Array, shape: Array, kept: Array, wanted: float) -> Array:
    """Of each length's daily variance, first where errors usually lie, until it makes `wanted`."""

    def taken(amount: float) -> Array:
        return -tuning.MOST_OF_THE_DAY * daily * np.expm1(-amount * shape / daily)

    most = 1000 * daily.sum()
    if taken(most) @ kept <= wanted:
        return taken(most)
    return taken(brentq(lambda amount: taken(amount) @ kept - wanted, 0, most, xtol=1e-14))
