"""Simple kriging of one patch after another, as in `reference.krige`. Most of a map's time is here.

With C the covariance of a patch's averages z, and c their covariance with a target,

    mean = c'C⁻¹z,    variance = c₀ - c'C⁻¹c.

A patch is solved in single precision, and again in double if its factor shows the need.
"""

from typing import Any, NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.engines.compiling import inner, kernel
from dfgp.engines.lanes import WIDTH, any_integer, broadcast, load, padded, store, zeros
from dfgp.engines.multiscale import batches as row
from dfgp.engines.multiscale import earlier_formats, panels, tuning
from dfgp.engines.multiscale.batches import Batch
from dfgp.engines.multiscale.panels import STEP
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.patches import PatchModel, Stage, fill_panel, stage_patch, variances

#: The share of an average's variance that the ones before it must leave unexplained, for single
#: precision to serve. Its rounding then moves a mean by under a fiftieth of its standard error.
LEAST_UNEXPLAINED = 4e-4


class Solved(NamedTuple):
    """Each array starts with the patch, and the first five end with the target."""

    mean: Array
    from_field: Array  #: the two shares of the error variance; only this one is scaled later
    from_noise: Array
    on_passes: Array  #: (pass, target): the sum of the weights on each pass's averages
    weights: Array  #: (average, target), if they were asked for
    dual: Array  #: C⁻¹z, likewise
    #: (target, kind): the squared innovations and their number, weighted by nearness. The kinds are
    #: small and large averages of the patch's own day, then those of other days.
    squares: Array
    counts: Array
    unexplained: Array  #: the least share, as for `LEAST_UNEXPLAINED`

    @property
    def dtype(self) -> Any:
        """A precision that serves all these patches."""
        return np.float32 if (self.unexplained >= LEAST_UNEXPLAINED).all() else np.float64


class _Nearness(NamedTuple):
    """Which innovations count for a target."""

    has_later_set: bool
    is_by_target: bool  #: earlier formats measured from the patch's centre
    squared: float  #: the distance at which one counts half


def solve(
    model: PatchModel,
    batch: Batch,
    parameters: MultiscaleParameters,
    shift: Array,
    passes: int,
    with_weights: bool,
) -> Solved:
    """Krige a batch, whose PASS is below `passes`. `shift` is taken off each average's value."""

    def in_precision(dtype: Any, part: Batch, shift: Array) -> Solved:
        columns = padded(part.most_targets)
        room = part.room * with_weights
        shapes = *[(columns,)] * 3, (passes, columns), (room, columns), (room,)
        arrays = [np.zeros((len(shift), *shape), dtype) for shape in shapes]
        kinds = len(parameters.scaling.weights)
        sums = np.zeros((2, len(shift), kinds, part.most_targets))
        out = Solved._make([*arrays, *sums, np.ones(len(shift))])
        stage = Stage.of(model, part, dtype)
        _krige(model, part, shift, nearness, stage, stage.panels(), out)
        return Solved(*(array.astype(float, copy=False) for array in out))

    nearness = _Nearness(parameters.has_later_set, True, tuning.NEAR_SQUARED)
    if parameters.has_small_patches:
        nearness = _Nearness(parameters.has_later_set, False, earlier_formats.NEAR_SQUARED)
    is_single = not parameters.is_first_format
    solved = in_precision(np.float32 if is_single else np.float64, batch, shift)
    doubtful = np.flatnonzero(~(solved.unexplained >= LEAST_UNEXPLAINED))
    if is_single and len(doubtful):
        again = in_precision(np.float64, batch.part(doubtful), shift[doubtful])
        for whole, part in zip(solved, again, strict=True):
            whole[doubtful] = part
    if not (solved.unexplained > 0).all():
        raise ArithmeticError("A patch's covariance is not positive definite.")
    # The lanes after a patch's last target hold z's column and padding.
    is_target = np.arange(batch.most_targets) < batch.targets[:, None]
    by_target = [array[..., : batch.most_targets] for array in solved[:5]]
    for array in by_target:
        np.copyto(array, 0, where=~(is_target if array.ndim == 2 else is_target[:, None]))
    solved.from_field.clip(0, out=solved.from_field)
    sums = (array.transpose(0, 2, 1) for array in (solved.squares, solved.counts))
    return Solved._make([*by_target, solved.dual, *sums, solved.unexplained])


