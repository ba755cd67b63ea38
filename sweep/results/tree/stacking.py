"""Stacking many small datasets along a new dimension. `xarray.concat` takes too long for tens of thousands."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from sweep.results.store.packing import Packed

logger = logging.getLogger(__name__)

ROW = "$row"


@dataclass
class _Column:
    dims: tuple[str, ...]
    attrs: dict[str, Any]
    entries: list[tuple[int, np.ndarray, tuple[Any, ...]]] = field(default_factory=list)
    """Each row's values, and its labels along each dimension (None where there are none)."""


class Stack:
    """Gathers datasets by row. Whatever a row lacks is NaN, or empty text, or the variable's `padding` attribute.

    A curve with the attribute `beyond` takes that value past its own end.
    """

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._columns: dict[str, _Column] = {}
        self._label_attrs: dict[str, dict[str, Any]] = {}
        self._label_sets: dict[str, dict[tuple[Any, ...], tuple[Any, ...]]] = {}
        self._misfits: set[str] = set()

    def add(self, row: int, packed: Packed) -> None:
        labels = {name: self._share(name, item) for name, item in packed.items() if list(item["dims"]) == [name]}
        for name, item in packed.items():
            if name in labels:
                continue
            dims = tuple(item["dims"])
            if name not in self._columns:
                self._columns[name] = _Column(dims, item["attrs"])
            self._columns[name].attrs |= item["attrs"]
            if self._columns[name].dims != dims:
                self._misfits.add(name)
                continue
            # A copy, so that the rest of the record can be freed.
            self._columns[name].entries.append((row, item["values"].copy(), tuple(map(labels.get, dims))))

    def _share(self, dim: str, item: dict[str, Any]) -> tuple[Any, ...]:
        labels = tuple(item["values"].tolist())
        self._label_attrs.setdefault(dim, item["attrs"])
        return self._label_sets.setdefault(dim, {}).setdefault(labels, labels)

    def dataset(self) -> xr.Dataset:
        """All that was added. The stack is emptied as it goes, so that memory holds the values only once."""
        for name in sorted(self._misfits):
            logger.warning("%s has other dimensions in some runs, and is left out of those", name)
        labels = {dim: _union(list(sets)) for dim, sets in self._label_sets.items()}
        sizes = {dim: len(union) for dim, union in labels.items()}
        for column in self._columns.values():
            for shape in {values.shape for _, values, _ in column.entries}:
                sizes |= {dim: max(size, sizes.get(dim, 0)) for dim, size in zip(column.dims, shape, strict=True)}
        places = {
            (dim, id(own)): _places(own, labels[dim]) for dim, sets in self._label_sets.items() for own in sets.values()
        }
        variables = {name: self._stacked(self._columns.pop(name), sizes, places) for name in list(self._columns)}
        fitting = {dim: union for dim, union in labels.items() if len(union) == sizes[dim]}
        coordinates = {
            dim: (dim, as_labels(union), {"long_name": dim, "units": "1"} | self._label_attrs[dim])
            for dim, union in fitting.items()
        }
        return xr.Dataset(variables, coordinates)

    def _stacked(self, column: _Column, sizes: dict[str, int], places: dict[tuple[str, int], Any]) -> xr.Variable:
        attrs = dict(column.attrs)
        kinds = {values.dtype.kind for _, values, _ in column.entries}
        shape = (self._rows, *(sizes[dim] for dim in column.dims))
        if "U" in kinds:
            stacked = np.full(shape, "", object)
        elif "padding" in attrs:
            stacked = np.full(shape, attrs.pop("padding"), column.entries[0][1].dtype)
        else:
            stacked = np.full(shape, np.nan)
        beyond = attrs.pop("beyond", None)
        for row, values, labels in column.entries:
            if beyond is not None and not np.isnan(values).all():
                stacked[row] = beyond
            where = [places.get((dim, id(own))) for dim, own in zip(column.dims, labels, strict=True)]
            spot = _spot(where, values.shape)
            stacked[(row, *spot)] = values.astype(str).tolist() if "U" in kinds else values
        return xr.Variable((ROW, *column.dims), stacked, attrs)


def as_labels(labels: list[Any]) -> np.ndarray:
    """Text is kept as objects, which every format stores at its own length."""
    return np.array(labels, object if any(isinstance(label, str) for label in labels) else None)


def _union(label_sets: list[tuple[Any, ...]]) -> list[Any]:
    union = list(dict.fromkeys(label for labels in label_sets for label in labels))
    return union if len(label_sets) == 1 or any(isinstance(label, str) for label in union) else sorted(union)


def _places(own: tuple[Any, ...], union: list[Any]) -> list[int] | None:
    """Where a row's labels lie among all; None if they lead, as they nearly always do."""
    if list(own) == union[: len(own)]:
        return None
    place = {label: index for index, label in enumerate(union)}
    return [place[label] for label in own]


def _spot(where: list[list[int] | None], shape: tuple[int, ...]) -> tuple[Any, ...]:
    if not any(where):
        return tuple(map(slice, shape))
    return np.ix_(*(places or range(size) for places, size in zip(where, shape, strict=True)))
