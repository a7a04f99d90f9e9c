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
    with_defaults,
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
_FRONTS: Layout = {
    "front_contrast": ("front_contrast", ("scale_group",), "κ, finer and coarser scales, in °C⁻²"),
    "front_power": ("front_power", (), "power of the usual gradient in the finer amplitudes"),
}
_HOURS: Layout = {
    "pace": ("pace_within_day", (), "1 if the sea changes evenly through the day, 0 if not at all"),
    "hour": ("map_hour", (), "the hour, UTC, for which a map stands"),
}
_PASS_ERRORS: Layout = {
    "shared": (
        "shared_error_variance",
        ("instrument", "scale"),
        "within a pass, on the cells, in °C²",
    ),
    "spread": (
        "footprint_spread",
        ("instrument",),
        "variance of position in a footprint, in cells²",
    ),
    "source": (
        "shared_error_source",
        ("instrument",),
        "0 none, 1 data, 2 user, 3 product, 4 default",
    ),
    "day_night": ("day_night_difference", ("instrument",), "bias by day less bias by night, in °C"),
    "day_night_variance": ("day_night_variance", ("instrument",), "the variance about that"),
}
_SETS: Layout = {
    "set_sizes": ("conditioning_set_size", ("set",), "averages up to the day, and after it"),
}
#: Where a shared error's size came from.
SOURCES = ("none", "data", "user", "product", "default")
#: The sizes of a patch's conditioning sets: from the days up to its own, and from later ones.
#: Filling the matrix costs the square of their sum and factorising it the cube, while larger sets
#: keep more of what other days show. Parameters keep the sizes that they were calibrated for.
SET_SIZES = (108, 40)
ONE_SET = (128, 0)  #: format 1's, in which later days compete with the others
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


@dataclass(frozen=True, eq=False)
class PassErrors:
    """Each instrument's errors beyond its white noise and its mean bias.

    A pass's shared error is a field of its own, made of the Gaussian components and independent of
    every other pass. A footprint averages it as it does the sea.
    """

    shared: Array  #: (instrument, length)
    spread: Array  #: of its footprints
    source: Array  #: places in SOURCES
    day_night: Array  #: half is added to the bias by day, and half taken off by night
    day_night_variance: Array

    @classmethod
    def none(cls, count: int) -> "PassErrors":
        zeros = np.zeros(count)
        return cls(np.zeros((count, len(LENGTHS))), zeros, np.zeros(count, int), zeros, zeros)

    @property
    def kept(self) -> Array:
        """The share of each length's variance that a footprint's average keeps."""
        return LENGTHS**2 / (LENGTHS**2 + 2 * self.spread[:, None])

    @property
    def variance(self) -> Array:
        """Of the shared error in one observation."""
        return (self.shared * self.kept).sum(axis=1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultiscaleParameters(Parameters):
    """`bias` and `bias_variance` are estimates and their uncertainty, which new data leave be."""

    trend: Regression
    components: Components
    scaling: VarianceScaling
    sharpness: Array  #: ranks the instruments, higher for smaller footprints
    pass_errors: PassErrors
    set_sizes: Array = field(default_factory=lambda: np.array(SET_SIZES))

    # The names under which the first release showed these two.
    spectrum = property(lambda self: self.components)
    liveliness = property(lambda self: self.scaling)

    @property
    def offsets(self) -> Array:
        """The biases, then the differences between day and night."""
        return np.append(self.bias, self.pass_errors.day_night)

    @property
    def offset_variance(self) -> Array:
        return np.append(self.bias_variance, self.pass_errors.day_night_variance)

    @classmethod
    def load(cls, dataset: "xr.Dataset") -> Self:
        if dataset["length"].shape != LENGTHS.shape or not np.allclose(dataset["length"], LENGTHS):
            raise ValueError("the lengths are not this version's")
        plain = {
            "front_contrast": np.zeros(2),
            "front_power": np.array(0.0),
            "pace": np.array(0.0),
            "hour": np.array(12.0),
            "set_sizes": np.array(ONE_SET),
        }
        plain |= vars(PassErrors.none(dataset.sizes["instrument"]))
        dataset = with_defaults(dataset, _FRONTS | _HOURS | _PASS_ERRORS | _SETS, plain)
        own = Components(**read_record(dataset, _COMPONENTS | _FRONTS | _HOURS))
        errors, sets = PassErrors(**read_record(dataset, _PASS_ERRORS)), read_record(dataset, _SETS)
        if (
            sets["set_sizes"].shape != (2,)
            or not (np.array([8, 0]) <= sets["set_sizes"]).all()
            or sets["set_sizes"].sum() > 1024
            or not (0 <= own.pace <= 1 and 0 <= own.hour <= 24)
            or own.front_contrast.shape != (2,)
            or min(own.front_contrast.min(), errors.spread.min()) < 0
            or not np.isin(errors.source, range(len(SOURCES))).all()
        ):
            raise ValueError("the errors, the hours or the fronts have impossible values")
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
            pass_errors=errors,
            **sets,
            **read_record(dataset, _SHARPNESS),
            **read_common(dataset),
        )

    def _stored(self) -> Stored:
        records: list[tuple[object, Layout]] = [
            (self, _SHARPNESS | _SETS),
            (self.trend, _REGRESSION),
            (self.components, _COMPONENTS | _FRONTS | _HOURS),
            (self.pass_errors, _PASS_ERRORS),
            (self.scaling, _SCALING),
        ]
        coords = {
            "covariate": list(self.trend.names),
            "component": list(COMPONENT_NAMES),
            "length": ("scale", LENGTHS, {"long_name": "length of each Gaussian, in cell heights"}),
        }
        return Stored(records, coords, "multiscale")

    def _rereferenced(self, order: list[int], shift: float) -> Self:
        coefficients = self.trend.coefficients.copy()
        coefficients[0] += shift
        trend = replace(self.trend, coefficients=coefficients)
        errors = PassErrors(*(each[order] for each in vars(self.pass_errors).values()))
        return replace(self, trend=trend, sharpness=self.sharpness[order], pass_errors=errors)


def with_values(
    parameters: MultiscaleParameters, values: Mapping[str, Any], hold: bool
) -> MultiscaleParameters:
    """Put the user's noise levels and biases in place."""
    check_names(parameters, values, ("noise_sd", "bias", *["shared_error_sd"] * hold), "to set")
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
