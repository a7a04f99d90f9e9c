"""Simple kriging of one patch after another, and its derivatives in the covariance.

With C the covariance of a patch's averages z, and c their covariance with a target,

    mean = c'C⁻¹z,    variance = c₀ - c'C⁻¹c.

Two Gaussian supports with spreads s and s', whose centroids are d apart, see the component of
length ℓ with the covariance ℓ² / w × exp(-d² / 2w), where w = ℓ² + s + s'. That is block kriging
(Journel and Huijbregts 1978) with no quadrature. Nearly all of a map's time is spent here.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.sphere import EARTH_RADIUS_KM, to_cartesian
from dfgp.engines.linalg import cholesky_in_place, column_products, kernel, products, solve_rows
from dfgp.engines.multiscale.covariance import CONTEXT_DAYS, LAGS, LENGTHS, TICKS, weight_variance
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.tree import middle_longitude, tree_on

#: The rows of a patch's points. The averages come first, then the targets, and last its centre.
#: EAST and NORTH are in cell heights from the patch; LON and LAT are in radians.
#: The finest components have 1 + GAIN times their usual amplitude.
EAST, NORTH, SPREAD, LAG, NOISE, VALUE, GAIN = range(7)
#: Averages with one PASS share the errors of instrument WHOSE. SHARE is how much of an average's
#: shared error the targets hold, and for a target how much of one pass's variance.
PASS, WHOSE, SHARE = range(7, 10)
USUAL, USUAL_SPREAD, STEEPNESS = range(10, 13)  #: the columns of `Fronts`
HOUR, LON, LAT, ROWS = range(13, 17)  #: HOUR is in days after the map's hour
_FINER = 3  # the Gaussians that take the first of the two contrasts across fronts
# A real support is not Gaussian, so this share of the variance that averaging removes counts as
# noise. Less would trust differences between large averages too far; more wastes their precision.
_MISFIT = 0.01
_GAINED_COMPONENTS = 4  # the finest, up to 9 cells; rough water says nothing of larger scales
_BASIS_REACH = 1.2  # radii; a function further off misses the patch, and is left out for speed

# For the local variance scaling. An innovation counts half at this squared distance, in cells²:
# a wider reach gives a steadier scale, and a narrower one follows fronts.
_NEAR_SQUARED = 100.0
_REMOTE = 1.5  # times that; beyond it they fade faster
_LARGEST_INNOVATION = 25.0  # squared; so that one bad pixel cannot inflate a whole patch
_SMALL_SPREAD = 0.3  # up to 2 × 2 cells
_INNOVATION_KINDS = 4


class Covariance(NamedTuple):
    """The sum over components of (a function of distance) × (a function of days apart)."""

    squared_lengths: Array  #: of the Gaussian components, in cell heights
    by_lag: Array  #: (component, ticks apart); the last two are the basis and the level
    centres: Array  #: of the basis functions, as unit vectors
    radii: Array  #: in radians
    radians: float  #: in a cell height
    levels: Array  #: the covariance of the level between any two days of the window
    reach: float  #: in radii; basis functions further than this from the patch are left out
    shared: Array  #: (instrument, length): the variances that a pass's pixels share
    contrast: Array  #: κ
    pace: float


class Batch(NamedTuple):
    """Patches that are ready for kriging, but for their noise levels."""

    chosen: Array  #: (patch, average, [day, slot, node])
    points: Array  #: (patch, row, point); NOISE is for a σ of one
    sizes: Array
    targets: Array
    instrument: Array  #: whose each average is

    @property
    def used(self) -> Array:
        return np.arange(self.chosen.shape[1]) < self.sizes[:, None]

    def part(self, patches: slice) -> "Batch":
        return Batch(*(each[patches] for each in self))


class Solution(NamedTuple):
    weights: Array  #: (patch, target, average); after the targets, C⁻¹z
    moments: Array  #: (patch, [mean, variance from the field, variance from the noise], target)
    innovations: Array  #: (patch, average): L⁻¹z, the standardised innovations


@kernel
def _gaussian(squared_length: float, squared_distance: float, spread: float) -> float:
    """A Gaussian component between two supports, whose spreads add up to `spread`.

    It takes (1 + x/65)^-65 for exp(-x). That is a rational quadratic covariance, so it stays
    positive definite, and six squarings give it, which the compiler does for many pairs at once.
    The floor of 0.5 keeps the powers of remote pairs out of the slow subnormal range.
    """
    width = squared_length + spread
    inverse = 1 / (width + squared_distance * (1 / 130))
    power = max(width * inverse, 0.5)
    for _ in range(6):
        power *= power
    return squared_length * inverse * power


@kernel
def _along_fronts(contrast: float, points: Array, i: int, count: int, out: Array) -> None:
    """The covariance in the usual temperature between point i and the first `count`."""
    usual, spread = points[USUAL], points[USUAL_SPREAD]
    own, own_spread = usual[i], spread[i]
    for j in range(count):
        width = 1 + contrast * (own_spread + spread[j])
        out[j] = np.sqrt(width) / (width + 0.5 * contrast * (own - usual[j]) ** 2)


@kernel
def _basis_products(model: Covariance, points: Array, total: int, out: Array) -> None:
    """The lower triangle of SS', where S holds the basis functions' averages over the points."""
    xs, ys, zs, spread = np.empty(total), np.empty(total), np.empty(total), points[SPREAD]
    for i in range(total):
        lon, zs[i] = points[LON, i], np.sin(points[LAT, i])
        across = np.sqrt(1 - zs[i] ** 2)
        xs[i], ys[i] = across * np.cos(lon), across * np.sin(lon)
    widening = 8 * model.radians**2  # averaging widens a bisquare, and keeps its integral
    lon, lat = points[LON, -1], points[LAT, -1]
    middle = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    values, count = np.empty((len(model.radii), total)), 0
    for function, radius in enumerate(model.radii):
        x, y, z = model.centres[function, 0], model.centres[function, 1], model.centres[function, 2]
        away = (middle[0] - x) ** 2 + (middle[1] - y) ** 2 + (middle[2] - z) ** 2
        if away < (model.reach * radius + 8 * model.radians) ** 2:
            row, square = values[count], radius * radius
            for i in range(total):
                inverse = 1 / (square + widening * spread[i])
                away = (xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2
                row[i] = square * inverse * max(1 - away * inverse, 0.0) ** 2
            count += 1
    column_products(values, count, total, out)


@kernel
def _gains(model: Covariance, points: Array, total: int) -> Array:
    gains = np.ones((len(model.by_lag), total))
    for k in range(_GAINED_COMPONENTS):
        for i in range(total):
            gains[k, i] += points[GAIN, i]
    return gains


@kernel
def _in_time(model: Covariance, points: Array, size: int, total: int) -> tuple[Array, Array]:
    """Each point's moment, and the covariances in time, (moment, component, average)."""
    lag, by_lag, today = points[LAG], model.by_lag, len(model.levels) // 2
    time = lag + model.pace * points[HOUR]
    moment, firsts, count = np.empty(total, np.int64), np.empty(total, np.int64), 0
    for i in range(total):
        own = count - 1
        while own >= 0 and (time[firsts[own]] != time[i] or lag[firsts[own]] != lag[i]):
            own -= 1
        if own < 0:
            own, firsts[count] = count, i
            count += 1
        moment[i] = own
    factors = np.empty((count, len(by_lag), size))
    for own in range(count):
        i = firsts[own]
        for j in range(size):
            apart = TICKS * abs(time[i] - time[j])
            whole = int(apart)
            for k in range(len(by_lag) - 1):
                below = by_lag[k, whole]
                factors[own, k, j] = below + (apart - whole) * (by_lag[k, whole + 1] - below)
            factors[own, -1, j] = model.levels[today + int(lag[i]), today + int(lag[j])]
    return moment, factors


