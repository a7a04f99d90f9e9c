"""Dense algebra for one patch, on matrices that are stored in panels of 16 columns.

A matrix is (panel, row, lane). LAPACK spends most of a problem this small on packing its operands
and on its edges. Here the covariances are written straight into panels, and each panel is reduced
while it is still in the fastest cache. Rows go four at a time, so their count is a multiple of 4.

Within a function, a to d are those four rows, and `home` is the panel that holds a row's diagonal.
"""

from typing import Any

import numpy as np

from dfgp._types import Array
from dfgp.engines.compiling import inlined, inner
from dfgp.engines.lanes import WIDTH, any_integer, broadcast, load, store, zeros

STEP = 4  #: rows


@inlined
def tile(left: Array, column: int, right: Array, panel: int, start: int, stop: int) -> Any:
    """Four rows of L'R over these rows, from L's `column` on and for one panel of R."""
    a = b = c = d = zeros(right)
    home, lane = divmod(column, WIDTH)
    for row in range(start, stop):
        lanes = load(right, (panel, row, 0))
        a += broadcast(left, (home, row, lane)) * lanes
        b += broadcast(left, (home, row, lane + 1)) * lanes
        c += broadcast(left, (home, row, lane + 2)) * lanes
        d += broadcast(left, (home, row, lane + 3)) * lanes
    return a, b, c, d


@inlined
def store_rows(matrix: Array, panel: int, first: int, rows: Any) -> None:
    for step in range(STEP):
        store(matrix, (panel, first + step, 0), rows[step])


@inlined
def _settle(matrix: Array, panel: int, row: int, lanes: Any, inverses: Array) -> Any:
    """Divide a row by its pivot, which is found here if it lies in this panel."""
    if row // WIDTH == panel:
        store(matrix, (panel, row, 0), lanes)
        inverses[row] = 1 / np.sqrt(matrix[panel, row, row % WIDTH])
    lanes *= broadcast(inverses, (row,))
    store(matrix, (panel, row, 0), lanes)
    return lanes


@inner
def solve_forwards(matrix: Array, panel: int, rows: int, inverses: Array) -> None:
    """Overwrite a panel X with U'⁻¹X, where U is in the panels before it.

    On the panels of C in turn, that is Cholesky's C = U'U. `inverses` are those of U's diagonal.
    They are not finite if C is not definite.
    """
    for i in range(0, rows, STEP):
        home, lane = divmod(i, WIDTH)
        a, b, c, d = tile(matrix, i, matrix, panel, any_integer(0), i)
        a = _settle(matrix, panel, i, load(matrix, (panel, i, 0)) - a, inverses)
        b += broadcast(matrix, (home, i, lane + 1)) * a
        c += broadcast(matrix, (home, i, lane + 2)) * a
        d += broadcast(matrix, (home, i, lane + 3)) * a
        b = _settle(matrix, panel, i + 1, load(matrix, (panel, i + 1, 0)) - b, inverses)
        c += broadcast(matrix, (home, i + 1, lane + 2)) * b
        d += broadcast(matrix, (home, i + 1, lane + 3)) * b
        c = _settle(matrix, panel, i + 2, load(matrix, (panel, i + 2, 0)) - c, inverses)
        d += broadcast(matrix, (home, i + 2, lane + 3)) * c
        _settle(matrix, panel, i + 3, load(matrix, (panel, i + 3, 0)) - d, inverses)


@inner
def solve_backwards(matrix: Array, panel: int, rows: int, inverses: Array) -> None:
    """Overwrite a panel X with U⁻¹X."""
    for i in range(rows - STEP, -1, -STEP):
        a = load(matrix, (panel, i, 0))
        b = load(matrix, (panel, i + 1, 0))
        c = load(matrix, (panel, i + 2, 0))
        d = load(matrix, (panel, i + 3, 0))
        # From the far end, so that the rows just solved are needed last.
        for row in range(rows - STEP, i, -STEP):
            home, lane = divmod(row, WIDTH)
            for step in range(STEP):
                lanes = load(matrix, (panel, row + step, 0))
                a -= broadcast(matrix, (home, i, lane + step)) * lanes
                b -= broadcast(matrix, (home, i + 1, lane + step)) * lanes
                c -= broadcast(matrix, (home, i + 2, lane + step)) * lanes
                d -= broadcast(matrix, (home, i + 3, lane + step)) * lanes
        home, lane = divmod(i, WIDTH)
        d *= broadcast(inverses, (i + 3,))
        c = (c - broadcast(matrix, (home, i + 2, lane + 3)) * d) * broadcast(inverses, (i + 2,))
        b -= broadcast(matrix, (home, i + 1, lane + 3)) * d
        b = (b - broadcast(matrix, (home, i + 1, lane + 2)) * c) * broadcast(inverses, (i + 1,))
        a -= broadcast(matrix, (home, i, lane + 3)) * d + broadcast(matrix, (home, i, lane + 2)) * c
        a = (a - broadcast(matrix, (home, i, lane + 1)) * b) * broadcast(inverses, (i,))
        store_rows(matrix, panel, i, (a, b, c, d))


@inner
def keep_upper_half(matrix: Array, panel: int, first: int) -> None:
    """Of a symmetric matrix's panel from column `first`, leave T, where T + T' is the matrix."""
    for lane in range(WIDTH):
        matrix[panel, first + lane, lane] /= 2
        for row in range(first + lane + 1, first + WIDTH):
            matrix[panel, row, lane] = 0
