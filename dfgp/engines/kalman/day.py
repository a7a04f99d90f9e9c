"""One day's linear system.

The observations are z = F c + B ξ + ε. The coefficients c = [β, η, biases] are few; the fine scale
ξ has a value on every cell, and given c its precision is the sparse matrix A = Q + B'V⁻¹B.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid
from dfgp.data.problem import Day, Problem
from dfgp.engines.basis import Basis, basis_matrix
from dfgp.engines.kalman.fine_scale import FineScale, fine_scale_on
from dfgp.engines.kalman.parameters import KalmanParameters
from dfgp.engines.kalman.sparse.cholesky import Factor, Triangle, factorise


@dataclass(frozen=True, eq=False)
class DayModel:
    """A day's data and parameters. This is all that travels to a worker."""

    day: Day
    grid: Grid
    basis: Basis
    covariate_centre: Array
    covariate_scale: Array
    noise_variance: Array  #: σ², by instrument
    fine_kind: str
    fine_variance: float
    fine_dependence: float
    solver: str

    @property
    def fine_scale(self) -> FineScale:
        return fine_scale_on(self.grid, self.fine_kind)

    @property
    def coefficient_count(self) -> int:
        return len(self.covariate_centre) + len(self.basis) + len(self.noise_variance)

    def split(self, coefficients: Array) -> list[Array]:
        """The trend coefficients, the basis weights and the biases, along the first axis."""
        return np.split(coefficients, np.cumsum([len(self.covariate_centre), len(self.basis)]))


def day_models(problem: Problem, parameters: KalmanParameters, solver: str) -> list[DayModel]:
    return [
        DayModel(
            day,
            problem.grid,
            parameters.basis,
            parameters.trend.centre,
            parameters.trend.scale,
            parameters.noise_variance[index],
            parameters.fine_scale,
            float(parameters.fine_variance[index]),
            float(parameters.fine_dependence[index]),
            solver,
        )
        for index, day in enumerate(problem.days)
    ]


class DaySystem:
    """The large matrices of a day, built on demand and never sent between processes.

    `linked` holds rows whose cells must be linked in the pattern of A, so that the selected
    inverse gives their covariances.
    """

    def __init__(self, model: DayModel, linked: Sparse | None = None) -> None:
        day = model.day
        self.model = model
        self.covariates = (day.covariates - model.covariate_centre) / model.covariate_scale
        self.basis = basis_matrix(model.basis, model.grid)
        self.noise_precision = 1 / (model.noise_variance[day.instrument] * day.weights)
        #: B'V⁻¹, which carries residuals to the cells
        self.spread = (day.footprints.T @ sparse.diags_array(self.noise_precision)).tocsr()
        self._linked = linked

    @cached_property
    def fine_precision(self) -> Sparse:
        """Q."""
        model = self.model
        return model.fine_scale.structure(model.fine_dependence) / model.fine_variance

    @cached_property
    def precision(self) -> Sparse:
        """A."""
        matrix = (self.fine_precision + self.spread @ self.model.day.footprints).tocsc()
        if self._linked is None:
            return matrix
        # Adding sparse matrices drops zeros; joining their entries keeps them.
        parts = matrix.tocoo(), (self._linked.T @ self._linked).tocoo() * 0.0
        data, rows, columns = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("data", "row", "col")
        )
        return sparse.csc_array((data, (rows, columns)), shape=matrix.shape)

    @cached_property
    def factor(self) -> Factor:
        return factorise(self.precision, self.model.solver, self.model.fine_scale.places)

    def take_triangle(self) -> Triangle:
        """The factor's triangle, with the memory of the rest given back."""
        factor = self.factor
        for name in ("factor", "precision", "fine_precision"):
            vars(self).pop(name)
        return factor.triangle

    def design(self, *responses: Array) -> Sparse:
        """[F, responses], with a row for each observation."""
        day = self.model.day
        parts = (
            sparse.csr_array(day.footprints @ self.covariates),
            day.footprints @ self.basis,
            sparse.eye_array(len(self.model.noise_variance), format="csr")[day.instrument],
            *(sparse.csr_array(each[:, None]) for each in responses),
        )
        return sparse.hstack(parts, format="csr")

    def loadings(self) -> Sparse:
        """[X, S, 0], which carries the coefficients to the cells."""
        no_bias = sparse.csr_array((self.model.grid.size, len(self.model.noise_variance)))
        return sparse.hstack([sparse.csr_array(self.covariates), self.basis, no_bias], format="csr")

    def large_scale(self, coefficients: Array) -> tuple[Array, Array]:
        """Xβ + Sη on the cells, and F c at the observations, for each column of coefficients."""
        trend, weights, biases = self.model.split(coefficients)
        on_cells = self.covariates @ trend + self.basis @ weights
        day = self.model.day
        return on_cells, day.footprints @ on_cells + biases[day.instrument]

    def fine_mean(self, residuals: Array) -> Array:
        """The mean of ξ given residuals z - F c."""
        return self.factor.solve(self.spread @ residuals)
