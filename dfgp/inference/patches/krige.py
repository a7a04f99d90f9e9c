"""Dense kriging of one patch after another, and its derivatives in the covariance."""

from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.linalg.blas import cholesky_in_place, column_products, kernel, products, solve_rows

#: The rows of a patch's points. The averages come first, then the targets, and last its centre.
#: EAST and NORTH are in cell heights from the patch; LON and LAT are in radians.
#: The finest components have 1 + GAIN times their usual amplitude.
EAST, NORTH, BLUR, LAG, NOISE, VALUE, GAIN, LON, LAT = range(9)
ROWS = 9
# An average is no round blob. This share of the variance that blurring removes counts as noise.
_MISFIT = 0.01
_GAINED_COMPONENTS = 4


class Covariance(NamedTuple):
    """The sum over components of (a function of distance) × (a function of days apart)."""

    squared_lengths: Array  #: of the Gaussian components, in cell heights
    by_lag: Array  #: (component, days apart); the last two are the basis and the level
    centres: Array  #: of the basis functions, as unit vectors
    radii: Array  #: in radians
    radians: float  #: in a cell height
    levels: Array  #: the covariance of the level between any two days of the window
    reach: float  #: in radii; basis functions further than this from the patch are left out


class Solution(NamedTuple):
    weights: Array  #: (patch, target, average); after the targets, C⁻¹z
    moments: Array  #: (patch, [mean, variance from the field, variance from the noise], target)
    innovations: Array  #: (patch, average): each one's standardised surprise, given those before


@kernel
def _bell(squared_length: float, squared_distance: float, blur: float) -> float:
    """A Gaussian averaged over two blobs, with (1 + x/65)^-65 for exp(-x). That stays positive
    definite, and the compiler can do it for many pairs at once."""
    width = squared_length + blur
    inverse = 1 / (width + squared_distance * (1 / 130))
    power = max(width * inverse, 0.5)
    for _ in range(6):
        power *= power
    return squared_length * inverse * power


@kernel
def _basis_products(model: Covariance, points: Array, total: int, out: Array) -> None:
    xs, ys, zs, blur = np.empty(total), np.empty(total), np.empty(total), points[BLUR]
    for i in range(total):
        lon, zs[i] = points[LON, i], np.sin(points[LAT, i])
        across = np.sqrt(1 - zs[i] ** 2)
        xs[i], ys[i] = across * np.cos(lon), across * np.sin(lon)
    widening = (
        8 * model.radians**2
    )  # averaging over a blob widens a bisquare, and keeps its integral
    lon, lat = points[LON, -1], points[LAT, -1]
    middle = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    values, count = np.empty((len(model.radii), total)), 0
    for function, radius in enumerate(model.radii):
        x, y, z = model.centres[function, 0], model.centres[function, 1], model.centres[function, 2]
        away = (middle[0] - x) ** 2 + (middle[1] - y) ** 2 + (middle[2] - z) ** 2
        if away < (model.reach * radius + 8 * model.radians) ** 2:
            row, square = values[count], radius * radius
            for i in range(total):
                inverse = 1 / (square + widening * blur[i])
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
def covariances(model: Covariance, points: Array, size: int, total: int, out: Array) -> Array:
    """Fill the averages' lower triangle and the targets' rows. Give each point's variance."""
    _basis_products(model, points, total, out)
    scales, by_lag = model.squared_lengths, model.by_lag
    east, north, blur, lag = points[EAST], points[NORTH], points[BLUR], points[LAG]
    factors, squares, blurs = np.empty((len(by_lag), size)), np.empty(size), np.empty(size)
    variance, today = np.empty(total), len(model.levels) // 2
    gains = _gains(model, points, total)
    for i in range(total):
        row, count = out[i], min(i + 1, size)
        variance[i] = row[i] * by_lag[-2, 0] + model.levels[today, today]
        if i == 0 or lag[i] != lag[i - 1]:
            for j in range(size):
                for k in range(len(by_lag) - 1):
                    factors[k, j] = by_lag[k, int(abs(lag[i] - lag[j]))] * gains[k, j]
                factors[-1, j] = model.levels[today + int(lag[i]), today + int(lag[j])]
        x, y, own, of_basis, of_level = east[i], north[i], blur[i], factors[-2], factors[-1]
        for j in range(count):
            squares[j] = (x - east[j]) ** 2 + (y - north[j]) ** 2
            blurs[j] = own + blur[j]
            row[j] = row[j] * of_basis[j] + of_level[j]
        for k in range(len(scales)):
            scale, factor, gain = scales[k], factors[k], gains[k, i]
            variance[i] += gain**2 * by_lag[k, 0] * scale / (scale + 2 * own)
            for j in range(count):
                row[j] += gain * factor[j] * _bell(scale, squares[j], blurs[j])
        if i < size:
            for k in range(len(scales)):
                row[i] += (
                    gains[k, i] ** 2 * _MISFIT * by_lag[k, 0] * 2 * own / (scales[k] + 2 * own)
                )
            row[i] += points[NOISE, i] + 1e-10 * row[i]
    return variance


@kernel
def krige(model: Covariance, points: Array, sizes: Array, targets: Array, out: Solution) -> None:
    """`points` is (patch, row, point), with `sizes` averages and `targets` targets in each."""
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
    """The derivatives in `by_lag`, (patch, [mean, variance], component, days apart, target).

    With u = [-weights, 1] they are u'(∂C)[C⁻¹z, 0] and u'(∂C)u.
    """
    most, room = weights.shape[1] - 1, points.shape[2]
    out = np.zeros((len(points), 2, len(model.by_lag), model.by_lag.shape[1], most))
    shape, errors, sums = np.empty((room, room)), np.empty((most, room)), np.empty((room, most))
    for patch in range(len(points)):
        own, size, count = points[patch], sizes[patch], targets[patch]
        total, lag = size + count, own[LAG]
        east, north, blur = own[EAST], own[NORTH], own[BLUR]
        gains = _gains(model, own, total)
        for k in range(len(model.by_lag)):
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
                scale = model.squared_lengths[k] if k < len(model.squared_lengths) else 1e30
                for i in range(total):
                    row, x, y, wide = shape[i], east[i], north[i], blur[i]
                    for j in range(total):
                        square = (x - east[j]) ** 2 + (y - north[j]) ** 2
                        row[j] = _bell(scale, square, wide + blur[j])
                    row[i] += (i < size) * _MISFIT * 2 * wide / (scale + 2 * wide)
            start = 0
            for stop in range(1, total + 1):
                if stop < total and lag[stop] == lag[start]:
                    continue
                products(shape[:, start:], total, errors[:, start:], count, stop - start, sums)
                for i in range(total):
                    apart = int(abs(lag[i] - lag[start]))
                    dual = gains[k, i] * weights[patch, most, i] if i < size else 0.0
                    for target in range(count):
                        out[patch, 0, k, apart, target] += dual * sums[i, target]
                        out[patch, 1, k, apart, target] += errors[target, i] * sums[i, target]
                start = stop
    return out
