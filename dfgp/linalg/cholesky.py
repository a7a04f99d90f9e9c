"""Sparse Cholesky factors behind one small interface: CHOLMOD, or SciPy's SuperLU without it."""

import functools
import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dfgp._types import Array, Sparse
from dfgp.errors import InputError, warn
from dfgp.linalg import kernels

_BLOCK_ENTRIES = 2**25  # right-hand sides are solved 256 MB at a time
_MANY_COLUMNS = 12  # from here on, solving along rows beats both libraries
_INSTALL_HINT = "install SuiteSparse and then `pip install 'scikit-sparse>=0.4.16,<0.5'`"
_ANALYSED_ROWS = 1_500_000  # kept over all the patterns, at about 100 bytes each
_analyses: dict[bytes, tuple[int, Any]] = {}


class Triangle(NamedTuple):
    """A lower triangle in CSC form, with the whole symbolic pattern of the factor."""

    indptr: Array
    indices: Array
    data: Array


class SelectedInverse:
    """The entries of A⁻¹ on the pattern of A's factor, which includes that of A."""

    def __init__(self, lower: Triangle, order: Array) -> None:
        kernels.invert_in_place(*lower)
        self._entries, self._position = lower, np.argsort(order)

    def quadratic_forms(self, rows: Sparse) -> Array:
        """diag(T A⁻¹ T') for a CSR matrix T, where T'T lies within the pattern."""
        starts, cells = rows.indptr.astype(np.int64), self._position[rows.indices]
        return kernels.quadratic_forms(*self._entries, starts, cells, rows.data)

    def trace(self, matrix: Sparse) -> float:
        """tr(A⁻¹M) for a matrix M within the pattern."""
        matrix = matrix.tocoo()
        rows, columns = self._position[matrix.row], self._position[matrix.col]
        return float(kernels.look_up(*self._entries, rows, columns) @ matrix.data)


class Factor(ABC):
    """The factorisation A[order][:, order] = LL' of a sparse positive definite matrix."""

    order: Array

    @abstractmethod
    def logdet(self) -> float:
        """ln|A|."""

    def solve(self, rhs: Array) -> Array:
        """A⁻¹ rhs."""
        if rhs.ndim == 1 or rhs.shape[1] < _MANY_COLUMNS:
            return self._solve_few(rhs)
        solution = np.array(rhs, float, order="C")
        kernels.solve_in_place(*self._lower, self.order, solution)
        return solution

    def selected_inverse(self) -> SelectedInverse:
        lower = self._lower
        del self._lower  # it is about to be overwritten
        return SelectedInverse(lower, self.order)

    @functools.cached_property
    def _lower(self) -> Triangle:
        return self._copy_lower()

    @abstractmethod
    def _solve_few(self, rhs: Array) -> Array: ...

    @abstractmethod
    def _copy_lower(self) -> Triangle: ...


class CholmodFactor(Factor):
    def __init__(self, matrix: Sparse) -> None:
        matrix = sparse.csc_matrix(matrix)
        matrix.sort_indices()
        self._factor = _analysed(matrix).cholesky(matrix)
        self.order = self._factor.P().astype(np.int64)

    def logdet(self) -> float:
        return float(self._factor.logdet())

    def _solve_few(self, rhs: Array) -> Array:
        return self._factor.solve_A(rhs)

    def _copy_lower(self) -> Triangle:
        lower = self._factor.L()
        return Triangle(lower.indptr, lower.indices, lower.data)


def _analysed(matrix: Sparse) -> Any:
    """The ordering and the factor's pattern. An estimation meets each day's again and again."""
    key = hashlib.blake2b(matrix.indptr.tobytes() + matrix.indices.tobytes()).digest()
    rows, analysis = _analyses.pop(key, None) or (
        matrix.shape[0],
        _cholmod().analyze(matrix, ordering_method="amd"),
    )
    _analyses[key] = max(rows, 10_000), analysis  # which also bounds their number
    while sum(size for size, _ in list(_analyses.values())) > _ANALYSED_ROWS:
        _analyses.pop(next(iter(_analyses)), None)
    return analysis


class SuperLUFactor(Factor):
    def __init__(self, matrix: Sparse) -> None:
        self._matrix = sparse.csc_array(matrix)
        self._lu = splu(
            self._matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        self._pivots = self._lu.U.diagonal()
        self.order = np.argsort(self._lu.perm_c)

    def logdet(self) -> float:
        return float(np.log(self._pivots).sum())

    def _solve_few(self, rhs: Array) -> Array:
        return self._lu.solve(rhs)

    def _copy_lower(self) -> Triangle:
        # SciPy leaves out entries of L that are zero or underflow; the inverse needs their places.
        upper = sparse.triu(self._matrix[self.order][:, self.order], format="csc")
        indptr, indices = kernels.factor_pattern(upper.indptr, upper.indices)
        unit, scale = self._lu.L, np.sqrt(self._pivots)
        data = kernels.scatter(indptr, indices, unit.indptr, unit.indices, unit.data, scale)
        return Triangle(indptr, indices, data)


_FACTORS = {"cholmod": CholmodFactor, "superlu": SuperLUFactor}


def factorise(matrix: Sparse, solver: str) -> Factor:
    return _FACTORS[solver](matrix)


def load_kernels() -> None:
    """Run each compiled kernel once, which loads or compiles it."""
    matrix = sparse.eye_array(2, format="csr")
    factor = factorise(matrix, choose_solver())
    factor.solve(np.ones((2, _MANY_COLUMNS)))
    inverse = factor.selected_inverse()
    inverse.quadratic_forms(matrix)
    inverse.trace(matrix)


def column_blocks(rows: int, columns: int) -> Iterator[slice]:
    """Slices that split a tall dense matrix into pieces of bounded size."""
    width = max(1, _BLOCK_ENTRIES // max(rows, 1))
    return (slice(start, start + width) for start in range(0, columns, width))


def choose_solver() -> str:
    """The solver that DFGP_SOLVER names; otherwise CHOLMOD where it is installed."""
    named = os.environ.get("DFGP_SOLVER", "").lower()
    if named and named not in _FACTORS:
        raise InputError(f"DFGP_SOLVER is {named!r}; set it to cholmod or superlu, or unset it.")
    if named == "cholmod" and _cholmod() is None:
        raise InputError(f"DFGP_SOLVER asks for CHOLMOD, which is missing; {_INSTALL_HINT}.")
    return named or _best_solver()


@functools.cache
def _best_solver() -> str:
    if _cholmod() is not None:
        return "cholmod"
    warn(f"CHOLMOD is missing, so the slower SuperLU is used; for full speed, {_INSTALL_HINT}.")
    return "superlu"


@functools.cache
def _cholmod() -> Any:
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod if hasattr(cholmod, "analyze") else None  # 0.5 has another API