@kernel
def covariances(model: Covariance, points: Array, size: int, total: int, out: Array) -> Array:
    """Fill the averages' lower triangle and the targets' rows. Give each point's variance."""
    _basis_products(model, points, total, out)
    scales, by_lag = model.squared_lengths, model.by_lag
    east, north, spread = points[EAST], points[NORTH], points[SPREAD]
    moment, by_moment = _in_time(model, points, size, total)
    squares, spreads = np.empty(size), np.empty(size)
    variance, today = np.empty(total), len(model.levels) // 2
    gains, passes = _gains(model, points, total), points[PASS]
    together, along = np.empty(size), np.ones(size)
    has_fronts = points[USUAL, :total].any()
    for i in range(total):
        row, count, factors = out[i], min(i + 1, size), by_moment[moment[i]]
        variance[i] = row[i] * by_lag[-2, 0] + model.levels[today, today]
        x, y, own, of_basis, of_level = east[i], north[i], spread[i], factors[-2], factors[-1]
        for j in range(count):
            squares[j] = (x - east[j]) ** 2 + (y - north[j]) ** 2
            spreads[j] = own + spread[j]
            row[j] = row[j] * of_basis[j] + of_level[j]
            together[j] = passes[i] == passes[j] if i < size else points[SHARE, j]
        misfit, own_share = 0.0, 1.0 if i < size else points[SHARE, i]
        for k in range(len(scales)):
            scale, factor, gain, others = scales[k], factors[k], gains[k, i], gains[k]
            contrast, shared = (
                model.contrast[int(k >= _FINER)],
                model.shared[int(points[WHOSE, i]), k],
            )
            if has_fronts and k % _FINER == 0:
                _along_fronts(contrast, points, i, count, along)
            kept = scale / (scale + 2 * own) / np.sqrt(1 + 2 * contrast * points[USUAL_SPREAD, i])
            whole = gain**2 * (by_lag[k, 0] + own_share * shared)
            variance[i] += whole * kept
            misfit += whole * _MISFIT * (1 - kept)
            for j in range(count):
                amplitude = (factor[j] + shared * together[j]) * gain * others[j] * along[j]
                row[j] += amplitude * _gaussian(scale, squares[j], spreads[j])
        if i < size:
            row[i] += misfit
            row[i] += points[NOISE, i] + 1e-10 * row[i]
    return variance


