"""VTK's image data, legacy and XML. VTK itself is too large a dependency for this."""

import base64
import io
import lzma
import math
import mmap
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.axes import check_right_angles
from sweep.io.formats.raw import parse_numbers, raw_array, text_array
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import Spacing
from sweep.io.text import decode_typed_text
from sweep.volumes.limits import check_memory, check_unpacked
from sweep.volumes.phases import from_header
from sweep.volumes.view import View

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8", "signed_char": "i1"}
_TYPES |= {f"unsigned_{name}": f"u{code[1]}" for name, code in _TYPES.items() if code[0] == "i"}
_TYPES |= {"vtktypeint64": "i8", "vtktypeuint64": "u8", "vtkidtype": "i4", "bit": "u1"}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9}
_HIDDEN = 0b100010
_MASKS = {"vtkValidPointMask": lambda mask: mask == 0, "vtkGhostType": lambda mask: mask & _HIDDEN}
"""The arrays in which VTK marks voxels that have no value."""
_LINE = re.compile(rb"\s*([^\r\n]*)(?:\r?\n|\r|$)")
_NEXT_WORD = re.compile(rb"(?im)^[ \t]*(?!nan\b|inf\b)[a-z_]")

_Document = tuple[ElementTree.Element, int, str]


class _LegacyParser:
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
            self.shape = self.points if keyword == "POINT_DATA" else _cells_between(self.points)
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


