"""VTK XML image data (.vti): text, base64 or raw, inline or appended, compressed or not."""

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
from sweep.io.formats.numbers import text_array
from sweep.io.formats.raw import raw_array
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.formats.vtk_legacy import MASKS, cells_between, check_direction, check_mask, unpacked_bits
from sweep.io.spacing import Spacing
from sweep.volumes.limits import check_unpacked
from sweep.volumes.phases import from_header

_Document = tuple[ElementTree.Element, int, str]


class _Base64:
    """Reads the bytes of base64 text, in which VTK pads a header and its data separately."""

    def __init__(self, text: Any) -> None:
        self.text, self.spare = text, b""

    def read(self, size: int) -> bytes:
        while len(self.spare) < size and (letters := self.text.read(-(-(size - len(self.spare)) // 3) * 4)):
            self.spare += b"".join(base64.b64decode(run, validate=True) for run in re.findall(rb"[^=]+=*", letters))
        content, self.spare = self.spare[:size], self.spare[size:]
        return content


def _parse(path: Path) -> _Document:
    """The XML without its appended data, where that starts, and its encoding."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        appended = content.find(b"<AppendedData")
        if appended < 0:
            return ElementTree.fromstring(content[:]), 0, ""
        start = content.find(b"_", appended) + 1
        encoding = "raw" if b"raw" in content[appended:start] else "base64"
        return ElementTree.fromstring(content[:appended] + b"</VTKFile>"), start, encoding


def read(path: Path, request: Request) -> Scan:
    document = _parse(path)
    root = document[0]
    image, pieces = root.find("ImageData"), root.findall("ImageData/Piece")
    if image is None or len(pieces) != 1 or pieces[0].attrib["Extent"].split() != image.attrib["WholeExtent"].split():
        raise InputError("it is not VTK image data in one piece")
    extent = [int(word) for word in image.attrib["WholeExtent"].split()]
    points = tuple(extent[axis + 1] - extent[axis] + 1 for axis in (4, 2, 0))
    check_direction(image.get("Direction", "").split(), points)
    arrays = {
        element.get("Name", ""): (shape, element)
        for place, shape in (("PointData", points), ("CellData", cells_between(points)))
        for element in pieces[0].findall(f"{place}/DataArray")
        if element.get("NumberOfComponents", "1") == "1"
    }
    for mask in MASKS.keys() & arrays.keys():
        check_mask(mask, _values(path, document, *arrays[mask], request))
    shapes = {name: array[0] for name, array in arrays.items() if not name.startswith("vtk")}
    in_micrometres = image.find("FieldData/DataArray[@Name='micrometres_per_unit']") is not None
    spacing = Spacing.stated(image.get("Spacing", "").split()[::-1], "um" if in_micrometres else None)
    shape, chosen = arrays[choose_array(shapes, request.dataset)]
    return Scan(
        _values(path, document, shape, chosen, request),
        spacing,
        one_is_pore=chosen.get("pore_value") == "1",
        phases=from_header(chosen.get("phase_names")),
    ).with_period(chosen.get("period"))


def _values(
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
    return unpacked_bits(decoded.read_bytes(), shape) if bits else raw_array(decoded, shape, dtype)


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
