"""Parameter values that the user supplies, to start from or to hold fixed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.model.dynamics import ResolutionDynamics
from dfgp.model.fine_scale import MAX_DEPENDENCE
from dfgp.model.parameters import KalmanParameters, Parameters

AnyModel = TypeVar("AnyModel", bound=Parameters)

_COMMON = ("noise_sd", "bias", "fine_variance", "fine_dependence")
_BY_RESOLUTION = ("basis_variance", "basis_correlation")
_MATRICES = ("propagator", "innovation", "initial_covariance")


def override(
    parameters: KalmanParameters, values: Mapping[str, Any], hold: bool
) -> KalmanParameters:
    """Put the user's values in place. `hold` takes the given biases out of the Kalman state."""
    by_resolution = isinstance(parameters.dynamics, ResolutionDynamics)
    known = _COMMON + (_BY_RESOLUTION if by_resolution else ("trend_mean", *_MATRICES))
    for name, value in values.items():
        if name not in known:
            raise InputError(
                f"The {parameters.model} model has no parameter {name!r}; "
                f"choose from {', '.join(known)}."
            )
        if name == "noise_sd":
            parameters = with_noise(parameters, value)
        elif name == "bias":
            parameters = with_bias(parameters, value, hold)
        elif name == "trend_mean":
            mean = _numbers(name, value, parameters.trend.mean.shape)
            parameters = replace(parameters, trend=replace(parameters.trend, mean=mean))
        elif name in _COMMON:
            changed: dict[str, Any] = {name: _numbers(name, value, parameters.days.shape)}
            parameters = replace(parameters, **changed)
        else:
            attribute = name.removeprefix("basis_")
            shape = getattr(parameters.dynamics, attribute).shape
            changed = {attribute: (_numbers if by_resolution else _matrices)(name, value, shape)}
            parameters = replace(parameters, dynamics=replace(parameters.dynamics, **changed))
    return parameters


def held_noise(parameters: Parameters, fixed: Mapping[str, Any]) -> Array:
    """Which instruments' noise levels are fixed."""
    return np.array([name in fixed.get("noise_sd", {}) for name in parameters.instruments])


def with_noise(parameters: AnyModel, by_name: Any) -> AnyModel:
    variance = parameters.noise_variance.copy()
    for index, value in _by_instrument(parameters, "noise_sd", by_name).items():
        variance[:, index] = _numbers("noise_sd", value, parameters.days.shape) ** 2
    return replace(parameters, noise_variance=variance)


def with_bias(parameters: AnyModel, by_name: Any, hold: bool) -> AnyModel:
    bias, variance = parameters.bias.copy(), parameters.bias_variance.copy()
    for index, value in _by_instrument(parameters, "bias", by_name).items():
        bias[index] = _numbers("bias", value, ())
        variance[index] *= not hold
    if bias[0]:
        raise InputError(
            f"{parameters.instruments[0]} is the reference, so its bias is zero; "
            "name another instrument first."
        )
    return replace(parameters, bias=bias, bias_variance=variance)


def _by_instrument(parameters: Parameters, name: str, by_name: Any) -> dict[int, Any]:
    names = parameters.instruments
    if not isinstance(by_name, Mapping) or not set(by_name) <= set(names):
        raise InputError(
            f"{name} is {by_name!r}; give it by instrument, as in {{{names[-1]!r}: 0.3}}, "
            f"with names from {', '.join(names)}."
        )
    return {names.index(instrument): value for instrument, value in by_name.items()}


def _numbers(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    try:
        numbers = np.broadcast_to(np.asarray(value, float), shape).copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} does not fit; give one number or an array of {shape}.") from None
    valid, wanted = np.isfinite(numbers), "finite"
    if name.endswith(("_sd", "_variance")):
        valid, wanted = valid & (numbers > 0), "above zero"
    elif name.endswith(("_dependence", "_correlation")):
        valid, wanted = (numbers >= 0) & (numbers <= MAX_DEPENDENCE), "at least 0 and below 1"
    if not valid.all():
        raise InputError(f"{name} holds {numbers[~valid].flat[0]:g}; make it {wanted}.")
    return numbers


def _matrices(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A number stands for that multiple of the identity, and one matrix serves every block."""
    if np.ndim(value) == 0:
        value = _numbers(name, value, ()) * np.eye(shape[-1])
    if np.shape(value)[-2:] != shape[-2:]:
        raise InputError(
            f"{name} has shape {np.shape(value)}; give a number, or a matrix of {shape[-2:]} "
            "to match the basis."
        )
    matrices = _numbers(name, value, shape)
    if name != "propagator" and not (
        np.allclose(matrices, matrices.mT) and np.linalg.eigvalsh(matrices).min() > 0
    ):
        raise InputError(f"{name} is a covariance; make it symmetric and positive definite.")
    return matrices
