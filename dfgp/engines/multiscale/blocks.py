"""Block averages: each pass, averaged over every node of the tree, as in an image pyramid.

Cloud leaves each average a ragged support. It is described by its first two moments alone, the
centroid and the spread (the variance of position along an axis), and treated as a round Gaussian
with those. The change of support is then exact for the Gaussian components (`reference.in_space`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid
from dfgp.data.problem import Day
from dfgp.engines.multiscale.covariance import hour_of
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.screening import screened_weights
from dfgp.engines.multiscale.tree import Tree, membership, tree_on
from dfgp.engines.multiscale.tuning import CONTEXT_DAYS
from dfgp.parallel.executor import Executor

FIELDS = 7
#: What is kept of each node. PRECISION is the sum of 1 / v, (X, Y) the centroid, and VALUE the mean
#: less the trend. CENTRE_SPREAD is the part of SPREAD that splitting could resolve: that of the
#: footprints' centres, without their own width. COVER is the share of the node's cells seen.
PRECISION, X, Y, SPREAD, CENTRE_SPREAD, COVER, VALUE = range(FIELDS)


class Supports(NamedTuple):
    """Footprints or blocks, each by its centroid and its spread."""

    cell: Array  #: the one of its cells that is nearest its centre
    x: Array
    y: Array
    spread: Array

    def select(self, rows: Array) -> "Supports":
        return Supports(*(column[rows] for column in self))


def cell_supports(tree: Tree, cells: Array) -> Supports:
    return Supports(cells.astype(np.int32), tree.x[cells], tree.y[cells], np.zeros(len(cells)))


def supports_of(tree: Tree, footprints: Sparse) -> Supports:
    """Each footprint's centroid and spread, from the shares of its cells."""
    cells = footprints.indices
    starts = footprints.indptr[:-1]
    sizes = np.diff(footprints.indptr)
    if len(cells) == len(sizes):
        return cell_supports(tree, cells)

    def footprint_mean(values: Array) -> Array:
        return np.add.reduceat(footprints.data * values, starts).repeat(sizes)

    x, y = tree.x[cells], tree.y[cells]
    if tree.turn:
        x = x - tree.turn * np.round((x - x[starts].repeat(sizes)) / tree.turn)
    east = x - footprint_mean(x)
    north = y - footprint_mean(y)
    square = (east * np.cos(y * tree.radians)) ** 2 + north**2
    is_nearest = square <= np.minimum.reduceat(square, starts).repeat(sizes) + 1e-9
    nearest = np.minimum.reduceat(np.where(is_nearest, np.arange(len(cells)), len(cells)), starts)
    cell = cells[nearest].astype(np.int32)
    spread = footprint_mean(square)[nearest] / 2
    return Supports(cell, tree.x[cell] - east[nearest], (y - north)[nearest], spread)


