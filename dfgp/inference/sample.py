"""Draws of the fine scale and the field, by conditional simulation."""

import numpy as np

from dfgp._types import Array
from dfgp.inference.day import DayModel, DaySystem
from dfgp.linalg.cholesky import column_blocks


def draw_fine_scale(system: DaySystem, residuals: Array, rng: np.random.Generator) -> Array:
    """A draw of ξ for each column of residuals z - F c.

    Solving with A against a right-hand side perturbed by N(0, A) gives covariance A⁻¹. This needs
    no triangular factor, so a seed gives the same draws with either solver.
    """
    model = system.model
    root = model.fine_scale.root(model.fine_dependence)
    noise = rng.standard_normal(residuals.shape) / np.sqrt(system.noise_precision)[:, None]
    prior = root.T @ rng.standard_normal((root.shape[0], residuals.shape[1]))
    return system.factor.solve(
        system.spread @ (residuals + noise) + prior / np.sqrt(model.fine_variance)
    )


def draw_field(model: DayModel, coefficients: Array, rng: np.random.Generator) -> Array:
    """The field on the cells for each column of drawn coefficients, (draw, cell)."""
    system = DaySystem(model)
    fields = np.empty((coefficients.shape[1], model.grid.size))
    for block in column_blocks(*fields.T.shape):
        on_cells, at_observations = system.large_scale(coefficients[:, block])
        residuals = model.day.values[:, None] - at_observations
        fields[block] = (on_cells + draw_fine_scale(system, residuals, rng)).T
    return fields
