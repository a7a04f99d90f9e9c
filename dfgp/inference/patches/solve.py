"""Kriging a batch of patches under given parameters."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.data.sphere import EARTH_RADIUS_KM, to_cartesian
from dfgp.inference.patches import krige
from dfgp.inference.patches.survey import Batch
from dfgp.inference.patches.tree import middle_longitude, tree_on
from dfgp.model.basis import MEAN_SQUARE_SUM, Basis
from dfgp.model.spectrum import LAGS, LENGTHS, Spectrum

_BASIS_REACH = 1.2  # radii
_NEAR_SQUARED = 100.0  # cells²; a surprise this far off counts half
_LARGEST_SURPRISE = 25.0  # squared
_SMALL_BLUR = 0.3  # up to 2 × 2 cells
KINDS = 4


class Solved(NamedTuple):
    points: Array  #: as they were kriged
    weights: Array  #: (patch, target, average); after the targets, C⁻¹z
    mean: Array  #: (patch, target)
    from_field: Array  #: the two shares of the error variance
    from_noise: Array
    #: the squared innovations and their number, weighted by nearness, (patch, kind). The kinds are
    #: small and large averages of the patch's own day, then those of other days.
    surprises: tuple[Array, Array]


def covariance(grid: Grid, basis: Basis, spectrum: Spectrum) -> krige.Covariance:
    table = spectrum.by_lag(LAGS)
    table[-2] *= weight_variance(basis)
    centres = to_cartesian(basis.lon - middle_longitude(grid), basis.lat) / EARTH_RADIUS_KM
    radii, radians = basis.radius_km / EARTH_RADIUS_KM, tree_on(grid).radians
    return krige.Covariance(
        LENGTHS**2, table, centres, radii, radians, toeplitz(table[-1]), _BASIS_REACH
    )


def weight_variance(basis: Basis) -> float:
    """Each basis weight's variance, if the whole term is to have a variance near one."""
    return 1 / (MEAN_SQUARE_SUM * len(basis.spacing_km))


def solve(
    model: krige.Covariance, batch: Batch, metric: Array, noise_variance: Array, shift: Array
) -> Solved:
    """`noise_variance` is by instrument, and `shift` is taken off each average's value."""
    points, (number, size) = batch.points.copy(), batch.chosen.shape[:2]
    points[:, : krige.BLUR] = metric @ points[:, : krige.BLUR]
    points[:, krige.BLUR] *= np.sum(metric**2) / 2
    points[:, krige.NOISE, :size] *= noise_variance[batch.instrument]
    points[:, krige.VALUE, :size] -= shift
    most = points.shape[2] - size - 1
    out = krige.Solution(
        *map(np.zeros, ((number, most + 1, size), (number, 3, most), (number, size)))
    )
    krige.krige(model, points, batch.sizes, batch.targets, out)

    east, north, blur, lag = np.moveaxis(batch.points[:, : krige.LAG + 1, :size], 1, 0)
    near = batch.used / (1 + (east**2 + north**2) / (_NEAR_SQUARED + 12 * blur))
    kind = (blur > _SMALL_BLUR) + 2 * (lag != 0) + KINDS * np.arange(number)[:, None]
    squares, counts = (
        np.bincount(kind.ravel(), each.ravel(), KINDS * number).reshape(-1, KINDS)
        for each in (near * np.minimum(out.innovations**2, _LARGEST_SURPRISE), near)
    )
    mean, from_field, from_noise = np.moveaxis(out.moments, 1, 0)
    return Solved(points, out.weights, mean, from_field, from_noise, (squares, counts))


def under_the_prior(model: krige.Covariance, batch: Batch, solved: Solved) -> Array:
    """The field's share of the error variance that these weights have where no water is rough."""
    rough, variance = solved.points[:, krige.GAIN].any(axis=1), solved.from_field.copy()
    points, weights = solved.points[rough], solved.weights[rough, :-1]
    points[:, [krige.GAIN, krige.NOISE]] = 0
    found = krige.error_variances(model, points, batch.sizes[rough], batch.targets[rough], weights)
    variance[rough] = found.clip(0)
    return variance
