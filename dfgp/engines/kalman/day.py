"""One day's linear system, and what is done with its factor.

The observations are z = F c + B ξ + ε. The coefficients c = [β, η, biases] are few; the fine scale
ξ has a value on every cell, and given c its precision is the sparse matrix A = Q + B'V⁻¹B.

`reduce_day` boils the data down to what they say about the coefficients. Once the recursions have
joined the days, `expand_day`, `average_day` and `draw_field` carry the coefficients to the cells.
Days are independent in all four, so they run side by side.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid
from dfgp.data.problem import Day, Problem
from dfgp.engines.base import Gaussian, Prediction, Targets
from dfgp.engines.basis import Basis, basis_matrix
from dfgp.engines.kalman.fine_scale import FineScale, fine_scale_on
from dfgp.engines.kalman.parameters import KalmanParameters, Trend
from dfgp.engines.kalman.sparse.cholesky import (
    Factor,
    SelectedInverse,
    Triangle,
    column_blocks,
    factorise,
)
from dfgp.engines.kalman.sparse.sweeps import compressed, weighted_gram
from dfgp.engines.linalg import covariance_root, symmetrise


@dataclass(frozen=True, eq=False)
class DayModel:
    """A day's data and parameters. This is all that travels to a worker."""

    grid: Grid
    basis: Basis
    trend: Trend  #: for how it standardises the covariates
    fine_kind: str
    solver: str
    day: Day
    noise_variance: Array  #: σ², by instrument
    fine_variance: float  #: τ²
    fine_dependence: float  #: γ

    @property
    def fine_scale(self) -> FineScale:
        return fine_scale_on(self.grid, self.fine_kind)

    def split(self, coefficients: Array) -> list[Array]:
        """The trend coefficients, the basis weights and the biases, along the first axis."""
        return np.split(coefficients, np.cumsum([len(self.trend.names), len(self.basis)]))


def day_models(problem: Problem, parameters: KalmanParameters, solver: str) -> list[DayModel]:
    shared = problem.grid, parameters.basis, parameters.trend, parameters.fine_scale, solver
    daily = parameters.noise_variance, parameters.fine_variance, parameters.fine_dependence
    return [DayModel(*shared, *today) for today in zip(problem.days, *daily, strict=True)]


