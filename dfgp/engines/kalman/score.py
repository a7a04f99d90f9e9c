"""One pass over a day that gives its likelihood, gradient and curvature in the local parameters.

The local parameters are, in order, ln σ² for each instrument, ln τ², and -ln(1 - γ).
"""

import functools
from dataclasses import dataclass

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.engines.base import Gaussian
from dfgp.engines.kalman.day import DayModel, DaySystem, Summary, empty_summary, summary_constant
from dfgp.engines.kalman.fine_scale import fine_scale_on
from dfgp.engines.kalman.recursions import Evidence, update
from dfgp.engines.kalman.sparse.cholesky import factorise
from dfgp.engines.linalg import covariance_root, symmetrise


@dataclass(frozen=True, eq=False)
class Score:
    summary: Summary
    structure_logdet: float  #: ln|K(γ)|, or zero on an empty day
    gram_slopes: Array  #: the derivative of the summary's gram in each local parameter
    constant_slopes: Array  #: likewise for its constant less ln|K(γ)|
    information: Array  #: the average of the observed and expected information

    def gradient(self, coefficients: Gaussian) -> Array:
        """The day's share of the exact gradient, given the smoothed coefficients."""
        contrast = self.summary.contrast(coefficients.mean)
        moments = np.outer(contrast, contrast)
        moments[:-1, :-1] += coefficients.covariance
        return -(self.constant_slopes + np.tensordot(self.gram_slopes, moments)) / 2


def score_day(model: DayModel, prior: Gaussian, with_dependence: bool) -> Score:
    """`prior` is a rough distribution of the coefficients, which shapes the curvature alone."""
    day = model.day
    instruments = len(model.noise_variance)
    summary = empty_summary(model)
    gram_slopes = np.zeros((instruments + 2, *summary.gram.shape))
    constant_slopes = np.zeros(instruments + 2)
    if not len(day):
        return Score(summary, 0.0, gram_slopes, constant_slopes, np.diag(constant_slopes))

    # Each column of [F, z] splits into what the fine scale explains and what is left to noise.
    system = DaySystem(model)
    level = float(day.values.mean())
    whiten = np.sqrt(system.noise_precision)[:, None]
    noise_part = system.design(day.values - level).toarray()
    fine = system.fine_mean(noise_part)
    fine_part = day.footprints @ fine
    noise_part -= fine_part
    noise_part *= whiten
    fine_part *= whiten

    inverse = system.factor.selected_inverse()
    leverage = system.noise_precision * inverse.quadratic_forms(day.footprints)
    constant_slopes[:-2] = np.bincount(day.instrument, 1 - leverage, instruments)
    constant_slopes[-2] = leverage.sum()
    firsts = np.searchsorted(day.instrument, range(1, instruments))
    for k, rows in enumerate(np.split(noise_part, firsts)):
        gram_slopes[k] = -(rows.T @ rows)
    gram_slopes[-2] = -symmetrise(fine_part.T @ noise_part)
    summary = Summary(-gram_slopes.sum(axis=0), summary_constant(system), level)

    # The curvature is taken at the coefficients that this day and the prior suggest.
    contrast = summary.contrast(prior.mean)
    evidence = Evidence(summary.gram[:-1, :-1], (summary.gram @ contrast)[:-1], 0.0)
    moved, _ = update(np.zeros(len(prior.mean)), covariance_root(prior.covariance), evidence)
    contrast[:-1] -= moved.mean
    field = fine @ contrast

    # Each direction is (∂Σ/∂θ) Σ⁻¹ (z - F c) for one parameter θ, in units of the noise.
    directions = np.zeros((len(day), instruments + 2))
    directions[np.arange(len(day)), day.instrument] = noise_part @ contrast
    directions[:, -2:-1] = whiten * (day.footprints @ field)[:, None]
    structure = _structure(model.grid, model.fine_kind, model.fine_dependence, model.solver)
    if with_dependence:
        change = structure.change
        gram_slopes[-1] = fine.T @ (change @ fine) / model.fine_variance
        constant_slopes[-1] = inverse.trace(change) / model.fine_variance - structure.logdet_slope
        response = day.footprints @ structure.factor.solve(change @ field)
        directions[:, -1] = -whiten[:, 0] * response

    unexplained = directions - whiten * (day.footprints @ system.fine_mean(directions / whiten))
    shared = noise_part[:, :-1].T @ directions
    information = (directions.T @ unexplained - shared.T @ moved.covariance @ shared) / 2
    return Score(summary, structure.factor.logdet(), gram_slopes, constant_slopes, information)


class _Structure:
    """K(γ) factorised, and the derivatives of K and ln|K| in -ln(1 - γ). All days share it."""

    def __init__(self, grid: Grid, kind: str, dependence: float, solver: str) -> None:
        fine_scale = fine_scale_on(grid, kind)
        self.factor = factorise(fine_scale.structure(dependence), solver, fine_scale.places)
        self.change = ((1 - dependence) * fine_scale.slope(dependence)).tocsr()

    @functools.cached_property
    def logdet_slope(self) -> float:
        return self.factor.selected_inverse().trace(self.change)


_structure = functools.lru_cache(maxsize=1)(_Structure)
