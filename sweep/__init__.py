"""Parameter sweeps of stochastic rock reconstruction.

The names in `__all__` are the public API; submodules other than `plot` are private. Each name loads on first use,
so that importing the package costs nothing.
"""

import importlib
from typing import Any

from sweep.errors import InputError
from sweep.kernel_imports import find_our_kernels

find_our_kernels()

_HOMES = {
    "local_porosity": "sweep.cells.api",
    "measure": "sweep.measures.api",
    "open_reconstruction": "sweep.results.api",
    "open_results": "sweep.results.api",
    "predict": "sweep.prediction.api",
    "prepare": "sweep.by_eye.api",
    "read_volume": "sweep.samples.api",
    "reconstruct": "sweep.reconstruction.api",
    "run": "sweep.execution.api",
    "sensitivity": "sweep.summaries.sensitivity",
}

__all__ = ["InputError", "plot", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("sweep.plot")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("sandsweep")
    if name in _HOMES:
        importlib.import_module("sweep.threads").keep_interrupts()
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'sweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