class Overpass(NamedTuple):
    """The observations of one pass. Each belongs to the nodes that hold its support's cell."""

    grid: Grid
    footprints: Sparse
    supports: Supports
    precision: Array  #: 1 / v
    rows: Array  #: among its day's observations

    def node_means(self, values: Array) -> tuple[Array, Array]:
        """Each node's precision, and its mean of each column of values by observation."""
        columns = [self.precision, *(self.precision * column for column in values.T)]
        by_cell = [np.bincount(self.supports.cell, column, self.grid.size) for column in columns]
        sums = membership(self.grid) @ np.column_stack(by_cell)
        return sums[:, 0], sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], 1)

    def to_observations(self, on_nodes: Array) -> Array:
        """The weights on the observations that these weights on the nodes' averages amount to."""
        holds = membership(self.grid)
        precision = holds @ np.bincount(self.supports.cell, self.precision, self.grid.size)
        on_cells = (on_nodes / np.where(precision > 0, precision, 1)) @ holds
        return self.precision * on_cells[self.supports.cell]

    def pyramid(self, values: Array) -> Array:
        """Its block averages, (node, field). Single precision halves the largest array."""
        tree = tree_on(self.grid)
        _, x, y, spread = self.supports
        precision, means = self.node_means(np.column_stack([x, y, x**2, y**2, spread, values]))
        x, y, x_squared, y_squared, spread, value = means.T
        eastward = (x_squared - x**2) * np.cos(y * tree.radians) ** 2
        centre_spread = ((eastward + y_squared - y**2) / 2).clip(min=0)
        is_seen = np.bincount(self.footprints.indices, minlength=self.grid.size) > 0
        cover = membership(self.grid) @ is_seen / tree.cells
        fields = [precision, x, y, spread + centre_spread, centre_spread, cover, value]
        return np.stack(fields, 1, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class BlockAverages:
    """Those of a run of days, which all their patches share.

    A slot is a place for one pass in a day. Every day has the same slots: for each instrument, as
    many as it has passes on its fullest day.
    """

    grid: Grid
    passes: Sequence[Sequence[Overpass]]  #: by day and slot
    pyramids: Array  #: (day, slot, node, field), of the data less the trend
    instrument: Array  #: whose each slot is
    design: Array  #: (day, slot, offset): how much of each of `parameters.offsets` a pass holds
    hours: Array  #: (day, slot)

    @classmethod
    def of(
        cls, grid: Grid, days: Sequence[Day], parameters: MultiscaleParameters, executor: Executor
    ) -> "BlockAverages":
        tree = tree_on(grid)
        instruments = len(parameters.instruments)
        membership(grid)  # cached here, so that the threads do not each build it
        most_passes = np.ones(instruments, int)
        for day in days:
            np.maximum.at(most_passes, day.instrument, day.passes.astype(int) + 1)
        instrument = np.arange(instruments).repeat(most_passes)
        first_slot = most_passes.cumsum() - most_passes
        # An empty slot is never written, so the system gives it no memory.
        pyramids = np.zeros((len(days), len(instrument), len(tree.level), FIELDS), np.float32)
        daylight, hours = np.zeros((2, len(days), len(instrument)))

        def fill(number: int, day: Day) -> list[Overpass]:
            residuals = day.values - day.footprints @ parameters.trend(day.covariates, grid)
            precision = 1 / screened_weights(day)
            slots = first_slot[day.instrument] + day.passes
            passes = []
            for slot in range(len(instrument)):
                rows = np.flatnonzero(slots == slot)
                footprints = day.footprints[rows]
                supports = supports_of(tree, footprints)
                passes.append(Overpass(grid, footprints, supports, precision[rows], rows))
                hours[number, slot] = hour_of(day, rows)
                if len(rows):
                    pyramids[number, slot] = passes[-1].pyramid(residuals[rows])
                    daylight[number, slot] = day.daylight[rows[0]]
            return passes

        passes = list(executor.in_threads(fill, list(enumerate(days))))
        design = offset_design(instrument, daylight, instruments)
        return cls(grid, passes, pyramids, instrument, design, hours)

    @cached_property
    def on_cells(self) -> list[list[tuple[Array, Array, Array]]]:
        """By day and slot: the cells that have an average, with its precision and its value."""

        def of(overpass: Overpass, pyramid: Array) -> tuple[Array, Array, Array]:
            cells = np.flatnonzero(np.bincount(overpass.supports.cell)).astype(np.uint32)
            return cells, pyramid[cells, PRECISION], pyramid[cells, VALUE]

        return [list(map(of, *day)) for day in zip(self.passes, self.pyramids, strict=True)]

    def spans(self, days: Array, causal: bool) -> Array:
        """For each of these days: the first day that it draws on, itself, and the last."""
        last = days if causal else (days + CONTEXT_DAYS).clip(max=len(self.pyramids) - 1)
        return np.column_stack([(days - CONTEXT_DAYS).clip(0), days, last]).astype(np.int64)


def offset_design(instrument: Array, daylight: Array, count: int) -> Array:
    """The instrument's own bias, and half its difference between day and night, with a sign."""
    bias = np.broadcast_to(np.eye(count)[instrument], (*np.shape(daylight), count))
    return np.concatenate([bias, bias * np.asarray(daylight)[..., None] / 2], axis=-1)
