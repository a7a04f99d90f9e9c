"""Sparse Cholesky factors behind one small interface: CHOLMOD, or SciPy's SuperLU without it."""

import functools
import hashlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dfgp._types import Array, Sparse
from dfgp.engines.kalman.sparse import kernels, sweeps
from dfgp.engines.kalman.sparse.dissection import dissect
from dfgp.engines.kalman.sparse.sweeps import Compressed, compressed
from dfgp.errors import InputError
from dfgp.parallel.libraries import INSTALL_CHOLMOD, cholmod, choose_solver

_BLOCK_ENTRIES = 2**25  # right-hand sides are solved 256 MB at a time
_MANY_COLUMNS = 12  # from here on, solving by panels beats both libraries
_DISSECTED_ROWS = 100_000  # below this, AMD does as well
_ANALYSED_ROWS = 1_500_000  # the analyses that are kept, at 150 bytes a row
_ANALYSED_DAYS = 8  # or those of this many days, if that is more
_analyses: dict[bytes, "_Analysis"] = {}
_recent: deque[bytes] = deque(maxlen=200)


class SelectedInverse:
    """The entries of A⁻¹ on the pattern of A's factor, which includes that of A.

    They take the place of the triangle's own.
    """

    def __init__(self, triangle: "Triangle") -> None:
        kernels.invert_in_place(*triangle.lower)
        self._entries = triangle.lower
        self._position = np.empty_like(triangle.order)
        self._position[triangle.order] = np.arange(len(triangle.order))

    def quadratic_forms(self, rows: Sparse) -> Array:
        """diag(T A⁻¹ T') for a CSR matrix T, where T'T lies within the pattern."""
        starts = rows.indptr.astype(np.int64)
        cells = self._position[rows.indices]
        return kernels.quadratic_forms(*self._entries, starts, cells, rows.data)

    def trace(self, matrix: Sparse) -> float:
        """tr(A⁻¹M) for a matrix M within the pattern."""
        matrix = matrix.tocoo()
        rows, columns = self._position[matrix.row], self._position[matrix.col]
        return float(kernels.look_up(*self._entries, rows, columns) @ matrix.data)


class Triangle(NamedTuple):
    """A copy of the factor L, which needs its library's no longer. Sparse arguments are CSR."""

    lower: Compressed  #: by columns, with the whole symbolic pattern
    order: Array

    def inverse_form(self, rhs: Sparse) -> Array:
        """rhs' A⁻¹ rhs."""
        return sweeps.inverse_form(*self, compressed(rhs), rhs.shape[1])

    def squared_responses(self, direct: Sparse, rhs: Sparse, mixing: Array) -> Array:
        """The squared length of each row of (direct - A⁻¹ rhs) mixing."""
        return self._respond(direct, rhs, mixing, sparse.csc_array((0, len(self.order))))[0]

    def averaged_responses(self, direct: Sparse, rhs: Sparse, mixing: Array, rows: Sparse) -> Array:
        """rows (direct - A⁻¹ rhs) mixing."""
        return self._respond(direct, rhs, mixing, rows.tocsc())[1]

    def _respond(self, direct: Sparse, rhs: Sparse, mixing: Array, shares: Sparse) -> tuple:
        sums = np.zeros((shares.shape[0], mixing.shape[1]))
        given = compressed(rhs), compressed(direct), np.ascontiguousarray(mixing)
        return sweeps.responses(*self, *given, compressed(shares), sums), sums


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
        sweeps.solve_in_place(*self.triangle, solution)
        return solution

    def selected_inverse(self) -> SelectedInverse:
        triangle = self.triangle
        del self.triangle  # it is about to be overwritten
        return SelectedInverse(triangle)

    @functools.cached_property
    def triangle(self) -> Triangle:
        return Triangle(self._copy_lower(), self.order)

    @abstractmethod
    def _solve_few(self, rhs: Array) -> Array: ...

    @abstractmethod
    def _copy_lower(self) -> Compressed: ...


class CholmodFactor(Factor):
    def __init__(self, matrix: Sparse, places: Array | None) -> None:
        matrix = sparse.csc_matrix(matrix)
        matrix.sort_indices()
        self._shuffle, sources, analysis = _analysed(matrix, places)
        self._factor = analysis.cholesky(_with_entries(sources, matrix.data[sources.data]))
        self.order = self._shuffle[self._factor.P()]

    def logdet(self) -> float:
        return float(self._factor.logdet())

    def _solve_few(self, rhs: Array) -> Array:
        solution = np.empty(rhs.shape)
        solution[self._shuffle] = self._factor.solve_A(rhs[self._shuffle])
        return solution

    def _copy_lower(self) -> Compressed:
        return compressed(self._factor.L())


class _Analysis(NamedTuple):
    shuffle: Array  #: the order in which CHOLMOD is given the rows
    sources: Sparse  #: the lower triangle in that order, as places among the matrix's entries
    symbolic: Any


def _analysed(matrix: Sparse, places: Array | None) -> _Analysis:
    """An estimation meets each day's pattern again and again, and mapping only twice."""
    digest = hashlib.blake2b(np.ascontiguousarray(matrix.indptr).data)
    digest.update(np.ascontiguousarray(matrix.indices).data)
    key = digest.digest()
    analysis = _analyses.pop(key, None) or _analyse(matrix, places)
    _recent.append(key)
    if _recent.count(key) > 2 or len(analysis.shuffle) < _DISSECTED_ROWS:
        _analyses[key] = analysis
    room = max(_ANALYSED_ROWS, _ANALYSED_DAYS * matrix.shape[0])
    # The least charge also bounds their number.
    while sum(max(len(each.shuffle), 10_000) for each in list(_analyses.values())) > room:
        _analyses.pop(next(iter(_analyses)), None)
    return analysis


