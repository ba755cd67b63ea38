"""Finds our `kernels` although Hugging Face has a package of the same name.

Installed in one place, the two share a folder. Otherwise, as with an editable install or packages of the system,
Python takes their folder for the whole package, and would not look in ours.
"""

import sys
import warnings
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

_OUR_FOLDER = str(Path(__file__).parents[1] / "kernels")


class _ForgivingLoader(SourceFileLoader):
    """Their `__init__` runs before any of our kernels, which need nothing of it."""

    def exec_module(self, module: ModuleType) -> None:
        try:
            super().exec_module(module)
        except Exception as error:
            warnings.warn(f"{self.path} failed ({error!r}); sandsweep works without it", RuntimeWarning, stacklevel=1)


class _KernelFinder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name.rpartition(".")[0] == "kernels":
            return PathFinder.find_spec(name, [_OUR_FOLDER])
        if name == "kernels" and (spec := PathFinder.find_spec(name)) and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _ForgivingLoader(name, spec.loader.path)
            return spec
        return None


def find_our_kernels() -> None:
    """From now on, look for the modules of `kernels` beside `sweep` first."""
    sys.meta_path.insert(0, _KernelFinder())
