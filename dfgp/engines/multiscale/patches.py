"""The covariances within a patch: between its averages, and between those and its targets.

Two Gaussian supports with spreads s and s', whose centroids are d apart, see the component of
length ℓ with the covariance ℓ² / w × exp(-d² / 2w), where w = ℓ² + s + s'. That is block kriging
(Journel and Huijbregts 1978) with no quadrature.

A patch is first staged: its points are bent by the parameters and put in columns, the averages
and then the targets, each padded to whole panels. Its matrix is then filled a panel at a time.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.sphere import EARTH_RADIUS_KM, to_cartesian
from dfgp.engines.compiling import inlined, inner, kernel
from dfgp.engines.lanes import (
    WIDTH,
    aligned,
    broadcast,
    load,
    padded,
    positive_part,
    sqrt,
    store,
    zeros,
)
from dfgp.engines.multiscale.covariance import (
    COMPONENT_COUNT,
    CONTEXT_DAYS,
    LAGS,
    LENGTHS,
    TICKS,
    weight_variance,
)
from dfgp.engines.multiscale.panels import STEP, tile
from dfgp.engines.multiscale.parameters import ONE_SET, MultiscaleParameters
from dfgp.engines.multiscale.tree import middle_longitude, tree_on

#: The rows of a patch's points. The averages come first, then the targets, and last its centre.
#: EAST and NORTH are in cell heights from the patch; LON and LAT are in radians.
#: The finest components have GAIN times their usual amplitude. NOISE is for a σ of one.
EAST, NORTH, SPREAD, LAG, NOISE, VALUE, GAIN = range(7)
#: Averages with one PASS share the errors of instrument WHOSE. SHARE is how much of an average's
#: shared error the targets hold, and for a target how much of one pass's variance.
PASS, WHOSE, SHARE = range(7, 10)
USUAL, USUAL_SPREAD, STEEPNESS = range(10, 13)  #: the columns of `Fronts`
HOUR, LON, LAT, ROWS = range(13, 17)  #: HOUR is in days after the map's hour
_X, _Y, _Z = range(ROWS, ROWS + 3)  # once staged: the unit vector, less that of the centre

GAUSSIANS, BASIS, LEVEL = len(LENGTHS), COMPONENT_COUNT - 2, COMPONENT_COUNT - 1
SQUARED_LENGTHS = tuple(map(float, LENGTHS**2))
FINER = 3  #: the Gaussians that take the first of the two contrasts across fronts
GAINED = 4  #: the finest, up to 9 cells; rough water says nothing of larger scales
#: A real support is not Gaussian, so this share of the variance that averaging removes counts as
#: noise. Less would trust differences between large averages too far; more wastes their precision.
MISFIT = 0.01
POWER = 65  #: see `gaussian`
_BASIS_REACH = 1.2  # radii; a function further off misses the patch, and is left out for speed
_PADDING_NOISE = 1e12  # so that an average which only fills a panel has no say
_LEAST_COVARIANCE = 1e-20  # less would make subnormal numbers, which are slow
_SINE = tuple(1 / (2 * n * (2 * n + 1)) for n in range(8, 0, -1))
_COSINE = tuple(1 / (2 * n * (2 * n - 1)) for n in range(8, 0, -1))


class Covariance(NamedTuple):
    """The sum over components of (a function of distance) × (a function of days apart)."""

    #: (component, ticks apart), times `shape_factors`; the last two are the basis and the level
    by_lag: Array
    centres: Array  #: of the basis functions, as unit vectors
    radii: Array  #: in radians
    radians: float  #: in a cell height
    levels: Array  #: the covariance of the level between any two days of the window
    reach: float  #: in radii; basis functions further than this from the patch are left out
    shared: Array  #: (instrument, component): what a pass's pixels share, scaled as `by_lag` is
    noise: Array  #: σ², by instrument
    contrast: Array  #: κ
    power: float  #: of the usual gradient, in the gain
    metric: Array
    pace: float
    #: Such parameters keep the very maps that they gave. They are applied in double precision, and
    #: their anisotropy widens the supports for the basis too.
    is_format_1: bool


class Batch(NamedTuple):
    """Patches with their averages and targets, which any parameters can be applied to."""

    chosen: Array  #: (patch, average, [day, slot, node])
    points: Array  #: (patch, row, point)
    sizes: Array
    targets: Array

    @property
    def room(self) -> int:
        """For averages, and so where the targets start."""
        return self.chosen.shape[1]

    @property
    def most_targets(self) -> int:
        return self.points.shape[2] - self.room - 1

    def part(self, patches: slice | Array) -> "Batch":
        return Batch(*(each[patches] for each in self))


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
    def of(cls, model: Covariance, batch: Batch, dtype: Any) -> "Stage":
        columns = padded(batch.room) + padded(batch.most_targets + 1)
        passes = min(batch.room, int(batch.points[:, PASS].max(initial=0)) + 1) + 1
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


def patch_covariance(grid: Grid, parameters: MultiscaleParameters) -> Covariance:
    basis, components, factors = parameters.basis, parameters.components, shape_factors(parameters)
    table = flushed(components.by_lag(LAGS) * factors[:, None])
    return Covariance(
        table,
        to_cartesian(basis.lon - middle_longitude(grid), basis.lat) / EARTH_RADIUS_KM,
        basis.radius_km / EARTH_RADIUS_KM,
        tree_on(grid).radians,
        toeplitz(table[-1, ::TICKS][: 2 * CONTEXT_DAYS + 1]),
        _BASIS_REACH,
        np.pad(parameters.pass_errors.shared, ((0, 0), (0, 2))) * factors,
        np.array(parameters.noise_variance[0], float),
        np.array(components.front_contrast, float),
        float(components.front_power),
        np.ascontiguousarray(components.metric),
        float(components.pace),
        tuple(parameters.set_sizes) == ONE_SET,
    )


@inlined
def gaussian(squared_length: float, square: Any, both: Any) -> Any:
    """A Gaussian component over ℓ². `square` is d² / 130, and `both` adds the two spreads to it.

    It takes (1 + x/65)^-65 for exp(-x). That is a rational quadratic covariance, so it stays
    positive definite, and six squarings give it. They are done on what is lost from one, which
    keeps near pairs exact in single precision.
    """
    inverse = 1.0 / (both + squared_length)
    lost = square * inverse
    for _ in range(6):
        lost *= 2.0 - lost
    return inverse - inverse * lost


@inlined
def along_fronts(contrast: Any, apart: Any, spread: Any) -> Any:
    """The covariance in the usual temperature. `apart` is half its squared difference."""
    width = 1.0 + contrast * spread
    return sqrt(width) / (width + contrast * apart)


@inlined
def _turned(angle: float) -> tuple[float, float]:
    """The cosine and the sine of half a turn at most, by series, which loops can vectorise."""
    half, sine, cosine = angle / 2, 1.0, 1.0
    for n in range(len(_SINE)):
        sine, cosine = 1 - half * half * _SINE[n] * sine, 1 - half * half * _COSINE[n] * cosine
    return 1 - 2 * (half * sine) ** 2, 2 * half * sine * cosine


@kernel
def stage_patch(
    model: Covariance, points: Array, order: Array, room: int, count: int, stage: Stage
) -> int:
    """Stage the averages in this `order`, and `count` targets. Give the targets' first column."""
    own, size, metric = stage.points, len(order), model.metric
    first = -(-size // WIDTH) * WIDTH
    columns = first + -(-count // WIDTH) * WIDTH
    (east, north), (a, b) = (points[LON, -1], points[LAT, -1]), (metric[0, 0], metric[0, 1])
    middle = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    stretch, shrink = (a * a + 2 * b * b + metric[1, 1] ** 2) / 2, (2.0 * POWER) ** -0.5
    sources, angles = np.empty(columns, np.uint32), np.empty((2, columns))
    for column in range(columns):
        is_real = column < size or first <= column < first + count
        source = order[column] if column < size else room + (column - first) * is_real
        sources[column] = source
        angles[0, column], angles[1, column] = points[LON, source], points[LAT, source]
    for row in range(LON):
        for column in range(columns):
            own[row, column] = points[row, sources[column]]
    for column in range(columns):
        (cos_lon, sin_lon), (cos_lat, z) = _turned(angles[0, column]), _turned(angles[1, column])
        own[_X, column] = cos_lat * cos_lon - middle[0]
        own[_Y, column] = cos_lat * sin_lon - middle[1]
        own[_Z, column] = z - middle[2]
    for column in range(columns):
        east, north = own[EAST, column] * shrink, own[NORTH, column] * shrink
        own[EAST, column], own[NORTH, column] = (
            a * east + b * north,
            b * east + metric[1, 1] * north,
        )
        own[GAIN, column] *= np.exp(model.power * own[STEEPNESS, column])
        own[NOISE, column] *= model.noise[int(own[WHOSE, column])]
    for column in range(size, first):
        own[NOISE, column], own[VALUE, column] = _PADDING_NOISE, 0
    _average_basis(model, middle, stretch if model.is_format_1 else 1.0, columns, stage)
    for column in range(columns):
        own[SPREAD, column] *= stretch
    _relate_passes(model, size, first, columns, stage)
    return first


@inner
def _average_basis(
    model: Covariance, middle: Any, stretch: float, columns: int, stage: Stage
) -> None:
    own, values, centres, count = stage.points, stage.basis, model.centres, 0
    widening = 8 * stretch * model.radians**2  # averaging widens a bisquare, and keeps its integral
    for function in range(len(centres)):
        x, y = centres[function, 0] - middle[0], centres[function, 1] - middle[1]
        z, radius = centres[function, 2] - middle[2], model.radii[function]
        if x * x + y * y + z * z < (model.reach * radius + 8 * model.radians) ** 2:
            for at in range(0, columns, WIDTH):
                inverse = 1.0 / (radius * radius + widening * load(own, (SPREAD, at)))
                dx, dy, dz = (
                    load(own, (_X, at)) - x,
                    load(own, (_Y, at)) - y,
                    load(own, (_Z, at)) - z,
                )
                inside = positive_part(1.0 - (dx * dx + dy * dy + dz * dz) * inverse)
                store(values, (at // WIDTH, count, 0), radius * radius * inverse * inside * inside)
            count += 1
    stage.counts[0] = count


@inner
def _relate_passes(model: Covariance, size: int, first: int, columns: int, stage: Stage) -> None:
    own, passes, firsts, by_lag = stage.points, stage.passes, stage.firsts, model.by_lag
    together, in_time, count = stage.together, stage.in_time, 0
    for column in range(size):
        found = count - 1
        while found >= 0 and own[PASS, firsts[found]] != own[PASS, column]:
            found -= 1
        if found < 0:
            found, firsts[count] = count, column
            count += 1
        passes[column] = found
    for column in range(size, columns):
        passes[column] = count - (column < first)
    firsts[count], stage.counts[1] = first, count + (columns > first)
    for b in range(stage.counts[1]):
        j = firsts[b]
        whose, day = int(own[WHOSE, j]), CONTEXT_DAYS + int(own[LAG, j])
        for a in range(b + 1):
            i = firsts[a]
            share = own[SHARE, i] if b == count else 1.0 * (a == b)
            together[a, b] = share
            days = own[LAG, i] - own[LAG, j] + model.pace * (own[HOUR, i] - own[HOUR, j])
            whole = int(TICKS * abs(days))
            part = TICKS * abs(days) - whole
            for k in range(LEVEL):
                lasting = by_lag[k, whole] + part * (by_lag[k, whole + 1] - by_lag[k, whole])
                in_time[a, b, k] = in_time[b, a, k] = lasting + share * model.shared[whose, k]
            level = model.levels[CONTEXT_DAYS + int(own[LAG, i]), day]
            in_time[a, b, LEVEL] = in_time[b, a, LEVEL] = level


@inner
def begin_panel(stage: Stage, first: int, rows: int, out: Array, panel: int) -> None:
    """Put the basis's shape in a panel of `out`, and the panel's factors in the stage."""
    passes, factors, in_time, basis = stage.passes, stage.factors, stage.in_time, stage.basis
    for i in range(0, rows, STEP):
        a, b, c, d = tile(basis, i, basis, first // WIDTH, 0 * i, stage.counts[0])
        store(out, (panel, i, 0), a)
        store(out, (panel, i + 1, 0), b)
        store(out, (panel, i + 2, 0), c)
        store(out, (panel, i + 3, 0), d)
    last = 0
    for i in range(rows):
        last = max(last, passes[i])
    is_one_pass = True
    for lane in range(WIDTH):
        is_one_pass &= passes[first + lane] == passes[first]
    for row in range(last + 1):
        if is_one_pass:
            for k in range(COMPONENT_COUNT):
                store(factors, (row, k, 0), broadcast(in_time, (row, passes[first], k)))
            continue
        for lane in range(WIDTH):
            other = np.uint32(passes[first + lane])
            for k in range(COMPONENT_COUNT):
                factors[row, k, lane] = in_time[row, other, k]


@inner
def fill_panel(
    model: Covariance, stage: Stage, first: int, rows: int, out: Array, panel: int
) -> None:
    """The covariances of the first `rows` points with the 16 from `first`, with any noise."""
    begin_panel(stage, first, rows, out, panel)
    own, factors, passes, lengths = stage.points, stage.factors, stage.passes, SQUARED_LENGTHS
    finer, coarser = zeros(own) + model.contrast[0], zeros(own) + model.contrast[1]
    for i in range(rows):
        east = load(own, (EAST, first)) - broadcast(own, (EAST, i))
        north = load(own, (NORTH, first)) - broadcast(own, (NORTH, i))
        square, at = east * east + north * north, passes[i]
        both = square + load(own, (SPREAD, first)) + broadcast(own, (SPREAD, i))
        gain = load(own, (GAIN, first)) * broadcast(own, (GAIN, i))
        fine = coarse = zeros(own)
        for k in range(FINER):
            fine += load(factors, (at, k, 0)) * gaussian(lengths[k], square, both)
        for k in range(FINER, GAINED):
            coarse += load(factors, (at, k, 0)) * gaussian(lengths[k], square, both) * gain
        for k in range(GAINED, GAUSSIANS):
            coarse += load(factors, (at, k, 0)) * gaussian(lengths[k], square, both)
        step = load(own, (USUAL, first)) - broadcast(own, (USUAL, i))
        spread = load(own, (USUAL_SPREAD, first)) + broadcast(own, (USUAL_SPREAD, i))
        total = load(out, (panel, i, 0)) * load(factors, (at, BASIS, 0))
        total += fine * gain * along_fronts(finer, 0.5 * step * step, spread)
        total += coarse * along_fronts(coarser, 0.5 * step * step, spread)
        store(out, (panel, i, 0), total + load(factors, (at, LEVEL, 0)))
    if first < rows:
        added = own[_X:]  # the basis is averaged, so its rows are free
        store(added, (0, first), MISFIT * variances(model, stage, first)[1])
        for i in range(first, rows):
            out[panel, i, i - first] += added[0, i] + own[NOISE, i]
            out[panel, i, i - first] *= 1 + 1e-10


@inner
def variances(model: Covariance, stage: Stage, first: int) -> tuple[Any, Any]:
    """Those of the 16 points from `first`, and how much more they would be as single cells."""
    own, passes, in_time, basis = stage.points, stage.passes, stage.in_time, stage.basis
    factors = stage.factors
    for lane in range(WIDTH):
        for k in range(COMPONENT_COUNT):
            factors[0, k, lane] = in_time[passes[first + lane], passes[first + lane], k]
    total = removed = zeros(own)
    for function in range(stage.counts[0]):
        value = load(basis, (first // WIDTH, function, 0))
        total += value * value
    total = total * load(factors, (0, BASIS, 0)) + load(factors, (0, LEVEL, 0))
    gain, spread = load(own, (GAIN, first)), 2.0 * load(own, (SPREAD, first))
    for k in range(GAUSSIANS):
        width = 1.0 + 2 * model.contrast[int(k >= FINER)] * load(own, (USUAL_SPREAD, first))
        whole = load(factors, (0, k, 0)) * gain * gain if k < GAINED else load(factors, (0, k, 0))
        kept = whole / ((spread + SQUARED_LENGTHS[k]) * sqrt(width))
        total += kept
        removed += whole / SQUARED_LENGTHS[k] - kept
    return total, removed


@kernel
def _fill_all(model: Covariance, points: Array, size: int, stage: Stage, out: Array) -> None:
    stage_patch(model, points, np.arange(size), size, 0 * size, stage)
    for first in range(0, size, WIDTH):
        fill_panel(model, stage, first, first + WIDTH, out, first // WIDTH)


def covariance_matrix(model: Covariance, points: Array) -> Array:
    """The upper triangle for one patch that has no targets, in double precision."""
    size = points.shape[1] - 1
    stage = Stage.of(model, Batch(np.empty((1, size, 3)), points[None], *np.empty((2, 1))), float)
    panels = stage.panels()
    _fill_all(model, points, size, stage, panels)
    return np.triu(panels.transpose(1, 0, 2).reshape(panels.shape[1], -1)[:size, :size])