@kernel
def krige(model: Covariance, points: Array, sizes: Array, targets: Array, out: Solution) -> None:
    """`points` is (patch, row, point), with `sizes` averages and `targets` targets in each.

    The rows c and z lie under C in one array, so one triangular solve gives every L⁻¹c and L⁻¹z,
    whose products are the moments. A second gives the weights. The noise's share of the variance
    is kept apart, since only the field's share is scaled later.
    """
    work = np.empty((points.shape[2] + 1, points.shape[2]))
    for patch in range(len(points)):
        own, size, count = points[patch], sizes[patch], targets[patch]
        variance = covariances(model, own, size, size + count, work)
        rows = work[size:]
        for j in range(size):
            rows[count, j] = own[VALUE, j]
        if not cholesky_in_place(work, size):
            raise ArithmeticError("A patch's covariance is not positive definite.")
        solve_rows(work, size, rows, count + 1, False)
        for j in range(size):
            out.innovations[patch, j] = rows[count, j]
        for target in range(count):
            mean = explained = 0.0
            for j in range(size):
                mean += rows[target, j] * rows[count, j]
                explained += rows[target, j] ** 2
            out.moments[patch, 0, target] = mean
            variance[size + target] -= explained
        solve_rows(work, size, rows, count + 1, True)
        for target in range(count):
            noise, weights = 0.0, out.weights[patch, target]
            for j in range(size):
                weights[j] = rows[target, j]
                noise += rows[target, j] ** 2 * own[NOISE, j]
            out.moments[patch, 1, target] = max(variance[size + target] - noise, 0.0)
            out.moments[patch, 2, target] = noise
        for j in range(size):
            out.weights[patch, -1, j] = rows[count, j]


@kernel
def error_variances(
    model: Covariance, points: Array, sizes: Array, targets: Array, weights: Array
) -> Array:
    """Those of predictions with any weights, (patch, target)."""
    out = np.zeros((len(points), weights.shape[1]))
    work = np.empty((points.shape[2] + 1, points.shape[2]))
    for patch in range(len(points)):
        size, count = sizes[patch], targets[patch]
        variance = covariances(model, points[patch], size, size + count, work)
        for target in range(count):
            own, total = weights[patch, target], variance[size + target]
            for i in range(size):
                shared = own[i] * work[i, i] / 2 - work[size + target, i]
                for j in range(i):
                    shared += own[j] * work[i, j]
                total += 2 * own[i] * shared
            out[patch, target] = total
    return out


