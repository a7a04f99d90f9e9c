"""The usual temperature, along whose fronts the covariance runs.

Water at the same usual temperature m varies together, and water across a front does not. So m
serves as a third coordinate, as in the dimension expansion of nonstationary geostatistics, and each
Gaussian component is multiplied by a covariance in m:

    1 / (1 + κ (m - m')² / 2).

The finer components also get an amplitude that grows as a power of the gradient of m. Both keep the
covariance positive definite. An average that straddles a front has a spread in m, which `kriging`
treats as it does a spread in space.

A day's m is made from its other days alone. So it has seen no hidden pixel while fitting, and no
later day in a filter, and a lone image has no fronts.
"""

from dataclasses import dataclass

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import neighbour_pairs
from dfgp.engines.linalg import kernel
from dfgp.engines.multiscale.blocks import PRECISION, VALUE, BlockAverages
from dfgp.engines.multiscale.tree import PATCH_LEVEL, Tree, membership, tree_on

# In cells. Less follows yesterday's front too closely, though it has moved, and more blurs it. On
# real days under other clouds the scores are flat from 3 to 5.
_SMOOTHING = 3.5
_RELAXATIONS = 6  # at each level, where the filling spreads from block to block
_THIN = 0.05  # of the usual weight on a cell; with less than this, the filling takes over


@dataclass(frozen=True, eq=False)
class Fronts:
    """For one day. The columns are the mean of m, its variance, and the mean ln gradient."""

    on_cells: Array  #: (cell, column)
    on_nodes: Array  #: over what each pass saw of each node, (day from `first`, slot, node, column)
    first: int

    @classmethod
    def of(
        cls, averages: BlockAverages, span: Array, trend: Array, sharpness: Array
    ) -> "Fronts | None":
        """`span` is the first, the own and the last day. None if no other day has data."""
        grid, (first, today, last) = averages.grid, span
        others = [day for day in range(first, last + 1) if day != today]
        found = _usual_temperature(averages, others, trend, sharpness)
        if found is None:
            return None
        usual, steepness = found
        parent = tree_on(grid).parent
        on_nodes = np.zeros(
            (last + 1 - first, len(averages.instrument), len(parent), 3), np.float32
        )
        for layers, own in zip(averages.layers[first:], on_nodes, strict=False):
            for (footprints, supports, precision, rows), out in zip(layers, own, strict=True):
                if len(rows):
                    columns = footprints @ np.column_stack([usual, usual**2, steepness])
                    _over_nodes(parent, supports.cell, precision, columns, out)
        return cls(np.column_stack([usual, np.zeros(grid.size), steepness]), on_nodes, int(first))

    def at(self, chosen: Array) -> Array:
        """For averages given as (..., [day, slot, node])."""
        day, slot, node = np.moveaxis(chosen, -1, 0)
        return self.on_nodes[(day - self.first).clip(0), slot, node]


def _usual_temperature(
    averages: BlockAverages, days: list[int], trend: Array, sharpness: Array
) -> tuple[Array, Array] | None:
    """m and the logarithm of its gradient, on the cells, each about its mean."""
    grid, passes = averages.grid, []
    for day in days:
        for slot, layer in enumerate(averages.layers[day]):
            if len(layer.rows):
                cells = np.flatnonzero(averages.pyramids[day, slot, : grid.size, PRECISION])
                weight, value = (averages.pyramids[day, slot, cells, f] for f in (PRECISION, VALUE))
                passes.append((cells, weight * 3.0 ** sharpness[averages.instrument[slot]], value))
    if not passes:
        return None
    total, mean = np.zeros((2, grid.size))
    for cells, weight, _ in passes:
        total[cells] += weight
    # Each pass's own level is taken off, or the edge of its clouds would pass for a front.
    for _ in range(3):
        sums = np.zeros(grid.size)
        for cells, weight, value in passes:
            sums[cells] += weight * (value - weight @ (value - mean[cells]) / weight.sum())
        mean = sums / np.where(total > 0, total, 1)
    both, pairs = (
        np.column_stack([sums, total]) / np.median(total[total > 0]),
        neighbour_pairs(grid),
    )
    filling = _fill(tree_on(grid), membership(grid) @ both, sums.sum() / total.sum())[: grid.size]
    near, weight, filling, trend = _diffuse(pairs, np.column_stack([both, filling, trend])).T
    usual, trust = trend + (near + _THIN * filling) / (weight + _THIN), weight / (weight + _THIN)
    steps = np.tile((usual[pairs[0]] - usual[pairs[1]]) ** 2, 2)
    square, links = (np.bincount(pairs.ravel(), each, grid.size) for each in (steps, None))
    square = square / links.clip(1)
    steepness = np.log(square + np.median(square) + 1e-8) / 2
    # Water that no other day saw only looks calm.
    return usual - usual.mean(), trust * (steepness - trust @ steepness / trust.sum())


@kernel
def _fill(tree: Tree, sums: Array, mean: float) -> Array:
    """A value for every node, from each one's weighted sum and weight, carried through water only.

    From the top down, each level starts at its parents' values and relaxes towards its neighbours',
    as in a cascadic multigrid solution of Laplace's equation.
    """
    values, stop = np.empty(len(sums)), len(sums)
    while stop:
        start = np.searchsorted(tree.level, tree.level[stop - 1])
        for node in range(start, stop):
            values[node] = values[tree.parent[node]] if tree.parent[node] >= 0 else mean
        for _ in range(_RELAXATIONS * (tree.level[start] >= PATCH_LEVEL)):
            before = values[start:stop].copy()
            for node in range(start, stop):
                total, weight = sums[node, 0] + before[node - start], sums[node, 1] + 1
                for place in range(tree.neighbour_start[node], tree.neighbour_start[node + 1]):
                    total += before[tree.neighbours[place] - start]
                    weight += 1
                values[node] = total / weight
        stop = start
    return values


@kernel
def _diffuse(pairs: Array, columns: Array) -> Array:
    """Gaussian smoothing that stops at land. Each step adds 0.4 cells² along each axis."""
    for _ in range(round(_SMOOTHING**2 / 0.4)):
        before = columns.copy()
        for pair in range(pairs.shape[1]):
            one, other = pairs[0, pair], pairs[1, pair]
            for column in range(4):
                flow = 0.2 * (before[one, column] - before[other, column])
                columns[one, column] -= flow
                columns[other, column] += flow
    return columns


@kernel
def _over_nodes(parent: Array, cell: Array, precision: Array, columns: Array, out: Array) -> None:
    """Children come before their parents, so one sweep carries the sums to the top."""
    sums = np.zeros((len(parent), 4))
    for row in range(len(cell)):
        sums[cell[row], 3] += precision[row]
        for column in range(3):
            sums[cell[row], column] += precision[row] * columns[row, column]
    for node in range(len(parent)):
        total = sums[node, 3]
        if total > 0:
            mean = sums[node, 0] / total
            out[node, 0], out[node, 2] = mean, sums[node, 2] / total
            out[node, 1] = max(sums[node, 1] / total - mean**2, 0.0)
            if parent[node] >= 0:
                for column in range(4):
                    sums[parent[node], column] += sums[node, column]
