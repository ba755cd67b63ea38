"""Finds our `kernels` although Hugging Face has a package of the same name.

Installed in one place, the two share a folder. Otherwise, as with an editable install or packages of the system,
Python takes their folder for the whole package, and would not look in ours.
"""

import importlib.util
import sys
import warnings
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

_OUR_FOLDER = Path(__file__).parents[1] / "kernels"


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
            return PathFinder.find_spec(name, [str(_OUR_FOLDER)])
        if name == "kernels" and (spec := PathFinder.find_spec(name)) and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _ForgivingLoader(name, spec.loader.path)
            return spec
        return None


def _is_ours(spec: ModuleSpec) -> bool:
    folders = list(spec.submodule_search_locations or ())
    # Only our source tree has an `__init__.py` of ours. Once installed, one in our folder is theirs.
    has_their_init = spec.origin is not None and not _OUR_FOLDER.with_name("pyproject.toml").is_file()
    return bool(folders) and Path(folders[0]).resolve() == _OUR_FOLDER.resolve() and not has_their_init


def find_our_kernels() -> None:
    """If another package named `kernels` stands before ours, look for its modules beside `sweep` first."""
    spec = importlib.util.find_spec("kernels")
    if spec and not _is_ours(spec):
        sys.meta_path.insert(0, _KernelFinder())
