"""Limits that keep the basis term no livelier than the data themselves.

A CAR fitted to next-door pixels has too little variance at the scale of fronts. Left free, the
likelihood makes up for it with large basis weights of opposite sign, 5-25 times the variance of
the data on real seas. They imitate the fronts where there are data, and overshoot in the gaps.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import cell_centres
from dfgp.data.sphere import bin_numbers, to_cartesian
from dfgp.model.basis import MEAN_SQUARE_SUM, Basis
from dfgp.model.problem import Day, Problem

_LEAST_BLOCKS = 50  # fewer say too little about the daily change to limit it
_LEAST_CHANGE = 0.002  # of the variance; a field that never changes still needs a finite bound


class Ceilings(NamedTuple):
    variance: float  #: of the data about their trend
    change: float  #: the mean square of their daily change, at the scale of the finest functions

    def headroom(self, variance: Array, correlation: Array) -> Array:
        """The logarithm of each ceiling over what these basis parameters imply."""
        implied = MEAN_SQUARE_SUM * np.array([variance.sum(), 2 * variance @ (1 - correlation)])
        return np.log(np.array(self) / implied)


def measure_ceilings(problem: Problem, basis: Basis, residual_variance: float) -> Ceilings:
    block = bin_numbers(to_cartesian(*cell_centres(problem.grid)), basis.spacing_km[-1])
    squares, cells, blocks = 0.0, 0, 0
    for before, after in itertools.pairwise(map(_cell_means, problem.days)):
        both = np.isfinite(after - before)
        counts = np.bincount(block[both])
        if np.count_nonzero(counts) > 1:
            change = (after - before)[both]
            sums = np.bincount(block[both], change - change.mean())
            squares += (sums[counts > 0] ** 2 / counts[counts > 0]).sum()
            cells, blocks = cells + both.sum(), blocks + int(np.count_nonzero(counts))
    if blocks < _LEAST_BLOCKS:
        return Ceilings(residual_variance, 2 * residual_variance)  # which can never bind
    return Ceilings(residual_variance, max(squares / cells, _LEAST_CHANGE * residual_variance))


def _cell_means(day: Day) -> Array:
    """The mean of the observations over each cell, and NaN where there are none."""
    cover = day.footprints.sum(axis=0)
    return (day.values @ day.footprints) / np.where(cover > 0, cover, np.nan)
