"""A first look at the data, from which the engines take their starting values."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dfgp._types import Array
from dfgp.data.grid import cell_centres
from dfgp.data.problem import Day, Problem
from dfgp.data.sphere import to_cartesian

_GUESSED_VARIANCE = 0.25  # °C²; counts as one observation, so it matters only when data are few
_LEAST_NOISE_SHARE = 0.02  # see `least_noise`; by judgement
# The semivariogram's sample, by judgement. More is slower, and moves the starting values little.
_VARIOGRAM_DAYS = 8
_VARIOGRAM_POINTS = 2000
_VARIOGRAM_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class Exploration:
    """What a first look at the data shows."""

    covariate_centre: Array
    covariate_scale: Array
    coefficients: Array  #: of one least-squares trend through all the days
    variance: float  #: of the values
    residual_variance: float  #: about that trend
    semivariance: Array  #: between nearest neighbours, by instrument, for a weight of one
    nugget: Array  #: the semivariogram continued to zero distance, likewise
    densest: int  #: the instrument with the most observations
    roughness: float  #: the field's own share of that instrument's semivariance

    @property
    def least_noise(self) -> Array:
        """A floor for σ². A rough fine scale can otherwise explain all of the noise."""
        return _LEAST_NOISE_SHARE * self.semivariance

    def standardise(self, covariates: Array) -> Array:
        return (covariates - self.covariate_centre) / self.covariate_scale


def explore(problem: Problem) -> Exploration:
    """One least-squares trend through all the days, and each instrument's semivariogram."""
    covariates = problem.days[0].covariates
    centre = np.append(0, covariates.mean(axis=0)[1:])  # the constant is left as it is
    scale = covariates.std(axis=0)
    scale = np.where(scale > 1e-9 * np.abs(covariates).max(axis=0), scale, 1.0)
    days = [day for day in problem.days if len(day)]
    designs = [day.footprints @ ((day.covariates - centre) / scale) for day in days]
    values = np.concatenate([day.values for day in days])
    design = np.vstack(designs)
    ridge = np.diag(np.arange(design.shape[1]) > 0)  # slopes stay finite on a few points
    coefficients = np.linalg.solve(design.T @ design + ridge, design.T @ values)
    residual_variance = _mean_square(values - design @ coefficients)

    cells = to_cartesian(*cell_centres(problem.grid))
    counts = problem.counts
    variograms = [
        _near_origin([problem.days[t] for t in fullest], instrument, cells, residual_variance)
        for instrument, fullest in enumerate(np.argsort(-counts.T)[:, :_VARIOGRAM_DAYS])
    ]
    semivariance, nugget, weight = np.transpose(variograms)
    densest = int(counts.sum(axis=0).argmax())
    return Exploration(
        centre,
        scale,
        coefficients,
        _mean_square(values - values.mean()),
        residual_variance,
        semivariance / weight,
        nugget / weight,
        densest,
        float(max(semivariance[densest] - nugget[densest], 0.1 * semivariance[densest])),
    )


def _mean_square(values: Array) -> float:
    return float((values @ values + _GUESSED_VARIANCE) / (len(values) + 1))


def _near_origin(days: list[Day], instrument: int, cells: Array, variance: float) -> list[float]:
    """One instrument's semivariance at the shortest lag, its nugget, and its typical weight."""
    distances, halves, weights = [], [], []
    for whole in days:
        day = whole.select(np.flatnonzero(whole.instrument == instrument))
        if len(day) <= _VARIOGRAM_NEIGHBOURS:
            continue
        places = day.footprints @ cells
        chosen = np.arange(0, len(day), -(-len(day) // _VARIOGRAM_POINTS))
        tree = KDTree(places, balanced_tree=False, compact_nodes=False)
        distance, neighbour = tree.query(places[chosen], _VARIOGRAM_NEIGHBOURS + 1)
        other = neighbour != chosen[:, None]
        distances.append(distance[other])
        halves.append(((day.values[chosen, None] - day.values[neighbour]) ** 2 / 2)[other])
        weights.append(day.weights[chosen])
    if not distances:
        few = np.concatenate([day.weights[day.instrument == instrument] for day in days])
        return [variance / 2, variance / 4, few.mean() if len(few) else 1.0]

    distance, half = np.concatenate(distances), np.concatenate(halves)
    nearest = distance <= np.quantile(distance, 0.25)
    semivariance = _mean_square(np.sqrt(half[nearest]))
    design = np.column_stack([np.ones_like(distance), distance])
    line = np.linalg.lstsq(design, half, rcond=None)[0]
    nugget = float(np.clip(line[0], 0.1 * semivariance, semivariance))
    return [semivariance, nugget, np.concatenate(weights).mean()]
