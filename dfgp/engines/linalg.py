"""Dense algebra that the engines share: covariance roots, and BLAS and LAPACK for compiled code.

The routines work on the leading corners of C-ordered arrays. They are bound by name rather than by
address, so that numba can keep their callers on disk.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from dfgp._types import Array
from dfgp.engines.compiling import kernel

_L = ord("L")


def _routine(library: str, name: str, arguments: int) -> Any:
    binding.add_symbol(f"dfgp_{name}", get_cython_function_address(f"scipy.linalg.{library}", name))
    return types.ExternalFunction(f"dfgp_{name}", types.void(*[types.uintp] * arguments))


_symm = _routine("cython_blas", "dsymm", 12)


@kernel
def _places(values: tuple[int, ...]) -> tuple[Array, Array]:
    """Fortran takes every number by address. A letter is the low byte of its integer."""
    held, places = np.empty(len(values), np.int32), np.empty(len(values), np.uintp)
    for index in range(len(values)):
        held[index] = values[index]
        places[index] = held.ctypes.data + np.uintp(4 * index)
    return held, places


@kernel
def times_symmetric(left: Array, upper: Array, out: Array) -> int:
    """out = left @ M, from the upper triangle of a symmetric M. All three are whole arrays."""
    held, at = _places((_L + 0 * len(left), len(upper), len(left)))
    scalars = np.array([1.0, 0.0])
    one, zero = scalars.ctypes.data, scalars.ctypes.data + np.uintp(8)
    a, b, c = upper.ctypes.data, left.ctypes.data, out.ctypes.data
    _symm(at[0], at[0], at[1], at[2], one, a, at[1], b, at[1], zero, c, at[1])
    return held[1] * int(scalars[0])  # reading them here keeps them alive through the call


def symmetrise(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def covariance_root(covariance: Array) -> Array:
    """The symmetric square root of a covariance, which may be singular.

    Unlike a pivoted Cholesky factor it is continuous in its argument, so seeded draws do not jump
    with rounding.
    """
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
