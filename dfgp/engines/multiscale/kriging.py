"""Simple kriging of one patch after another. Nearly all of a map's time is spent here.

With C the covariance of a patch's averages z, and c their covariance with a target,

    mean = c'C⁻¹z,    variance = c₀ - c'C⁻¹c.

A patch is solved in single precision, and again in double if its factor shows the need.
"""

from typing import Any, NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.engines.compiling import inner, kernel
from dfgp.engines.lanes import WIDTH, broadcast, load, padded, positive_part, store, zeros
from dfgp.engines.multiscale.panels import (
    STEP,
    keep_upper_half,
    solve_backwards,
    solve_forwards,
    tile,
)
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.patches import (
    EAST,
    GAIN,
    LAG,
    NOISE,
    NORTH,
    PASS,
    SPREAD,
    USUAL,
    VALUE,
    Batch,
    Covariance,
    Stage,
    fill_panel,
    stage_patch,
    variances,
)

#: The share of an average's variance that the ones before it must leave unexplained, for single
#: precision to serve. Its rounding then moves a mean by under a fiftieth of its standard error.
LEAST_UNEXPLAINED = 4e-4

# For the local variance scaling. An innovation counts half at this squared distance, in cells²:
# a wider reach gives a steadier scale, and a narrower one follows fronts.
_NEAR_SQUARED = 100.0
_REMOTE = 1.5  # times that; beyond it they fade faster
_LARGEST_INNOVATION = 25.0  # squared; so that one bad pixel cannot inflate a whole patch
_SMALL_SPREAD = 0.3  # up to 2 × 2 cells
_INNOVATION_KINDS = 4


class Solved(NamedTuple):
    """Each array starts with the patch."""

    mean: Array  #: by target
    from_field: Array  #: the two shares of the error variance
    from_noise: Array
    on_passes: Array  #: (pass, target): the sum of the weights on each pass's averages
    weights: Array  #: (average, target), if they were asked for
    dual: Array  #: C⁻¹z, likewise
    #: the squared innovations and their number, weighted by nearness, by kind. The kinds are small
    #: and large averages of the patch's own day, then those of other days.
    squares: Array
    counts: Array
    unexplained: Array  #: the least share, as for `LEAST_UNEXPLAINED`

    @property
    def precision(self) -> Any:
        """One that serves all these patches."""
        return np.float32 if (self.unexplained >= LEAST_UNEXPLAINED).all() else np.float64


def solve(
    model: Covariance,
    batch: Batch,
    parameters: MultiscaleParameters,
    shift: Array,
    passes: int,
    with_weights: bool,
) -> Solved:
    """Krige a batch, whose PASS is below `passes`. `shift` is taken off each average's value."""
    is_nested = bool(parameters.set_sizes[1])

    def in_precision(dtype: Any, part: Batch, shift: Array) -> Solved:
        columns, room = padded(part.most_targets), part.room * with_weights
        shapes = *[(columns,)] * 3, (passes, columns), (room, columns), (room,)
        arrays = [np.zeros((len(shift), *shape), dtype) for shape in shapes]
        sums = np.zeros((2, len(shift), _INNOVATION_KINDS))
        out = Solved._make([*arrays, *sums, np.ones(len(shift))])
        stage = Stage.of(model, part, dtype)
        _krige(model, part, shift, is_nested, stage, stage.panels(), out)
        return Solved(*(each.astype(float, copy=False) for each in out))

    found = in_precision(np.float64 if model.is_format_1 else np.float32, batch, shift)
    doubtful = np.flatnonzero(~(found.unexplained >= LEAST_UNEXPLAINED))
    if len(doubtful) and not model.is_format_1:
        again = in_precision(np.float64, batch.part(doubtful), shift[doubtful])
        for whole, part in zip(found, again, strict=True):
            whole[doubtful] = part
    if not (found.unexplained > 0).all():
        raise ArithmeticError("A patch's covariance is not positive definite.")
    cut = (each[..., : batch.most_targets] for each in found[:5])
    return Solved._make([*cut, *found[5:]])


