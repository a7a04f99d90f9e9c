"""Block averages: each pass, averaged over every node of the tree.

Cloud leaves each average a ragged support. It is described by its first two moments alone, the
centroid and the spread (the variance of position along an axis), and treated as a round Gaussian
with those. The change of support is then exact for the Gaussian components (`patches`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid, to_map
from dfgp.data.problem import Day
from dfgp.engines.compiling import inlined
from dfgp.engines.multiscale.covariance import CONTEXT_DAYS
from dfgp.engines.multiscale.moments import hour_of
from dfgp.engines.multiscale.parameters import Regression
from dfgp.engines.multiscale.screening import screened_weights
from dfgp.engines.multiscale.tree import Tree, membership, tree_on
from dfgp.parallel.executor import Executor

#: What is kept of each node. PRECISION is the sum of 1 / v, (X, Y) the centroid, and VALUE the mean
#: less the trend. CENTRE_SPREAD is the part of SPREAD that splitting could resolve: that of the
#: footprints' centres, without their own width. COVER is the share of the node's cells seen.
PRECISION, X, Y, SPREAD, CENTRE_SPREAD, COVER, VALUE, ROUGHNESS = range(8)
FIELDS = 8

ORDINARY_ROUGHNESS = 2.0  #: roughness up to this can be chance
_ROUGHNESS_SIDE = 5  # cells; a wider window is steadier, but dilutes a front
_TRUSTED_DISTANCE = 4.0  # cells; nearer data count in full, or a lasting front would be blurred
_USUAL_STEPS = 4.0  # given to each window, so that a few pixels prove little
_LEAST_PRECISION = 1e-4  # of the median; screened pixels have less


class Supports(NamedTuple):
    """Footprints or blocks, each by its centroid and its spread."""

    cell: Array  #: the one of its cells that is nearest its centre
    x: Array
    y: Array
    spread: Array


class Layer(NamedTuple):
    """The observations of one pass."""

    footprints: Sparse
    supports: Supports
    precision: Array  #: 1 / v
    rows: Array  #: among its day's observations


def cell_supports(tree: Tree, cells: Array) -> Supports:
    return Supports(cells.astype(np.int32), tree.x[cells], tree.y[cells], np.zeros(len(cells)))


def supports_of(tree: Tree, footprints: Sparse) -> Supports:
    cells, starts, sizes = footprints.indices, footprints.indptr[:-1], np.diff(footprints.indptr)
    if len(cells) == len(sizes):
        return cell_supports(tree, cells)

    def mean(values: Array) -> Array:
        return np.add.reduceat(footprints.data * values, starts).repeat(sizes)

    x, y = tree.x[cells], tree.y[cells]
    if tree.turn:
        x = x - tree.turn * np.round((x - x[starts].repeat(sizes)) / tree.turn)
    east, north = x - mean(x), y - mean(y)
    square = (east * np.cos(y * tree.radians)) ** 2 + north**2
    least = np.minimum.reduceat(square, starts).repeat(sizes)
    places = np.where(square <= least + 1e-9, np.arange(len(cells)), len(cells))
    nearest = np.minimum.reduceat(places, starts)
    cell = cells[nearest].astype(np.int32)
    return Supports(
        cell, tree.x[cell] - east[nearest], (y - north)[nearest], mean(square)[nearest] / 2
    )


def pyramid(grid: Grid, layer: Layer, values: Array) -> Array:
    """One layer's block averages, (node, field). Single precision halves the largest array."""
    tree, (cell, x, y, spread) = tree_on(grid), layer.supports
    columns = x, y, x**2, y**2, spread, values, roughness(grid, cell, layer.precision, values)
    total, means = _averages(grid, layer, np.column_stack(columns))
    x, y, xx, yy, spread, value, rough = means.T
    centre_spread = (((xx - x**2) * np.cos(y * tree.radians) ** 2 + yy - y**2) / 2).clip(min=0)
    seen = np.bincount(layer.footprints.indices, minlength=grid.size) > 0
    cover = membership(grid) @ seen / tree.cells
    return np.stack(
        [total, x, y, spread + centre_spread, centre_spread, cover, value, rough],
        1,
        dtype=np.float32,
    )


def node_means(grid: Grid, layer: Layer, values: Array) -> Array:
    """Each column of values by observation, averaged over each node."""
    return _averages(grid, layer, values)[1]


def to_observations(grid: Grid, layer: Layer, weights: Array) -> Array:
    """The weights on the observations that these weights on the nodes' averages amount to."""
    total = membership(grid) @ np.bincount(layer.supports.cell, layer.precision, grid.size)
    on_cells = (weights / np.where(total > 0, total, 1)) @ membership(grid)
    return layer.precision * on_cells[layer.supports.cell]


def _averages(grid: Grid, layer: Layer, values: Array) -> tuple[Array, Array]:
    columns = [layer.precision, *(layer.precision * each for each in values.T)]
    by_cell = np.column_stack(
        [np.bincount(layer.supports.cell, each, grid.size) for each in columns]
    )
    sums = membership(grid) @ by_cell
    return sums[:, 0], sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], 1)