def _analyse(matrix: Sparse, places: Array | None) -> _Analysis:
    """Order the rows and find the factor's pattern, which depend on no values."""
    shuffle = np.arange(matrix.shape[0])
    method = "amd"
    sources = _with_entries(matrix, np.arange(matrix.nnz, dtype=matrix.indptr.dtype))
    if places is not None and len(shuffle) >= _DISSECTED_ROWS:
        shuffle = dissect(matrix, places)
        method = "natural"
        sources = sources[:, shuffle][shuffle]
    sources = sparse.tril(sources, format="csc")
    pattern = _with_entries(sources, np.ones(sources.nnz))
    if hasattr(cholmod(), "analyze"):
        return _Analysis(shuffle, sources, cholmod().analyze(pattern, ordering_method=method))
    # 0.4 postorders the natural ordering unasked, and supernodes need that.
    order = "postordered" if method == "natural" else method
    symbolic = cholmod().CholeskyFactor(sparse.csc_array(pattern), lower=True, order=order)
    return _Analysis(shuffle, sources, _NewerFactor(symbolic, pattern, symbolic.colcount.sum()))


def _with_entries(pattern: Sparse, entries: Array) -> Sparse:
    return sparse.csc_matrix((entries, pattern.indices, pattern.indptr), pattern.shape)


class _NewerFactor(NamedTuple):
    """A factor of scikit-sparse 0.5, under the names that 0.4 has."""

    factor: Any
    pattern: Sparse  #: of the matrix's lower triangle
    entries: int  #: in the factor's whole pattern

    def cholesky(self, lower: Sparse) -> "_NewerFactor":
        numeric = self.factor.copy()
        numeric.factorize(sparse.csc_array(lower))
        return self._replace(factor=numeric)

    def P(self) -> Array:
        return np.array(self.factor.perm)

    def L(self) -> Sparse:
        lower = self.factor.get_factor("LL", lower=True)
        if lower.nnz == self.entries:
            return lower
        whole = sparse.csc_array(self.pattern + self.pattern.T)
        indptr, indices, data = _with_zeros(lower, np.ones(lower.shape[0]), whole, self.P())
        return sparse.csc_array((data, indices, indptr), lower.shape)

    def logdet(self) -> float:
        return self.factor.logdet()

    def solve_A(self, rhs: Array) -> Array:
        return self.factor.solve(np.asarray(rhs, float)).reshape(rhs.shape)


class SuperLUFactor(Factor):
    def __init__(self, matrix: Sparse) -> None:
        self._matrix = sparse.csc_array(matrix)
        # With no pivoting, LU of a symmetric matrix is its Cholesky factor, but for a scale.
        symmetric = {"SymmetricMode": True}
        self._lu = splu(self._matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=symmetric)
        self._pivots = self._lu.U.diagonal()
        self.order = np.argsort(self._lu.perm_c).astype(np.int64)

    def logdet(self) -> float:
        return float(np.log(self._pivots).sum())

    def _solve_few(self, rhs: Array) -> Array:
        return self._lu.solve(rhs)

    def _copy_lower(self) -> Compressed:
        return _with_zeros(self._lu.L, np.sqrt(self._pivots), self._matrix, self.order)


def _with_zeros(lower: Sparse, scale: Array, matrix: Sparse, order: Array) -> Compressed:
    """A factor of the matrix, with its columns scaled, on its whole symbolic pattern.

    SciPy and scikit-sparse 0.5 leave out entries that are zero or underflow, and the inverse needs
    their places.
    """
    upper = sparse.triu(matrix[order][:, order], format="csc")
    indptr, indices = kernels.factor_pattern(upper.indptr, upper.indices)
    data = kernels.scatter(indptr, indices, lower.indptr, lower.indices, lower.data, scale)
    return Compressed(indptr, indices, data)


def factorise(matrix: Sparse, solver: str, places: Array | None = None) -> Factor:
    """`places` are each unknown's row and column on a grid, which help to order a large one."""
    if solver == "superlu":
        return SuperLUFactor(matrix)
    if cholmod() is None:
        raise InputError(f"A worker lacks CHOLMOD; {INSTALL_CHOLMOD}, or set DFGP_SOLVER=superlu.")
    return CholmodFactor(matrix, places)


def load_kernels() -> None:
    """Run each compiled kernel once, which loads or compiles it."""
    matrix = sparse.eye_array(2, format="csr")
    factor = factorise(matrix, choose_solver())
    factor.solve(np.ones((2, _MANY_COLUMNS)))
    factor.triangle.inverse_form(matrix)
    factor.triangle.squared_responses(matrix, matrix, np.eye(2))
    sweeps.weighted_gram(compressed(matrix), np.ones(2), 2)
    inverse = factor.selected_inverse()
    inverse.quadratic_forms(matrix)
    inverse.trace(matrix)
    dissect(matrix, np.eye(2))


def column_blocks(rows: int, columns: int) -> Iterator[slice]:
    """Slices that split a tall dense matrix into pieces of bounded size."""
    width = max(1, _BLOCK_ENTRIES // max(rows, 1))
    return (slice(start, start + width) for start in range(0, columns, width))
