"""The Numba defaults. Every kernel is compiled through one of these decorators."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numba

from kernels.cache import attach_cache

Compiled = Callable[..., Any]


@functools.cache
def _is_known(option: str) -> bool:
    """The options that drop reference counts and wrappers are undocumented. They only save time, so they may go."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return True
    if not hasattr(CPUTargetOptions, option):
        message = f"Numba {numba.__version__} lacks the option {option}, so sandsweep's kernels are slower"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return hasattr(CPUTargetOptions, option)


def _options(**own: Any) -> dict[str, Any]:
    wanted = {"error_model": "numpy", "no_cfunc_wrapper": True, **own}
    return {option: value for option, value in wanted.items() if _is_known(option)}


INLINED = _options(forceinline=True, _nrt=False)
"""The `jit_options` of an overload that is like an `inline` function."""


def _compiled(function: Compiled, **options: Any) -> Compiled:
    return numba.njit(**_options(**options))(function)


def _cached(function: Compiled, **options: Any) -> Compiled:
    dispatcher = _compiled(function, nogil=True, **options)
    if not numba.config.DISABLE_JIT:
        attach_cache(dispatcher)
    return dispatcher


def kernel(function: Compiled) -> Compiled:
    """An entry point: cached on disk, and releasing the GIL so that a Dask worker keeps its heartbeat."""
    return _cached(function)


def lean_kernel(function: Compiled) -> Compiled:
    """An entry point without reference counting, which is much faster but cannot allocate arrays."""
    return _cached(function, _nrt=False)


def _helper(function: Compiled, **options: Any) -> Compiled:
    return _compiled(function, no_cpython_wrapper=True, _nrt=False, **options)


def inline(function: Compiled) -> Compiled:
    """A small helper that LLVM inlines into its callers. It cannot allocate, nor be called from Python."""
    return _helper(function, forceinline=True)


def routine(function: Compiled) -> Compiled:
    """Like `inline`, for a helper that is too large or too rarely run to be worth inlining."""
    return _helper(function)
