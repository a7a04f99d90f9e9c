"""The derivatives of a patch's predictions in the covariance's parameters.

With u = [-weights, 1], those of the mean and the variance are u'(∂C)[C⁻¹z, 0] and u'(∂C)u, where C
now covers the target too. Between two passes C is a sum of shapes in space, each times one number.
So one product of each shape with these vectors, pass by pass, serves all the parameters of time.
The terms that bend distances have a matrix ∂C each.

The lanes hold u for the eight targets, and then C⁻¹z eight times.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm_frechet

from dfgp._types import Array
from dfgp.engines.compiling import inlined, inner, kernel
from dfgp.engines.lanes import WIDTH, aligned, any_integer, broadcast, load, store, zeros
from dfgp.engines.multiscale import batches as row
from dfgp.engines.multiscale import patches
from dfgp.engines.multiscale.batches import Batch
from dfgp.engines.multiscale.covariance import (
    BASIS,
    COMPONENT_COUNT,
    GAUSSIANS,
    GEOMETRY,
    LAGS,
    LEVEL,
)
from dfgp.engines.multiscale.kriging import Solved
from dfgp.engines.multiscale.panels import STEP, keep_upper_half, store_rows, tile
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.patches import POWER, SQUARED_LENGTHS, PatchModel, Stage
from dfgp.engines.multiscale.tuning import AMPLIFIED, FINER, MISFIT, TICKS

TARGETS = WIDTH // 2  #: at most, in a patch
_CONTRAST, _FRONT_POWER, _ANISOTROPY = (COMPONENT_COUNT + n for n in (0, 2, 3))  # among matrices
_MATRICES = COMPONENT_COUNT + GEOMETRY
_PACE, _SHARED = 4, 5  # kinds of derivative, after the four of `Components.slopes`
_VECTORS, _SWAPPED, _PRODUCTS = range(3)  # the lanes; with their halves swapped; times a matrix


class Derivatives(NamedTuple):
    """Each array starts with ([mean, variance], patch, target)."""

    in_time: Array  #: (kind, component), as `Components.slopes` has them
    pace: Array
    shared: Array  #: (instrument, length), in the logarithm
    geometry: Array  #: as `geometry_of` has it


def differentiate(
    model: PatchModel,
    batch: Batch,
    solved: Solved,
    parameters: MultiscaleParameters,
    with_geometry: bool,
) -> Derivatives:
    """For targets that are of one pass. The geometry doubles the cost, or else is left 0."""
    components = parameters.components
    dtype = solved.dtype
    stage = Stage.of(model, batch, dtype)
    by_lag = patches.flushed(components.slopes(LAGS) * patches.shape_factors(parameters)[:, None])
    stretching = _stretching(*components.anisotropy).astype(dtype)
    shapes = stage.panels(_MATRICES if with_geometry else COMPONENT_COUNT)
    vectors = aligned((3, len(stage.passes), WIDTH), dtype)
    out = np.zeros((len(batch.sizes), _MATRICES, _SHARED + len(model.shared), 2, WIDTH), dtype)
    weights = np.ascontiguousarray(solved.weights)
    _products(model, batch, weights, solved.dual, by_lag, stretching, stage, shapes, vectors, out)

    # Only half of each symmetric matrix was used.
    of_mean = out[..., 0, :TARGETS] + out[..., 0, TARGETS:]
    of_variance = 2 * out[..., 1, :TARGETS]
    both = np.array([of_mean, of_variance], float).transpose(0, 1, 4, 3, 2)
    return Derivatives(
        both[..., :_PACE, :COMPONENT_COUNT],
        both[..., _PACE, :COMPONENT_COUNT].sum(axis=-1),
        both[..., _SHARED:, :GAUSSIANS],
        both[..., 0, COMPONENT_COUNT:],
    )


@functools.lru_cache(maxsize=4)
def _stretching(a: float, b: float) -> Array:
    """For a and b: the slope of d², as factors of the bent x², xy and y², and that of ln spread."""
    slopes = []
    for direction in [[1, 0], [0, -1]], [[0, 1], [1, 0]]:
        square, slope = expm_frechet(2 * np.array([[a, b], [b, -a]]), 2 * np.array(direction))
        values, vectors = np.linalg.eigh(square)
        inverse = vectors / np.sqrt(values) @ vectors.T
        (xx, xy), (_, yy) = inverse @ slope @ inverse
        slopes.append([xx, 2 * xy, yy, np.trace(slope) / np.trace(square)])
    return np.array(slopes)


@kernel
def _products(
    model: PatchModel,
    batch: Batch,
    weights: Array,
    dual: Array,
    by_lag: Array,
    stretching: Array,
    stage: Stage,
    shapes: Array,
    vectors: Array,
    out: Array,
) -> None:
    """Fill `out`, (patch, matrix, kind, [mean, variance], lane), a panel at a time."""
    room = batch.chosen.shape[1]
    order = np.empty(room, np.int64)
    for patch in range(len(out)):
        points, size, targets = batch.points[patch], batch.sizes[patch], batch.targets[patch]
        if not targets:
            continue
        for i in range(size):  # an insertion sort, so that each pass's averages lie side by side
            at = i
            while at and points[row.PASS, order[at - 1]] < points[row.PASS, i]:
                order[at] = order[at - 1]
                at -= 1
            order[at] = i
        start = patches.stage_patch(model, points, order[:size], room, targets, stage)
        for i in range(start + WIDTH):
            for lane in range(TARGETS):
                u = -weights[patch, order[i], lane] if i < size else 1.0 * (i == start + lane)
                u *= lane < targets
                solution = dual[patch, order[i]] if i < size else 0.0
                vectors[_VECTORS, i, lane] = vectors[_SWAPPED, i, TARGETS + lane] = u
                vectors[_SWAPPED, i, lane] = vectors[_VECTORS, i, TARGETS + lane] = solution
        for first in range(0, start + WIDTH, WIDTH):
            _fill_shapes(model, stretching, stage, first, size, shapes)
            for k in range(len(shapes)):
                keep_upper_half(shapes, k, first)
                _add_panel(model, by_lag, stage, shapes, k, first, vectors, out[patch, k])


@inlined
def _add_panel(
    model: PatchModel,
    by_lag: Array,
    stage: Stage,
    shapes: Array,
    k: int,
    first: int,
    vectors: Array,
    out: Array,
) -> None:
    """Matrix k's panel between the vectors: by pair of passes for a component, and else whole."""
    passes, firsts = stage.passes, stage.firsts
    zero = any_integer(0)
    rows = first + WIDTH
    is_component = k < COMPONENT_COUNT
    last_pass = passes[rows - 1] if is_component else 0
    for a in range(last_pass + 1):
        stop = firsts[a + 1] if a < last_pass else rows
        for lane in range(0, WIDTH, STEP):
            products = tile(shapes, k * WIDTH + lane, vectors, zero, firsts[a], stop)
            store_rows(vectors, any_integer(_PRODUCTS), lane, products)
        mean = variance = zeros(out)
        for j in range(first, rows):
            product = load(vectors, (_PRODUCTS, j - first, 0))
            mean += product * load(vectors, (_SWAPPED, j, 0))
            variance += product * load(vectors, (_VECTORS, j, 0))
            b = passes[j]
            if is_component and (j == rows - 1 or passes[j + 1] != b):
                if a <= b:
                    _chain_rule(model, by_lag, stage, k, a, b, (mean, variance), out)
                mean = variance = zeros(out)
        if not is_component:
            _add(out, zero, 1.0, (mean, variance))


