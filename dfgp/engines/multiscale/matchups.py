"""What passes say of each other where they saw the same water on the same day."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.problem import Day, Problem, each_pass
from dfgp.engines.multiscale.blocks import offset_design
from dfgp.engines.multiscale.screening import screened_weights

_LEAST_MATCHUPS = 20  # in all, to say anything of a bias
_MATCHUP_DAYS = 30  # of each instrument, the fullest
_LEAST_SEEN = 0.8  # of a wide footprint, by the sharper pass
_PARTLY_SEEN = 0.25  # too little to compare, but enough to show that errors are not the sea
_BANDS = 6  # of latitude; the scatter of their means shows how far the differences are shared
_BIAS_SD, _DAY_NIGHT_SD = 1.0, 0.4  # °C, before any data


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
    size = len(areas)
    lights = [np.unique(day.instrument * 3 + day.daylight + 1) for day in problem.days]
    seen = np.isin(np.arange(3 * size), np.concatenate(lights)).reshape(size, 3)
    prior = np.append(
        _BIAS_SD**2 * (np.arange(size) > 0), _DAY_NIGHT_SD**2 * (seen[:, 0] & seen[:, 2])
    )
    fullest = np.unique(np.argsort(-problem.counts, axis=0, kind="stable")[:_MATCHUP_DAYS])
    found = [pair for day in fullest for pair in _differences(problem.days[day], areas)]
    pairs = [(terms, apart) for terms, apart, _ in found if len(apart)]
    count, free = sum(len(apart) for _, apart in pairs), prior > 0
    offsets, variance = np.zeros(2 * size), prior.copy()
    if count >= _LEAST_MATCHUPS and free.any():
        design = np.array([terms for terms, _ in pairs])[:, free]
        pooled = np.concatenate([apart - np.median(apart) * (len(apart) > 2) for _, apart in pairs])
        means, errors = np.array([_mean(apart, pooled.var()) for _, apart in pairs]).T
        between = 0.0
        for _ in range(5):
            weighted = design.T / (errors + between)
            covariance = np.linalg.inv(weighted @ design + np.diag(1 / prior[free]))
            offsets[free], variance[free] = covariance @ weighted @ means, covariance.diagonal()
            weights, spare = 1 / (errors + between), max(len(means) - free.sum(), 1) / len(means)
            excess = (means - design @ offsets[free]) ** 2 / spare - errors
            between = max(weights**2 @ excess / np.sum(weights**2), 0)
    return Matchups(offsets, variance, variance < prior / 2, sum(each for *_, each in found))


def _mean(apart: Array, typical: float) -> tuple[float, float]:
    """A trimmed mean and its variance. The differences lie in the order of their rows."""
    apart = apart.clip(*np.quantile(apart, [0.02, 0.98]))
    bands = [band.mean() for band in np.array_split(apart, min(_BANDS, len(apart)))]
    return apart.mean(), 2 * np.var(bands) / len(bands) + typical / len(apart) + 1e-6


def _differences(day: Day, areas: Array) -> Iterator[tuple[Array, Array, int]]:
    """For each pair of passes: the wider one's terms and values less the other's; their overlap."""
    passes = sorted(each_pass(day), key=lambda each: areas[each[0]])
    precision = 1 / screened_weights(day)
    for (sharp, fine), (wide, coarse) in itertools.combinations(passes, 2):
        under, over = day.footprints[fine], day.footprints[coarse]
        cover = precision[fine] @ under
        field = (day.values[fine] * precision[fine]) @ under / np.where(cover > 0, cover, 1)
        share = over @ (cover > 0)
        clear, lights = share >= _LEAST_SEEN, day.daylight[[coarse[0], fine[0]]]
        terms = offset_design(np.array([wide, sharp]), lights, len(areas))
        apart = day.values[coarse][clear] - (over @ field)[clear] / share[clear]
        yield terms[0] - terms[1], apart, int(np.sum(share >= _PARTLY_SEEN))
