"""An order of elimination for a matrix on a grid, by nested dissection along its rows and columns.

On a large grid it is found several times sooner than AMD's, and factorised sooner too.
"""

import numpy as np

from dfgp._types import Array, Sparse
from dfgp.engines.compiling import kernel

_LEAF = 12  # cells


def dissect(matrix: Sparse, places: Array) -> Array:
    """`places` are the row and the column of each cell. The matrix has a full diagonal."""
    places = np.array(places, np.int32)
    reach = [np.maximum.reduceat(axis[matrix.indices], matrix.indptr[:-1]) for axis in places]
    return _order(places, np.array(reach))


@kernel
def _order(places: Array, reach: Array) -> Array:
    """Each cut puts first the cells short of it, then those beyond, and last those that link."""
    order = np.arange(places.shape[1])
    spare = np.empty(places.shape[1], np.int64)
    waiting = [(0, len(order))]
    while waiting:
        start, end = waiting.pop()
        if end - start <= _LEAF:
            continue
        cells = order[start:end]
        down = _best_cut(places[0], reach[0], cells)
        across = _best_cut(places[1], reach[1], cells)
        axis, (cost, cut) = (0, down) if down[0] <= across[0] else (1, across)
        if cost == np.inf:
            continue
        filled = start
        for part in range(3):
            begin = filled
            for cell in cells:
                if part == (1 if places[axis, cell] > cut else 2 * (reach[axis, cell] > cut)):
                    spare[filled] = cell
                    filled += 1
            if part < 2:
                waiting.append((begin, filled))
        for index in range(start, end):
            order[index] = spare[index]
    return order


@kernel
def _best_cut(place: Array, reach: Array, cells: Array) -> tuple[float, int]:
    """The cut with the fewest linking cells for the most on both sides, and that ratio."""
    low = high = place[cells[0]]
    for cell in cells:
        low, high = min(low, place[cell]), max(high, place[cell])
    counts = np.zeros((high - low + 1, 2), np.int64)
    for cell in cells:
        counts[place[cell] - low, 0] += 1
        counts[min(reach[cell], high) - low, 1] += 1
    least = np.inf
    best = short = clear = 0  # `short` cells lie before the cut; `clear` ones link to none beyond
    for cut in range(high - low):
        short += counts[cut, 0]
        clear += counts[cut, 1]
        cost = (short - clear + 1) / (clear * (len(cells) - short)) if clear else np.inf
        if cost < least:
            least, best = cost, low + cut
    return least, best
