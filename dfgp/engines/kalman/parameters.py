"""The parameters of the paper's model and its kin: stored form, and values that users supply."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.engines.base import Step
from dfgp.engines.basis import Basis
from dfgp.engines.kalman.fine_scale import FINE_SCALES
from dfgp.engines.kalman.recursions import Transition, autoregression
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


_MATRIX = ("function", "other_function")
_FINE: Layout = {
    "fine_variance": ("fine_variance", ("time",), "τ², in °C²"),
    "fine_dependence": ("fine_dependence", ("time",), "γ"),
}
_TREND: Layout = {
    **COVARIATES,
    "mean": ("trend_mean", ("time", "covariate"), "β, or its prior mean"),
    "lasting_variance": ("trend_lasting_variance", ("covariate",), "prior variance of lasting β"),
    "daily_variance": ("trend_daily_variance", ("covariate",), "variance of β between days"),
    "daily_correlation": ("trend_daily_correlation", ("covariate",), "its daily correlation"),
}
_DAILY = ("fine_variance", "fine_dependence")
_BY_RESOLUTION = ("basis_variance", "basis_correlation")
_MATRICES = ("propagator", "innovation", "initial_covariance")


@dataclass(frozen=True, eq=False)
class ResolutionDynamics:
    """η(t) = H η(t-1) + u(t), with one variance and one correlation for each basis resolution."""

    variance: Array
    correlation: Array

    def initial(self, basis: Basis) -> Array:
        return np.diag(self.variance[basis.level])

    def blocks(self, days: Array) -> Array:
        return np.zeros(len(days), int)

    def transitions(self, basis: Basis) -> list[Transition]:
        return [autoregression(self.variance[basis.level], self.correlation[basis.level])]

    def digest(self) -> Step:
        return {
            "basis_variance": (("resolution",), self.variance),
            "basis_correlation": (("resolution",), self.correlation),
        }


@dataclass(frozen=True, eq=False)
class MatrixDynamics:
    """η(t) = H η(t-1) + u(t), with u ~ N(0, U) and η(0) ~ N(0, K₀). All three are free."""

    initial_covariance: Array  #: K₀, (function, function)
    propagator: Array  #: H, (block, function, function)
    innovation: Array  #: U, (block, function, function)
    block_start: Array  #: each block's first day

    def initial(self, basis: Basis) -> Array:
        return self.initial_covariance

    def blocks(self, days: Array) -> Array:
        """Which of the `transitions` leads into each day."""
        return (np.searchsorted(self.block_start, days, side="right") - 1).clip(min=0)

    def transitions(self, basis: Basis) -> list[Transition]:
        return [Transition(*pair) for pair in zip(self.propagator, self.innovation, strict=True)]

    def digest(self) -> Step:
        return {
            "propagator_radius": (("block",), np.abs(np.linalg.eigvals(self.propagator)).max(-1)),
            "innovation_variance": (("block",), self.innovation.diagonal(0, 1, 2).mean(-1)),
            "initial_variance": ((), self.initial_covariance.diagonal().mean()),
        }


_DYNAMICS: dict[type, Layout] = {
    ResolutionDynamics: {
        "variance": ("basis_variance", ("resolution",), "variance of the weights, in °C²"),
        "correlation": ("basis_correlation", ("resolution",), "their day-to-day correlation"),
    },
    MatrixDynamics: {
        "initial_covariance": ("initial_covariance", _MATRIX, "K₀"),
        "propagator": ("propagator", ("block", *_MATRIX), "H"),
        "innovation": ("innovation", ("block", *_MATRIX), "U"),
        "block_start": ("block_start", ("block",), "first day of the block"),
    },
}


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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KalmanParameters(Parameters):
    """Of the paper's model and its kin. The biases are in the state, and these are their priors."""

    fine_scale: str
    fine_variance: Array  #: τ², by day
    fine_dependence: Array  #: γ, by day
    trend: Trend
    dynamics: ResolutionDynamics | MatrixDynamics

    def on_days(self, days: Array) -> Self:
        """A new day takes the median variances and the nearest trend."""
        nearest = (days - self.days[0]).astype(int).clip(0, len(self.days) - 1)
        new = self.days[nearest] != days

        def daily(values: Array) -> Array:
            chosen = values[nearest]
            chosen[new] = np.median(values, axis=0)
            return chosen

        return replace(
            self,
            days=days,
            noise_variance=daily(self.noise_variance),
            fine_variance=daily(self.fine_variance),
            fine_dependence=daily(self.fine_dependence),
            trend=replace(self.trend, mean=self.trend.mean[nearest]),
        )

    @classmethod
    def load(cls, dataset: "xr.Dataset") -> Self:
        if dataset.attrs["fine_scale"] not in FINE_SCALES:
            raise ValueError(f"unknown fine scale {dataset.attrs['fine_scale']}")
        kind = MatrixDynamics if "propagator" in dataset else ResolutionDynamics
        return cls(
            fine_scale=dataset.attrs["fine_scale"],
            trend=Trend(read_labels(dataset, "covariate"), **read_record(dataset, _TREND)),
            dynamics=kind(**read_record(dataset, _DYNAMICS[kind])),
            **read_record(dataset, _FINE),
            **read_common(dataset),
        )

    def _stored(self) -> Stored:
        dynamics = self.dynamics, _DYNAMICS[type(self.dynamics)]
        coords = {"covariate": list(self.trend.names)}
        return Stored([(self, _FINE), (self.trend, _TREND), dynamics], coords, self.fine_scale)

    def _rereferenced(self, order: list[int], shift: float) -> Self:
        mean = self.trend.mean.copy()
        mean[:, 0] += shift
        return with_trend(self, mean=mean)

    def _moved(self, grid: Grid) -> Self:
        if isinstance(self.dynamics, MatrixDynamics):
            box = " ".join(f"{edge:g}" for edge in self.region)
            raise InputError(
                f"The {self.model} model's matrices belong to {self.region}, not {grid.region}; "
                f"use --bbox {box}, or fit afresh without --params."
            )
        return super()._moved(grid)


