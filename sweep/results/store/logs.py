"""Which LAS files of a results folder are ours: those that a prediction wrote, and that nobody has changed since."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from sweep.results.store.folder import Store
from sweep.results.store.records import read_record, write_record

_RECORD = "logs"


def log_name(well: str = "") -> str:
    return f"predictions-{well}.las" if well else "predictions.las"


def own_logs(store: Store) -> list[Path]:
    known = read_record(store.root / _RECORD) or {}
    files = sorted(path for path in store.folder.glob("predictions*.las") if path.is_file())
    return [path for path in files if _checksum(path.read_bytes()) in known.get(path.name, ())]


def record_logs(store: Store, contents: Iterable[tuple[str, bytes]]) -> None:
    """By their names, before they are written. Those that are there stay known, whichever a kill leaves."""
    known = {path.name: [_checksum(path.read_bytes())] for path in own_logs(store)}
    for name, content in contents:
        known.setdefault(name, []).append(_checksum(content))
    write_record(store.root / _RECORD, known)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
