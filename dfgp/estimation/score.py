"""One pass over a day that gives its likelihood, gradient and curvature in the local parameters.

The local parameters are, in order, ln σ² for each instrument, ln τ², and -ln(1 - γ).
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid
from dfgp.inference.day import DayModel, DaySystem
from dfgp.inference.kalman import Gaussian, update, Evidence
from dfgp.inference.reduce import Summary, empty_summary, summary_constant
from dfgp.linalg.cholesky import Factor, factorise
from dfgp.linalg.dense import covariance_root
from dfgp.model.fine_scale import fine_scale_on

_STEP = 1e-5  # for differences of log-determinants, which cost less than their exact traces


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
    day, instruments = model.day, len(model.noise_variance)
    summary = empty_summary(model)
    gram_slopes = np.zeros((instruments + 2, *summary.gram.shape))
    constant_slopes = np.zeros(instruments + 2)
    if not len(day):
        return Score(summary, 0.0, gram_slopes, constant_slopes, np.diag(constant_slopes))

    # Each column of [F, z] splits into what the fine scale explains and what is left to noise.
    system = DaySystem(model)
    level = float(day.values.mean())
    left = system.design(day.values - level)
    fine = np.ascontiguousarray(system.fine_mean(left))
    left -= day.footprints @ fine
    whiten = np.sqrt(system.noise_precision)[:, None]
    left *= whiten

    def logdet_slope(change: Sparse) -> float:
        moved = system.factor.logdet_of(system.precision + _STEP * change)
        return (moved - system.factor.logdet()) / _STEP

    for k in np.unique(day.instrument):
        own = day.instrument == k
        rows = left[own]
        gram_slopes[k] = -rows.T @ rows
        slope = logdet_slope(-system.spread @ sparse.diags_array(own * 1.0) @ day.footprints)
        constant_slopes[k] = own.sum() + slope
        constant_slopes[-2] -= slope  # scaling every variance alike leaves the shape of A alone
    gram_slopes[-2] = -fine.T @ (system.fine_precision @ fine)
    summary = Summary(-gram_slopes.sum(axis=0), summary_constant(system), level)

    contrast = summary.contrast(prior.mean)
    evidence = Evidence(summary.gram[:-1, :-1], (summary.gram @ contrast)[:-1], 0.0)
    moved, _ = update(np.zeros(len(prior.mean)), covariance_root(prior.covariance), evidence)
    contrast[:-1] -= moved.mean
    field = fine @ contrast

    # Each direction is (∂Σ/∂θ) Σ⁻¹ (z - F c) for one parameter θ, in units of the noise.
    directions = np.zeros((len(day), instruments + 2))
    directions[np.arange(len(day)), day.instrument] = left @ contrast
    directions[:, -2:-1] = whiten * (day.footprints @ field)[:, None]
    structure = _structure_factor(model.grid, model.fine_kind, model.fine_dependence, model.solver)
    if with_dependence:
        change, slope = _structure_slope(
            model.grid, model.fine_kind, model.fine_dependence, model.solver
        )
        gram_slopes[-1] = fine.T @ (change @ fine) / model.fine_variance
        constant_slopes[-1] = logdet_slope(change / model.fine_variance) - slope
        directions[:, -1:] = -whiten * (day.footprints @ structure.solve(change @ field))[:, None]

    unexplained = directions - whiten * (day.footprints @ system.fine_mean(directions / whiten))
    shared = left[:, :-1].T @ directions
    information = (directions.T @ unexplained - shared.T @ moved.covariance @ shared) / 2
    return Score(summary, structure.logdet(), gram_slopes, constant_slopes, information)


@functools.lru_cache(maxsize=1)
def _structure_factor(grid: Grid, kind: str, dependence: float, solver: str) -> Factor:
    return factorise(fine_scale_on(grid, kind).structure(dependence), solver)


@functools.lru_cache(maxsize=1)
def _structure_slope(grid: Grid, kind: str, dependence: float, solver: str) -> tuple[Sparse, float]:
    """The derivatives of K and of ln|K| in -ln(1 - γ)."""
    structure = fine_scale_on(grid, kind).structure
    factor = _structure_factor(grid, kind, dependence, solver)
    change = (structure(dependence + 1e-3) - structure(dependence - 1e-3)) / 2e-3
    # K is nearly singular as γ nears 1, so this difference needs a longer, central step.
    step = 1e-2 * (1 - dependence)
    above, below = (factor.logdet_of(structure(dependence + sign * step)) for sign in (1, -1))
    return (1 - dependence) * change, (above - below) / 2e-2
