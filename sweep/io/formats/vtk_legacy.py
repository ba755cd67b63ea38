"""Legacy VTK structured points (.vtk), as text or binary. VTK itself is too large a dependency for this."""

import math
import mmap
import re
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.axes import check_right_angles
from sweep.io.formats.numbers import parse_numbers, text_array
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Spacing
from sweep.io.text import decode_typed_text
from sweep.volumes.limits import check_memory
from sweep.volumes.view import View

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8", "signed_char": "i1"}
_TYPES |= {f"unsigned_{name}": f"u{code[1]}" for name, code in _TYPES.items() if code[0] == "i"}
_TYPES |= {"vtktypeint64": "i8", "vtktypeuint64": "u8", "vtkidtype": "i4", "bit": "u1"}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9}
_HIDDEN = 0b100010
MASKS = {"vtkValidPointMask": lambda mask: mask == 0, "vtkGhostType": lambda mask: mask & _HIDDEN}
"""The arrays in which VTK marks voxels that have no value."""
_LINE = re.compile(rb"\s*([^\r\n]*)(?:\r?\n|\r|$)")
_NEXT_WORD = re.compile(rb"(?im)^[ \t]*(?!nan\b|inf\b)[a-z_]")


class _Parser:
    """Walks over the keywords, and notes where each array of one value a voxel lies."""

    def __init__(self, content: Any) -> None:
        self.content = content
        header = re.match(rb"(?i)# vtk[^\r\n]*\r?\n[^\n]*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", content)
        if header is None:
            raise InputError("it does not start as a VTK file does")
        if header[2].upper() != b"STRUCTURED_POINTS":
            raise InputError(f"it is a {header[2].decode()} data set, not image data (STRUCTURED_POINTS)")
        self.binary, self.position = header[1].upper() == b"BINARY", header.end()
        self.points: tuple[int, ...] = ()
        self.shape: tuple[int, ...] = ()
        self.spacing: list[float] = []
        self.direction: list[str] = []
        self.arrays: dict[str, tuple[tuple[int, ...], str, int, int]] = {}
        while words := self._words():
            self._take(words[0].upper(), words)

    def _words(self) -> list[str]:
        line = _LINE.match(self.content, self.position)
        assert line is not None
        self.position = line.end()
        return line[1].decode("latin-1").split()

    def _take(self, keyword: str, words: list[str]) -> None:
        voxels = math.prod(self.shape)
        if keyword == "DIMENSIONS":
            self.points = tuple(int(word) for word in reversed(words[1:4]))
        elif keyword == "EXTENT":
            self.points = tuple(int(words[axis + 1]) - int(words[axis]) + 1 for axis in (5, 3, 1))
        elif keyword in ("SPACING", "ASPECT_RATIO"):
            self.spacing = [float(word) for word in reversed(words[1:4])]
        elif keyword == "DIRECTION":
            self.direction = words[1:10]
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            self.shape = self.points if keyword == "POINT_DATA" else cells_between(self.points)
            if math.prod(self.shape) != int(words[1]):
                raise InputError(f"its header is inconsistent: {keyword} {words[1]} does not fit its DIMENSIONS")
        elif keyword == "SCALARS":
            after = self.position
            if [word.upper() for word in self._words()[:1]] != ["LOOKUP_TABLE"]:
                self.position = after
            self._array(words[1], words[2], voxels * int((*words, "1")[3]))
        elif keyword == "COLOR_SCALARS":
            self._array(words[1], "colour", voxels * int(words[2]))
        elif keyword == "LOOKUP_TABLE":
            self._array("", "colour", 4 * int(words[2]))
        elif keyword in _COMPONENTS:
            self._array(words[1], words[2], voxels * _COMPONENTS[keyword])
        elif len(words) == 4 and words[1].isdigit() and words[2].isdigit() and words[3].lower() in _TYPES:
            self._array(words[0], words[3], int(words[1]) * int(words[2]))

    def _array(self, name: str, kind: str, count: int) -> None:
        kind, start = kind.lower(), self.position
        if self.binary:
            self.position += -(-count // 8) if kind == "bit" else count * int(_TYPES.get(kind, "u1")[1])
        else:
            following = _NEXT_WORD.search(self.content, start)
            self.position = following.start() if following else len(self.content)
        if self.position > len(self.content):
            raise InputError(f"it is truncated within the array {name!r}")
        if name and self.shape and count == math.prod(self.shape):
            self.arrays[name.replace("%20", " ")] = self.shape, kind, start, self.position


def cells_between(points: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(max(1, length - 1) for length in points)


def read(path: Path, request: Request) -> Scan:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        # Only a file of text can have been saved again by an editor.
        parser = _Parser(mapped if mapped[:2] == b"# " else decode_typed_text(mapped[:]).encode())
        check_direction(parser.direction, parser.points)
        shapes = {name: array[0] for name, array in parser.arrays.items() if name not in MASKS}
        for mask in MASKS.keys() & parser.arrays.keys():
            check_mask(mask, _values(path, parser, mask))
        return Scan(_values(path, parser, choose_array(shapes, request.dataset)), Spacing.stated(parser.spacing))


def check_direction(words: list[str], points: tuple[int, ...]) -> None:
    """VTK's matrix has a column for each of x, y and z."""
    if words:
        check_right_angles(np.array(words, float).reshape(3, 3).T, points[::-1])


def check_mask(name: str, values: Any) -> None:
    view = View.of(values)
    if any(MASKS[name](view.part(region).read().astype(np.uint8)).any() for region in view.regions()):
        raise InputError(f"its array {name} marks missing values, which are neither pore nor solid; crop them off")


def _values(path: Path, parser: _Parser, name: str) -> Any:
    shape, kind, start, end = parser.arrays[name]
    dtype = np.dtype(">" + ("u1" if kind == "colour" else _TYPES[kind]))
    if parser.binary and kind == "bit":
        return unpacked_bits(parser.content[start:end], shape)
    if parser.binary:
        return raw_array(path, shape, dtype, start, to_end=False)
    if kind == "colour":
        # As text, VTK writes bytes as fractions of 255.
        return np.rint(parse_numbers(parser.content[start:end].decode()) * 255.0).astype(np.uint8).reshape(shape)
    return text_array(parser.content[start:end], shape, dtype)


def unpacked_bits(content: bytes, shape: tuple[int, ...]) -> np.ndarray:
    check_memory(math.prod(shape))
    return np.unpackbits(np.frombuffer(content, np.uint8))[: math.prod(shape)].reshape(shape)