@inlined
def _add(out: Array, kind: int, factor: float, sums: Any) -> None:
    for moment in range(2):
        store(out, (kind, moment, 0), load(out, (kind, moment, 0)) + factor * sums[moment])


@inlined
def _chain_rule(
    model: PatchModel, by_lag: Array, stage: Stage, k: int, a: int, b: int, sums: Any, out: Array
) -> None:
    """Share component k's sums between passes a and b among the parameters of its factor."""
    staged = stage.points
    i, j = stage.firsts[a], stage.firsts[b]
    hours = (staged[row.HOUR, i] - staged[row.HOUR, j]) * (k != LEVEL)
    ticks = TICKS * (staged[row.LAG, i] - staged[row.LAG, j] + model.pace * hours)
    whole = int(abs(ticks))
    for kind in range(_PACE):
        rise = by_lag[kind, k, whole + 1] - by_lag[kind, k, whole]
        _add(out, kind, by_lag[kind, k, whole] + (abs(ticks) - whole) * rise, sums)
    rise = model.by_lag[k, whole + 1] - model.by_lag[k, whole]
    _add(out, any_integer(_PACE), TICKS * rise * np.sign(ticks) * hours, sums)
    instrument = int(staged[row.INSTRUMENT, j])
    _add(out, _SHARED + instrument, stage.together[a, b] * model.shared[instrument, k], sums)


