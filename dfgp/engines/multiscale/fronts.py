"""The usual temperature, along whose fronts the covariance runs.

Water at the same usual temperature m varies together, and water across a front does not. So m
serves as a third coordinate, as in the dimension expansion of nonstationary geostatistics, and each
Gaussian component is multiplied by a covariance in m:

    1 / (1 + κ (m - m')² / 2).

The finer components also get an amplitude that grows as a power of the gradient of m. Both keep the
covariance positive definite. An average that straddles a front has a spread in m, which `patches`
treats as it does a spread in space.

A day's m is made from its other days alone. So it has seen no hidden pixel while fitting, and no
later day in a filter, and a lone image has no fronts.
"""

import functools
from dataclasses import dataclass

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid, neighbour_pairs
from dfgp.engines.compiling import kernel
from dfgp.engines.multiscale.blocks import PRECISION, BlockAverages
from dfgp.engines.multiscale.tree import PATCH_LEVEL, Tree, membership, tree_on
from dfgp.parallel.executor import Executor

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
        cls,
        averages: BlockAverages,
        span: Array,
        trend: Array,
        sharpness: Array,
        executor: Executor,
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
        on_cells = np.column_stack([usual, usual**2, steepness])

        def average(day: int) -> None:
            for slot, (footprints, supports, precision, rows) in enumerate(averages.layers[day]):
                if len(rows):
                    seen, out = averages.pyramids[day, slot], on_nodes[day - first, slot]
                    _over_nodes(parent, seen, supports.cell, precision, footprints @ on_cells, out)

        list(executor.in_threads(average, [(day,) for day in range(first, last + 1)]))
        return cls(np.column_stack([usual, np.zeros(grid.size), steepness]), on_nodes, int(first))


def _usual_temperature(
    averages: BlockAverages, days: list[int], trend: Array, sharpness: Array
) -> tuple[Array, Array] | None:
    """m and the logarithm of its gradient, on the cells, each about its mean."""
    grid, worth = averages.grid, 3.0 ** sharpness[averages.instrument]
    passes = [
        (*seen, worth[slot])
        for day in days
        for slot, seen in enumerate(averages.on_cells[day])
        if len(seen[0])
    ]
    if not passes:
        return None
    # Each pass's own level is taken off, or the edge of its clouds would pass for a front.
    mean = np.zeros(grid.size)
    for _ in range(3):
        both = np.zeros((grid.size, 2))
        for each in passes:
            _add_pass(*each, mean, both)
        sums, total = both.T
        mean = sums / np.where(total > 0, total, 1)
    both, beside = both / np.median(total[total > 0]), _neighbours(grid)
    filling = _fill(tree_on(grid), membership(grid) @ both, sums.sum() / total.sum())[: grid.size]
    columns = np.stack([*both.T, filling, trend - trend.mean()], dtype=np.float32)
    near, weight, filling, trend = _diffuse(beside, columns)
    usual, trust = trend + (near + _THIN * filling) / (weight + _THIN), weight / (weight + _THIN)
    square = _mean_square_step(beside, usual)
    usual, trust = usual.astype(float), trust.astype(float)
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


@functools.lru_cache(maxsize=2)
def _neighbours(grid: Grid) -> Array:
    """The four cells beside each, with itself in place of land."""
    beside = np.arange(grid.size, dtype=np.uint32)[:, None].repeat(4, axis=1)
    rows, (one, other) = np.nonzero(grid.sea)[0], neighbour_pairs(grid)
    axis = 2 * (rows[one] != rows[other])
    beside[one, axis], beside[other, axis + 1] = other, one
    return beside


@kernel
def _add_pass(
    cells: Array, weights: Array, values: Array, worth: float, mean: Array, out: Array
) -> None:
    """To each cell's weighted sum and its weight, less the pass's own level about `mean`."""
    level = total = 0.0
    for row, cell in enumerate(cells):
        level += weights[row] * (values[row] - mean[cell])
        total += weights[row]
    for row, cell in enumerate(cells):
        out[cell, 0] += worth * weights[row] * (values[row] - level / total)
        out[cell, 1] += worth * weights[row]


@kernel
def _diffuse(beside: Array, fields: Array) -> Array:
    """Gaussian smoothing that stops at land. Each step adds 0.4 cells² along each axis."""
    before, after = fields.T.copy().ravel(), np.empty(fields.size, fields.dtype)
    four, share, least = np.uint64(4), np.float32(0.2), np.float32(1e-20)
    for _ in range(round(_SMOOTHING**2 / 0.4)):
        for cell in range(len(beside)):
            own, a, b = four * np.uint64(cell), four * beside[cell, 0], four * beside[cell, 1]
            c, d = four * beside[cell, 2], four * beside[cell, 3]
            for field in range(4):
                at = np.uint64(field)
                around = before[a + at] + before[b + at] + before[c + at] + before[d + at]
                after[own + at] = share * (before[own + at] + around) + least  # not subnormal
        before, after = after, before
    return before.reshape(-1, 4).T.copy()


@kernel
def _mean_square_step(beside: Array, values: Array) -> Array:
    out = np.empty(len(beside))
    for cell in range(len(beside)):
        total, links = 0.0, 0
        for side in range(4):
            total += (values[beside[cell, side]] - values[cell]) ** 2
            links += beside[cell, side] != cell
        out[cell] = total / max(links, 1)
    return out


@kernel
def _over_nodes(
    parent: Array, pyramid: Array, cell: Array, precision: Array, columns: Array, out: Array
) -> None:
    """Children come before their parents, so a sweep carries the means to the top.

    A second takes the variances about them, which single precision needs.
    """
    for row in range(len(cell)):
        share = precision[row] / pyramid[cell[row], PRECISION]
        out[cell[row], 0] += share * columns[row, 0]
        out[cell[row], 2] += share * columns[row, 2]
    shares = np.zeros(len(parent), np.float32)
    for node in range(len(parent)):
        if pyramid[node, PRECISION] > 0 and parent[node] >= 0:
            shares[node] = pyramid[node, PRECISION] / pyramid[parent[node], PRECISION]
            out[parent[node], 0] += shares[node] * out[node, 0]
            out[parent[node], 2] += shares[node] * out[node, 2]
    for row in range(len(cell)):
        within = max(columns[row, 1] - columns[row, 0] ** 2, 0.0)
        square = within + (columns[row, 0] - out[cell[row], 0]) ** 2
        out[cell[row], 1] += precision[row] / pyramid[cell[row], PRECISION] * square
    for node in range(len(parent)):
        if shares[node]:
            apart = out[node, 0] - out[parent[node], 0]
            out[parent[node], 1] += shares[node] * (out[node, 1] + apart * apart)
