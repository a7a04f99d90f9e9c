"""Artificial gaps: observations to predict, each with the day's data around it hidden."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dfgp._types import Array
from dfgp.inference.patches import pyramid
from dfgp.inference.patches.pyramid import Blobs
from dfgp.inference.patches.survey import Batch, Survey
from dfgp.inference.patches.tree import Tree, patch_of, tree_on, windows
from dfgp.inference.screening import SCREENED_WEIGHT
from dfgp.model.spectrum import Spectrum

TARGETS = 8
#: Each kind of gap's share, and its least and greatest radius in cells. With a radius of zero only
#: the targets are hidden, which shows the noise. The last two kinds show the largest scales.
KINDS = np.array([[0.25, 0, 0], [0.65, 1.5, 25], [0.07, 25, 120], [0.03, np.inf, np.inf]])
_TARGET_SIDE, _HIDDEN_SIDE = 6, 12  # cells
_NODES_PER_RADIUS = 2.5  # at least; a gap is made of whole nodes


class Gaps(NamedTuple):
    day: Array
    instrument: Array
    radius: Array
    patches: Array
    cells: Array  #: of the targets, (gap, target), with -1 after the last
    hidden_start: Array
    hidden: Array  #: nodes

    def seen(self, survey: Survey) -> Array:
        """What the targets really were, (field, gap, target)."""
        own = survey.pyramids[self.day[:, None], self.instrument[:, None], self.cells]
        return np.moveaxis(own, -1, 0).astype(float)

    def gather(self, survey: Survey, spectrum: Spectrum, sharpness: Array) -> Batch:
        targets = Blobs(self.cells, *self.seen(survey)[[pyramid.X, pyramid.Y, pyramid.BLUR]])
        hiding, spans = (
            (self.instrument, self.hidden_start, self.hidden),
            survey.spans(self.day, False),
        )
        return survey.gather(spectrum, sharpness, self.patches, spans, targets, hiding)


def make_gaps(survey: Survey, count: int, rng: np.random.Generator) -> Gaps:
    """Gaps centred on observations, with thin days and instruments given more than their share."""
    grid, tree = survey.grid, tree_on(survey.grid)
    precision = survey.pyramids[:, :, : grid.size, pyramid.PRECISION]
    seen = precision > precision.max(axis=(0, 2), keepdims=True) * (2 / SCREENED_WEIGHT)
    sizes = seen.sum(axis=2)
    count = min(count, int(sizes.sum()))
    chance = sizes**0.7 / (sizes**0.7).sum(axis=0).clip(1) * np.sqrt(sizes.sum(axis=0))
    shares = rng.multinomial(count, chance.ravel() / chance.sum()).reshape(sizes.shape)
    middles = [rng.choice(np.flatnonzero(seen[slot]), n) for slot, n in np.ndenumerate(shares) if n]
    order = rng.permutation(count)
    middle = np.concatenate(middles)[order]
    day, instrument = (each.repeat(shares.ravel())[order] for each in np.indices(sizes.shape))
    radius = _radii(count, max(grid.shape), int(sizes.any(axis=1).sum()), rng)

    patches = patch_of(tree, middle)
    (near, _), (wide, _) = (windows(tree, patches, side) for side in (_TARGET_SIDE, _HIDDEN_SIDE))
    levels = np.log2(radius.clip(1) / _NODES_PER_RADIUS).clip(0, tree.level[-1]).astype(int)
    finders = {level: _finder(tree, level) for level in np.unique(levels[levels > 0])}
    cells, hidden = np.full((count, TARGETS), -1), []
    for gap, level in enumerate(levels):
        centre = tree.column[middle[gap]], tree.row[middle[gap]]
        own = near[gap][near[gap] >= 0]
        above = own = rng.permutation(own[seen[day[gap], instrument[gap], own]])
        if level:
            nodes, finder = finders[level]
            hidden.append(nodes[finder.query_ball_point(centre, radius[gap])])
            for _ in range(level):
                above = tree.parent[above]
        elif radius[gap]:
            nodes = wide[gap][wide[gap] >= 0]
            apart = np.hypot(tree.column[nodes] - centre[0], tree.row[nodes] - centre[1])
            hidden.append(nodes[apart <= radius[gap]])
        else:
            hidden.append(own[: min(-(-len(own) // 4), TARGETS)])
        own = own[(above[:, None] == hidden[-1]).any(axis=1)][:TARGETS]
        cells[gap, : len(own)] = own
    starts = np.cumsum([0, *map(len, hidden)])
    return Gaps(
        day, instrument, radius, patches, cells, starts, np.concatenate(hidden).astype(np.int32)
    )


def _radii(count: int, extent: int, days: int, rng: np.random.Generator) -> Array:
    """Evenly spread in the logarithm. A whole day is hidden only where others could stand in."""
    _, least, most = KINDS[rng.choice(len(KINDS), count, p=KINDS[:, 0])].T
    share = rng.random(count).clip(1e-9)
    radius = least ** (1 - share) * most**share
    is_whole_day = np.isinf(radius) & (days > 2)
    return np.where(is_whole_day, np.inf, np.minimum(radius, extent / (2 if days > 1 else 4)))


def _finder(tree: Tree, level: int) -> tuple[Array, KDTree]:
    nodes = np.flatnonzero(tree.level == level)
    blocks = np.column_stack([tree.column[nodes], tree.row[nodes]])
    return nodes, KDTree((blocks + 0.5) * 2**level - 0.5)
