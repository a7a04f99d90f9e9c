"""What passes say of each other where they saw the same water on the same day."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.footprints import means_on_cells
from dfgp.data.problem import Day, Problem, each_pass
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.blocks import offset_design
from dfgp.engines.multiscale.screening import screened_weights


class Matchups(NamedTuple):
    """The offsets are those of `MultiscaleParameters`: the biases, then day less night."""

    offsets: Array
    variance: Array  #: zero for what is not estimated
    is_measured: Array  #: whether the matchups say more of an offset than its prior did
    overlap: int  #: how many observations lie on water that another pass saw, at least in part


def match_up(problem: Problem, areas: Array) -> Matchups:
    """Weighted least squares on the mean difference of each pair of passes.

    `areas` are the instruments' footprints, in cells. Shared errors make one pair's differences
    alike, so the pairs' own scatter can widen the result.
    """
    prior = _prior_variance(problem)
    offsets = np.zeros(len(prior))
    variance = prior.copy()
    fullest = np.unique(np.argsort(-problem.counts, axis=0, kind="stable")[: tuning.MATCHUP_DAYS])
    overlapping = [pair for day in fullest for pair in _pairs(problem.days[day], areas)]
    pairs = [pair for pair in overlapping if len(pair.differences)]
    is_free = prior > 0
    if sum(len(pair.differences) for pair in pairs) >= tuning.LEAST_MATCHUPS and is_free.any():
        offsets[is_free], variance[is_free] = _least_squares(pairs, is_free, prior[is_free])
    overlap = sum(pair.overlap for pair in overlapping)
    return Matchups(offsets, variance, variance < prior / 2, overlap)


def lasting_difference(problem: Problem, sharp: int, wide: int) -> float | None:
    """The variance of what lasts in two instruments' difference, or None if too little overlaps.

    It is the covariance of that difference from one day to the next, at one place. Chance alone
    gives some, so a standard error is taken off.
    """
    size = problem.grid.size
    covariances = []
    before = np.full(size, np.nan)
    for day in problem.days:
        fine, coarse = (np.flatnonzero(day.instrument == number) for number in (sharp, wide))
        differences, is_clear, _ = _compared(day, fine, coarse)
        today = np.full(size, np.nan)
        if is_clear.any():
            today = means_on_cells(day.footprints[coarse[is_clear]], differences)
        both = np.isfinite(today + before)
        if both.sum() >= tuning.LEAST_OVERLAP:
            covariances.append(np.cov(today[both], before[both])[0, 1])
        before = today
    if len(covariances) < 3:
        return None
    doubt = np.std(covariances, ddof=1) / np.sqrt(len(covariances))
    return max(float(np.mean(covariances) - doubt), 0.0)


class _Pair(NamedTuple):
    """Two passes of one day: the wider one less the sharper."""

    design: Array  #: of the offsets
    differences: Array  #: in the order of the wider one's rows
    overlap: int


def _prior_variance(problem: Problem) -> Array:
    """Zero for the reference's bias, and for day less night where an instrument has not both."""
    count = len(problem.instruments)
    has_light = np.zeros((count, 3), bool)
    for day in problem.days:
        has_light[day.instrument, day.daylight] = True
    of_bias = tuning.BIAS_SD**2 * (np.arange(count) > 0)
    return np.append(of_bias, tuning.DAY_NIGHT_SD**2 * (has_light[:, 1] & has_light[:, -1]))


def _least_squares(pairs: list[_Pair], is_free: Array, prior: Array) -> tuple[Array, Array]:
    """The free offsets and their variances, with a variance between pairs as in a meta-analysis."""
    design = np.array([pair.design for pair in pairs])[:, is_free]
    centred = [apart - np.median(apart) * (len(apart) > 2) for _, apart, _ in pairs]
    typical = np.concatenate(centred).var()
    means, within = np.array([_mean(pair.differences, typical) for pair in pairs]).T
    spare = max(len(means) - is_free.sum(), 1) / len(means)  # the share of degrees of freedom left
    between = 0.0
    for _ in range(5):  # enough to settle
        weights = 1 / (within + between)
        covariance = np.linalg.inv(design.T * weights @ design + np.diag(1 / prior))
        offsets = covariance @ (design.T * weights) @ means
        excess = (means - design @ offsets) ** 2 / spare - within
        between = max(weights**2 @ excess / np.sum(weights**2), 0)
    return offsets, covariance.diagonal()


def _mean(differences: Array, typical: float) -> tuple[float, float]:
    """A clipped mean and its variance. Bands of latitude show how far the errors are shared."""
    limits = np.quantile(differences, [tuning.MATCHUP_CLIPPING, 1 - tuning.MATCHUP_CLIPPING])
    clipped = differences.clip(*limits)
    bands = [
        band.mean() for band in np.array_split(clipped, min(tuning.MATCHUP_BANDS, len(clipped)))
    ]
    return clipped.mean(), 2 * np.var(bands) / len(bands) + typical / len(clipped) + 1e-6


def _pairs(day: Day, areas: Array) -> Iterator[_Pair]:
    """Each sharper pass is averaged over the footprints of each wider one."""
    passes = sorted(each_pass(day), key=lambda overpass: areas[overpass[0]])
    for (sharp, fine), (wide, coarse) in itertools.combinations(passes, 2):
        differences, _, overlap = _compared(day, fine, coarse)
        daylight = day.daylight[[coarse[0], fine[0]]]
        designs = offset_design(np.array([wide, sharp]), daylight, len(areas))
        yield _Pair(designs[0] - designs[1], differences, overlap)


def _compared(day: Day, fine: Array, coarse: Array) -> tuple[Array, Array, int]:
    """The `coarse` rows less the `fine` ones under them; which have enough; how many have some."""
    precision = 1 / screened_weights(day)[fine]
    under, over = day.footprints[fine], day.footprints[coarse]
    cover = precision @ under
    field = (day.values[fine] * precision) @ under / np.where(cover > 0, cover, 1)
    share = over @ (cover > 0)
    is_clear = share >= tuning.LEAST_SEEN
    differences = day.values[coarse][is_clear] - (over @ field)[is_clear] / share[is_clear]
    return differences, is_clear, int(np.sum(share >= tuning.PARTLY_SEEN))
