"""A disk cache of compiled kernels that is safe on shared and read-only file systems.

Numba's own cache serves stale code after a callee in another file changes, keeps an index without a lock, and fails
where no folder is writable. Here an entry is one checksummed file, named by all that determines it and renamed into
place, so racing writers store the same thing and a damaged entry is only compiled again.

Numba has no public way to replace a cache, so this leans on its internals. If they change, kernels are not cached.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs

_PACKAGE = Path(__file__).parent
_DIGEST_BYTES = hashlib.sha256().digest_size
_SECONDS_BETWEEN_LOOKS = 0.05

compiled_elsewhere: dict[str, Callable[[], bool]] = {}
"""By the name of a folder of kernels: whether another process is still compiling some of them for this one."""


def cache_folder() -> Path:
    """Where compiled kernels are kept: under NUMBA_CACHE_DIR if set, else in the user's cache folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return (Path(chosen) / "sandsweep" if chosen else platformdirs.user_cache_path("sandsweep")) / "kernels"


@functools.cache
def _source_digest(folder: Path) -> str:
    """Hash of all that a kernel in `folder` may call: its siblings and the modules that all kernels share."""
    sources = sorted({*_PACKAGE.glob("*.py"), *folder.glob("*.py")})
    return hashlib.sha256(b"\0".join(source.read_bytes() for source in sources)).hexdigest()


def mark_for(folder: str, words: str) -> Path:
    """A file that says that the kernels of a folder were compiled for some work, as they and this processor now are."""
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    key = repr((_identity(_PACKAGE / folder), processor, words))
    return cache_folder() / f"kernels.{folder}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.done"


def _identity(folder: Path) -> tuple[object, ...]:
    versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
    return _source_digest(folder), *versions, numba.config.BOUNDSCHECK


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        f"sandsweep cannot cache its kernels with Numba {numba.__version__}, so every process compiles them again."
        " Upgrade sandsweep, or install an earlier Numba",
        RuntimeWarning,
        stacklevel=1,
    )


@contextlib.contextmanager
def _using_internals() -> Iterator[None]:
    try:
        yield
    except Exception:
        _warn_once()


def attach_cache(dispatcher: Any) -> None:
    """Make a function of `numba.njit` keep its compiled code here."""
    with _using_internals():
        dispatcher._cache = _KernelCache(dispatcher.py_func, dispatcher._cache)


class _KernelCache:
    """Stands in for a dispatcher's empty cache, to which it leaves all but loading and saving."""

    def __init__(self, function: Callable[..., Any], empty_cache: Any) -> None:
        self._empty_cache = empty_cache
        self._name = f"{function.__module__}.{function.__name__}"
        self._folder = Path(function.__code__.co_filename).parent
        self._identity = function.__qualname__, *_identity(self._folder)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._empty_cache, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with _using_internals():
            return self._load(*arguments, **options)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with _using_internals():
            self._save(*arguments, **options)

    def _entry(self, signature: Any, codegen: Any) -> Path:
        key = repr((self._identity, str(signature), codegen.magic_tuple()))
        return cache_folder() / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"

    def _load(self, sig: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        entry, is_awaited = self._entry(sig, target_context.codegen()), compiled_elsewhere.get(self._folder.name)
        while is_awaited and is_awaited() and not entry.exists():
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        try:
            stored = entry.read_bytes()
        except OSError:
            return None
        digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def _save(self, sig: Any, cres: Any) -> None:
        from numba.core import serialize

        if cres.library.has_dynamic_globals:
            return
        payload = serialize.dumps(cres._reduce())
        entry = self._entry(sig, cres.codegen)
        partial = entry.with_name(f".{uuid.uuid4().hex}")
        try:
            entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(entry)
        except OSError:
            # A full or read-only disk costs only the time to compile again.
            with contextlib.suppress(OSError):
                partial.unlink()
