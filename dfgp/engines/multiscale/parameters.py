"""The parameters of the multiscale model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid, cell_centres
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.covariance import COMPONENT_COUNT, COMPONENT_NAMES, Components
from dfgp.engines.multiscale.tuning import LENGTHS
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
_METHOD: Layout = {
    "sharpness": ("sharpness", ("instrument",), "higher for smaller footprints"),
    "set_sizes": ("conditioning_set_size", ("set",), "averages up to the day, and after it"),
    "fitted_format": ("fitted_format", (), "the file format whose rules the maps follow"),
}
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
_EACH = ("instrument",)
_PASS_ERRORS: Layout = {
    "shared": ("shared_error_variance", (*_EACH, "scale"), "within a pass, on the cells, in °C²"),
    "spread": ("footprint_spread", _EACH, "variance of position in a footprint, in cells²"),
    "source": ("shared_error_source", _EACH, "0 none, 1 data, 2 user, 3 product, 4 default"),
    "day_night": ("day_night_difference", _EACH, "bias by day less bias by night, in °C"),
    "day_night_variance": ("day_night_variance", _EACH, "the variance about that"),
}
_ANCHORING: Layout = {
    "lasting": (
        "lasting_error_variance",
        ("lasting_error", "scale"),
        "of unseen weather, passing error and bias field, in °C²",
    ),
    "is_in_situ": ("is_in_situ", _EACH, "whether its readings correct the satellites' map"),
    "offset_factor": ("station_offset_factor", _EACH, "on the variance of a platform's offset"),
    "daily_factor": ("station_daily_factor", _EACH, "on that of a platform's error of one day"),
}
# Files keep the names that format 1 gave these.
_SCALING: Layout = {
    "weights": ("liveliness_weights", ("surprise",), "weight of each kind of innovation"),
    "power": ("liveliness_power", (), "power of their mean square"),
    "level": ("liveliness_level", (), "factor on the error variance"),
    "depth": ("liveliness_depth", (), "power of the error variance over the typical one"),
    "typical": ("liveliness_typical_variance", (), "typical error variance, in °C²"),
}
#: Where a shared error's size came from.
SOURCES = ("none", "data", "user", "product", "default")
#: The format whose rules new fits follow. Raise it with any change in the maps that given
#: parameters make, and keep the rules before it, as `earlier_formats` does.
FITTED_FORMAT = 3
_FORMAT_1_SETS = (128, 0)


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

    def raised(self, shift: float) -> "Regression":
        """By so many °C everywhere."""
        coefficients = self.coefficients.copy()
        coefficients[0] += shift
        return replace(self, coefficients=coefficients)

    def __call__(self, covariates: Array, grid: Grid) -> Array:
        slopes = self.coefficients / self.scale
        return covariates @ slopes - self.centre @ slopes + self.eastward * across(grid)


def across(grid: Grid) -> Array:
    """Longitude with a mean square near one over the cells, or zero where they go round."""
    west, east = grid.region[:2]
    from_middle = cell_centres(grid)[0] - (west + east) / 2
    return from_middle / (east - west) * 12**0.5 * (not grid.periodic)


@dataclass(frozen=True, eq=False)
class VarianceScaling:
    """Local variance scaling: how a target's error variance follows the innovations around it.

    The covariance is the same everywhere, and the sea is not. Multiplying a covariance by a number
    leaves the kriging weights alone, so that number can be estimated for each target afterwards. It
    is the mean square of the standardised innovations near it, shrunk towards one.
    """

    weights: Array  #: of each kind of innovation, against one for the model's own variance
    power: Array  #: of that mean square
    level: Array  #: an overall factor
    depth: Array  #: the power of the model's own variance over the typical one
    typical: Array

    def ratio(self, squares: Array, counts: Array) -> Array:
        """By target, from the weighted sums of squared innovations and of their number."""
        weighted = np.einsum("...k,k", squares, self.weights)
        return ((1 + weighted) / (1 + np.einsum("...k,k", counts, self.weights))) ** self.power

    def __call__(self, squares: Array, counts: Array, variance: Array) -> Array:
        """The field's share of the error variance, (patch, target), from the model's own."""
        deeper = (variance / self.typical).clip(*tuning.DEPTH_RANGE) ** self.depth
        return self.level * self.ratio(squares, counts) * deeper * variance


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


@dataclass(frozen=True, eq=False)
class Anchoring:
    """The errors of the satellites' map and of the stations, as `map_errors` takes them."""

    #: (part, length): the variances of weather that no satellite saw, of their error that lasts a
    #: few days, and of that which stays
    lasting: Array
    is_in_situ: Array  #: by instrument, as the next two are
    offset_factor: Array  #: on the variance that each platform's kind gives its offset
    daily_factor: Array  #: and its error of one day

    @property
    def variance(self) -> float:
        """Of the satellites' errors that outlast a pass."""
        return float(self.lasting[1:].sum())

    def of_instruments(self, order: list[int]) -> "Anchoring":
        by_instrument = self.is_in_situ, self.offset_factor, self.daily_factor
        return Anchoring(self.lasting, *(a[order] for a in by_instrument))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultiscaleParameters(Parameters):
    """`bias` and `bias_variance` are estimates and their uncertainty, which new data leave be."""

    trend: Regression
    components: Components
    scaling: VarianceScaling
    sharpness: Array  #: ranks the instruments, higher for smaller footprints
    pass_errors: PassErrors
    set_sizes: Array = field(default_factory=lambda: np.array(tuning.SET_SIZES))
    fitted_format: int = FITTED_FORMAT  #: it stays when old parameters are saved again
    anchoring: Anchoring | None = None  #: formats 1 and 2 krige stations as they do pixels

    # The names under which the first release showed these two.
    spectrum = property(lambda self: self.components)
    liveliness = property(lambda self: self.scaling)

    @property
    def has_later_set(self) -> bool:
        """Whether later days have their own places, so that a smoother's set holds a filter's."""
        return bool(self.set_sizes[1])

    @property
    def has_small_patches(self) -> bool:
        """Whether the maps follow the rules in `earlier_formats`."""
        return bool(self.fitted_format < 3)

    @property
    def is_first_format(self) -> bool:
        return bool(self.fitted_format == 1)

    @property
    def offsets(self) -> Array:
        """The biases, then the differences between day and night."""
        return np.append(self.bias, self.pass_errors.day_night)

    @property
    def offset_variance(self) -> Array:
        return np.append(self.bias_variance, self.pass_errors.day_night_variance)

    @classmethod
    def load(cls, dataset: "xr.Dataset") -> Self:
        """From any format. Values that could not have been fitted raise a ValueError."""
        if dataset["length"].shape != LENGTHS.shape or not np.allclose(dataset["length"], LENGTHS):
            raise ValueError("the lengths are not this version's")
        dataset = _migrated(dataset)
        regression = read_record(dataset, _REGRESSION)
        anchoring = None
        if _ANCHORING["lasting"][0] in dataset:
            record = read_record(dataset, _ANCHORING)
            anchoring = Anchoring(**record | {"is_in_situ": record["is_in_situ"].astype(bool)})
        parameters = cls(
            anchoring=anchoring,
            trend=Regression(read_labels(dataset, "covariate"), **regression),
            components=Components(**read_record(dataset, _COMPONENTS | _FRONTS | _HOURS)),
            scaling=VarianceScaling(**read_record(dataset, _SCALING)),
            pass_errors=PassErrors(**read_record(dataset, _PASS_ERRORS)),
            **read_record(dataset, _METHOD),
            **read_common(dataset),
        )
        parameters._check()
        return parameters

    def _check(self) -> None:
        components, errors, scaling = self.components, self.pass_errors, self.scaling
        if (
            self.set_sizes.shape != (2,)
            or (self.set_sizes < [8, 0]).any()
            or self.set_sizes.sum() > 1024
            or self.fitted_format not in range(1, FITTED_FORMAT + 1)
        ):
            raise ValueError("the sets or the fitted format have impossible values")
        if (
            not (0 <= components.pace <= 1 and 0 <= components.hour <= 24)
            or components.front_contrast.shape != (2,)
            or min(components.front_contrast.min(), errors.spread.min()) < 0
            or not np.isin(errors.source, range(len(SOURCES))).all()
        ):
            raise ValueError("the errors, the hours or the fronts have impossible values")
        if self.anchoring and (
            len(self.anchoring.lasting) != 3 or min(map(np.min, vars(self.anchoring).values())) < 0
        ):
            raise ValueError("the stations' errors have impossible values")
        sizes = len(components.memory), len(components.anisotropy), len(scaling.weights)
        positive = [components.memory, components.shape, 2 - components.shape]
        positive += [scaling.weights, scaling.power, scaling.level, scaling.typical]
        if sizes != (COMPONENT_COUNT, 2, 4) or (np.hstack(positive) <= 0).any():
            raise ValueError("the covariance has impossible values")

    def _stored(self) -> Stored:
        records: list[tuple[object, Layout]] = [
            (self, _METHOD),
            (self.trend, _REGRESSION),
            (self.components, _COMPONENTS | _FRONTS | _HOURS),
            (self.pass_errors, _PASS_ERRORS),
            (self.scaling, _SCALING),
        ]
        if self.anchoring:
            records.append((self.anchoring, _ANCHORING))
        coords = {
            "covariate": list(self.trend.names),
            "component": list(COMPONENT_NAMES),
            "length": ("scale", LENGTHS, {"long_name": "length of each Gaussian, in cell heights"}),
        }
        return Stored(records, coords, "multiscale")

    def _rereferenced(self, order: list[int], shift: float) -> Self:
        errors = PassErrors(*(each[order] for each in vars(self.pass_errors).values()))
        return replace(
            self,
            trend=self.trend.raised(shift),
            sharpness=self.sharpness[order],
            pass_errors=errors,
            anchoring=self.anchoring and self.anchoring.of_instruments(order),
        )

    def of_instruments(self, order: list[int]) -> Self:
        """For these instruments, on the same scale as before."""
        return replace(
            self._rereferenced(order, 0.0),
            instruments=tuple(self.instruments[number] for number in order),
            noise_variance=self.noise_variance[:, order],
            bias=self.bias[order],
            bias_variance=self.bias_variance[order],
        )


