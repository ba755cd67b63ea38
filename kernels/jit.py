"""The Numba defaults. Every kernel is compiled through one of these decorators."""

from collections.abc import Callable
from typing import Any

import numba

from kernels.cache import KernelCache

Compiled = Callable[..., Any]


def _cached(function: Compiled, **options: Any) -> Compiled:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: Compiled) -> Compiled:
    """An entry point: cached on disk, and releasing the GIL so that a Dask worker keeps its heartbeat."""
    return _cached(function)


def lean_kernel(function: Compiled) -> Compiled:
    """An entry point without reference counting, which is much faster but cannot allocate arrays."""
    return _cached(function, _nrt=False)


def _helper(function: Compiled, **options: Any) -> Compiled:
    return numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **options)(
        function
    )


def inline(function: Compiled) -> Compiled:
    """A small helper that LLVM inlines into its callers. It cannot allocate, nor be called from Python."""
    return _helper(function, forceinline=True)


def routine(function: Compiled) -> Compiled:
    """Like `inline`, for a helper that is too large or too rarely run to be worth inlining."""
    return _helper(function)
