"""The trend X(t) β(t): its covariates on the cells, and the prior on its coefficients."""

from dataclasses import dataclass

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid, cell_centres

LATITUDE_NAMES = ("latitude", "latitude_squared")


@dataclass(frozen=True, eq=False)
class Trend:
    """β(t) = mean(t) + a lasting part + a daily AR(1) part, for standardised covariates.

    Both random parts live in the Kalman state, so that their uncertainty reaches the maps and an
    empty day borrows from its neighbours. With both variances zero, β is a plain parameter, as in
    the paper. The first covariate is always the constant.
    """

    names: tuple[str, ...]
    centre: Array  #: covariates enter as (value - centre) / scale
    scale: Array
    mean: Array  #: (day, covariate)
    lasting_variance: Array
    daily_variance: Array
    daily_correlation: Array


def latitude_covariates(grid: Grid) -> dict[str, Array]:
    """Latitude and its square, measured across the grid so that they are not nearly collinear."""
    region = grid.region
    across = 2 * (cell_centres(grid)[1] - region.south) / (region.north - region.south) - 1
    return dict(zip(LATITUDE_NAMES, (across, across**2), strict=True))


def standardisation(covariates: Array) -> tuple[Array, Array]:
    """A centre and a scale for each column. The constant is left as it is."""
    centre, scale = covariates.mean(axis=0), covariates.std(axis=0)
    centre[0] = 0
    return centre, np.where(scale > 1e-9 * np.abs(covariates).max(axis=0), scale, 1.0)
