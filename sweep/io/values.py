"""From stored values to real ones. Every reader passes a header's scale and its marks for missing values to here."""

import base64
import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.io.text import text_of

# What ANU's MANGO writes outside the sample, by the array's name.
_ANU_MASKS = {"tomo": 65535, "tomo_float": 1e30, "segmented": 255, "labels": 2**31 - 1}


@dataclass(frozen=True)
class Coding:
    """A real value is the stored one times `scale`, plus `offset`. One that is missing becomes NaN."""

    scale: float = 1
    offset: float = 0
    missing: tuple[float, ...] = ()
    valid: tuple[float, float] = (-math.inf, math.inf)
    stored_as: str = ""
    """"bool" or "unsigned", where a signed type stands in for that."""
    table: bytes = b""
    """In place of the scale: the real values, as `<u2`, of the stored ones from `table_start` on."""
    table_start: int = 0

    @property
    def scales(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def decode(self, stored: np.ndarray) -> np.ndarray:
        if self.stored_as == "bool":
            return stored != 0
        absent = np.zeros(stored.shape, bool)
        # A mark may be written in the signed type or in the unsigned one.
        for values in (stored, stored := self._unsigned(stored)) if self.stored_as else (stored,):
            for mark in self.missing:
                absent |= values == mark
        marks = self.missing or self.valid != Coding.valid
        if not (marks or self.scales or self.table):
            return stored
        if self.valid != Coding.valid:
            absent |= (stored < self.valid[0]) | (stored > self.valid[1])
        if self.table:
            stored = np.frombuffer(self.table, "<u2").take(stored.astype(np.intp) - self.table_start, mode="clip")
        factors = [np.asarray(number).dtype for number in (self.scale, self.offset) if number not in (0, 1)]
        real = stored.astype(np.result_type(stored.dtype, np.float32, *factors))
        real *= self.scale
        real += self.offset
        real[absent] = np.nan
        return real

    def _unsigned(self, stored: np.ndarray) -> np.ndarray:
        return stored.view(stored.dtype.str.replace("i", "u"))


@dataclass(frozen=True)
class Decoded:
    stored: Any
    coding: Coding

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def chunks(self) -> Any:
        return getattr(self.stored, "chunks", None)

    @property
    def dtype(self) -> np.dtype:
        return self.coding.decode(np.zeros(1, self.stored.dtype)).dtype

    def __getitem__(self, region: Any) -> np.ndarray:
        return self.coding.decode(np.asarray(self.stored[region]))


def decoded(values: Any, coding: Coding) -> Any:
    """The real values, as lazy as the stored ones."""
    if coding == Coding() or np.dtype(values.dtype).kind not in "iuf":
        return values
    if hasattr(values, "map_blocks"):
        return values.map_blocks(coding.decode, dtype=Decoded(values, coding).dtype)
    return coding.decode(values) if type(values) is np.ndarray else Decoded(values, coding)


def _numbers(value: Any) -> list[Any]:
    if not isinstance(value, str | bytes):
        return [number for number in np.ravel([] if value is None else value) if isinstance(number, np.number)]
    text = text_of(value)
    try:
        # In zarr v3, xarray writes a float as the base64 of its bytes.
        return list(struct.unpack("<d", base64.b64decode(text))) if text.endswith("=") else [float(text)]
    except ValueError:
        return []


def coding_from_attributes(attributes: Mapping[Any, Any], name: str = "") -> Coding:
    """By the CF conventions, which NetCDF, HDF5, zarr and xarray share, and by ANU's for the array `name`."""

    def first(key: str, default: float) -> Any:
        return next(iter(_numbers(attributes.get(key))), default)

    marks = [
        mark.item() if isinstance(mark, np.generic) else mark
        for key in ("_FillValue", "missing_value", "nodata", "_NoData")
        for mark in _numbers(attributes.get(key))
    ]
    from_anu = "voxel_size_xyz" in attributes and name in _ANU_MASKS
    unsigned = text_of(attributes.get("_Unsigned")).lower() == "true" or (from_anu and name != "labels")
    unsigned |= "<ushort>" in text_of(attributes.get("data_description"))
    marks += [_ANU_MASKS[name]] if from_anu else []
    valid = _numbers(attributes.get("valid_range")) or [first("valid_min", -math.inf), first("valid_max", math.inf)]
    scale, offset = first("scale_factor", 1), first("add_offset", 0)
    # Writers differ on whether the range of a packed or unsigned array is that of its stored values.
    plain = len(valid) == 2 and not unsigned and (scale, offset) == (1, 0)
    return Coding(
        scale,
        offset,
        tuple(mark for mark in marks if not math.isnan(mark)),
        (valid[0], valid[1]) if plain else Coding.valid,
        "bool" if text_of(attributes.get("dtype")) == "bool" else "unsigned" if unsigned else "",
    )
