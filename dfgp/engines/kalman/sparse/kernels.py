"""Compiled loops over a Cholesky factor, given as the arrays of a CSC matrix with sorted rows."""

import numpy as np

from dfgp._types import Array
from dfgp.engines.compiling import kernel, strict_kernel
from dfgp.engines.linalg import times_symmetric

_MAX_PANEL = 96  # wider supernodes are split, which keeps the triangular loops cheap


@strict_kernel
def invert_in_place(indptr: Array, indices: Array, data: Array) -> None:
    """Overwrite L with the entries of Z = (LL')⁻¹ on its pattern, by Takahashi's recursions.

    For a panel of columns J that share the rows R below them, and U = L[R,J] L[J,J]⁻¹:
    Z[R,J] = -Z[R,R] U and Z[J,J] = (L[J,J] L[J,J]')⁻¹ - U' Z[R,J]. Panels go from last to first.
    """
    size = len(indptr) - 1
    panel_end = np.empty(size, np.int64)
    end = size
    while end > 0:
        start = end - 1
        while start > 0 and end - start < _MAX_PANEL and joins_next(indptr, indices, start - 1):
            start -= 1
        width = end - start
        rows = indices[indptr[end - 1] + 1 : indptr[end]]
        inverse = triangle_inverse(indptr, data, start, width)
        corner = inverse.T @ inverse
        side = panel_side(indptr, data, start, width)
        if len(rows):
            multipliers = inverse.T @ side
            times_symmetric(multipliers, _gather(indptr, indices, data, rows, panel_end), side)
            corner += side @ multipliers.T
        for j in range(width):
            panel_end[start + j] = end
            top = indptr[start + j] - j
            for i in range(j, width):
                data[top + i] = corner[j, i]
            for i in range(len(rows)):
                data[top + width + i] = -side[j, i]
        end = start


@strict_kernel
def joins_next(indptr: Array, indices: Array, column: int) -> bool:
    """Whether a column has exactly the rows of the next one below its diagonal."""
    length = indptr[column + 1] - indptr[column]
    next_length = indptr[column + 2] - indptr[column + 1]
    return length == next_length + 1 and indices[indptr[column] + 1] == column + 1


@strict_kernel
def panel_side(indptr: Array, data: Array, start: int, width: int) -> Array:
    """A panel's entries below its triangle, (column, row)."""
    side = np.empty((width, indptr[start + 1] - indptr[start] - width))
    for j in range(width):
        top = np.uint64(indptr[start + j] + width - j)  # a signed index would not vectorise
        for i in range(np.uint64(side.shape[1])):
            side[j, i] = data[top + i]
    return side


@kernel
def triangle_inverse(indptr: Array, data: Array, start: int, width: int) -> Array:
    """The inverse of a panel's triangle, by forward substitution."""
    inverse = np.zeros((width, width))
    for j in range(width):
        top = indptr[start + j] - j
        pivot = 1 / data[top + j]
        inverse[j, j] = 1.0
        for k in range(j + 1):
            inverse[j, k] *= pivot
        for i in range(j + 1, width):
            entry = data[top + i]
            for k in range(j + 1):
                inverse[i, k] -= entry * inverse[j, k]
    return inverse


@strict_kernel
def _gather(indptr: Array, indices: Array, data: Array, rows: Array, panel_end: Array) -> Array:
    """The upper triangle of Z[rows, rows], from columns that are already inverted."""
    count = len(rows)
    block = np.empty((count, count))
    from_bottom = np.empty(count, np.int64)
    searched_panel = -1
    for j in range(count):
        column = rows[j]
        bottom = indptr[column + 1]
        # Columns of one panel end alike, so one search serves them all.
        if panel_end[column] != searched_panel:
            searched_panel = panel_end[column]
            place = indptr[column]
            for i in range(j, count):
                while indices[place] < rows[i]:
                    place += 1
                from_bottom[i] = bottom - place
        for i in range(np.uint64(j), np.uint64(count)):
            block[j, i] = data[np.uint64(bottom - from_bottom[i])]
    return block


@strict_kernel
def quadratic_forms(
    indptr: Array, indices: Array, data: Array, starts: Array, cells: Array, weights: Array
) -> Array:
    """t'Zt for each row t of a CSR matrix (starts, cells, weights)."""
    forms = np.zeros(len(starts) - 1)
    for row in range(len(forms)):
        for a in range(starts[row], starts[row + 1]):
            top, bottom = indptr[cells[a]], indptr[cells[a] + 1]
            forms[row] += weights[a] ** 2 * data[top]
            for b in range(starts[row], starts[row + 1]):
                if cells[b] > cells[a]:
                    place = _find(indices, top, bottom, cells[b])
                    forms[row] += 2 * weights[a] * weights[b] * data[place]
    return forms


@strict_kernel
def look_up(indptr: Array, indices: Array, data: Array, rows: Array, columns: Array) -> Array:
    """Entries of a symmetric matrix whose lower triangle is stored."""
    found = np.empty(len(rows))
    for k in range(len(rows)):
        row, column = max(rows[k], columns[k]), min(rows[k], columns[k])
        found[k] = data[_find(indices, indptr[column], indptr[column + 1], row)]
    return found


@strict_kernel
def _find(indices: Array, low: int, high: int, row: int) -> int:
    """The place of a row among a column's sorted rows, by bisection."""
    while high - low > 1:
        middle = (low + high) // 2
        if indices[middle] <= row:
            low = middle
        else:
            high = middle
    if indices[low] != row:
        raise ValueError("an entry lies outside the factor's pattern")
    return low


@strict_kernel
def factor_pattern(upper_indptr: Array, upper_indices: Array) -> tuple[Array, Array]:
    """The symbolic Cholesky factor of a matrix, from the CSC pattern of its upper triangle.

    Row i of L holds the paths that climb the elimination tree from the entries of row i of A.
    The first sweep builds the tree and counts; the second fills in the rows.
    """
    size = len(upper_indptr) - 1
    parent = np.full(size, -1, np.int64)
    visited = np.empty(size, np.int64)
    indptr = np.zeros(size + 1, np.int64)
    indices = np.empty(0, np.int32)
    for sweep in range(2):
        filled = np.zeros(size, np.int64)
        for row in range(size):
            visited[row] = row
            filled[row] = 1
            if sweep:
                indices[indptr[row]] = row
            for place in range(upper_indptr[row], upper_indptr[row + 1]):
                column = upper_indices[place]
                while visited[column] != row:
                    visited[column] = row
                    if sweep:
                        indices[indptr[column] + filled[column]] = row
                    filled[column] += 1
                    if parent[column] < 0:
                        parent[column] = row
                    column = parent[column]
        if not sweep:
            for column in range(size):
                indptr[column + 1] = indptr[column] + filled[column]
            indices = np.empty(indptr[size], np.int32)
    return indptr, indices


@strict_kernel
def scatter(
    indptr: Array, indices: Array, starts: Array, rows: Array, values: Array, scale: Array
) -> Array:
    """Lay a CSC matrix (starts, rows, values), with its columns scaled, on a wider pattern."""
    data = np.zeros(len(indices))
    for column in range(len(scale)):
        for entry in range(starts[column], starts[column + 1]):
            if values[entry] != 0:
                place = _find(indices, indptr[column], indptr[column + 1], rows[entry])
                data[place] = values[entry] * scale[column]
    return data
