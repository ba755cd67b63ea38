"""A study that is given as Python objects rather than as a file."""

import json
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.samples.sample import Sample
from sweep.study.functions import reference_to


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
            reference, count = reference_to(entry), 1
            while given.setdefault(reference, entry) is not entry:
                count += 1
                reference = f"{reference_to(entry)}_{count}"
        references.append(reference)
    return {**tables, "analysis": {**tables["analysis"], "functions": references}}, given


def document_of(tables: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """What `read_toml` gives for a file: the study as TOML text, and its tables. An array may stand for a sample."""
    samples = tables.get("samples")
    if isinstance(samples, Mapping):
        tables = {**tables, "samples": {name: _sample(name, given) for name, given in samples.items()}}
    document = _plain(tables)
    return "\n".join(_sections(document, ())).strip() + "\n", document


def _sample(name: str, given: Any) -> Any:
    if not hasattr(given, "shape"):
        return given
    from sweep.samples.arrays import as_volume

    try:
        image = as_volume(given)
    except InputError as error:
        raise InputError(f"samples.{name}: {error}") from error
    return Sample((image,), voxel_size=image.voxel_size, periodic=image.periodic)


def _plain(value: Any) -> Any:
    """A copy in the types that TOML has. A key whose value is None is left out."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _sections(table: dict[str, Any], path: tuple[str, ...]) -> list[str]:
    inner = {key: value for key, value in table.items() if isinstance(value, dict) and len(path) < 2}
    lines = [f"{_key(key)} = {_text(value)}" for key, value in table.items() if key not in inner]
    heading = [f"\n[{'.'.join(map(_key, path))}]"] if path and (lines or not inner) else []
    return [*heading, *lines, *(line for key, value in inner.items() for line in _sections(value, (*path, key)))]


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _text(key)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_text(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return json.dumps("an array" if isinstance(value, Sample) else value, ensure_ascii=False, default=repr)