def _migrated(dataset: "xr.Dataset") -> "xr.Dataset":
    """Give a file of an earlier format the variables that it did not have."""
    stored_format = dataset.attrs["dfgp_format"]
    missing: dict[str, Any] = {}
    if stored_format == 1:  # no shared errors, no fronts, and days that stand still
        missing = vars(PassErrors.none(dataset.sizes["instrument"]))
        missing |= {"front_contrast": np.zeros(2), "front_power": 0.0, "pace": 0.0, "hour": 12.0}
        missing |= {"set_sizes": np.array(_FORMAT_1_SETS), "fitted_format": 1}
    elif stored_format == 2:  # which kept no other sign of a fit that came from format 1
        is_older = tuple(dataset["conditioning_set_size"].values) == _FORMAT_1_SETS
        missing = {"fitted_format": 1 if is_older else 2}
    layout = _FRONTS | _HOURS | _PASS_ERRORS | _METHOD
    return dataset.assign({layout[name][0]: (layout[name][1], missing[name]) for name in missing})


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
    fields = {_COMPONENTS[name][0]: name for name in ("lasting", "daily", "memory")}
    check_names(parameters, values, list(fields), "that shapes the sea")
    shape = (COMPONENT_COUNT,)
    changed = {fields[name]: checked_numbers(name, value, shape) for name, value in values.items()}
    return replace(parameters.components, **changed)
