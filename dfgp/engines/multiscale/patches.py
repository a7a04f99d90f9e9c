"""The covariances within a patch, 16 at a time. `reference.covariance` is the same in plain NumPy.

Two Gaussian supports with spreads s and s', whose centroids are d apart, see the component of
length ℓ with the covariance ℓ² / w × exp(-d² / 2w), where w = ℓ² + s + s'. That is block kriging
(Journel and Huijbregts 1978) with no quadrature.

A patch is first staged: its points are bent by the parameters and put in columns, the averages
and then the targets, each padded to whole panels. Its matrix is then filled a panel at a time.
Time enters only through the passes, so it is worked out once for each pair of those.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.sphere import EARTH_RADIUS_KM, to_cartesian
from dfgp.engines import lanes
from dfgp.engines.compiling import inlined, inner, kernel
from dfgp.engines.lanes import WIDTH, aligned, any_integer, broadcast, load, padded, store, zeros
from dfgp.engines.multiscale import batches as row
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.batches import Batch
from dfgp.engines.multiscale.covariance import (
    BASIS,
    COMPONENT_COUNT,
    GAUSSIANS,
    LAGS,
    LEVEL,
    weight_variance,
)
from dfgp.engines.multiscale.panels import STEP, store_rows, tile
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.tree import middle_longitude, tree_on
from dfgp.engines.multiscale.tuning import AMPLIFIED, CONTEXT_DAYS, FINER, TICKS

SQUARED_LENGTHS = tuple(map(float, tuning.LENGTHS**2))
POWER = 65  #: see `gaussian`
_X, _Y, _Z = range(row.ROWS, row.ROWS + 3)  # once staged: the unit vector, less that of the centre
_FUNCTIONS, _PASSES = range(2)  # in `Stage.counts`
_PADDING_NOISE = 1e12  # so that an average which only fills a panel has no say
_LEAST_COVARIANCE = 1e-20  # less would make subnormal numbers, which are slow
_SINE = tuple(1 / (2 * n * (2 * n + 1)) for n in range(8, 0, -1))
_COSINE = tuple(1 / (2 * n * (2 * n - 1)) for n in range(8, 0, -1))


class PatchModel(NamedTuple):
    """The parameters, as the kernels take them."""

    by_lag: Array  #: (component, ticks apart), times `shape_factors`
    centres: Array  #: of the basis functions, as unit vectors
    radii: Array  #: in radians
    radians: float  #: in a cell height
    levels: Array  #: the covariance of the level between any two days of the window
    reach: float  #: in radii; basis functions further than this from the patch are left out
    shared: Array  #: (instrument, component): what a pass's pixels share, scaled as `by_lag` is
    noise: Array  #: σ², by instrument
    contrast: Array  #: κ
    power: float  #: of the usual gradient, in the amplitude
    metric: Array
    pace: float
    stretches_basis: bool  #: in format 1 the anisotropy widened the supports for the basis too
    divides_each: bool  #: keeps the rounding of formats 1 and 2

    @classmethod
    def of(cls, grid: Grid, parameters: MultiscaleParameters) -> "PatchModel":
        basis, components = parameters.basis, parameters.components
        factors = shape_factors(parameters)
        by_lag = flushed(components.by_lag(LAGS) * factors[:, None])
        return cls(
            by_lag=by_lag,
            centres=to_cartesian(basis.lon - middle_longitude(grid), basis.lat) / EARTH_RADIUS_KM,
            radii=basis.radius_km / EARTH_RADIUS_KM,
            radians=tree_on(grid).radians,
            levels=toeplitz(by_lag[LEVEL, ::TICKS][: 2 * CONTEXT_DAYS + 1]),
            reach=tuning.BASIS_REACH,
            shared=np.pad(parameters.pass_errors.shared, ((0, 0), (0, 2))) * factors,
            noise=np.array(parameters.noise_variance[0], float),
            contrast=np.array(components.front_contrast, float),
            power=float(components.front_power),
            metric=np.ascontiguousarray(components.metric),
            pace=float(components.pace),
            stretches_basis=parameters.is_first_format,
            divides_each=parameters.has_small_patches,
        )


class Stage(NamedTuple):
    """Room for one patch, in the precision of the work. The targets count as the last pass."""

    points: Array  #: (row, column)
    basis: Array  #: (panel, function, lane): the averages of the functions within reach
    passes: Array  #: by column, numbered within the patch
    firsts: Array  #: each pass's first column
    together: Array  #: (pass, pass): how much shared error they have in common
    in_time: Array  #: (pass, pass, component): the covariance, but for the shape in space
    factors: Array  #: (pass, component, lane): the same, for the columns of the panel in hand
    counts: Array  #: of the basis functions and of the passes

    @classmethod
    def of(cls, model: PatchModel, batch: Batch, dtype: Any) -> "Stage":
        columns = padded(batch.room) + padded(batch.most_targets + 1)
        passes = min(batch.room, int(batch.points[:, row.PASS].max(initial=0)) + 1) + 1
        return cls(
            aligned((_Z + 1, columns), dtype),
            aligned((columns // WIDTH, len(model.radii), WIDTH), dtype),
            np.empty(columns, np.int64),
            np.empty(passes, np.int64),
            np.empty((passes, passes)),
            np.empty((passes, passes, COMPONENT_COUNT), dtype),
            aligned((passes, COMPONENT_COUNT, WIDTH), dtype),
            np.zeros(2, np.int64),
        )

    def panels(self, count: int | None = None) -> Array:
        """Room for a square matrix, or for this many of its panels."""
        columns = len(self.passes)
        return aligned((count or columns // WIDTH, columns, WIDTH), self.points.dtype)


def shape_factors(parameters: MultiscaleParameters) -> Array:
    """What the kernels leave out of each component's shape."""
    return np.append(SQUARED_LENGTHS, [weight_variance(parameters.basis), 1])


