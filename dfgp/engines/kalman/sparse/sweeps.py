"""Solves with many right-hand sides, which cross a Cholesky factor one panel at a time.

The sweep down solves with L, and the sweep up with L'. A sparse right-hand side stays sparse on the
way down. A row of the solution is held in a slot only while some panel still needs it, and the slot
is then used again. So nothing as large as cells × columns is ever formed.
"""

from typing import NamedTuple

import numpy as np

from dfgp._types import Array, Sparse
from dfgp.engines.compiling import kernel
from dfgp.engines.kalman.sparse.kernels import joins_next, panel_side, triangle_inverse

_WIDEST = 32  # columns in a panel


class Compressed(NamedTuple):
    """The arrays of a CSR or CSC matrix."""

    indptr: Array
    indices: Array
    data: Array


def compressed(matrix: Sparse) -> Compressed:
    """With the same types for any matrix, so that each kernel is compiled once."""
    indices = matrix.indices.astype(np.int32, copy=False)
    data = matrix.data.astype(float, copy=False)
    return Compressed(matrix.indptr.astype(np.int64), indices, data)


@kernel
def solve_in_place(lower: Compressed, order: Array, rhs: Array) -> None:
    """Overwrite rhs with A⁻¹ rhs."""
    starts = _panels(lower)
    for panel in range(len(starts) - 1):
        start, end = starts[panel], starts[panel + 1]
        block, update = _down(lower, start, _take(rhs, order[start:end]))
        _put(rhs, order[start:end], block)
        for i, row in enumerate(order[_below(lower, end)]):
            for k in range(rhs.shape[1]):
                rhs[row, k] -= update[i, k]
    for panel in range(len(starts) - 2, -1, -1):
        start, end = starts[panel], starts[panel + 1]
        below = _take(rhs, order[_below(lower, end)])
        _put(rhs, order[start:end], _up(lower, start, _take(rhs, order[start:end]), below))


@kernel
def inverse_form(lower: Compressed, order: Array, rhs: Compressed, columns: int) -> Array:
    """H'A⁻¹H, for the rows of a sparse H."""
    starts = _panels(lower)
    slot, count = _slots(lower, starts)
    waiting = np.zeros((count, columns)), np.zeros((count, columns), np.bool_)
    form = np.zeros((columns, columns))
    for panel in range(len(starts) - 1):
        used, block = _eliminate(lower, order, rhs, starts[panel], starts[panel + 1], slot, waiting)
        square = block.T @ block
        for i in range(len(used)):
            for j in range(len(used)):
                form[used[i], used[j]] += square[i, j]
    return form


@kernel
def responses(
    lower: Compressed,
    order: Array,
    rhs: Compressed,
    direct: Compressed,
    mixing: Array,
    shares: Compressed,
    sums: Array,
) -> Array:
    """The squared length of each row of R = (direct - A⁻¹ rhs) mixing.

    M R is added to `sums`, where `shares` are the columns of M.
    """
    starts = _panels(lower)
    columns, width = mixing.shape
    slot, count = _slots(lower, starts)
    waiting = np.zeros((count, columns)), np.zeros((count, columns), np.bool_)
    halves = [
        _eliminate(lower, order, rhs, starts[panel], starts[panel + 1], slot, waiting)
        for panel in range(len(starts) - 1)
    ]
    solved = np.empty((count, width))
    squares = np.empty(len(order))
    for panel in range(len(starts) - 2, -1, -1):
        start, end = starts[panel], starts[panel + 1]
        used, half = halves.pop()
        below = _take(solved, slot[_below(lower, end)])
        block = _up(lower, start, half @ _take(mixing, used), below)
        _put(solved, slot[start:end], block)
        response = _mixed(direct, order[start:end], mixing)
        _take_off(response, block)
        for j, cell in enumerate(order[start:end]):
            square = 0.0
            for k in range(width):
                square += response[j, k] * response[j, k]
            squares[cell] = square
            for entry in range(shares.indptr[cell], shares.indptr[cell + 1]):
                for k in range(width):
                    sums[shares.indices[entry], k] += shares.data[entry] * response[j, k]
    return squares


@kernel
def weighted_gram(rows: Compressed, weights: Array, columns: int) -> Array:
    """F' diag(weights) F, for the rows of a sparse F."""
    gram = np.zeros((columns, columns))
    for row in range(len(weights)):
        for a in range(rows.indptr[row], rows.indptr[row + 1]):
            sums = gram[rows.indices[a]]
            scaled = weights[row] * rows.data[a]
            sums[rows.indices[a]] += scaled * rows.data[a] / 2
            for b in range(rows.indptr[row], a):
                sums[rows.indices[b]] += scaled * rows.data[b]
    return gram + gram.T