@kernel
def slopes(model: Covariance, points: Array, sizes: Array, targets: Array, weights: Array) -> Array:
    """The derivatives in `by_lag`, (patch, [mean, variance], component, ticks apart, target).

    With u = [-weights, 1] they are u'(∂C)[C⁻¹z, 0] and u'(∂C)u, where C now covers the target too.
    C is linear in `by_lag`, so ∂C is a component's shape on the pairs that are so far apart.
    After the last lag come that in the pace, then those in each instrument's `shared`, for targets
    that are of one pass. It is fastest if the averages of each time lie side by side.
    """
    most, room = weights.shape[1] - 1, points.shape[2]
    lags = model.by_lag.shape[1]
    out = np.zeros((len(points), 2, len(model.by_lag), lags + 1 + len(model.shared), most))
    along, by_point, within = np.ones((room, room)), np.empty((room, most)), np.empty(most)
    shape, errors, sums = np.empty((room, room)), np.empty((most, room)), np.empty((room, most))
    for patch in range(len(points)):
        own, size, count = points[patch], sizes[patch], targets[patch]
        total = size + count
        east, north, spread = own[EAST], own[NORTH], own[SPREAD]
        gains = _gains(model, own, total)
        for k in range(len(model.by_lag)):
            is_gaussian = k < len(model.squared_lengths)
            for target in range(count):
                for j in range(total):
                    weight = -weights[patch, target, j] if j < size else j == size + target
                    errors[target, j] = gains[k, j] * weight
            if k == len(model.by_lag) - 2:
                _basis_products(model, own, total, shape)
                for i in range(total):
                    for j in range(i):
                        shape[j, i] = shape[i, j]
            else:
                scale = model.squared_lengths[k] if is_gaussian else 1e30
                for i in range(total):
                    row, x, y, wide, factor = shape[i], east[i], north[i], spread[i], along[i]
                    if k % _FINER == 0 or not is_gaussian:
                        contrast = model.contrast[int(k >= _FINER)] * is_gaussian
                        _along_fronts(contrast, own, i, total, factor)
                    for j in range(total):
                        square = (x - east[j]) ** 2 + (y - north[j]) ** 2
                        row[j] = factor[j] * _gaussian(scale, square, wide + spread[j])
                    row[i] += (i < size) * _MISFIT * (1 - row[i])
            if is_gaussian and model.shared[:, k].any():
                for j in range(total):
                    for target in range(count):
                        by_point[j, target] = errors[target, j]
                for i in range(total):
                    within[:] = 0
                    for j in range(total):
                        if own[PASS, i] == own[PASS, j]:
                            for target in range(count):
                                within[target] += shape[i, j] * by_point[j, target]
                    dual = gains[k, i] * weights[patch, most, i] if i < size else 0.0
                    place = lags + 1 + int(own[WHOSE, i])
                    for target in range(count):
                        out[patch, 0, k, place, target] += dual * within[target]
                        out[patch, 1, k, place, target] += by_point[i, target] * within[target]
            start, by_lag, hour = 0, model.by_lag[k], own[HOUR] * (k < len(model.by_lag) - 1)
            time = own[LAG] + model.pace * hour
            for stop in range(1, total + 1):
                if stop < total and time[stop] == time[start] and hour[stop] == hour[start]:
                    continue
                products(shape[:, start:], total, errors[:, start:], count, stop - start, sums)
                of_mean, of_variance = out[patch, 0, k], out[patch, 1, k]
                for i in range(total):
                    apart = TICKS * (time[i] - time[start])
                    whole = int(abs(apart))
                    part, step = abs(apart) - whole, by_lag[whole + 1] - by_lag[whole]
                    by_pace = TICKS * step * np.sign(apart) * (hour[i] - hour[start])
                    dual = gains[k, i] * weights[patch, most, i] if i < size else 0.0
                    for place, share in (whole, 1 - part), (whole + 1, part), (lags, by_pace):
                        for target in range(count * (share != 0)):
                            amount = share * sums[i, target]
                            of_mean[place, target] += dual * amount
                            of_variance[place, target] += errors[target, i] * amount
                start = stop
    return out


class Solved(NamedTuple):
    points: Array  #: as they were kriged
    weights: Array  #: (patch, target, average); after the targets, C⁻¹z
    mean: Array  #: (patch, target)
    from_field: Array  #: the two shares of the error variance
    from_noise: Array
    #: the squared innovations and their number, weighted by nearness, (patch, kind). The kinds are
    #: small and large averages of the patch's own day, then those of other days.
    innovation_sums: tuple[Array, Array]


