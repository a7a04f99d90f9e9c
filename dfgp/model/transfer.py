"""Applying saved parameters to other data."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from dfgp.errors import InputError
from dfgp.model.basis import lay_basis
from dfgp.model.dynamics import MatrixDynamics
from dfgp.model.multiscale import MultiscaleParameters
from dfgp.model.parameters import KalmanParameters
from dfgp.model.problem import Problem

AnyModel: TypeAlias = KalmanParameters | MultiscaleParameters


def transfer(parameters: AnyModel, problem: Problem) -> AnyModel:
    """The same parameters, arranged for this problem's days, instruments and cells."""
    if parameters.trend.names != problem.covariate_names:
        raise InputError(
            f"The parameters were fitted with the covariates {', '.join(parameters.trend.names)}, "
            f"not {', '.join(problem.covariate_names)}; give the same ones, or fit afresh."
        )
    return _to_cells(_to_instruments(parameters.on_days(problem.dates), problem), problem)


def _to_instruments(parameters: AnyModel, problem: Problem) -> AnyModel:
    missing = [name for name in problem.instruments if name not in parameters.instruments]
    if missing:
        raise InputError(
            f"The parameters are for {', '.join(parameters.instruments)}, not for "
            f"{', '.join(missing)}; leave that input out, or fit afresh without --params."
        )
    order = [parameters.instruments.index(name) for name in problem.instruments]
    # Another reference instrument moves the field and every bias by its own bias.
    shift, variance = parameters.bias[order[0]], parameters.bias_variance[order]
    variance = np.where(np.array(order) == 0, variance[0], variance)
    variance[0] = 0
    own: dict[str, Any]
    if isinstance(parameters, MultiscaleParameters):
        coefficients = parameters.trend.coefficients.copy()
        coefficients[0] += shift
        trend = replace(parameters.trend, coefficients=coefficients)
        own = {"trend": trend, "sharpness": parameters.sharpness[order]}
    else:
        mean = parameters.trend.mean.copy()
        mean[:, 0] += shift
        own = {"trend": replace(parameters.trend, mean=mean)}
    return replace(
        parameters,
        instruments=problem.instruments,
        noise_variance=parameters.noise_variance[:, order],
        bias=parameters.bias[order] - shift,
        bias_variance=variance,
        **own,
    )


def _to_cells(parameters: AnyModel, problem: Problem) -> AnyModel:
    grid, fitted = problem.grid, parameters.region
    if not np.allclose(grid.cell_size, parameters.cell_size, rtol=0.02):
        raise InputError(
            f"The parameters describe cells of {parameters.cell_size[1]:.4g}°, not "
            f"{grid.cell_size[1]:.4g}°; use --resolution {parameters.cell_size[1]:.6g}, "
            "or fit afresh without --params."
        )
    apart = (np.subtract(grid.region, fitted) + 180) % 360 - 180
    if np.abs(apart).max() < min(grid.cell_size) / 2:
        return parameters
    if isinstance(parameters, KalmanParameters) and isinstance(parameters.dynamics, MatrixDynamics):
        raise InputError(
            f"The {parameters.model} model's matrices belong to {fitted}, not {grid.region}; use "
            f"--bbox {' '.join(f'{edge:g}' for edge in fitted)}, or fit afresh without --params."
        )
    basis = lay_basis(grid, list(parameters.basis.spacing_km))
    return replace(parameters, region=grid.region, basis=basis)