def _cells_between(points: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(max(1, length - 1) for length in points)


def read_legacy(path: Path, request: Request) -> Scan:
    """Structured points (.vtk), as text or binary."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        # Only a file of text can have been saved again by an editor.
        parser = _LegacyParser(mapped if mapped[:2] == b"# " else decode_typed_text(mapped[:]).encode())
        _check_direction(parser.direction, parser.points)
        shapes = {name: array[0] for name, array in parser.arrays.items() if name not in _MASKS}
        for mask in _MASKS.keys() & parser.arrays.keys():
            _check_mask(mask, _legacy_values(path, parser, mask))
        return Scan(_legacy_values(path, parser, choose_array(shapes, request.dataset)), Spacing.stated(parser.spacing))


def _check_direction(words: list[str], points: tuple[int, ...]) -> None:
    """VTK's matrix has a column for each of x, y and z."""
    if words:
        check_right_angles(np.array(words, float).reshape(3, 3).T, points[::-1])


def _check_mask(name: str, values: Any) -> None:
    view = View.of(values)
    if any(_MASKS[name](view.part(region).read().astype(np.uint8)).any() for region in view.regions()):
        raise InputError(f"its array {name} marks missing values, which are neither pore nor solid; crop them off")


def _legacy_values(path: Path, parser: _LegacyParser, name: str) -> Any:
    shape, kind, start, end = parser.arrays[name]
    dtype = np.dtype(">" + ("u1" if kind == "colour" else _TYPES[kind]))
    if parser.binary and kind == "bit":
        return _unpacked_bits(parser.content[start:end], shape)
    if parser.binary:
        return raw_array(path, shape, dtype, start, to_end=False)
    if kind == "colour":
        # As text, VTK writes bytes as fractions of 255.
        return np.rint(parse_numbers(parser.content[start:end].decode()) * 255.0).astype(np.uint8).reshape(shape)
    return text_array(parser.content[start:end], shape, dtype)


def _unpacked_bits(content: bytes, shape: tuple[int, ...]) -> np.ndarray:
    check_memory(math.prod(shape))
    return np.unpackbits(np.frombuffer(content, np.uint8))[: math.prod(shape)].reshape(shape)


class _Base64:
    """Reads the bytes of base64 text, in which VTK pads a header and its data separately."""

    def __init__(self, text: Any) -> None:
        self.text, self.spare = text, b""

    def read(self, size: int) -> bytes:
        while len(self.spare) < size and (letters := self.text.read(-(-(size - len(self.spare)) // 3) * 4)):
            self.spare += b"".join(base64.b64decode(run, validate=True) for run in re.findall(rb"[^=]+=*", letters))
        content, self.spare = self.spare[:size], self.spare[size:]
        return content


def _parse_xml(path: Path) -> _Document:
    """The XML without its appended data, where that starts, and its encoding."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        appended = content.find(b"<AppendedData")
        if appended < 0:
            return ElementTree.fromstring(content[:]), 0, ""
        start = content.find(b"_", appended) + 1
        encoding = "raw" if b"raw" in content[appended:start] else "base64"
        return ElementTree.fromstring(content[:appended] + b"</VTKFile>"), start, encoding


def read_xml(path: Path, request: Request) -> Scan:
    """A .vti: text, base64 or raw, inline or appended, compressed or not."""
    document = _parse_xml(path)
    root = document[0]
    image, pieces = root.find("ImageData"), root.findall("ImageData/Piece")
    if image is None or len(pieces) != 1 or pieces[0].attrib["Extent"].split() != image.attrib["WholeExtent"].split():
        raise InputError("it is not VTK image data in one piece")
    extent = [int(word) for word in image.attrib["WholeExtent"].split()]
    points = tuple(extent[axis + 1] - extent[axis] + 1 for axis in (4, 2, 0))
    _check_direction(image.get("Direction", "").split(), points)
    arrays = {
        element.get("Name", ""): (shape, element)
        for place, shape in (("PointData", points), ("CellData", _cells_between(points)))
        for element in pieces[0].findall(f"{place}/DataArray")
        if element.get("NumberOfComponents", "1") == "1"
    }
    for mask in _MASKS.keys() & arrays.keys():
        _check_mask(mask, _xml_values(path, document, *arrays[mask], request))
    shapes = {name: array[0] for name, array in arrays.items() if not name.startswith("vtk")}
    in_micrometres = image.find("FieldData/DataArray[@Name='micrometres_per_unit']") is not None
    spacing = Spacing.stated(image.get("Spacing", "").split()[::-1], "um" if in_micrometres else None)
    shape, chosen = arrays[choose_array(shapes, request.dataset)]
    return Scan(
        _xml_values(path, document, shape, chosen, request),
        spacing,
        one_is_pore=chosen.get("pore_value") == "1",
        phases=from_header(chosen.get("phase_names")),
    ).with_period(chosen.get("period"))


def _xml_values(
    path: Path, document: _Document, shape: tuple[int, ...], element: ElementTree.Element, request: Request
) -> Any:
    root, appended, encoding = document
    order, bits = ">" if root.get("byte_order") == "BigEndian" else "<", element.attrib["type"] == "Bit"
    dtype = np.dtype("u1" if bits else element.attrib["type"].lower()).newbyteorder(order)  # type: ignore[arg-type]
    counter = np.dtype(root.get("header_type", "UInt32").lower()).newbyteorder(order)  # type: ignore[arg-type]
    if element.get("format") == "ascii":
        return text_array((element.text or "").encode(), shape, dtype)
    with path.open("rb") as file:
        if element.get("format") == "appended":
            file.seek(appended + int(element.attrib["offset"]))
            stream = file if encoding == "raw" else _Base64(file)
        else:
            stream = _Base64(io.BytesIO("".join((element.text or "").split()).encode()))
        size = -(-math.prod(shape) // 8) if bits else math.prod(shape) * dtype.itemsize
        if stream is file and not root.get("compressor") and not bits:
            _check_size(_counts(file, counter, 1)[0], size)
            return raw_array(path, shape, dtype, file.tell(), to_end=False)
        decoded = request.scratch.new_folder() / "voxels"
        check_unpacked(size, decoded.parent)
        with decoded.open("wb") as target:
            target.writelines(_pieces(stream, counter, root.get("compressor"), size))
    return _unpacked_bits(decoded.read_bytes(), shape) if bits else raw_array(decoded, shape, dtype)


def _counts(stream: Any, counter: np.dtype, how_many: int) -> list[int]:
    return np.frombuffer(stream.read(how_many * counter.itemsize), counter, count=how_many).tolist()


def _check_size(found: int, expected: int) -> None:
    if found != expected:
        raise InputError(f"its array has {found:,} bytes where its extent needs {expected:,}")


def _pieces(stream: Any, counter: np.dtype, compressor: str | None, size: int) -> Iterator[bytes]:
    if not compressor:
        _check_size(_counts(stream, counter, 1)[0], size)
        yield from (stream.read(min(2**22, size - start)) for start in range(0, size, 2**22))
        return
    count, full, last = _counts(stream, counter, 3)
    _check_size((count - 1) * full + (last or full), size)
    for packed in _counts(stream, counter, count):
        yield _decompress(compressor, stream.read(packed), full)


def _decompress(compressor: str, packed: bytes, most: int) -> bytes:
    if compressor == "vtkLZ4DataCompressor":
        import imagecodecs

        return bytes(imagecodecs.lz4_decode(packed, out=most))
    if compressor not in ("vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise InputError(f"its compressor, {compressor}, is not supported")
    inflater: Any = zlib.decompressobj() if "ZLib" in compressor else lzma.LZMADecompressor()
    content = inflater.decompress(packed, most + 1)
    if not inflater.eof:
        raise InputError("its compressed data is truncated or damaged")
    return content