def flushed(values: Array) -> Array:
    return np.where(np.abs(values) < _LEAST_COVARIANCE, 0.0, values)


class Pairs(NamedTuple):
    """One staged point beside 16 others."""

    east: Any  #: apart, over √130
    north: Any
    square: Any  #: d² / 130
    spread: Any  #: s + s'
    both: Any  #: the sum of those two
    amplitude: Any  #: their product
    half_step: Any  #: (m - m')² / 2
    usual_spread: Any  #: their sum


@inlined
def pairs_of(staged: Array, one: int, first: int) -> Pairs:
    east = load(staged, (row.EAST, first)) - broadcast(staged, (row.EAST, one))
    north = load(staged, (row.NORTH, first)) - broadcast(staged, (row.NORTH, one))
    theirs, its = load(staged, (row.SPREAD, first)), broadcast(staged, (row.SPREAD, one))
    amplitude = load(staged, (row.AMPLITUDE, first)) * broadcast(staged, (row.AMPLITUDE, one))
    step = load(staged, (row.USUAL, first)) - broadcast(staged, (row.USUAL, one))
    usual = load(staged, (row.USUAL_SPREAD, first)) + broadcast(staged, (row.USUAL_SPREAD, one))
    square = east * east + north * north
    both = square + theirs + its
    return Pairs(east, north, square, theirs + its, both, amplitude, 0.5 * step * step, usual)


@inlined
def _inverses(a: Any, b: Any, c: Any, divides_each: bool) -> Any:
    """Division is the slowest step, so one serves for three."""
    if divides_each:
        return 1.0 / a, 1.0 / b, 1.0 / c
    of_all = 1.0 / (a * b * c)
    return of_all * c * b, of_all * c * a, of_all * (a * b)


@inlined
def inverse_widths(added: Any, divides_each: bool) -> Any:
    """1 / (ℓ² + `added`), for each length."""
    a, b, c, d, e, f = SQUARED_LENGTHS
    finer = _inverses(added + a, added + b, added + c, divides_each)
    return finer + _inverses(added + d, added + e, added + f, divides_each)


