"""The parameters of the multiscale model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid, cell_centres
from dfgp.engines.multiscale.covariance import COMPONENT_COUNT, COMPONENT_NAMES, LENGTHS, Components
from dfgp.engines.parameters import (
    COVARIATES,
    Layout,
    Parameters,
    Stored,
    check_names,
    checked_numbers,
    read_common,
    read_labels,
    read_record,
    with_bias,
    with_noise,
)
from dfgp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_REGRESSION: Layout = {
    **COVARIATES,
    "coefficients": ("trend_coefficients", ("covariate",), "β"),
    "eastward": ("trend_eastward", (), "slope in standardised longitude"),
}
_SHARPNESS: Layout = {"sharpness": ("sharpness", ("instrument",), "higher for smaller footprints")}
_COMPONENTS: Layout = {
    "lasting": ("lasting_variance", ("component",), "variance of what lasts, in °C²"),
    "daily": ("daily_variance", ("component",), "variance of what is new each day, in °C²"),
    "memory": ("memory_days", ("component",), "days for the correlation to fall to 1/e"),
    "shape": ("memory_shape", (), "power of the lag in that correlation"),
    "constant": ("constant_variance", (), "variance of a level that never changes, in °C²"),
    "anisotropy": ("anisotropy", ("stretch",), "a and b of the metric exp([[a, b], [b, -a]])"),
}
# Files keep the names that format 1 gave these.
_SCALING: Layout = {
    "weights": ("liveliness_weights", ("surprise",), "weight of each kind of innovation"),
    "power": ("liveliness_power", (), "power of their mean square"),
    "level": ("liveliness_level", (), "factor on the error variance"),
    "depth": ("liveliness_depth", (), "power of the error variance over the typical one"),
    "typical": ("liveliness_typical_variance", (), "typical error variance, in °C²"),
}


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
class VarianceScaling:
    """Local variance scaling: how a patch's error variance follows the innovations around it.

    The covariance is the same everywhere, and the sea is not. Multiplying a covariance by a number
    leaves the kriging weights alone, so that number can be estimated for each patch afterwards. It
    is the mean square of the patch's standardised innovations, shrunk towards one.
    """

    weights: Array  #: of each kind of innovation, against one for the model's own variance
    power: Array  #: of that mean square
    level: Array  #: an overall factor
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
    components: Components
    scaling: VarianceScaling
    sharpness: Array  #: ranks the instruments, higher for smaller footprints

    # The names under which the first release showed these two.
    spectrum = property(lambda self: self.components)
    liveliness = property(lambda self: self.scaling)

    @classmethod
    def load(cls, dataset: "xr.Dataset") -> Self:
        if dataset["length"].shape != LENGTHS.shape or not np.allclose(dataset["length"], LENGTHS):
            raise ValueError("the lengths are not this version's")
        own = Components(**read_record(dataset, _COMPONENTS))
        scaling = VarianceScaling(**read_record(dataset, _SCALING))
        sizes = len(own.memory), len(own.anisotropy), len(scaling.weights)
        positive = [own.memory, own.shape, 2 - own.shape]
        positive += [scaling.weights, scaling.power, scaling.level, scaling.typical]
        if sizes != (COMPONENT_COUNT, 2, 4) or any((each <= 0).any() for each in positive):
            raise ValueError("the covariance has impossible values")
        return cls(
            trend=Regression(
                read_labels(dataset, "covariate"), **read_record(dataset, _REGRESSION)
            ),
            components=own,
            scaling=scaling,
            **read_record(dataset, _SHARPNESS),
            **read_common(dataset),
        )

    def _stored(self) -> Stored:
        records = (self, _SHARPNESS), (self.trend, _REGRESSION), (self.components, _COMPONENTS)
        coords = {
            "covariate": list(self.trend.names),
            "component": list(COMPONENT_NAMES),
            "length": ("scale", LENGTHS, {"long_name": "length of each Gaussian, in cell heights"}),
        }
        return Stored([*records, (self.scaling, _SCALING)], coords, "multiscale")

    def _rereferenced(self, order: list[int], shift: float) -> Self:
        coefficients = self.trend.coefficients.copy()
        coefficients[0] += shift
        trend = replace(self.trend, coefficients=coefficients)
        return replace(self, trend=trend, sharpness=self.sharpness[order])


def with_values(
    parameters: MultiscaleParameters, values: Mapping[str, Any], hold: bool
) -> MultiscaleParameters:
    """Put the user's noise levels and biases in place."""
    check_names(parameters, values, ("noise_sd", "bias"), "to set")
    parameters = with_noise(parameters, values.get("noise_sd", {}))
    if np.ptp(parameters.noise_variance, axis=0).any():
        raise InputError("The multiscale model's noise is the same every day; give one number.")
    return with_bias(parameters, values.get("bias", {}), hold)


def components_with(parameters: MultiscaleParameters, values: Mapping[str, Any]) -> Components:
    """The components with the user's variances or memories, by their stored names."""
    own = {_COMPONENTS[each][0]: each for each in ("lasting", "daily", "memory")}
    check_names(parameters, values, list(own), "that shapes the sea")
    shape = (COMPONENT_COUNT,)
    changed = {own[name]: checked_numbers(name, value, shape) for name, value in values.items()}
    return replace(parameters.components, **changed)
