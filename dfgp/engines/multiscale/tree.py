"""The sea as a quadtree, whose blocks are divided further wherever land parts their water.

So no block average mixes the two sides of an isthmus, and the steps between blocks of one level
measure distance through water.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid, cell_centres, neighbour_pairs
from dfgp.engines.compiling import inlined, kernel
from dfgp.engines.multiscale.tuning import LINKED_LEVEL


class Tree(NamedTuple):
    """A node of level l is one connected water within a block of 2^l × 2^l cells.

    The cells are the first nodes. Positions are in cell heights from the grid's middle longitude
    and the equator.
    """

    level: Array
    parent: Array  #: -1 at the top
    row: Array  #: of its block, among those of its level
    column: Array
    x: Array  #: the mean of its cells
    y: Array
    cells: Array  #: how many it has
    child_start: Array
    children: Array
    neighbour_start: Array  #: from `LINKED_LEVEL` up: the nodes of its level that it touches
    neighbours: Array
    radians: float  #: in a cell height
    turn: float  #: the x of a whole turn on a global grid, and otherwise 0
    columns: int  #: of cells


@functools.lru_cache(maxsize=2)
def tree_on(grid: Grid) -> Tree:
    """Build the levels from the cells up, each by joining the touching nodes within a block."""
    row, column = (axis.astype(np.int32) for axis in np.nonzero(grid.sea))
    lon, lat = cell_centres(grid)
    height = grid.cell_size[1]
    # Over each node's cells, of x, of y and of one.
    sums = np.array([lon - middle_longitude(grid), lat, np.full(grid.size, height)]) / height
    touching = neighbour_pairs(grid)
    top = max(int(np.ceil(np.log2(max(grid.shape)))), LINKED_LEVEL + 1)
    levels, links = [], []
    nodes = 0
    for level in range(top + 1):
        count = len(row)
        if level >= LINKED_LEVEL:
            links.append(np.hstack([touching, touching[::-1]]) + nodes)
        block = (row // 2) * len(grid.lon) + column // 2
        within_a_block = touching[:, block[touching[0]] == block[touching[1]]]
        waters, water = connected_components(_graph(within_a_block, count), directed=False)
        nodes += count
        parent = water + nodes if level < top else np.full(count, -1)
        levels.append((np.full(count, level), parent, row, column, *(sums[:2] / sums[2]), sums[2]))

        first_child = np.unique(water, return_index=True)[1]
        row = row[first_child] // 2
        column = column[first_child] // 2
        sums = np.array([np.bincount(water, terms, waters) for terms in sums])
        touching = np.array(_graph(water[touching], waters).nonzero())
        touching = touching[:, touching[0] != touching[1]]

    *numbers, x, y, cells = map(np.concatenate, zip(*levels, strict=True))
    parent = numbers[1]
    below = np.flatnonzero(parent >= 0)
    children = _graph(np.array([parent[below], below]), nodes)
    neighbours = _graph(np.hstack(links), nodes)
    lists = children.indptr, children.indices, neighbours.indptr, neighbours.indices
    numbers = [array.astype(np.int32) for array in numbers]
    indices = [array.astype(np.int32) for array in lists]
    turn = 360 / height if grid.periodic else 0.0
    radians = float(np.radians(height))
    return Tree._make([*numbers, x, y, cells, *indices, radians, turn, len(grid.lon)])


@functools.lru_cache(maxsize=2)
def membership(grid: Grid) -> Sparse:
    """Ones where a node holds a cell, (node, cell)."""
    tree = tree_on(grid)
    ancestors = [np.arange(grid.size, dtype=np.int32)]
    while tree.parent[ancestors[-1][0]] >= 0:
        ancestors.append(tree.parent[ancestors[-1]])
    rows = np.column_stack(ancestors).ravel()
    starts = np.arange(0, len(rows) + 1, len(ancestors))
    return sparse.csc_array((np.ones(len(rows)), rows, starts), (len(tree.level), grid.size))


def ancestors_of(tree: Tree, cells: Array, level: int) -> Array:
    """The nodes of this level that hold these cells."""
    for _ in range(level):
        cells = tree.parent[cells]
    return cells


def middle_longitude(grid: Grid) -> float:
    return (grid.region.west + grid.region.east) / 2


@inlined
def blocks_apart(tree: Tree, one: int, other: int) -> int:
    """The steps between two nodes of one level, if there were no land."""
    across = abs(tree.column[one] - tree.column[other])
    if tree.turn:
        across = min(across, ((tree.columns - 1) >> tree.level[one]) + 1 - across)
    return across + abs(tree.row[one] - tree.row[other])


@kernel
def patch_cells(tree: Tree, patches: Array, side: int) -> tuple[Array, Array]:
    """The cells of a square around each patch, padded with -1, and how far inside it each lies.

    The second is ([across, down], patch, cell). A cell counts only if water leads to it without
    doubling back.
    """
    cells = np.full((len(patches), side * side), -1, np.int32)
    inside = np.zeros((2, len(patches), side * side))
    for index, patch in enumerate(patches):
        width = 1 << tree.level[patch]
        near = [patch]
        for node in near:
            for place in range(tree.neighbour_start[node], tree.neighbour_start[node + 1]):
                other = tree.neighbours[place]
                apart = blocks_apart(tree, patch, other)
                beside = apart == 1 or (apart == 2 and abs(tree.row[other] - tree.row[patch]) == 1)
                if beside and apart > blocks_apart(tree, patch, node) and other not in near:
                    near.append(other)
        count = 0
        while len(near):
            node = near.pop()
            for child in tree.children[tree.child_start[node] : tree.child_start[node + 1]]:
                near.append(child)
            if not tree.level[node]:
                across = abs(tree.column[node] - width * tree.column[patch] - (width - 1) / 2)
                if tree.turn:
                    across = min(across, abs(tree.columns - across))
                down = abs(tree.row[node] - width * tree.row[patch] - (width - 1) / 2)
                if max(across, down) < side / 2 and count < side * side:
                    cells[index, count] = node
                    inside[0, index, count] = side / 2 - across
                    inside[1, index, count] = side / 2 - down
                    count += 1
    return cells, inside


def _graph(pairs: Array, size: int) -> Sparse:
    return sparse.csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(size, size))
