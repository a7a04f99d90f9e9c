"""The derivatives of a patch's predictions in the covariance's parameters.

With u = [-weights, 1], those of the mean and the variance are u'(∂C)[C⁻¹z, 0] and u'(∂C)u, where C
now covers the target too. Between two passes C is a sum of shapes in space, each times one number.
So one product of each shape with these vectors, pass by pass, serves all the parameters of time.
The terms that bend distances have a matrix ∂C each.

The lanes hold u for the eight targets, and then C⁻¹z eight times.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm_frechet

from dfgp._types import Array
from dfgp.engines.compiling import inlined, inner, kernel
from dfgp.engines.lanes import WIDTH, aligned, broadcast, load, store, zeros
from dfgp.engines.multiscale.covariance import COMPONENT_COUNT, GEOMETRY, LAGS, TICKS
from dfgp.engines.multiscale.kriging import Solved
from dfgp.engines.multiscale.panels import STEP, keep_upper_half, tile
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.patches import (
    BASIS,
    EAST,
    FINER,
    GAIN,
    GAINED,
    GAUSSIANS,
    HOUR,
    LAG,
    LEVEL,
    MISFIT,
    NORTH,
    PASS,
    POWER,
    SPREAD,
    SQUARED_LENGTHS,
    STEEPNESS,
    USUAL,
    USUAL_SPREAD,
    WHOSE,
    Batch,
    Covariance,
    Stage,
    along_fronts,
    begin_panel,
    flushed,
    gaussian,
    shape_factors,
    stage_patch,
)

TARGETS = WIDTH // 2  #: at most, in a patch
_CONTRAST, _POWER, _ANISOTROPY = (COMPONENT_COUNT + n for n in (0, 2, 3))  # among the matrices
_MATRICES = COMPONENT_COUNT + GEOMETRY
_IN_TIME = 4  # the kinds of `Components.slopes`; then come the pace, and each instrument


class Slopes(NamedTuple):
    """Each array starts with ([mean, variance], patch, target)."""

    in_time: Array  #: (kind, component), as `Components.slopes` has them
    pace: Array
    shared: Array  #: (instrument, length), in the logarithm
    geometry: Array  #: as `geometry_of` has it


def slopes(
    model: Covariance,
    batch: Batch,
    solved: Solved,
    parameters: MultiscaleParameters,
    with_geometry: bool,
) -> Slopes:
    """For targets that are of one pass. The geometry doubles the cost, or else is left 0."""
    stage, dtype = Stage.of(model, batch, solved.precision), solved.precision
    chain = flushed(parameters.components.slopes(LAGS) * shape_factors(parameters)[:, None])
    kinds = _IN_TIME + 1 + len(model.shared)
    out = np.zeros((len(batch.sizes), _MATRICES, kinds, 2, WIDTH), dtype)
    vectors = aligned((3, len(stage.passes), WIDTH), dtype)
    found = np.ascontiguousarray(solved.weights), solved.dual
    tables = chain, _stretching(parameters.components.anisotropy).astype(dtype)
    shapes = stage.panels(_MATRICES if with_geometry else COMPONENT_COUNT)
    _differentiate(model, batch, found, tables, stage, shapes, vectors, out)
    of_mean = out[..., 0, :TARGETS] + out[..., 0, TARGETS:]
    both = np.array([of_mean, 2 * out[..., 1, :TARGETS]], float).transpose(0, 1, 4, 3, 2)
    return Slopes(
        both[..., :_IN_TIME, :COMPONENT_COUNT],
        both[..., _IN_TIME, :COMPONENT_COUNT].sum(axis=-1),
        both[..., _IN_TIME + 1 :, :GAUSSIANS],
        both[..., 0, COMPONENT_COUNT:],
    )


def _stretching(anisotropy: Array) -> Array:
    """By term: the slope of d², as factors of the bent x², xy and y², and that of ln spread."""
    (a, b), rows = anisotropy, []
    for direction in [[1, 0], [0, -1]], [[0, 1], [1, 0]]:
        square, slope = expm_frechet(2 * np.array([[a, b], [b, -a]]), 2 * np.array(direction))
        values, vectors = np.linalg.eigh(square)
        inverse = vectors / np.sqrt(values) @ vectors.T
        (xx, xy), (_, yy) = inverse @ slope @ inverse
        rows.append([xx, 2 * xy, yy, np.trace(slope) / np.trace(square)])
    return np.array(rows)


@kernel
def _differentiate(
    model: Covariance,
    batch: Batch,
    found: tuple[Array, Array],
    tables: tuple[Array, Array],
    stage: Stage,
    shapes: Array,
    vectors: Array,
    out: Array,
) -> None:
    """Fill `out`, (patch, matrix, kind, [mean, variance], lane), from half of each matrix.

    `vectors` has room for the lanes, for them with their halves swapped, and for their products.
    """
    (weights, dual), (chain, stretching), room = found, tables, batch.chosen.shape[1]
    passes, firsts, order, zero = stage.passes, stage.firsts, np.empty(room, np.int64), 0 * room
    for patch in range(len(out)):
        points, size, count = batch.points[patch], batch.sizes[patch], batch.targets[patch]
        if not count:
            continue
        for i in range(size):  # so that each pass's averages lie side by side
            at = i
            while at and points[PASS, order[at - 1]] < points[PASS, i]:
                order[at] = order[at - 1]
                at -= 1
            order[at] = i
        start = stage_patch(model, points, order[:size], room, count, stage)
        for i in range(start + WIDTH):
            for lane in range(TARGETS):
                error = -weights[patch, order[i], lane] if i < size else 1.0 * (i == start + lane)
                vectors[0, i, lane] = vectors[1, i, TARGETS + lane] = error * (lane < count)
                value = dual[patch, order[i]] if i < size else 0.0
                vectors[1, i, lane] = vectors[0, i, TARGETS + lane] = value
        for first in range(0, start + WIDTH, WIDTH):
            rows = first + WIDTH
            _fill_shapes(model, stretching, stage, first, size, shapes)
            for k in range(len(shapes)):
                keep_upper_half(shapes, k, first)
                last = passes[rows - 1] if k < COMPONENT_COUNT else 0
                for a in range(last + 1):
                    stop = firsts[a + 1] if a < last else rows
                    for lane in range(0, WIDTH, STEP):
                        sums = tile(shapes, k * WIDTH + lane, vectors, zero, firsts[a], stop)
                        for step in range(STEP):
                            store(vectors, (2, lane + step, 0), sums[step])
                    mean = variance = zeros(out)
                    for j in range(first, rows):
                        mean += load(vectors, (2, j - first, 0)) * load(vectors, (1, j, 0))
                        variance += load(vectors, (2, j - first, 0)) * load(vectors, (0, j, 0))
                        b = passes[j]
                        if k < COMPONENT_COUNT and (j == rows - 1 or passes[j + 1] != b):
                            if a <= b:
                                _share_out(
                                    model, chain, stage, (patch, k, a, b), mean, variance, out
                                )
                            mean = variance = zeros(out)
                    if k >= COMPONENT_COUNT:
                        _add(out, patch, k, zero, 1.0, mean, variance)


@inlined
def _add(
    out: Array, patch: int, k: int, kind: int, factor: float, mean: Any, variance: Any
) -> None:
    store(out, (patch, k, kind, 0, 0), load(out, (patch, k, kind, 0, 0)) + factor * mean)
    store(out, (patch, k, kind, 1, 0), load(out, (patch, k, kind, 1, 0)) + factor * variance)


@inlined
def _share_out(
    model: Covariance, chain: Array, stage: Stage, where: Any, mean: Any, variance: Any, out: Array
) -> None:
    """The chain rule, for one component between two passes."""
    (patch, k, a, b), own = where, stage.points
    i, j = stage.firsts[a], stage.firsts[b]
    hours = (own[HOUR, i] - own[HOUR, j]) * (k != LEVEL)
    apart = TICKS * (own[LAG, i] - own[LAG, j] + model.pace * hours)
    whole = int(abs(apart))
    part = abs(apart) - whole
    for kind in range(_IN_TIME):
        slope = chain[kind, k, whole] + part * (chain[kind, k, whole + 1] - chain[kind, k, whole])
        _add(out, patch, k, kind, slope, mean, variance)
    step = model.by_lag[k, whole + 1] - model.by_lag[k, whole]
    _add(out, patch, k, _IN_TIME + 0 * k, TICKS * step * np.sign(apart) * hours, mean, variance)
    whose = int(own[WHOSE, j])
    shared = stage.together[a, b] * model.shared[whose, k]
    _add(out, patch, k, _IN_TIME + 1 + whose, shared, mean, variance)


@inner
def _fill_shapes(
    model: Covariance, stretching: Array, stage: Stage, first: int, size: int, out: Array
) -> None:
    """One panel of each component's shape, and of ∂C in each term of the geometry."""
    own, factors, passes, rows = stage.points, stage.factors, stage.passes, first + WIDTH
    begin_panel(stage, first, rows, out, BASIS + 0 * first)
    with_geometry = len(out) > COMPONENT_COUNT
    contrasts = zeros(own) + model.contrast[0], zeros(own) + model.contrast[1]
    for i in range(rows):
        east = load(own, (EAST, first)) - broadcast(own, (EAST, i))
        north = load(own, (NORTH, first)) - broadcast(own, (NORTH, i))
        spread = load(own, (SPREAD, first)) + broadcast(own, (SPREAD, i))
        square, gain = east * east + north * north, load(own, (GAIN, first))
        gain *= broadcast(own, (GAIN, i))
        step = load(own, (USUAL, first)) - broadcast(own, (USUAL, i))
        usual_spread = load(own, (USUAL_SPREAD, first)) + broadcast(own, (USUAL_SPREAD, i))
        gained = by_square = by_width = zeros(own)
        for group in range(2):
            contrast, total = contrasts[group], zeros(own)
            along = along_fronts(contrast, 0.5 * step * step, usual_spread)
            for k in range(FINER * group, FINER * (group + 1)):
                shape = along * gaussian(SQUARED_LENGTHS[k], square, square + spread)
                shape = shape * gain if k < GAINED else shape
                store(out, (k, i, 0), shape)
                if not with_geometry:
                    continue
                term = shape * load(factors, (passes[i], k, 0))
                total += term
                gained = gained + term if k < GAINED else gained
                by_square -= POWER * term * (1.0 / (square + spread + SQUARED_LENGTHS[k]))
                by_width += (POWER - 1) * term / (spread + SQUARED_LENGTHS[k])
            if not with_geometry:
                continue
            width = 1.0 + contrast * usual_spread
            slope = 1.0 / (width + contrast * 0.5 * step * step) - 0.5 - 0.5 / width
            store(out, (_CONTRAST + group, i, 0), total * slope)
        store(out, (LEVEL, i, 0), zeros(own) + 1.0)
        if not with_geometry:
            continue
        steepness = load(own, (STEEPNESS, first)) + broadcast(own, (STEEPNESS, i))
        store(out, (_POWER, i, 0), gained * steepness)
        for axis in range(2):
            form = east * (stretching[axis, 0] * east + stretching[axis, 1] * north)
            form += stretching[axis, 2] * north * north
            widening = (by_width + by_square) * spread * stretching[axis, 3]
            store(out, (_ANISOTROPY + axis, i, 0), by_square * form + widening)
    for i in range(first, min(rows, size)):  # the misfit
        lane, power = i - first, 0.0
        for k in range(GAUSSIANS):
            whole = (own[GAIN, i] ** 2 if k < GAINED else 1) / SQUARED_LENGTHS[k]
            out[k, i, lane] += MISFIT * (whole - out[k, i, lane])
            power += out[k, i, lane] * factors[passes[i], k, lane] * (k < GAINED)
        for k in range(COMPONENT_COUNT, len(out)):
            out[k, i, lane] *= 1 - MISFIT
        if with_geometry:
            out[_POWER, i, lane] = 2 * own[STEEPNESS, i] * power