def with_trend(parameters: Any, **changes: Array) -> Any:
    return replace(parameters, trend=replace(parameters.trend, **changes))


def field_parameters(parameters: KalmanParameters) -> tuple[str, ...]:
    """The names of those that shape the field, and that a user may set."""
    by_resolution = isinstance(parameters.dynamics, ResolutionDynamics)
    return _DAILY + (_BY_RESOLUTION if by_resolution else ("trend_mean", *_MATRICES))


def override(
    parameters: KalmanParameters, values: Mapping[str, Any], hold: bool
) -> KalmanParameters:
    """Put the user's values in place. `hold` takes the given biases out of the Kalman state."""
    check_names(parameters, values, ("noise_sd", "bias", *field_parameters(parameters)), "to set")
    for name, value in values.items():
        if name == "noise_sd":
            parameters = with_noise(parameters, value)
        elif name == "bias":
            parameters = with_bias(parameters, value, hold)
        elif name == "trend_mean":
            mean = checked_numbers(name, value, parameters.trend.mean.shape)
            parameters = with_trend(parameters, mean=mean)
        elif name in _DAILY:
            changed: dict[str, Any] = {name: checked_numbers(name, value, parameters.days.shape)}
            parameters = replace(parameters, **changed)
        else:
            attribute = name.removeprefix("basis_")
            checked = _matrices if name in _MATRICES else checked_numbers
            shape = getattr(parameters.dynamics, attribute).shape
            changed = {attribute: checked(name, value, shape)}
            parameters = replace(parameters, dynamics=replace(parameters.dynamics, **changed))
    return parameters


def _matrices(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A number stands for that multiple of the identity, and one matrix serves every block."""
    if np.ndim(value) == 0:
        value = checked_numbers(name, value, ()) * np.eye(shape[-1])
    if np.shape(value)[-2:] != shape[-2:]:
        raise InputError(
            f"{name} has shape {np.shape(value)}; give a number, or a matrix of {shape[-2:]} "
            "to match the basis."
        )
    matrices = checked_numbers(name, value, shape)
    if name != "propagator" and not (
        np.allclose(matrices, matrices.swapaxes(-1, -2)) and np.linalg.eigvalsh(matrices).min() > 0
    ):
        raise InputError(f"{name} is a covariance; make it symmetric and positive definite.")
    return matrices


def trace_step(parameters: KalmanParameters, log_likelihood: float) -> Step:
    return {
        "log_likelihood": ((), log_likelihood),
        "noise_sd": (("instrument", "time"), np.sqrt(parameters.noise_variance.T)),
        "fine_variance": (("time",), parameters.fine_variance),
        "fine_dependence": (("time",), parameters.fine_dependence),
        **parameters.dynamics.digest(),
    }
