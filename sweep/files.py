"""Files that a crash or a second writer never leaves in half, and patience with shared file systems."""

import contextlib
import errno
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

LATE_SECONDS = 70.0
"""How long a file may take to appear on another node. By default NFS trusts what it knows of a folder for 60 s."""

_PAUSES = (0.0, 0.05, 0.2, 1.0, 4.0)
_SECONDS_BETWEEN_LOOKS = 0.25


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a temporary path beside `target`. If the block ends well, flush that file and rename it to `target`.

    It may become a folder, if `target` is new. A failure to write names `target`.
    """
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial{target.suffix}")
    try:
        with naming(target, partial):
            yield partial
            if not partial.is_dir():
                with retrying(lambda: partial.open("rb+")) as written:
                    os.fsync(written.fileno())
            retrying(lambda: partial.replace(target))
    finally:
        shutil.rmtree(partial, ignore_errors=True)
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def naming(target: Path, partial: Path) -> Iterator[None]:
    """The system's errors name `target`, where they would name its temporary path or, as on a full disk, none."""
    try:
        yield
    except OSError as error:
        if type(error).__module__ != "builtins" or partial.name not in str(error.filename or partial):
            raise
        if not error.errno:
            # NumPy tells only how much it wrote.
            raise type(error)(f"{target}: {error}") from error
        raise OSError(error.errno, error.strerror, str(target)) from error


def retrying(action: Callable[[], Result]) -> Result:
    """Do `action`, and again for a few seconds while it fails only because another process was at the same file."""
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if not _is_passing(error):
                raise
        time.sleep(pause)
    return action()


def _is_passing(error: OSError) -> bool:
    # A handle of NFS goes stale when another node replaces the file. Windows lets nobody replace one that is open.
    return error.errno == errno.ESTALE or (sys.platform == "win32" and isinstance(error, PermissionError))


def await_files(paths: Iterable[Path], has_come: Callable[[Path], bool] | None = None) -> None:
    """Wait until this node can open files that another has written, but no longer than `LATE_SECONDS` in all."""
    deadline, late = time.monotonic() + LATE_SECONDS, list(paths)
    while (late := [path for path in late if not (has_come or can_open)(path)]) and time.monotonic() < deadline:
        # Opening a folder makes NFS ask the server about it, and so forget a cached "no such file".
        for folder in sorted({folder for path in late for folder in path.parents[:2]}):
            with contextlib.suppress(OSError):
                os.scandir(folder).close()
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def can_open(path: Path) -> bool:
    try:
        retrying(lambda: path.open("rb").close())
    except FileNotFoundError:
        return False
    return True
