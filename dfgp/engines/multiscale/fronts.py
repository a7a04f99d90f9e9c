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
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.blocks import PRECISION, BlockAverages
from dfgp.engines.multiscale.tree import Tree, membership, tree_on
from dfgp.parallel.executor import Executor

_DIFFUSION = 0.2  # of each neighbour, in a step that adds twice that in cells² along each axis
_MEAN, _VARIANCE, _STEEPNESS = range(3)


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
        """`span` is the first day, the map's and the last. None if no other day has data."""
        first, today, last = span
        days = range(first, last + 1)
        found = _usual_temperature(
            averages, [day for day in days if day != today], trend, sharpness
        )
        if found is None:
            return None
        usual, steepness = found
        parent = tree_on(averages.grid).parent
        on_nodes = np.zeros((len(days), len(averages.instrument), len(parent), 3), np.float32)
        to_average = np.column_stack([usual, usual**2, steepness])

        def average(day: int) -> None:
            for slot, overpass in enumerate(averages.passes[day]):
                if len(overpass.rows):
                    observations = overpass.supports.cell, overpass.precision
                    columns = overpass.footprints @ to_average
                    out = on_nodes[day - first, slot]
                    _over_nodes(parent, averages.pyramids[day, slot], *observations, columns, out)

        list(executor.in_threads(average, [(day,) for day in days]))
        return cls(np.column_stack([usual, 0 * usual, steepness]), on_nodes, int(first))


def _usual_temperature(
    averages: BlockAverages, days: list[int], trend: Array, sharpness: Array
) -> tuple[Array, Array] | None:
    """m and the logarithm of its gradient, on the cells, each about its mean."""
    grid = averages.grid
    worth = tuning.SHARPNESS_RATIO ** sharpness[averages.instrument]
    passes = [
        (cells, precision, values, worth[slot])
        for day in days
        for slot, (cells, precision, values) in enumerate(averages.on_cells[day])
        if len(cells)
    ]
    if not passes:
        return None

    # Each pass's own level is taken off, or the edge of its clouds would pass for a front.
    mean = np.zeros(grid.size)
    for _ in range(tuning.LEVELLING_ROUNDS):
        composite = np.zeros((grid.size, 2))
        for overpass in passes:
            _add_pass(*overpass, mean, composite)
        sums, weight = composite.T
        mean = sums / np.where(weight > 0, weight, 1)

    # Smooth what was seen, and where that is thin, fill in from afar.
    composite = composite / np.median(weight[weight > 0])
    filling = _fill(tree_on(grid), membership(grid) @ composite, sums.sum() / weight.sum())
    beside = _neighbours(grid)
    fields = np.stack([*composite.T, filling[: grid.size], trend - trend.mean()], dtype=np.float32)
    sums, weight, filling, trend = _diffuse(beside, fields)
    usual = trend + (sums + tuning.THIN_WEIGHT * filling) / (weight + tuning.THIN_WEIGHT)

    square = _mean_square_step(beside, usual)
    steepness = np.log(square + np.median(square) + 1e-8) / 2
    trust = (weight / (weight + tuning.THIN_WEIGHT)).astype(float)  # unseen water only looks calm
    usual = usual.astype(float)
    return usual - usual.mean(), trust * (steepness - trust @ steepness / trust.sum())


@kernel
def _fill(tree: Tree, composite: Array, mean: float) -> Array:
    """A value for every node, from each one's weighted sum and weight, carried through water only.

    From the top down, each level starts at its parents' values and relaxes towards its neighbours',
    as in a cascadic multigrid solution of Laplace's equation.
    """
    values = np.empty(len(composite))
    stop = len(composite)
    while stop:
        start = np.searchsorted(tree.level, tree.level[stop - 1])
        for node in range(start, stop):
            values[node] = values[tree.parent[node]] if tree.parent[node] >= 0 else mean
        for _ in range(tuning.FILLING_ROUNDS * (tree.level[start] >= tuning.LINKED_LEVEL)):
            before = values[start:stop].copy()
            for node in range(start, stop):
                total = composite[node, 0] + before[node - start]
                weight = composite[node, 1] + 1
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
    rows = np.nonzero(grid.sea)[0]
    one, other = neighbour_pairs(grid)
    axis = 2 * (rows[one] != rows[other])
    beside[one, axis] = other
    beside[other, axis + 1] = one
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
    """Gaussian smoothing of four fields at once, which stops at land."""
    before = fields.T.copy().ravel()
    after = np.empty_like(before)
    four = np.uint64(4)  # numba does not check unsigned indices for a sign
    share = np.float32(_DIFFUSION)
    least = np.float32(1e-20)  # subnormal numbers are slow
    for _ in range(round(tuning.FRONT_SMOOTHING**2 / (2 * _DIFFUSION))):
        for cell in range(len(beside)):
            here = four * np.uint64(cell)
            a, b = four * beside[cell, 0], four * beside[cell, 1]
            c, d = four * beside[cell, 2], four * beside[cell, 3]
            for field in range(4):
                at = np.uint64(field)
                around = before[a + at] + before[b + at] + before[c + at] + before[d + at]
                after[here + at] = share * (before[here + at] + around) + least
        before, after = after, before
    return before.reshape(-1, 4).T.copy()


@kernel
def _mean_square_step(beside: Array, values: Array) -> Array:
    """From each cell to its neighbours: the squared gradient."""
    out = np.empty(len(beside))
    for cell in range(len(beside)):
        total = 0.0
        links = 0
        for side in range(4):
            total += (values[beside[cell, side]] - values[cell]) ** 2
            links += beside[cell, side] != cell
        out[cell] = total / max(links, 1)
    return out


@kernel
def _over_nodes(
    parent: Array, pyramid: Array, cell: Array, precision: Array, columns: Array, out: Array
) -> None:
    """Fill one pass's `Fronts.on_nodes`, from each observation's mean m, m² and ln gradient.

    Children come before their parents, so a sweep carries the means to the top. A second
    takes the variances about them, which single precision needs.
    """
    for row in range(len(cell)):
        share = precision[row] / pyramid[cell[row], PRECISION]
        out[cell[row], _MEAN] += share * columns[row, _MEAN]
        out[cell[row], _STEEPNESS] += share * columns[row, _STEEPNESS]
    shares = np.zeros(len(parent), np.float32)
    for node in range(len(parent)):
        if pyramid[node, PRECISION] > 0 and parent[node] >= 0:
            shares[node] = pyramid[node, PRECISION] / pyramid[parent[node], PRECISION]
            out[parent[node], _MEAN] += shares[node] * out[node, _MEAN]
            out[parent[node], _STEEPNESS] += shares[node] * out[node, _STEEPNESS]
    for row in range(len(cell)):
        within = max(columns[row, 1] - columns[row, _MEAN] ** 2, 0.0)
        square = within + (columns[row, _MEAN] - out[cell[row], _MEAN]) ** 2
        out[cell[row], _VARIANCE] += precision[row] / pyramid[cell[row], PRECISION] * square
    for node in range(len(parent)):
        if shares[node]:
            apart = out[node, _MEAN] - out[parent[node], _MEAN]
            out[parent[node], _VARIANCE] += shares[node] * (out[node, _VARIANCE] + apart * apart)