@inlined
def gaussian(inverse: Any, pairs: Pairs) -> Any:
    """A Gaussian component's shape over ℓ², from its `inverse_widths` of `pairs.both`.

    It takes (1 + x/65)^-65 for exp(-x). That is a rational quadratic covariance, so it stays
    positive definite, and six squarings give it. They are done on what is lost from one, which
    keeps near pairs exact in single precision.
    """
    lost = pairs.square * inverse
    for _ in range(6):
        lost *= 2.0 - lost
    return inverse - inverse * lost


@inlined
def along_fronts(contrast: Any, pairs: Pairs) -> Any:
    """The covariance in the usual temperature."""
    width = 1.0 + contrast * pairs.usual_spread
    return lanes.sqrt(width) / (width + contrast * pairs.half_step)


@inlined
def _cosine_and_sine(angle: float) -> tuple[float, float]:
    """Of half a turn at most, by series in the half angle, which loops can vectorise."""
    half = angle / 2
    sine = cosine = 1.0
    for n in range(len(_SINE)):
        sine = 1 - half * half * _SINE[n] * sine
        cosine = 1 - half * half * _COSINE[n] * cosine
    return 1 - 2 * (half * sine) ** 2, 2 * half * sine * cosine


@kernel
def stage_patch(
    model: PatchModel, points: Array, order: Array, room: int, targets: int, stage: Stage
) -> int:
    """Stage the averages in this `order`, and then the targets. Give the targets' first column.

    Each step has a loop of its own, so that the compiler can vectorise it.
    """
    staged = stage.points
    size = len(order)
    first = padded(size)
    columns = first + padded(targets)

    sources = np.empty(columns, np.uint32)
    angles = np.empty((2, columns))  # in double precision, whatever the stage's
    for column in range(columns):
        is_real = column < size or first <= column < first + targets
        sources[column] = order[column] if column < size else room + (column - first) * is_real
        angles[0, column] = points[row.LON, sources[column]]
        angles[1, column] = points[row.LAT, sources[column]]
    for field in range(row.LON):
        for column in range(columns):
            staged[field, column] = points[field, sources[column]]

    lon, lat = points[row.LON, -1], points[row.LAT, -1]
    centre = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    for column in range(columns):
        cos_lon, sin_lon = _cosine_and_sine(angles[0, column])
        cos_lat, sin_lat = _cosine_and_sine(angles[1, column])
        staged[_X, column] = cos_lat * cos_lon - centre[0]
        staged[_Y, column] = cos_lat * sin_lon - centre[1]
        staged[_Z, column] = sin_lat - centre[2]

    xx, xy, yy = model.metric[0, 0], model.metric[0, 1], model.metric[1, 1]
    for column in range(columns):
        east = staged[row.EAST, column] * (2.0 * POWER) ** -0.5
        north = staged[row.NORTH, column] * (2.0 * POWER) ** -0.5
        staged[row.EAST, column] = xx * east + xy * north
        staged[row.NORTH, column] = xy * east + yy * north
        staged[row.AMPLITUDE, column] *= np.exp(model.power * staged[row.STEEPNESS, column])
        staged[row.NOISE, column] *= model.noise[int(staged[row.INSTRUMENT, column])]
    for column in range(size, first):
        staged[row.NOISE, column] = _PADDING_NOISE
        staged[row.VALUE, column] = 0

    stretch = (xx * xx + 2 * xy * xy + yy * yy) / 2
    _average_basis(model, centre, stretch if model.stretches_basis else 1.0, columns, stage)
    for column in range(columns):
        staged[row.SPREAD, column] *= stretch
    _number_passes(size, first, columns, stage)
    _relate_passes(model, columns > first, stage)
    return first


