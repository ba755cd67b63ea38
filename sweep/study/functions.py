"""Finding a user's own analysis, named `module:function`, here and on the workers."""

import contextlib
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from sweep.errors import InputError, did_you_mean


@dataclass(frozen=True)
class UserFunction:
    module: str
    name: str
    folder: str
    """The study's folder, where modules are looked for first."""
    file: str
    source: bytes
    """The module's text as it was planned. Workers run this, so an edit or an old import cannot slip in."""

    def __str__(self) -> str:
        return f"{self.module}:{self.name}"

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    def __call__(self, volume: Any) -> Any:
        with _importable(self.folder):
            return self.load()(volume)

    def load(self) -> Callable[[Any], Any]:
        module = _run_module(self.module, self.file, self.source)
        function = getattr(module, self.name, None)
        if not callable(function):
            offered = [name for name, value in vars(module).items() if callable(value) and name[0] != "_"]
            hint = did_you_mean(self.name, offered) if offered else ""
            raise InputError(f"{self.module} has no function {self.name!r}. {hint}".strip())
        return function


def find_function(reference: str, folder: Path) -> UserFunction:
    """The function that `reference` names, from a module in `folder` or an installed one."""
    module, _, name = reference.partition(":")
    module = module.removesuffix(".py")
    if not name.isidentifier() or not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f'{reference!r} is not of the form "module:function"')
    importlib.invalidate_caches()
    try:
        with _importable(str(folder)):
            file = _source_file(module, folder)
            function = UserFunction(module, name, str(folder), str(file), file.read_bytes())
            function.load()
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"importing {module} failed with {type(error).__name__}: {error}") from error
    return function


def _source_file(module: str, folder: Path) -> Path:
    beside = folder.joinpath(*module.split(".")).with_suffix(".py")
    if beside.is_file():
        return beside
    spec = importlib.util.find_spec(module)
    if spec is None or not (spec.origin or "").endswith(".py"):
        raise InputError(f"there is no {beside}, and no installed Python module {module!r}")
    return Path(str(spec.origin))


@cache
def _run_module(name: str, file: str, source: bytes) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    # Dataclasses and Numba look a module up by name. One that is already imported is not ours to replace.
    sys.modules.setdefault(name, module)
    exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    return module


@contextlib.contextmanager
def _importable(folder: str) -> Iterator[None]:
    sys.path.append(folder)
    try:
        yield
    finally:
        sys.path.remove(folder)
