"""The native libraries under the arithmetic: which sparse solver is there, and their threads."""

import functools
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

from dfgp.errors import InputError

INSTALL_CHOLMOD = (
    "install scikit-sparse, with conda, or after SuiteSparse with `./run setup` or "
    '`pip install "scikit-sparse<0.5"`'
)


def choose_solver() -> str:
    """The solver that DFGP_SOLVER names; otherwise CHOLMOD where it is installed."""
    named = os.environ.get("DFGP_SOLVER", "").lower()
    if named and named not in ("cholmod", "superlu"):
        raise InputError(f"DFGP_SOLVER is {named!r}; set it to cholmod or superlu, or unset it.")
    if named == "cholmod" and cholmod() is None:
        raise InputError(f"DFGP_SOLVER asks for CHOLMOD, which is missing; {INSTALL_CHOLMOD}.")
    return named or ("superlu" if cholmod() is None else "cholmod")


def is_falling_back() -> bool:
    """Whether SuperLU serves for want of CHOLMOD, and not by the user's choice."""
    return not os.environ.get("DFGP_SOLVER") and cholmod() is None


@functools.cache
def cholmod() -> Any:
    """The CHOLMOD module of scikit-sparse, or None."""
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP in this process to one thread, as they are in the workers."""
    pools = _thread_pools(choose_solver())
    with ExitStack() as stack:
        stack.enter_context(pools.limit(limits=1))
        # CHOLMOD names its own thread count, which only a ban on parallel regions overrides.
        for pool in pools.select(user_api="openmp").lib_controllers:
            if hasattr(pool.dynlib, "omp_set_max_active_levels"):
                levels = pool.dynlib.omp_get_max_active_levels()
                stack.callback(pool.dynlib.omp_set_max_active_levels, levels)
                pool.dynlib.omp_set_max_active_levels(0)
        yield


@functools.cache
def _thread_pools(solver: str) -> ThreadpoolController:
    """Scan the loaded libraries once for each solver, since choosing one may load its BLAS."""
    return ThreadpoolController()