@inner
def _average_basis(
    model: PatchModel, centre: Any, stretch: float, columns: int, stage: Stage
) -> None:
    """Fill `stage.basis`, as `reference.bisquares` does."""
    staged = stage.points
    widening = 8 * stretch * model.radians**2
    count = 0
    for function, radius in enumerate(model.radii):
        x = model.centres[function, 0] - centre[0]
        y = model.centres[function, 1] - centre[1]
        z = model.centres[function, 2] - centre[2]
        reach = model.reach * radius + tuning.BASIS_MARGIN * model.radians
        if x * x + y * y + z * z >= reach**2:
            continue
        for at in range(0, columns, WIDTH):
            inverse = 1.0 / (radius * radius + widening * load(staged, (row.SPREAD, at)))
            dx = load(staged, (_X, at)) - x
            dy = load(staged, (_Y, at)) - y
            dz = load(staged, (_Z, at)) - z
            inside = lanes.positive_part(1.0 - (dx * dx + dy * dy + dz * dz) * inverse)
            store(stage.basis, (at // WIDTH, count, 0), radius * radius * inverse * inside * inside)
        count += 1
    stage.counts[_FUNCTIONS] = count


@inner
def _number_passes(size: int, first: int, columns: int, stage: Stage) -> None:
    """In the order in which they appear. The padding joins the last, and the targets follow."""
    labels = stage.points[row.PASS]
    count = 0
    for column in range(size):
        number = count - 1
        while number >= 0 and labels[stage.firsts[number]] != labels[column]:
            number -= 1
        if number < 0:
            number = count
            stage.firsts[number] = column
            count += 1
        stage.passes[column] = number
    for column in range(size, columns):
        stage.passes[column] = count - (column < first)
    stage.firsts[count] = first
    stage.counts[_PASSES] = count + (columns > first)


@inner
def _relate_passes(model: PatchModel, has_targets: bool, stage: Stage) -> None:
    """Fill `stage.in_time` with `reference.in_time` plus `reference.shared_error`."""
    staged, by_lag, in_time = stage.points, model.by_lag, stage.in_time
    for b in range(stage.counts[_PASSES]):
        j = stage.firsts[b]
        instrument = int(staged[row.INSTRUMENT, j])
        is_target = has_targets and b == stage.counts[_PASSES] - 1
        for a in range(b + 1):
            i = stage.firsts[a]
            share = staged[row.SHARE, i] if is_target else 1.0 * (a == b)
            stage.together[a, b] = share
            hours = staged[row.HOUR, i] - staged[row.HOUR, j]
            ticks = TICKS * abs(staged[row.LAG, i] - staged[row.LAG, j] + model.pace * hours)
            whole = int(ticks)
            for k in range(LEVEL):
                sea = by_lag[k, whole] + (ticks - whole) * (by_lag[k, whole + 1] - by_lag[k, whole])
                in_time[a, b, k] = in_time[b, a, k] = sea + share * model.shared[instrument, k]
            days = CONTEXT_DAYS + int(staged[row.LAG, i]), CONTEXT_DAYS + int(staged[row.LAG, j])
            in_time[a, b, LEVEL] = in_time[b, a, LEVEL] = model.levels[days]


@inner
def begin_panel(stage: Stage, first: int, rows: int, out: Array, panel: int) -> None:
    """Put the basis's shape in a panel of `out`, and the panel's factors in the stage."""
    passes, factors, in_time = stage.passes, stage.factors, stage.in_time
    functions = stage.counts[_FUNCTIONS]
    for i in range(0, rows, STEP):
        products = tile(stage.basis, i, stage.basis, first // WIDTH, any_integer(0), functions)
        store_rows(out, panel, i, products)
    last_pass = 0
    for i in range(rows):
        last_pass = max(last_pass, passes[i])
    is_one_pass = True
    for lane in range(WIDTH):
        is_one_pass &= passes[first + lane] == passes[first]
    for a in range(last_pass + 1):
        if is_one_pass:
            for k in range(COMPONENT_COUNT):
                store(factors, (a, k, 0), broadcast(in_time, (a, passes[first], k)))
            continue
        for lane in range(WIDTH):
            b = np.uint32(passes[first + lane])
            for k in range(COMPONENT_COUNT):
                factors[a, k, lane] = in_time[a, b, k]


@inner
def fill_panel(
    model: PatchModel, stage: Stage, first: int, rows: int, out: Array, panel: int
) -> None:
    """The covariances of the first `rows` points with the 16 from `first`, with any noise."""
    begin_panel(stage, first, rows, out, panel)
    staged, factors = stage.points, stage.factors
    finer_contrast = zeros(staged) + model.contrast[0]
    coarser_contrast = zeros(staged) + model.contrast[1]
    for i in range(rows):
        pairs = pairs_of(staged, i, first)
        a = stage.passes[i]
        inverses = inverse_widths(pairs.both, model.divides_each)
        finer = coarser = zeros(staged)
        for k in range(FINER):
            finer += load(factors, (a, k, 0)) * gaussian(inverses[k], pairs)
        for k in range(FINER, AMPLIFIED):
            coarser += load(factors, (a, k, 0)) * gaussian(inverses[k], pairs) * pairs.amplitude
        for k in range(AMPLIFIED, GAUSSIANS):
            coarser += load(factors, (a, k, 0)) * gaussian(inverses[k], pairs)
        total = load(out, (panel, i, 0)) * load(factors, (a, BASIS, 0))
        total += finer * pairs.amplitude * along_fronts(finer_contrast, pairs)
        total += coarser * along_fronts(coarser_contrast, pairs)
        store(out, (panel, i, 0), total + load(factors, (a, LEVEL, 0)))
    if first < rows:
        misfit = staged[_X]  # the basis is averaged, so this row is free
        store(misfit, (first,), tuning.MISFIT * variances(model, stage, first)[1])
        for i in range(first, rows):
            out[panel, i, i - first] += misfit[i] + staged[row.NOISE, i]
            out[panel, i, i - first] *= 1 + 1e-10  # against rounding, where there is no noise


@inner
def variances(model: PatchModel, stage: Stage, first: int) -> tuple[Any, Any]:
    """Those of the 16 points from `first`, and how much more they would be as single cells."""
    staged, factors = stage.points, stage.factors
    for lane in range(WIDTH):
        a = stage.passes[first + lane]
        for k in range(COMPONENT_COUNT):
            factors[0, k, lane] = stage.in_time[a, a, k]
    total = removed = zeros(staged)
    for function in range(stage.counts[_FUNCTIONS]):
        value = load(stage.basis, (first // WIDTH, function, 0))
        total += value * value
    total = total * load(factors, (0, BASIS, 0)) + load(factors, (0, LEVEL, 0))
    amplitude = load(staged, (row.AMPLITUDE, first))
    spread = 2.0 * load(staged, (row.SPREAD, first))
    for k in range(GAUSSIANS):
        width = 1.0 + 2 * model.contrast[int(k >= FINER)] * load(staged, (row.USUAL_SPREAD, first))
        size = load(factors, (0, k, 0))
        if k < AMPLIFIED:
            size = size * amplitude * amplitude
        kept = size / ((spread + SQUARED_LENGTHS[k]) * lanes.sqrt(width))
        total += kept
        removed += size / SQUARED_LENGTHS[k] - kept
    return total, removed


@kernel
def _fill_all(model: PatchModel, points: Array, size: int, stage: Stage, out: Array) -> None:
    stage_patch(model, points, np.arange(size), size, any_integer(0), stage)
    for first in range(0, size, WIDTH):
        fill_panel(model, stage, first, first + WIDTH, out, first // WIDTH)


def covariance_matrix(model: PatchModel, points: Array) -> Array:
    """The upper triangle for one patch that has no targets, in double precision."""
    size = points.shape[1] - 1
    stage = Stage.of(model, Batch(np.empty((1, size, 3)), points[None], *np.empty((2, 1))), float)
    panels = stage.panels()
    _fill_all(model, points, size, stage, panels)
    return np.triu(np.hstack(list(panels))[:size, :size])