@kernel
def _eliminate(
    lower: Compressed,
    order: Array,
    rhs: Compressed,
    start: int,
    end: int,
    slot: Array,
    waiting: tuple[Array, Array],
) -> tuple[Array, Array]:
    """A panel's rows of L⁻¹ rhs: the columns that are not zero, and their values.

    `waiting` holds what earlier panels pass down, and which columns they used, by slot.
    """
    pending, marks = waiting
    is_used = np.zeros(marks.shape[1], np.bool_)
    for held in slot[start:end]:
        for k in range(len(is_used) if held else 0):
            is_used[k] |= marks[held, k]
            marks[held, k] = False
    used, block = _dense_rows(rhs, order[start:end], is_used)
    for j, held in enumerate(slot[start:end]):
        for k in range(len(used) if held else 0):
            block[j, k] += pending[held, used[k]]
            pending[held, used[k]] = 0.0
    block, update = _down(lower, start, block)
    rows = slot[_below(lower, end)]
    for i, later in enumerate(rows):
        for k in range(len(used)):
            pending[later, used[k]] -= update[i, k]
    if len(rows):  # the first of them hands the marks on to the rest
        for column in used:
            marks[rows[0], column] = True
    return used, block


@kernel
def _panels(lower: Compressed) -> Array:
    """The first column of each panel, and then the number of columns."""
    starts = [0]
    for column in range(1, len(lower.indptr) - 1):
        if column - starts[-1] == _WIDEST or not joins_next(lower[0], lower[1], column - 1):
            starts.append(column)
    starts.append(len(lower.indptr) - 1)
    return np.array(starts)


@kernel
def _slots(lower: Compressed, starts: Array) -> tuple[Array, int]:
    """Each row's slot, held from the first panel above it until its own (0 if none); how many."""
    slot = np.zeros(starts[-1], np.int64)
    free = np.empty(starts[-1], np.int64)  # a stack of the slots that have been given back
    top = 0
    count = 1
    for panel in range(len(starts) - 1):
        for row in _below(lower, starts[panel + 1]):
            if not slot[row] and top:
                top -= 1
                slot[row] = free[top]
            elif not slot[row]:
                slot[row] = count
                count += 1
        for held in slot[starts[panel] : starts[panel + 1]]:
            if held:
                free[top] = held
                top += 1
    return slot, count


@kernel
def _below(lower: Compressed, end: int) -> Array:
    """The rows below the triangle of the panel that ends before column `end`."""
    return lower.indices[lower.indptr[end - 1] + 1 : lower.indptr[end]]


@kernel
def _down(lower: Compressed, start: int, block: Array) -> tuple[Array, Array]:
    """The panel's rows of a solve with L, and what to take off the rows below."""
    solved = triangle_inverse(lower.indptr, lower.data, start, len(block)) @ block
    return solved, panel_side(lower.indptr, lower.data, start, len(block)).T @ solved


@kernel
def _up(lower: Compressed, start: int, block: Array, below: Array) -> Array:
    """The panel's rows of a solve with L', given the solution on the rows below."""
    if len(below):
        _take_off(block, panel_side(lower.indptr, lower.data, start, len(block)) @ below)
    return triangle_inverse(lower.indptr, lower.data, start, len(block)).T @ block


@kernel
def _mixed(matrix: Compressed, rows: Array, mixing: Array) -> Array:
    """matrix[rows] @ mixing, by way of the few columns that those rows use."""
    used, block = _dense_rows(matrix, rows, np.zeros(len(mixing), np.bool_))
    return block @ _take(mixing, used)


@kernel
def _dense_rows(matrix: Compressed, rows: Array, is_used: Array) -> tuple[Array, Array]:
    """The columns that are marked or that these rows use, and the rows on them."""
    for row in rows:
        for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
            is_used[matrix.indices[entry]] = True
    used = np.flatnonzero(is_used)
    place = np.empty(len(is_used), np.int64)
    for k in range(len(used)):
        place[used[k]] = k
    block = np.zeros((len(rows), len(used)))
    for j, row in enumerate(rows):
        for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
            block[j, place[matrix.indices[entry]]] += matrix.data[entry]
    return used, block


# Plain loops, since numba's operations on slices are several times slower.
@kernel
def _take(matrix: Array, rows: Array) -> Array:
    taken = np.empty((len(rows), matrix.shape[1]))
    for i, row in enumerate(rows):
        for k in range(matrix.shape[1]):
            taken[i, k] = matrix[row, k]
    return taken


@kernel
def _put(matrix: Array, rows: Array, values: Array) -> None:
    for i, row in enumerate(rows):
        for k in range(matrix.shape[1]):
            matrix[row, k] = values[i, k]


@kernel
def _take_off(matrix: Array, values: Array) -> None:
    for i in range(len(matrix)):
        for k in range(matrix.shape[1]):
            matrix[i, k] -= values[i, k]
