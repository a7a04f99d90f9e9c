"""The parameters of the multiscale model."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid, cell_centres
from dfgp.model.parameters import Parameters
from dfgp.model.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class Regression:
    """The trend Xβ, for covariates that enter as (value - centre) / scale."""

    names: tuple[str, ...]
    centre: Array
    scale: Array
    coefficients: Array
    #: beside latitude's terms, the slope in `across`
    eastward: Array = field(default_factory=lambda: np.array(0.0))

    def standardise(self, covariates: Array) -> Array:
        return (covariates - self.centre) / self.scale

    def __call__(self, covariates: Array, grid: Grid) -> Array:
        slopes = self.coefficients / self.scale
        return covariates @ slopes - self.centre @ slopes + self.eastward * across(grid)


def across(grid: Grid) -> Array:
    """Longitude with a mean square near one over the cells, or zero where they go round."""
    west, east = grid.region[:2]
    return (
        (cell_centres(grid)[0] - (west + east) / 2) / (east - west) * 12**0.5 * (not grid.periodic)
    )


@dataclass(frozen=True, eq=False)
class Liveliness:
    """How a patch's error variance follows the surprises in the data around it."""

    weights: Array  #: of each kind of average, against one for the model's own variance
    power: Array
    level: Array
    depth: Array  #: the power of the model's own variance over the typical one
    typical: Array

    def ratio(self, squares: Array, counts: Array) -> Array:
        """By patch, from the weighted sums of squared innovations and of their number."""
        return ((1 + squares @ self.weights) / (1 + counts @ self.weights)) ** self.power

    def __call__(self, squares: Array, counts: Array, variance: Array) -> Array:
        """The field's share of the error variance, (patch, target), from the model's own."""
        deeper = (variance / self.typical).clip(0.05, 10) ** self.depth
        return self.level * self.ratio(squares, counts)[:, None] * deeper * variance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultiscaleParameters(Parameters):
    """`bias` and `bias_variance` are estimates and their uncertainty, which new data leave be."""

    trend: Regression
    spectrum: Spectrum
    liveliness: Liveliness
    sharpness: Array  #: ranks the instruments, higher for smaller footprints

    def on_days(self, days: Array) -> Self:
        noise = np.tile(self.noise_variance[0], (len(days), 1))
        return replace(self, days=days, noise_variance=noise)