@kernel
def _krige(
    model: Covariance,
    batch: Batch,
    shift: Array,
    is_nested: bool,
    stage: Stage,
    matrix: Array,
    out: Solved,
) -> None:
    """The columns c and then z lie beside C, so factorising it gives every U'⁻¹c and U'⁻¹z.

    A second solve gives the weights. The noise's share of the variance is kept apart, since only
    the field's share is scaled later.
    """
    own, room = stage.points, batch.chosen.shape[1]
    inverses, diagonal = np.empty(own.shape[1], own.dtype), np.empty(WIDTH, own.dtype)
    order, weights, on_passes = np.arange(room), out.weights, out.on_passes
    for patch in range(len(batch.sizes)):
        points, size, count = batch.points[patch], batch.sizes[patch], batch.targets[patch]
        start = stage_patch(model, points, order[:size], room, count, stage)
        rows = -(-size // STEP) * STEP
        for i in range(size):
            own[VALUE, i] = points[VALUE, i] - shift[patch, i]
        for first in range(0, size, WIDTH):
            panel, stop = first // WIDTH, min(first + WIDTH, rows)
            fill_panel(model, stage, first, stop, matrix, panel)
            for i in range(first, stop):
                diagonal[i - first] = matrix[panel, i, i - first]
            solve_forwards(matrix, panel, stop, inverses)
            for i in range(first, stop):
                share = 1 / (inverses[i] ** 2 * diagonal[i - first])
                out.unexplained[patch] = min(out.unexplained[patch], share if share > 0 else 0)

        panel = start // WIDTH
        for target in range(0, count + 1, WIDTH):
            variance, lane = zeros(own), count - target
            if lane:
                fill_panel(model, stage, start + target, rows, matrix, panel)
                variance = variances(model, stage, start + target)[0]
            for i in range(rows * (lane < WIDTH)):
                if not lane:
                    store(matrix, (panel, i, 0), zeros(own))
                matrix[panel, i, lane] = own[VALUE, i]
            solve_forwards(matrix, panel, rows, inverses)
            if lane < WIDTH:
                innovations = matrix[panel, :size, lane]
                _sum_near(points, innovations, is_nested, out.squares[patch], out.counts[patch])
            explained = mean = noise = zeros(own)
            for i in range(size):
                explained += load(matrix, (panel, i, 0)) * load(matrix, (panel, i, 0))
            if lane or weights.shape[1]:
                solve_backwards(matrix, panel, rows, inverses)
            for i in range(min(size, weights.shape[1]) * (lane < WIDTH)):
                out.dual[patch, i], matrix[panel, i, lane] = matrix[panel, i, lane], 0
            if not lane:
                break
            for i in range(size):
                weight, at = load(matrix, (panel, i, 0)), (patch, int(own[PASS, i]), target)
                mean += weight * broadcast(own, (VALUE, i))
                noise += weight * weight * broadcast(own, (NOISE, i))
                store(on_passes, at, load(on_passes, at) + weight)
                if weights.shape[1]:
                    store(weights, (patch, i, target), weight)
            store(out.mean, (patch, target), mean)
            store(out.from_field, (patch, target), positive_part(variance - explained - noise))
            store(out.from_noise, (patch, target), noise)
            # The lanes after the last target hold z's column and padding.
            for spare in range(count, target + WIDTH):
                out.mean[patch, spare] = out.from_field[patch, spare] = 0
                out.from_noise[patch, spare] = 0
                for i in range(on_passes.shape[1]):
                    on_passes[patch, i, spare] = 0
                for i in range(weights.shape[1]):
                    weights[patch, i, spare] = 0


@inner
def _sum_near(
    points: Array, innovations: Array, is_nested: bool, squares: Array, counts: Array
) -> None:
    """Under the model the standardised innovations have a mean square of one.

    Their sums show how far the water around the patch departs from that.
    """
    for i in range(len(innovations)):
        spread, lag = points[SPREAD, i], points[LAG, i]
        away = (points[EAST, i] ** 2 + points[NORTH, i] ** 2) / (_NEAR_SQUARED + 12 * spread)
        near = 1 / (1 + away)
        if is_nested:
            # The filter's innovations alone, so that both scale alike. Remote ones differ from
            # patch to patch, and would speckle a wide gap.
            near *= (lag <= 0) / (1 + (away / _REMOTE) ** 2)
        kind = (spread > _SMALL_SPREAD) + 2 * (lag != 0)
        squares[kind] += near * min(innovations[i] ** 2, _LARGEST_INNOVATION)
        counts[kind] += near


def under_the_prior(model: Covariance, batch: Batch, solved: Solved) -> Array:
    """The field's share of these weights' error variance, on a sea alike everywhere."""
    is_rough = np.any((batch.points[:, GAIN] > 1) | (batch.points[:, USUAL] != 0), axis=1)
    part, variance = batch.part(is_rough), solved.from_field.copy()
    part.points[:, GAIN] = 1
    plain = model._replace(noise=0 * model.noise, contrast=np.zeros(2), power=0.0)
    stage, count = Stage.of(plain, part, solved.precision), batch.most_targets
    shape = len(part.sizes), padded(count) // WIDTH, padded(batch.room), WIDTH
    weights, out = (np.zeros(each, solved.precision) for each in (shape, (shape[0], padded(count))))
    for panel, first in enumerate(range(0, count, WIDTH)):
        own = solved.weights[is_rough, :, first : first + WIDTH]
        weights[:, panel, : batch.room, : own.shape[2]] = own
    _error_variances(plain, part, weights, stage, stage.panels(1), out)
    variance[is_rough] = out[:, :count].clip(0)
    return variance


@kernel
def _error_variances(
    model: Covariance, batch: Batch, weights: Array, stage: Stage, matrix: Array, out: Array
) -> None:
    """c₀ - 2w'c + w'Cw, by (patch, target), for weights in panels."""
    room, only = batch.chosen.shape[1], 0 * len(out)
    order = np.arange(room)
    for patch in range(len(out)):
        size, count, own = batch.sizes[patch], batch.targets[patch], weights[patch]
        start = stage_patch(model, batch.points[patch], order[:size], room, count, stage)
        for target in range(0, count, WIDTH):
            fill_panel(model, stage, start + target, start, matrix, only)
            total = variances(model, stage, start + target)[0]
            for i in range(size):
                total -= 2.0 * load(matrix, (0, i, 0)) * load(own, (target // WIDTH, i, 0))
            store(out, (patch, target), total)
        for first in range(0, size, WIDTH):
            fill_panel(model, stage, first, first + WIDTH, matrix, only)
            keep_upper_half(matrix, only, first)
            for target in range(0, count, WIDTH):
                panel, total = target // WIDTH, load(out, (patch, target))
                for lane in range(0, WIDTH, STEP):
                    sums = tile(matrix, lane, own, panel, only, first + WIDTH)
                    for step in range(STEP):
                        total += 2.0 * sums[step] * load(own, (panel, first + lane + step, 0))
                store(out, (patch, target), total)
