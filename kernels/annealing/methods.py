"""Lets compiled code call the methods of a NamedTuple, resolved and inlined at compile time.

The annealer is put together from such parts, so each combination of terms and moves compiles to one loop that holds
nothing else.
"""

import functools
import inspect
from typing import Any, TypeVar

from numba.core import types
from numba.extending import overload_method

from kernels.jit import INLINED

Part = TypeVar("Part", bound=type)

_registered: set[str] = set()


def _register(method: Any) -> None:
    @functools.wraps(method)
    def resolve(self: Any, *_: Any) -> Any:
        return getattr(self.instance_class, method.__name__, None)

    overload_method(types.BaseNamedTuple, method.__name__, jit_options=INLINED, strict=False)(resolve)


def compiled_methods(part: Part) -> Part:
    """Class decorator for a NamedTuple. Its methods cannot allocate; those of one name take the same arguments."""
    for name, member in vars(part).items():
        if inspect.isfunction(member) and member.__module__ == part.__module__ and name not in _registered:
            _registered.add(name)
            _register(member)
    return part
