"""The folder of a prediction: the one that holds its own earlier results, and never another sample's."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.io.text import read_typed_text
from sweep.prediction.design import anchored
from sweep.prediction.study_file import NAME, OF_TABLE, check_unchanged, table_line
from sweep.results.store.earlier_formats import stored_tables
from sweep.results.store.folder import Store
from sweep.samples.keys.spec import ORIENTATIONS, TABULATED
from sweep.study.plan import Plan

ARRAY_FILE = "predicted-array.npy"

_PARENT = Path("results")
_FILES = ("path", *ORIENTATIONS, *TABULATED)
_OF_GENERATOR = ("generator", "shape", "porosity", "grain_size", "seed")


def choose_folder(out: Path | None, name: str, is_own: Callable[[Path], bool]) -> Path:
    """`out`; or else of `results/NAME`, `results/NAME-2` and so on, its own or the first that is free."""
    folder = out or _default_folder(name, is_own)
    Store(folder).check_replaceable()
    check_unchanged(folder)
    if _is_taken(folder) and not ((folder / NAME).exists() and is_own(folder)):
        other = "the prediction of another sample" if (folder / NAME).exists() else "the results of another study"
        raise InputError(f"{folder} holds {other}; choose another folder")
    return folder


def _default_folder(name: str, is_own: Callable[[Path], bool]) -> Path:
    numbered = re.compile(rf"{re.escape(name)}-\d+")
    others = sorted(path for path in _PARENT.glob("*") if numbered.fullmatch(path.name))
    for folder in (_PARENT / name, *others):
        if (folder / NAME).is_file() and is_own(folder):
            return folder
    folder, number = _PARENT / name, 1
    while _is_taken(folder):
        number += 1
        folder = _PARENT / f"{name}-{number}"
    return folder


def _is_taken(folder: Path) -> bool:
    return (folder / NAME).exists() or Store(folder).root.exists()


def holds_array(array: np.ndarray, folder: Path) -> bool:
    try:
        stored = np.load(folder / ARRAY_FILE, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        return False
    return stored.dtype == array.dtype and np.array_equal(stored, array, equal_nan=array.dtype.kind == "f")


def holds_samples(samples: Mapping[str, Mapping[str, Any]], plan: Plan, table: Path | None, folder: Path) -> bool:
    """Whether the prediction in `folder` is of the same table, or of none but these samples, whose keys are given.

    A sample is the same if it is from the same files or, as after they were moved, if it has the same voxels.
    """
    text, manifest = read_typed_text(folder / NAME), Store(folder).stored_manifest()
    if table and table_line(table) in text:
        return True
    sources = [_source(keys, Path()) for keys in samples.values()]
    voxels = {(each.sample.checksum, each.sample.voxel_size) for each in plan.references.values()}
    described = manifest.samples if manifest else {}
    stored = stored_tables(text).get("samples")
    found = [
        (isinstance(keys, dict) and _source(keys, folder) in sources)
        or (name in described and (described[name]["checksum"], described[name]["voxel_size"]) in voxels)
        for name, keys in (stored.items() if isinstance(stored, dict) else ())
    ]
    # Where the study names no table, it may be this one before a correction.
    return any(found) and (all(found) or (table is not None and OF_TABLE not in text))


def _source(keys: Mapping[str, Any], base: Path) -> dict[str, Any]:
    if "generator" in keys:
        return {key: np.asarray(keys.get(key)).tolist() for key in _OF_GENERATOR}
    keys = anchored(keys, base)
    files = {key: sorted(map(os.path.realpath, np.ravel(keys[key]).tolist())) for key in _FILES if key in keys}
    return files | {key: keys.get(key) for key in ("url", "dataset")}
