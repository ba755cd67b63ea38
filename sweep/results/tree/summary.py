"""`results.zarr`: the tree of results, for any program to read. The store can always rebuild it."""

import contextlib
import functools
import logging
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numcodecs
import xarray as xr
from zarr.storage import LocalStore, MemoryStore

from sweep.errors import InputError
from sweep.files import retrying
from sweep.io.formats.zarr_stores import MissingChunkError, NoMissingChunks
from sweep.results.store.earlier_formats import current_tree
from sweep.results.store.folder import Store, is_summary
from sweep.results.store.manifest import Manifest
from sweep.results.store.records import read_record, write_record
from sweep.results.tree.building import build_tree, with_source
from sweep.summaries.notes import has_few_grains

logger = logging.getLogger(__name__)

_CHUNK_BYTES = 32 * 2**20
_SWAP_TRIES = 20


def write_summary(store: Store, manifest: Manifest) -> xr.DataTree:
    """At the end of a command, whose runs have all ended."""
    store.begin(manifest)
    store.await_runs(manifest)
    return replace_summary(store, manifest)


def replace_summary(store: Store, manifest: Manifest) -> xr.DataTree:
    """Build the tree and put it in place of the old one. A crash leaves the old, the new or none, but no mixture."""
    source = [manifest.checksum(), store.fingerprint()]
    tree = build_tree(store, manifest)
    partial = _partial_path(store)
    try:
        with store.writing():
            _write(tree, partial)
            seal = {"source": source, "files": _files(partial)}
            _swap_in(partial, store)
            write_record(store.root / "summary", seal)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    if any(has_few_grains(tree[node].to_dataset()) for node in ("reference", "runs")):
        flow = "flow of the open pores alone" if "unresolved_source" in tree["reference"] else "flow"
        logger.warning("No %s is given for volumes that hold too few grains; see grain_count", flow)
    _tell_of_functions(tree)
    return tree


def _tell_of_functions(tree: xr.DataTree) -> None:
    """Where a user's own has failed, though no run has."""
    for node, what in (("reference", "samples"), ("snapshots", "snapshots")):
        errors = tree[node].to_dataset().error.values.ravel() if node in tree and "error" in tree[node] else ()
        if failed := [error for error in errors if error]:
            words = "Your analysis failed on %d of the %s, where its values are NaN; see tree[%r].error. %s"
            logger.warning(words, len(failed), what, node, failed[0])


def current_summary(store: Store, manifest: Manifest) -> xr.DataTree | None:
    """The tree in `results.zarr`, if that is whole and says what the store says."""
    path = store.summary
    # Whatever keeps it from opening, a replacement under way or damage, the store has the answer.
    with contextlib.suppress(Exception):
        seal = {"source": [manifest.checksum(), store.fingerprint()], "files": _files(path)}
        if read_record(store.root / "summary") == seal:
            before = path.stat().st_ino
            tree = _load(path)
            return with_source(tree, store) if path.stat().st_ino == before else None
    return None


def lone_summary(path: Path) -> xr.DataTree:
    """The tree in a `results.zarr` that has been parted from its store."""
    if not is_summary(path):
        raise InputError(f"{path} does not hold the results of a study")
    try:
        return _load(path)
    except MissingChunkError as error:
        raise InputError(f"{path} is damaged: it lacks the chunk {error.args[0]}; copy it again") from error
    except (RuntimeError, ValueError, KeyError, FileNotFoundError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def _write(tree: xr.DataTree, path: Path) -> None:
    """By way of memory, as zarr looks for each small file many times, and each time in another thread."""
    files: dict[str, Any] = {}
    target: Any = MemoryStore(files)
    # Zarr 2, as only there is consolidated metadata standard, without which xarray warns.
    tree.to_zarr(target, zarr_format=2, consolidated=True, encoding=_encoding(tree), write_empty_chunks=True)
    for folder in {name.rpartition("/")[0] for name in files}:
        (path / folder).mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (path / name).write_bytes(content.to_bytes())


def _load(path: Path) -> xr.DataTree:
    source: Any = NoMissingChunks(LocalStore(path, read_only=True))
    # A user's analysis may have units that xarray would take for dates or durations.
    as_stored: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    nodes = xr.open_groups(source, engine="zarr", chunks=None, consolidated=True, **as_stored)
    # Not lazily: the next command may replace the files.
    return current_tree(xr.DataTree.from_dict({name: node.load().drop_encoding() for name, node in nodes.items()}))


def _encoding(tree: xr.DataTree) -> dict[str, dict[str, dict]]:
    def of(variable: xr.Variable) -> dict:
        chunks = list(variable.shape)
        size = variable.nbytes
        for axis in range(variable.ndim):
            while size > _CHUNK_BYTES and chunks[axis] > 1:
                chunks[axis], size = (chunks[axis] + 1) // 2, size // 2
        return {"chunks": [max(1, edge) for edge in chunks], "compressors": numcodecs.Zstd(level=1, checksum=True)}

    return {node.path: {str(name): of(variable) for name, variable in node.variables.items()} for node in tree.subtree}


def _files(path: str | Path) -> dict[str, int]:
    sizes: dict[str, int] = {}
    for entry in list(os.scandir(path)):
        if entry.is_dir(follow_symlinks=False):
            sizes |= {f"{entry.name}/{name}": size for name, size in _files(entry.path).items()}
        elif entry.is_file():
            sizes[entry.name] = entry.stat().st_size
    return sizes


def _partial_path(store: Store) -> Path:
    return store.root / f".{uuid.uuid4().hex}.partial.zarr"


def _swap_in(partial: Path, store: Store) -> None:
    """A folder cannot be renamed over another, and a second command may be doing the same."""
    for tries_left in reversed(range(_SWAP_TRIES)):
        old = _partial_path(store)
        with contextlib.suppress(FileNotFoundError):
            retrying(functools.partial(store.summary.rename, old))
        try:
            partial.rename(store.summary)
            return
        except OSError:
            if not tries_left:
                raise
        finally:
            shutil.rmtree(old, ignore_errors=True)
