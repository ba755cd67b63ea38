"""VGStudio's volume description (.vgi), beside its raw data."""

import re
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.raw import data_file, stored_array
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing
from sweep.io.text import read_typed_text

_KINDS = {"unsigned integer": "u", "signed integer": "i", "integer": "i", "float": "f"}


def _sections(text: str) -> list[tuple[str, dict[str, str]]]:
    """Each [section] with its keys. Names recur under the {headings}, so this is no INI file."""
    _, *parts = re.split(r"(?m)^[ \t]*\[(.*)\][ \t]*$", text)
    return [
        (name.lower(), {key.lower(): value.strip() for key, value in re.findall(r"(?m)^\s*(\w+)[ \t]*=(.*)", body)})
        for name, body in zip(parts[::2], parts[1::2], strict=True)
    ]


def read(path: Path, request: Request) -> Scan:
    sections = _sections(read_typed_text(path))
    files = [keys for name, keys in sections if re.fullmatch(r"file\d+", name)]
    if len(files) != 1:
        raise InputError(f"it names {len(files)} data files, not one; if they are slices, name their folder")
    # The representation is what VGStudio makes of the file, which may have another type.
    keys = next((keys for name, keys in sections if name == "representation"), {}) | files[0]
    if missing := [key for key in ("name", "size", "datatype", "bitsperelement") if key not in keys]:
        raise InputError(f"its header has no {missing[0]}")
    if keys.get("fileformat", "raw").lower() != "raw" or keys["datatype"].lower() not in _KINDS:
        raise InputError(f"its data is {keys.get('fileformat', 'raw')} {keys['datatype']}, not raw numbers")
    order = ">" if re.search(r"big|msb", keys.get("endian", keys.get("byteorder", "")).lower()) else "<"
    dtype = np.dtype(f"{order}{_KINDS[keys['datatype'].lower()]}{int(keys['bitsperelement']) // 8}")
    shape = tuple(int(length) for length in reversed(keys["size"].split()))
    data = data_file(keys["name"].strip('"'), path)
    values = stored_array(data, shape, dtype, int(keys.get("skipheader", 0)), request.scratch)
    geometry = [keys for name, keys in sections if name == "geometry" and "resolution" in keys]
    # The scene has a resolution too, before that of the volume.
    stated = geometry[-1] if geometry else {}
    lengths = stated.get("resolution", "").replace(",", ".").split()[::-1]
    return Scan(
        values, Spacing.unless_default(lengths, stated.get("unit")) if len(lengths) == len(shape) else Spacing()
    )
