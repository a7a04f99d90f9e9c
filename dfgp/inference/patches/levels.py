"""The overall level of each day, from the whole region at once.

A patch sees too little to tell a warm day from a warm place. Were each to guess for itself, a day
with few data would come out as a quilt.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky

from dfgp._types import Array
from dfgp.inference.patches import krige, pyramid
from dfgp.inference.patches.tree import Tree
from dfgp.model.spectrum import WINDOW_DAYS

_MOST_AVERAGES = 48  # of one instrument on one day
_NEAR_DAYS = 4  # days further off give a quarter as many


class Levels(NamedTuple):
    """By lag, from -WINDOW_DAYS to WINDOW_DAYS."""

    chosen: Array  #: the averages that they rest on, (average, [day, instrument, node])
    gain: Array  #: (lag, average)
    covariance: Array  #: given those averages


def daily_levels(
    tree: Tree, pyramids: Array, model: krige.Covariance, noise_variance: Array, days: Array
) -> Levels:
    """`days` are the first, the own and the last day in `pyramids`."""
    chosen = _large_averages(tree, pyramids, days)
    seen, size = pyramids[tuple(chosen.T)].T.astype(float), len(chosen)
    points = np.zeros((krige.ROWS, size + 1))
    points[krige.EAST, :size] = seen[pyramid.X] * np.cos(tree.y[-1] * tree.radians)
    points[krige.NORTH, :size] = seen[pyramid.Y]
    points[krige.BLUR, :size] = seen[pyramid.BLUR]
    points[krige.LAG, :size] = chosen[:, 0] - days[1]
    points[krige.NOISE, :size] = noise_variance[chosen[:, 1]] / seen[pyramid.PRECISION]
    points[krige.LON :, :size] = seen[[pyramid.X, pyramid.Y]] * tree.radians
    matrix = np.zeros((size + 1, size + 1))
    krige.covariances(model._replace(reach=np.inf), points, size, size + 1, matrix)

    across = model.levels[chosen[:, 0] - days[1] + WINDOW_DAYS]
    root = cholesky(np.tril(matrix[:size, :size]), lower=True, check_finite=False)
    gain = cho_solve((root, True), across, check_finite=False).T if size else across.T
    return Levels(chosen, gain, model.levels - gain @ across)


def _large_averages(tree: Tree, pyramids: Array, days: Array) -> Array:
    ends = np.searchsorted(tree.level, np.arange(tree.level[-1] + 2))
    blocks = (np.ptp(tree.row[: ends[1]]) + 1.0) * tree.columns
    near = int(np.clip(np.ceil(np.log2(blocks / _MOST_AVERAGES) / 2), 0, tree.level[-1] - 1))
    chosen = [np.empty((0, 3), int)]
    for day in range(days[0], days[2] + 1):
        level = near + (abs(day - days[1]) > _NEAR_DAYS)
        for instrument, own in enumerate(pyramids[day, :, ends[level] : ends[level + 1]]):
            best = np.argsort(-own[:, pyramid.PRECISION], kind="stable")[:_MOST_AVERAGES]
            nodes = ends[level] + best[own[best, pyramid.PRECISION] > 0]
            chosen.append(np.column_stack(np.broadcast_arrays(day, instrument, nodes)))
    return np.vstack(chosen)
