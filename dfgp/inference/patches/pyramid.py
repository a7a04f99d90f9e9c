"""One instrument's day, averaged over every node of the tree."""

from typing import NamedTuple

import numpy as np

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid
from dfgp.inference.patches.texture import roughness
from dfgp.inference.patches.tree import Tree, membership, tree_on

#: What is kept of each node. An average is taken for a round blob, with the variance BLUR along
#: each axis. SPREAD is the centres' share of that, and COVER the share of the cells seen.
PRECISION, X, Y, BLUR, SPREAD, COVER, VALUE, ROUGHNESS = range(8)
FIELDS = 8


class Blobs(NamedTuple):
    """Footprints as round blobs."""

    cell: Array  #: the one of its cells that is nearest its centre
    x: Array
    y: Array
    blur: Array


class Layer(NamedTuple):
    """One instrument's observations on one day."""

    footprints: Sparse
    blobs: Blobs
    precision: Array  #: 1 / v


def cell_blobs(tree: Tree, cells: Array) -> Blobs:
    return Blobs(cells.astype(np.int32), tree.x[cells], tree.y[cells], np.zeros(len(cells)))


def blobs_of(tree: Tree, footprints: Sparse) -> Blobs:
    cells, starts, sizes = footprints.indices, footprints.indptr[:-1], np.diff(footprints.indptr)
    if len(cells) == len(sizes):
        return cell_blobs(tree, cells)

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
    return Blobs(
        cell, tree.x[cell] - east[nearest], (y - north)[nearest], mean(square)[nearest] / 2
    )


def pyramid(grid: Grid, layer: Layer, values: Array) -> Array:
    """The fields above, (node, field)."""
    tree, (cell, x, y, blur) = tree_on(grid), layer.blobs
    columns = x, y, x**2, y**2, blur, values, roughness(grid, cell, layer.precision, values)
    total, means = _averages(grid, layer, np.column_stack(columns))
    x, y, xx, yy, blur, value, rough = means.T
    spread = (((xx - x**2) * np.cos(y * tree.radians) ** 2 + yy - y**2) / 2).clip(min=0)
    seen = np.bincount(layer.footprints.indices, minlength=grid.size) > 0
    cover = membership(grid) @ seen / tree.cells
    return np.stack([total, x, y, blur + spread, spread, cover, value, rough], 1, dtype=np.float32)


def node_means(grid: Grid, layer: Layer, values: Array) -> Array:
    """Each column of values by observation, averaged over each node."""
    return _averages(grid, layer, values)[1]


def to_observations(grid: Grid, layer: Layer, weights: Array) -> Array:
    """The weights on the observations that these weights on the nodes' averages amount to."""
    total = membership(grid) @ np.bincount(layer.blobs.cell, layer.precision, grid.size)
    on_cells = (weights / np.where(total > 0, total, 1)) @ membership(grid)
    return layer.precision * on_cells[layer.blobs.cell]


def _averages(grid: Grid, layer: Layer, values: Array) -> tuple[Array, Array]:
    columns = [layer.precision, *(layer.precision * each for each in values.T)]
    by_cell = np.column_stack([np.bincount(layer.blobs.cell, each, grid.size) for each in columns])
    sums = membership(grid) @ by_cell
    return sums[:, 0], sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], 1)