class DaySystem:
    """The large matrices of a day, built on demand and never sent between processes.

    `linked` holds rows whose cells must be linked in the pattern of A, so that the selected
    inverse gives their covariances.
    """

    def __init__(self, model: DayModel, linked: Sparse | None = None) -> None:
        day = model.day
        self.model = model
        self.covariates = (day.covariates - model.trend.centre) / model.trend.scale
        self.basis = basis_matrix(model.basis, model.grid)
        self.noise_precision = 1 / (model.noise_variance[day.instrument] * day.weights)
        #: B'V⁻¹, which carries residuals to the cells
        self.spread = day.footprints.T.tocsr(copy=True)
        self.spread.data = self.spread.data * self.noise_precision[self.spread.indices]
        self._linked = linked

    @cached_property
    def factor(self) -> Factor:
        """Of A = Q + B'V⁻¹B, where Q = K(γ) / τ²."""
        model = self.model
        prior = model.fine_scale.structure(model.fine_dependence) / model.fine_variance
        matrix = (prior + self.spread @ model.day.footprints).tocsc()
        if self._linked is not None:
            # Adding sparse matrices drops zeros; joining their entries keeps them.
            parts = matrix.tocoo(), (self._linked.T @ self._linked).tocoo() * 0.0
            data = np.concatenate([part.data for part in parts])
            places = np.hstack([part.coords for part in parts])
            matrix = sparse.csc_array((data, tuple(places)), shape=matrix.shape)
            del parts, data, places  # the factor needs their room
        return factorise(matrix, model.solver, model.fine_scale.places)

    def take_triangle(self) -> Triangle:
        """The factor's triangle, with the memory of the rest given back."""
        factor = self.factor
        del self.factor
        return factor.triangle

    def design(self, *responses: Array) -> Sparse:
        """[F, responses], with a row for each observation."""
        day = self.model.day
        whose = np.eye(len(self.model.noise_variance))[day.instrument]
        parts = (
            sparse.csr_array(day.footprints @ self.covariates),
            day.footprints @ self.basis,
            sparse.csr_array(np.column_stack([whose, *responses])),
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


@dataclass(frozen=True, eq=False)
class Summary:
    """A day's likelihood of the coefficients c, with the fine scale integrated out.

    -2 ln p(z | c) = constant - ln|K(γ)| + w' gram w, where w = [-c, 1], with `level` taken off the
    first coefficient. Centring the data on `level` keeps the digits that matter.
    """

    gram: Array  #: [F, z - level]' D [F, z - level], for D = (BQ⁻¹B' + V)⁻¹
    constant: float
    level: float

    def contrast(self, coefficients: Array) -> Array:
        """The vector w above."""
        contrast = np.append(-coefficients, 1.0)
        contrast[0] += self.level
        return contrast


def reduce_day(model: DayModel) -> Summary:
    """Integrate the fine scale out, by Woodbury's identity: D = V⁻¹ - V⁻¹B A⁻¹ B'V⁻¹."""
    day = model.day
    if not len(day):
        return empty_summary(model)
    system = DaySystem(model)
    level = float(day.values.mean())
    constant = summary_constant(system)
    triangle = system.take_triangle()
    columns = system.design(day.values - level)
    gram = weighted_gram(compressed(columns), system.noise_precision, columns.shape[1])
    gram -= triangle.inverse_form(system.spread @ columns)
    return Summary(symmetrise(gram), constant, level)


def empty_summary(model: DayModel) -> Summary:
    size = len(model.trend.names) + len(model.basis) + len(model.noise_variance) + 1
    return Summary(np.zeros((size, size)), 0.0, 0.0)


def summary_constant(system: DaySystem) -> float:
    """n ln 2π + ln|V| + ln|A| + N ln τ²."""
    of_noise = np.log(2 * np.pi / system.noise_precision).sum()
    of_fine_scale = system.model.grid.size * np.log(system.model.fine_variance)
    return float(of_noise + system.factor.logdet() + of_fine_scale)


def expand_day(
    model: DayModel, coefficients: Gaussian, targets: Targets | None = None, parts: bool = False
) -> Prediction:
    """The exact mean and variance of the field, on every cell unless targets are given.

    With R = [X, S, 0] - A⁻¹B'V⁻¹F, the variance is diag(A⁻¹) + diag(R P R'), where P is the
    covariance of the coefficients.
    """
    cells = model.grid.size
    system = DaySystem(model, linked=None if targets is None else targets.footprints)
    # The first instrument has no bias, so the cells themselves are what it would see.
    rows, instrument, *_ = targets or (sparse.eye_array(cells, format="csr"), np.zeros(cells, int))

    on_cells, at_observations = system.large_scale(coefficients.mean)
    on_cells += system.fine_mean(model.day.values - at_observations)
    trend, weights, biases = model.split(coefficients.mean)
    mean = rows @ on_cells + biases[instrument]

    root = covariance_root(coefficients.covariance)
    triangle = system.take_triangle()
    matrices = system.loadings(), system.spread @ system.design()
    if targets is None:
        variance = triangle.squared_responses(*matrices, root)
    else:
        variance = np.zeros(len(mean))
        for block in column_blocks(len(mean), len(root)):
            response = triangle.averaged_responses(*matrices, root[:, block], rows)
            response += model.split(root[:, block])[2][instrument]
            variance += np.einsum("ij,ij->i", response, response)
    variance += SelectedInverse(triangle).quadratic_forms(rows)
    if not parts:
        return Prediction(mean, variance, model.noise_variance)
    terms = [rows @ (system.covariates @ trend), rows @ (system.basis @ weights)]
    return Prediction(mean, variance, model.noise_variance, np.array([*terms, mean - sum(terms)]))


class Average(NamedTuple):
    """Given the coefficients c, a day's average is N(offset + slopes'c, variance)."""

    offset: float
    slopes: Array
    variance: float


def average_day(model: DayModel, weights: Array) -> Average:
    """One solve carries every covariance between the cells, however far apart."""
    day = model.day
    system = DaySystem(model)
    response = system.factor.solve(weights)
    influence = system.spread.T @ response  # of each observation on the average
    left = weights - day.footprints.T @ influence
    by_instrument = np.bincount(day.instrument, influence, len(model.noise_variance))
    slopes = np.concatenate([left @ system.covariates, left @ system.basis, -by_instrument])
    return Average(float(influence @ day.values), slopes, float(weights @ response))


def draw_fine_scale(system: DaySystem, residuals: Array, rng: np.random.Generator) -> Array:
    """A draw of ξ for each column of residuals z - F c.

    Solving with A against a right-hand side perturbed by N(0, A) gives covariance A⁻¹. This needs
    no triangular factor, so a seed gives the same draws with either solver.
    """
    model = system.model
    root = model.fine_scale.root(model.fine_dependence)
    noise = rng.standard_normal(residuals.shape) / np.sqrt(system.noise_precision)[:, None]
    prior = root.T @ rng.standard_normal((root.shape[0], residuals.shape[1]))
    prior /= np.sqrt(model.fine_variance)
    return system.factor.solve(system.spread @ (residuals + noise) + prior)


def draw_field(model: DayModel, coefficients: Array, rng: np.random.Generator) -> Array:
    """The field on the cells for each column of drawn coefficients, (draw, cell)."""
    system = DaySystem(model)
    fields = np.empty((coefficients.shape[1], model.grid.size))
    for block in column_blocks(*fields.T.shape):
        on_cells, at_observations = system.large_scale(coefficients[:, block])
        residuals = model.day.values[:, None] - at_observations
        fields[block] = (on_cells + draw_fine_scale(system, residuals, rng)).T
    return fields


def draw_terms(model: DayModel, coefficients: Array, rng: np.random.Generator) -> Array:
    """The trend and basis terms of these coefficients, and a fine scale from its prior."""
    system = DaySystem(replace(model, day=model.day.select(np.arange(0))))
    trend, weights, _ = model.split(coefficients)
    fine = draw_fine_scale(system, np.empty((0, 1)), rng)[:, 0]
    return np.array([system.covariates @ trend, system.basis @ weights, fine])


def draw_values(model: DayModel, coefficients: Array, rng: np.random.Generator) -> Array:
    """What the day's footprints would see of such a field, with their biases and noise."""
    day = model.day
    field = draw_terms(model, coefficients, rng).sum(axis=0)
    noise = rng.normal(0, np.sqrt(model.noise_variance[day.instrument] * day.weights))
    return day.footprints @ field + model.split(coefficients)[2][day.instrument] + noise
