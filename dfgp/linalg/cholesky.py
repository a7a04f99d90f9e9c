"""Sparse Cholesky factors behind one small interface: CHOLMOD, or SciPy's SuperLU without it."""

import functools
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dfgp._types import Array, Sparse
from dfgp.errors import InputError, warn

_BLOCK_ENTRIES = 2**25  # right-hand sides are solved 256 MB at a time
_INSTALL_HINT = "install SuiteSparse and then `pip install 'scikit-sparse>=0.4.16,<0.5'`"


class Factor(ABC):
    """The factorisation PAP' = LL' of a sparse positive definite matrix A."""

    @abstractmethod
    def logdet(self) -> float:
        """ln|A|."""

    @abstractmethod
    def solve(self, rhs: Array) -> Array:
        """A⁻¹ rhs."""

    @abstractmethod
    def inverse_form(self, spread: Sparse, columns: Array) -> Array:
        """C'A⁻¹C for C = spread @ columns, which is never formed whole."""

    @abstractmethod
    def logdet_of(self, matrix: Sparse) -> float:
        """The log-determinant of another matrix with the sparsity pattern of A."""

    @abstractmethod
    def lower(self) -> tuple[Sparse, Array]:
        """A copy of L in CSC form with its whole symbolic pattern, and the order of its rows."""

    def inverse_diagonal(self, rows: Sparse) -> Array:
        """diag(T A⁻¹ T') for T = rows, exactly. The pattern of A must include that of T'T."""
        from dfgp.linalg import selected_inverse  # numba is slow to import

        lower, order = self.lower()
        selected_inverse.invert_in_place(lower.indptr, lower.indices, lower.data)
        position = np.argsort(order)
        return selected_inverse.quadratic_forms(
            lower.indptr,
            lower.indices,
            lower.data,
            rows.indptr.astype(np.int64),
            position[rows.indices],
            rows.data,
        )


class CholmodFactor(Factor):
    def __init__(self, matrix: Sparse) -> None:
        self._factor = _cholmod().cholesky(sparse.csc_matrix(matrix), ordering_method="amd")

    def logdet(self) -> float:
        return float(self._factor.logdet())

    def solve(self, rhs: Array) -> Array:
        return self._factor.solve_A(rhs)

    def inverse_form(self, spread: Sparse, columns: Array) -> Array:
        # Forward substitution alone is enough, which halves the work.
        ordered = sparse.csr_array(spread)[self._factor.P()]
        half = np.empty((ordered.shape[0], columns.shape[1]), order="F")
        for block in column_blocks(*half.shape):
            half[:, block] = self._factor.solve_L(
                ordered @ columns[:, block], use_LDLt_decomposition=False
            )
        return half.T @ half

    def logdet_of(self, matrix: Sparse) -> float:
        return float(self._factor.cholesky(sparse.csc_matrix(matrix)).logdet())

    def lower(self) -> tuple[Sparse, Array]:
        # Asking for L converts a factor to a form that solves slowly, so ask a copy.
        return self._factor.copy().L(), self._factor.P()


class SuperLUFactor(Factor):
    def __init__(self, matrix: Sparse) -> None:
        self._matrix = sparse.csc_array(matrix)
        self._lu = splu(
            self._matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

    def logdet(self) -> float:
        return float(np.log(self._lu.U.diagonal()).sum())

    def solve(self, rhs: Array) -> Array:
        return self._lu.solve(rhs)

    def inverse_form(self, spread: Sparse, columns: Array) -> Array:
        form = np.empty((columns.shape[1], columns.shape[1]))
        for block in column_blocks(spread.shape[0], columns.shape[1]):
            form[:, block] = columns.T @ (spread.T @ self.solve(spread @ columns[:, block]))
        return (form + form.T) / 2

    def logdet_of(self, matrix: Sparse) -> float:
        return SuperLUFactor(matrix).logdet()

    def lower(self) -> tuple[Sparse, Array]:
        from dfgp.linalg import selected_inverse

        # SciPy leaves out entries of L that are zero or underflow; the inverse needs their places.
        order = np.argsort(self._lu.perm_c)
        upper = sparse.triu(self._matrix[order][:, order], format="csc")
        indptr, indices = selected_inverse.factor_pattern(upper.indptr, upper.indices)
        unit = self._lu.L
        scale = np.sqrt(self._lu.U.diagonal())
        data = selected_inverse.scatter(
            indptr, indices, unit.indptr, unit.indices, unit.data, scale
        )
        return sparse.csc_array((data, indices, indptr), shape=unit.shape), order


_FACTORS = {"cholmod": CholmodFactor, "superlu": SuperLUFactor}


def factorise(matrix: Sparse, solver: str) -> Factor:
    return _FACTORS[solver](matrix)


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
