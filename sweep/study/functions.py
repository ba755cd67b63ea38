"""Finding a user's own analysis, a callable or one named `module:function`, here and on the workers."""

import contextlib
import functools
import hashlib
import importlib
import importlib.util
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from sweep.errors import InputError, did_you_mean
from sweep.study.identity import fingerprint, is_importable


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
        return _function_in(_run_module(self.module, self.file, self.source), self.name)


@dataclass(frozen=True)
class SentFunction(UserFunction):
    """A callable that no module's text would give, as one from a notebook. Its `source` is its pickle."""

    fingerprint: str

    @property
    def checksum(self) -> str:
        return self.fingerprint

    def load(self) -> Callable[[Any], Any]:
        return pickle.loads(self.source)


def _function_in(module: ModuleType, name: str) -> Callable[[Any], Any]:
    function = getattr(module, name, None)
    if not callable(function):
        offered = [each for each, value in vars(module).items() if callable(value) and each[0] != "_"]
        hint = did_you_mean(name, offered) if offered else ""
        raise InputError(f"{module.__name__} has no function {name!r}. {hint}".strip())
    return function


def _unwrapped(function: Any) -> Any:
    return _unwrapped(function.func) if isinstance(function, functools.partial) else function


def _reference_to(function: Callable[..., Any]) -> str:
    """The "module:function" under which a callable's results are stored."""
    inner = _unwrapped(function)
    name = getattr(inner, "__name__", type(inner).__name__)
    return f"{getattr(inner, '__module__', None) or '__main__'}:{name if name.isidentifier() else 'analysis'}"


def function_in(analysis: str) -> str:
    """The function's own name in the name of an analysis; empty if that is built in."""
    return analysis.partition(":")[2]


def with_functions_named(tables: Mapping[str, Any]) -> tuple[Mapping[str, Any], dict[str, Callable[..., Any]]]:
    """The tables with a "module:function" in place of each callable analysis, and the callables by those names."""
    analysis = tables.get("analysis")
    listed = analysis.get("functions") if isinstance(analysis, Mapping) else None
    listed = [listed] if callable(listed) else listed
    if not isinstance(listed, list | tuple):
        return tables, {}
    given: dict[str, Callable[..., Any]] = {}
    references = []
    for entry in listed:
        reference = entry
        if callable(entry):
            reference, count = _reference_to(entry), 1
            while given.setdefault(reference, entry) is not entry:
                count += 1
                reference = f"{_reference_to(entry)}_{count}"
        references.append(reference)
    return {**tables, "analysis": {**tables["analysis"], "functions": references}}, given


def given_function(reference: str, function: Callable[..., Any], folder: Path) -> UserFunction:
    """A callable, to be known as `reference`. One at the top of a module is the same analysis as if it were named."""
    module, _, name = reference.partition(":")
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    if is_importable(function) and function.__qualname__ == name and file.endswith(".py") and Path(file).is_file():
        return UserFunction(module, name, str(folder), file, Path(file).read_bytes())
    code = getattr(_unwrapped(function), "__code__", None)
    try:
        sent = cloudpickle.dumps(function)
        return SentFunction(module, name, str(folder), code.co_filename if code else file, sent, fingerprint(function))
    except Exception as error:
        raise InputError(f"{name}, or something that it uses, cannot be sent to the workers: {error}") from error


def find_function(reference: str, folder: Path) -> UserFunction:
    """The function that `reference` names, from the calling script, a module in `folder` or an installed one."""
    module, _, name = reference.partition(":")
    module = module.removesuffix(".py")
    if not name.isidentifier() or not all(part.isidentifier() for part in module.split(".")):
        raise InputError(f'{reference!r} is not of the form "module:function"')
    if module == "__main__":
        return given_function(f"{module}:{name}", _function_in(sys.modules[module], name), folder)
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


@functools.cache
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
