"""ln|K(γ)| as a smooth function, tabulated once for a grid."""

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.linalg.executor import Executor
from dfgp.model.fine_scale import FINE_SCALES, MAX_DEPENDENCE, structure_logdet

_NODES = 28
_latest: dict[tuple[Grid, str], "LogdetTable"] = {}


class LogdetTable:
    """A Chebyshev interpolant in artanh γ, which moves the singularities at γ = ±1 far away."""

    def __init__(self, grid: Grid, kind: str, executor: Executor) -> None:
        count = _NODES if FINE_SCALES[kind].has_dependence else 1
        domain = 0, np.arctanh(MAX_DEPENDENCE)
        nodes = (chebyshev.chebpts1(count) + 1) / 2 * domain[1]
        tasks = [(grid, kind, np.tanh(node), executor.solver) for node in nodes]
        logdets = executor.map(structure_logdet, tasks, "Tabulating the determinant")
        self._series = Chebyshev.fit(nodes, logdets, count - 1, domain)

    def __call__(self, dependence: Array | float) -> Array:
        return np.asarray(self._series(np.arctanh(dependence)))


def logdet_table(grid: Grid, kind: str, executor: Executor) -> LogdetTable:
    """The table for a grid. The last one is kept, since filtering refits on it every day."""
    table = _latest.get((grid, kind)) or LogdetTable(grid, kind, executor)
    _latest.clear()
    _latest[grid, kind] = table
    return table
