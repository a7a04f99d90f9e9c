"""Dense algebra that the engines share: covariance roots, and BLAS and LAPACK for compiled code.

The routines work on the leading corners of C-ordered arrays. They are bound by name rather than by
address, so that numba can keep their callers on disk.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import njit, types
from numba.extending import get_cython_function_address

from dfgp._types import Array

#: Compiles a kernel that releases the GIL. Sums may be reordered; infinities and NaN still work.
kernel: Any = njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"}
)
_U, _L, _N, _T = b"ULNT"


def _routine(library: str, name: str, arguments: int) -> Any:
    binding.add_symbol(f"dfgp_{name}", get_cython_function_address(f"scipy.linalg.{library}", name))
    return types.ExternalFunction(f"dfgp_{name}", types.void(*[types.uintp] * arguments))


_potrf = _routine("cython_lapack", "dpotrf", 5)
_trsm = _routine("cython_blas", "dtrsm", 11)
_syrk = _routine("cython_blas", "dsyrk", 10)
_symm = _routine("cython_blas", "dsymm", 12)
_gemm = _routine("cython_blas", "dgemm", 13)


@kernel
def _places(values: tuple[int, ...]) -> tuple[Array, Array]:
    """Fortran takes every number by address. A letter is the low byte of its integer."""
    held, places = np.empty(len(values), np.int32), np.empty(len(values), np.uintp)
    for index in range(len(values)):
        held[index] = values[index]
        places[index] = held.ctypes.data + np.uintp(4 * index)
    return held, places


@kernel
def cholesky_in_place(matrix: Array, size: int) -> bool:
    """Overwrite the lower triangle with L, where LL' is the matrix. False if it is not definite."""
    held, at = _places((_U + 0 * size, size, matrix.shape[1], 0))
    _potrf(at[0], at[1], matrix.ctypes.data, at[2], at[3])
    return held[3] == 0


@kernel
def solve_rows(lower: Array, size: int, rows: Array, count: int, transposed: bool) -> int:
    """Overwrite each row x with L⁻¹x, or if `transposed` with L'⁻¹x."""
    form = _N if transposed else _T
    held, at = _places((_L, _U, form, _N, size, count, lower.shape[1], rows.shape[1]))
    one = np.ones(1)
    factor, out = lower.ctypes.data, rows.ctypes.data
    _trsm(at[0], at[1], at[2], at[3], at[4], at[5], one.ctypes.data, factor, at[6], out, at[7])
    return held[5] * int(one[0])  # reading them here keeps them alive through the call


@kernel
def products(left: Array, rows: int, right: Array, columns: int, inner: int, out: Array) -> int:
    """out[i, j] = left[i, :inner] · right[j, :inner]."""
    strides = right.strides[0] // 8, left.strides[0] // 8, out.strides[0] // 8
    held, at = _places((_T, _N, columns, rows, inner, strides[0], strides[1], strides[2]))
    scalars = np.array([1.0, 0.0])
    one, zero = scalars.ctypes.data, scalars.ctypes.data + np.uintp(8)
    a, b, c = right.ctypes.data, left.ctypes.data, out.ctypes.data
    _gemm(at[0], at[1], at[2], at[3], at[4], one, a, at[5], b, at[6], zero, c, at[7])
    return held[3] * int(scalars[0])  # reading them here keeps them alive through the call


@kernel
def times_symmetric(left: Array, upper: Array, out: Array) -> int:
    """out = left @ M, from the upper triangle of a symmetric M. All three are whole arrays."""
    held, at = _places((_L + 0 * len(left), len(upper), len(left)))
    scalars = np.array([1.0, 0.0])
    one, zero = scalars.ctypes.data, scalars.ctypes.data + np.uintp(8)
    a, b, c = upper.ctypes.data, left.ctypes.data, out.ctypes.data
    _symm(at[0], at[0], at[1], at[2], one, a, at[1], b, at[1], zero, c, at[1])
    return held[1] * int(scalars[0])  # reading them here keeps them alive through the call


@kernel
def column_products(matrix: Array, rows: int, columns: int, out: Array) -> int:
    """The lower triangle of M'M."""
    held, at = _places((_U, _N, columns, rows, matrix.shape[1], out.shape[1]))
    scalars = np.array([1.0, 0.0])
    one, zero = scalars.ctypes.data, scalars.ctypes.data + np.uintp(8)
    _syrk(at[0], at[1], at[2], at[3], one, matrix.ctypes.data, at[4], zero, out.ctypes.data, at[5])
    return held[3] * int(scalars[0])  # reading them here keeps them alive through the call


def symmetrise(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def covariance_root(covariance: Array) -> Array:
    """The symmetric square root of a covariance, which may be singular.

    Unlike a pivoted Cholesky factor it is continuous in its argument, so seeded draws do not jump
    with rounding.
    """
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