@dataclass(frozen=True, eq=False)
class BlockAverages:
    """Those of a run of days, which all their patches share.

    Each day has the same slots: for each instrument, as many as it has passes on its fullest day.
    """

    grid: Grid
    layers: Sequence[Sequence[Layer]]  #: by day and slot
    pyramids: Array  #: (day, slot, node, field), of the data less the trend
    instrument: Array  #: whose each slot is
    design: Array  #: (day, slot, offset): how much of each of `parameters.offsets` a pass holds
    hours: Array  #: (day, slot)

    @classmethod
    def of(
        cls,
        grid: Grid,
        days: Sequence[Day],
        instruments: int,
        trend: Regression,
        executor: Executor,
    ) -> "BlockAverages":
        tree = tree_on(grid)
        membership(grid)  # cached here, so that the threads do not each build it
        most = np.ones(instruments, int)
        for day in days:
            np.maximum.at(most, day.instrument, day.passes.astype(int) + 1)
        owner, first = np.arange(instruments).repeat(most), most.cumsum() - most
        # An empty slot is never written, so the system gives it no memory.
        pyramids = np.zeros((len(days), len(owner), len(tree.level), FIELDS), np.float32)

        def fill(day: Day, out: Array) -> list[Layer]:
            residuals, layers = day.values - day.footprints @ trend(day.covariates, grid), []
            precision, slots = 1 / screened_weights(day), first[day.instrument] + day.passes
            for slot, own in enumerate(out):
                rows = np.flatnonzero(slots == slot)
                footprints = day.footprints[rows]
                layers.append(
                    Layer(footprints, supports_of(tree, footprints), precision[rows], rows)
                )
                if len(rows):
                    own[:] = pyramid(grid, layers[-1], residuals[rows])
            return layers

        layers = list(executor.in_threads(fill, list(zip(days, pyramids, strict=True))))
        daylight = [
            [day.daylight[layer.rows[:1]].sum() for layer in own]
            for day, own in zip(days, layers, strict=True)
        ]
        hours = [
            [hour_of(day, layer.rows) for layer in own]
            for day, own in zip(days, layers, strict=True)
        ]
        design = offset_design(owner, np.array(daylight), instruments)
        return cls(grid, layers, pyramids, owner, design, np.array(hours))

    @cached_property
    def on_cells(self) -> list[list[tuple[Array, Array, Array]]]:
        """By day and slot: the cells that have an average, with its precision and its value."""

        def of(layer: Layer, pyramid: Array) -> tuple[Array, Array, Array]:
            cells = np.flatnonzero(np.bincount(layer.supports.cell)).astype(np.uint32)
            return cells, pyramid[cells, PRECISION], pyramid[cells, VALUE]

        return [list(map(of, *day)) for day in zip(self.layers, self.pyramids, strict=True)]

    def spans(self, days: Array, causal: bool) -> Array:
        """The first, the own and the last day on which each of these days draws."""
        last = days if causal else (days + CONTEXT_DAYS).clip(max=len(self.pyramids) - 1)
        return np.column_stack([(days - CONTEXT_DAYS).clip(0), days, last]).astype(np.int64)

    def node_means(self, day: int, slot: int, values: Array) -> Array:
        """Columns of values for a layer's observations, averaged over each node."""
        return node_means(self.grid, self.layers[day][slot], values)


def offset_design(instrument: Array, daylight: Array, count: int) -> Array:
    """The instrument's own bias, and half its difference between day and night, with a sign."""
    own = np.broadcast_to(np.eye(count)[instrument], (*np.shape(daylight), count))
    return np.concatenate([own, own * np.asarray(daylight)[..., None] / 2], axis=-1)


def roughness(grid: Grid, cell: Array, precision: Array, values: Array) -> Array:
    """The mean square step between neighbours around each observation, over the usual one."""
    total = np.bincount(cell, precision, grid.size)
    total[total < _LEAST_PRECISION * np.median(precision)] = np.nan
    image = to_map(grid, (np.bincount(cell, precision * values, grid.size) / total).astype("f4"))
    squares, steps = np.zeros((2, *grid.shape), "f4")
    for one, other in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
        square = (image[one] - image[other]) ** 2
        known = np.isfinite(square)
        square[~known] = 0
        for side in (one, other):
            squares[side] += square
            steps[side] += known
    squares, steps = (
        ndimage.uniform_filter(each, _ROUGHNESS_SIDE, mode="constant")[grid.sea][cell].clip(0)
        * _ROUGHNESS_SIDE**2
        / 2
        for each in (squares, steps)
    )
    enough = steps > _USUAL_STEPS + 0.25  # they come in halves, which rounding must not sway
    usual = np.median(squares[enough] / steps[enough]) if enough.any() else 0
    if usual < 1e-8:
        return np.ones(len(cell))
    return (squares / usual + _USUAL_STEPS) / (steps + _USUAL_STEPS)


@inlined
def roughness_gain(excess: float, distance: float) -> float:
    """By how much the amplitude of the fine components exceeds the usual one, seen from afar.

    A cluster of pixels on a front or at a cloud's edge says little of the water further off.
    Raising its own fine-scale variance lowers its weight there, and keeps the matrix definite.
    `excess` is its roughness over the ordinary.
    """
    return (np.sqrt(excess) - 1) * min(max(distance / _TRUSTED_DISTANCE - 1, 0.0), 1.0)