def patch_covariance(grid: Grid, parameters: MultiscaleParameters) -> Covariance:
    basis, components = parameters.basis, parameters.components
    table = components.by_lag(LAGS)
    table[-2] *= weight_variance(basis)
    centres = to_cartesian(basis.lon - middle_longitude(grid), basis.lat) / EARTH_RADIUS_KM
    radii, radians = basis.radius_km / EARTH_RADIUS_KM, tree_on(grid).radians
    return Covariance(
        LENGTHS**2,
        table,
        centres,
        radii,
        radians,
        toeplitz(table[-1, ::TICKS][: 2 * CONTEXT_DAYS + 1]),
        _BASIS_REACH,
        np.ascontiguousarray(parameters.pass_errors.shared, float),
        np.array(components.front_contrast, float),
        float(components.pace),
    )


def solve(
    model: Covariance, batch: Batch, parameters: MultiscaleParameters, shift: Array
) -> Solved:
    """Krige a batch. `shift` is taken off each value.

    Under the model the standardised innovations have a mean square of one. Their sums show how
    far the water around each patch departs from that.
    """
    points, (number, size) = batch.points.copy(), batch.chosen.shape[:2]
    metric, power = parameters.components.metric, parameters.components.front_power
    points[:, GAIN] = (1 + points[:, GAIN]) * np.exp(power * points[:, STEEPNESS]) - 1
    points[:, :SPREAD] = metric @ points[:, :SPREAD]
    points[:, SPREAD] *= np.sum(metric**2) / 2
    points[:, NOISE, :size] *= parameters.noise_variance[0, batch.instrument]
    points[:, VALUE, :size] -= shift
    most = points.shape[2] - size - 1
    out = Solution(*map(np.zeros, ((number, most + 1, size), (number, 3, most), (number, size))))
    krige(model, points, batch.sizes, batch.targets, out)

    east, north, spread, lag = np.moveaxis(batch.points[:, : LAG + 1, :size], 1, 0)
    away = (east**2 + north**2) / (_NEAR_SQUARED + 12 * spread)
    near = batch.used / (1 + away)
    if parameters.set_sizes[1]:
        # The filter's innovations alone, so that both scale alike. Remote ones differ from patch
        # to patch, and would speckle a wide gap.
        near *= (lag <= 0) / (1 + (away / _REMOTE) ** 2)
    kind = (
        (spread > _SMALL_SPREAD) + 2 * (lag != 0) + _INNOVATION_KINDS * np.arange(number)[:, None]
    )
    squares, counts = (
        np.bincount(kind.ravel(), each.ravel(), _INNOVATION_KINDS * number).reshape(
            -1, _INNOVATION_KINDS
        )
        for each in (near * np.minimum(out.innovations**2, _LARGEST_INNOVATION), near)
    )
    mean, from_field, from_noise = np.moveaxis(out.moments, 1, 0)
    return Solved(points, out.weights, mean, from_field, from_noise, (squares, counts))


def in_order_of_time(batch: Batch, solved: Solved) -> tuple[Array, Array]:
    """The points and the weights, with the averages sorted for `slopes`."""
    size, points = batch.chosen.shape[1], solved.points.copy()
    time = np.where(batch.used, points[:, LAG, :size] + points[:, HOUR, :size] / 2, np.inf)
    order = np.argsort(time, kind="stable")[:, None]
    points[..., :size] = np.take_along_axis(points, order, 2)
    return points, np.take_along_axis(solved.weights, order, 2)


def under_the_prior(model: Covariance, batch: Batch, solved: Solved) -> Array:
    """The field's share of these weights' error variance, on a sea alike everywhere."""
    rough, variance = solved.points[:, [GAIN, USUAL]].any(axis=(1, 2)), solved.from_field.copy()
    points, weights = solved.points[rough], solved.weights[rough, :-1]
    points[:, [GAIN, NOISE, USUAL, USUAL_SPREAD]] = 0
    found = error_variances(model, points, batch.sizes[rough], batch.targets[rough], weights)
    variance[rough] = found.clip(0)
    return variance