@kernel
def _krige(
    model: PatchModel,
    batch: Batch,
    shift: Array,
    nearness: _Nearness,
    stage: Stage,
    matrix: Array,
    out: Solved,
) -> None:
    """Factorise C = U'U, then solve for the targets' columns c a panel at a time.

    z takes the lane after the last target. The forward solve then gives U'⁻¹c, whose squares the
    data explain, and U'⁻¹z, the innovations. The backward solve gives the weights, and C⁻¹z.
    """
    staged = stage.points
    room = batch.chosen.shape[1]
    order = np.arange(room)
    inverses = np.empty(staged.shape[1], staged.dtype)
    diagonal = np.empty(WIDTH, staged.dtype)
    with_weights = out.weights.shape[1] > 0
    for patch in range(len(batch.sizes)):
        points, size, targets = batch.points[patch], batch.sizes[patch], batch.targets[patch]
        start = stage_patch(model, points, order[:size], room, targets, stage)
        rows = -(-size // STEP) * STEP
        for i in range(size):
            staged[row.VALUE, i] = points[row.VALUE, i] - shift[patch, i]
        out.unexplained[patch] = _factorise(model, stage, rows, matrix, inverses, diagonal)

        panel = start // WIDTH
        for first in range(0, targets + 1, WIDTH):
            z_lane = targets - first
            has_targets = z_lane > 0
            has_z = z_lane < WIDTH
            variance = zeros(staged)
            if has_targets:
                fill_panel(model, stage, start + first, rows, matrix, panel)
                variance = variances(model, stage, start + first)[0]
            for i in range(rows if has_z else 0):
                if not has_targets:
                    store(matrix, (panel, i, 0), zeros(staged))
                matrix[panel, i, z_lane] = staged[row.VALUE, i]

            panels.solve_forwards(matrix, panel, rows, inverses)
            if has_z:
                innovations = matrix[panel, :size, z_lane]
                _sum_near(points, innovations, nearness, out.squares[patch], out.counts[patch])
            explained = zeros(staged)
            for i in range(size):
                explained += load(matrix, (panel, i, 0)) * load(matrix, (panel, i, 0))

            if has_targets or with_weights:
                panels.solve_backwards(matrix, panel, rows, inverses)
            for i in range(size if has_z and with_weights else 0):
                out.dual[patch, i] = matrix[panel, i, z_lane]
            if has_targets:
                _apply_weights(staged, matrix[panel], size, variance - explained, patch, first, out)


@inner
def _factorise(
    model: PatchModel, stage: Stage, rows: int, matrix: Array, inverses: Array, diagonal: Array
) -> float:
    """Fill C and overwrite it with U. Give the least share left unexplained, or 0 if it fails."""
    least = 1.0
    for first in range(0, rows, WIDTH):
        panel = first // WIDTH
        stop = min(first + WIDTH, rows)
        fill_panel(model, stage, first, stop, matrix, panel)
        for i in range(first, stop):
            diagonal[i - first] = matrix[panel, i, i - first]
        panels.solve_forwards(matrix, panel, stop, inverses)
        for i in range(first, stop):
            share = 1 / (inverses[i] ** 2 * diagonal[i - first])
            least = min(least, share if share > 0 else 0)
    return least


@inner
def _apply_weights(
    staged: Array, weights: Array, size: int, variance: Any, patch: int, first: int, out: Solved
) -> None:
    """Store all that follows from the weights of the 16 targets from `first`."""
    mean = noise = zeros(staged)
    for i in range(size):
        weight = load(weights, (i, 0))
        mean += weight * broadcast(staged, (row.VALUE, i))
        noise += weight * weight * broadcast(staged, (row.NOISE, i))
        of_pass = patch, int(staged[row.PASS, i]), first
        store(out.on_passes, of_pass, load(out.on_passes, of_pass) + weight)
        if out.weights.shape[1]:
            store(out.weights, (patch, i, first), weight)
    store(out.mean, (patch, first), mean)
    store(out.from_field, (patch, first), variance - noise)
    store(out.from_noise, (patch, first), noise)


@inner
def _sum_near(
    points: Array, innovations: Array, rules: _Nearness, squares: Array, counts: Array
) -> None:
    """The sums behind `reference.mean_square`, (kind, target)."""
    at_targets = slice(-1 - squares.shape[1], -1)
    east = points[row.EAST, at_targets]
    north = points[row.NORTH, at_targets]
    own_place = 1.0 * rules.is_by_target
    # The filter's innovations alone, so that both scale alike. Remote ones differ from patch to
    # patch, and would speckle a wide gap.
    fading = rules.has_later_set / tuning.REMOTE**2
    for i in range(len(innovations)):
        spread, lag = points[row.SPREAD, i], points[row.LAG, i]
        if rules.has_later_set and lag > 0:
            continue
        kind = (spread > tuning.SMALL_SPREAD) + 2 * (lag != 0)
        square = min(innovations[i] ** 2, tuning.LARGEST_INNOVATION)
        inverse = 1 / (rules.squared + 12 * spread)
        x, y = points[row.EAST, i], points[row.NORTH, i]
        for target in range(len(east)):
            across = own_place * east[target] - x
            along = own_place * north[target] - y
            remoteness = (across * across + along * along) * inverse
            nearness = 1 / ((1 + remoteness) * (1 + fading * remoteness**2))
            squares[kind, target] += nearness * square
            counts[kind, target] += nearness


def under_the_prior(model: PatchModel, batch: Batch, solved: Solved) -> Array:
    """The field's share of these weights' error variance on a sea with no fronts, as draws have."""
    is_bent = ((batch.points[:, row.AMPLITUDE] > 1) | (batch.points[:, row.USUAL] != 0)).any(axis=1)
    bent = batch.part(is_bent)
    bent.points[:, row.AMPLITUDE] = 1
    plain = model._replace(noise=0 * model.noise, contrast=np.zeros(2), power=0.0)
    stage = Stage.of(plain, bent, solved.dtype)
    count = len(bent.sizes)
    columns = padded(batch.most_targets)
    weights = np.zeros((count, padded(batch.room), columns), solved.dtype)
    weights[:, : batch.room, : batch.most_targets] = solved.weights[is_bent]
    in_panels = weights.reshape(*weights.shape[:2], columns // WIDTH, WIDTH).swapaxes(1, 2).copy()
    out = np.zeros((count, columns), solved.dtype)
    _error_variances(plain, bent, in_panels, stage, stage.panels(1), out)
    variance = solved.from_field.copy()
    variance[is_bent] = out[:, : batch.most_targets].clip(0)
    return variance


@kernel
def _error_variances(
    model: PatchModel, batch: Batch, in_panels: Array, stage: Stage, matrix: Array, out: Array
) -> None:
    """c₀ - 2w'c + w'Cw, by (patch, target). `matrix` holds one panel of C at a time."""
    room = batch.chosen.shape[1]
    order = np.arange(room)
    zero = any_integer(0)
    for patch in range(len(out)):
        weights, size, targets = in_panels[patch], batch.sizes[patch], batch.targets[patch]
        start = stage_patch(model, batch.points[patch], order[:size], room, targets, stage)
        for target in range(0, targets, WIDTH):
            fill_panel(model, stage, start + target, start, matrix, zero)
            total = variances(model, stage, start + target)[0]
            for i in range(size):
                total -= 2.0 * load(matrix, (0, i, 0)) * load(weights, (target // WIDTH, i, 0))
            store(out, (patch, target), total)
        for first in range(0, size, WIDTH):
            fill_panel(model, stage, first, first + WIDTH, matrix, zero)
            panels.keep_upper_half(matrix, zero, first)
            for target in range(0, targets, WIDTH):
                panel = target // WIDTH
                total = load(out, (patch, target))
                for lane in range(0, WIDTH, STEP):
                    sums = panels.tile(matrix, lane, weights, panel, zero, first + WIDTH)
                    for step in range(STEP):
                        total += 2.0 * sums[step] * load(weights, (panel, first + lane + step, 0))
                store(out, (patch, target), total)
