"""Fine scales: Gaussian fields on the cells with a sparse precision, drawn afresh each day."""

import functools
from abc import ABC, abstractmethod

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dfgp._types import Array, Sparse
from dfgp.data.grid import Grid, neighbour_pairs
from dfgp.engines.kalman.sparse.cholesky import factorise
from dfgp.engines.parameters import MAX_DEPENDENCE
from dfgp.parallel.executor import Executor

_POND_CELLS = 1000  # a water of fewer cells is anchored, unless it is the largest; by judgement
_NODES = 28  # each costs a factorisation; the tests bound the table's error
_latest: dict[tuple[Grid, str], "LogdetTable"] = {}


class FineScale(ABC):
    """A field with precision Q = K(γ) / τ², for a dependence γ in [0, 1) and a variance τ²."""

    has_dependence = True  #: whether γ does anything

    def __init__(self, grid: Grid) -> None:
        self.size = grid.size
        self.places = np.array(np.nonzero(grid.sea), np.int32)

    @abstractmethod
    def structure(self, dependence: float) -> Sparse:
        """K(γ)."""

    @abstractmethod
    def slope(self, dependence: float) -> Sparse:
        """dK/dγ."""

    @abstractmethod
    def root(self, dependence: float) -> Sparse:
        """Any sparse R with R'R = K(γ), from which draws are made."""


class ConditionalAutoregression(FineScale):
    """The paper's first-order CAR: K = diag(neighbour counts) - γE, for the adjacency E.

    As printed, K is singular on a cell with no neighbours, and the level of a pond of a few cells
    has a variance near τ²/(1 - γ), which is thousands of times that of the open sea. So 1/m is
    added to the diagonal on each enclosed water of m cells, which caps that variance at τ².
    """

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self._pairs = neighbour_pairs(grid)
        one_way = sparse.coo_array(
            (np.ones(self._pairs.shape[1]), tuple(self._pairs)), shape=(grid.size, grid.size)
        )
        self._adjacency = (one_way + one_way.T).tocsc()
        self._neighbours = self._adjacency.sum(axis=0)
        body = connected_components(self._adjacency, directed=False)[1]
        cells = np.bincount(body)[body]
        enclosed = (cells < min(_POND_CELLS, cells.max())) | (cells == 1)
        self._diagonal = self._neighbours + enclosed / cells
        self._at_one = sparse.diags_array(self._diagonal, format="csc") - self._adjacency

    def structure(self, dependence: float) -> Sparse:
        # On a small grid, adding sparse matrices would cost more than factorising their sum.
        matrix = self._at_one.copy()
        matrix.data[matrix.data < 0] *= dependence
        matrix.eliminate_zeros()
        return matrix

    def slope(self, dependence: float) -> Sparse:
        return -self._adjacency

    def root(self, dependence: float) -> Sparse:
        """A row for the difference of each pair of neighbours, then a row for each cell."""
        count = self._pairs.shape[1]
        differences = np.tile(np.sqrt(dependence) * np.array([1.0, -1.0]), count)
        rest = np.sqrt(self._diagonal - dependence * self._neighbours)
        cells = np.append(self._pairs.T, np.arange(self.size))
        starts = np.append(2 * np.arange(count), 2 * count + np.arange(self.size + 1))
        entries = np.append(differences, rest)
        return sparse.csr_array((entries, cells, starts), shape=(count + self.size, self.size))


class Independent(FineScale):
    """White noise on the cells, as in fixed rank filtering: K = I."""

    has_dependence = False

    def structure(self, dependence: float) -> Sparse:
        return sparse.eye_array(self.size, format="csc")

    def slope(self, dependence: float) -> Sparse:
        return sparse.csc_array((self.size, self.size))

    def root(self, dependence: float) -> Sparse:
        return self.structure(dependence)


FINE_SCALES: dict[str, type[FineScale]] = {
    "car": ConditionalAutoregression,
    "independent": Independent,
}


@functools.lru_cache(maxsize=2)
def fine_scale_on(grid: Grid, kind: str) -> FineScale:
    return FINE_SCALES[kind](grid)


def structure_logdet(grid: Grid, kind: str, dependence: float, solver: str) -> float:
    """ln|K(γ)|, which does not depend on the data."""
    fine_scale = fine_scale_on(grid, kind)
    return factorise(fine_scale.structure(dependence), solver, fine_scale.places).logdet()


class LogdetTable:
    """ln|K(γ)| as a Chebyshev series in artanh γ, where its singularities are far away."""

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