@inner
def _fill_shapes(
    model: PatchModel, stretching: Array, stage: Stage, first: int, size: int, out: Array
) -> None:
    """One panel of each component's shape, and of ∂C in each term of the geometry."""
    staged, factors, passes = stage.points, stage.factors, stage.passes
    rows = first + WIDTH
    patches.begin_panel(stage, first, rows, out, any_integer(BASIS))
    with_geometry = len(out) > COMPONENT_COUNT
    contrasts = zeros(staged) + model.contrast[0], zeros(staged) + model.contrast[1]
    for i in range(rows):
        pairs = patches.pairs_of(staged, i, first)
        inverses = patches.inverse_widths(pairs.both, model.divides_each)
        at_no_distance = patches.inverse_widths(pairs.spread, model.divides_each)
        amplified = by_square = by_width = zeros(staged)  # C's slopes in ln amplitude, d² and w
        for group in range(2):
            contrast = contrasts[group]
            along = patches.along_fronts(contrast, pairs)
            total = zeros(staged)
            for k in range(FINER * group, FINER * (group + 1)):
                shape = along * patches.gaussian(inverses[k], pairs)
                shape = shape * pairs.amplitude if k < AMPLIFIED else shape
                store(out, (k, i, 0), shape)
                if with_geometry:
                    term = shape * load(factors, (passes[i], k, 0))
                    total += term
                    amplified = amplified + term if k < AMPLIFIED else amplified
                    by_square -= POWER * term * inverses[k]
                    by_width += (POWER - 1) * term * at_no_distance[k]
            if with_geometry:
                width = 1.0 + contrast * pairs.usual_spread
                slope = 1.0 / (width + contrast * pairs.half_step) - 0.5 - 0.5 / width
                store(out, (_CONTRAST + group, i, 0), total * slope)
        store(out, (LEVEL, i, 0), zeros(staged) + 1.0)
        if not with_geometry:
            continue
        steepness = load(staged, (row.STEEPNESS, first)) + broadcast(staged, (row.STEEPNESS, i))
        store(out, (_FRONT_POWER, i, 0), amplified * steepness)
        east, north = pairs.east, pairs.north
        for axis in range(2):
            lengthening = east * (stretching[axis, 0] * east + stretching[axis, 1] * north)
            lengthening += stretching[axis, 2] * north * north
            widening = (by_width + by_square) * pairs.spread * stretching[axis, 3]
            store(out, (_ANISOTROPY + axis, i, 0), by_square * lengthening + widening)

    for i in range(first, min(rows, size)):  # the averages' diagonal holds the misfit too
        lane = i - first
        diagonal = 0.0  # of the amplified components
        for k in range(GAUSSIANS):
            as_a_cell = (staged[row.AMPLITUDE, i] ** 2 if k < AMPLIFIED else 1) / SQUARED_LENGTHS[k]
            out[k, i, lane] += MISFIT * (as_a_cell - out[k, i, lane])
            diagonal += out[k, i, lane] * factors[passes[i], k, lane] * (k < AMPLIFIED)
        for k in range(COMPONENT_COUNT, len(out)):
            out[k, i, lane] *= 1 - MISFIT
        if with_geometry:
            out[_FRONT_POWER, i, lane] = 2 * staged[row.STEEPNESS, i] * diagonal
