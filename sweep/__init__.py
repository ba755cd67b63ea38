"""Parameter sweeps of stochastic rock reconstruction.

The names in `__init__.pyi` are the public API; submodules other than `plot` are private. Each name loads on first use,
so that importing the package costs nothing.
"""

import lazy_loader

from sweep.kernel_imports import find_our_kernels

find_our_kernels()

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("sandsweep")
    if name in __all__:
        from sweep.threads import keep_interrupts

        keep_interrupts()
    return _load(name)
