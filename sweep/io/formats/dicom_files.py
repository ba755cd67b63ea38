"""One DICOM file, with or without its preamble: what it states of each frame, and their pixels."""

import contextlib
import functools
import warnings
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.filereader import read_dataset, read_preamble
from pydicom.pixels import get_decoder, iter_pixels

from sweep.errors import InputError
from sweep.io.formats import dicom_codecs
from sweep.io.formats.archives import copy_stated
from sweep.io.formats.raw import Inflating
from sweep.io.formats.scan import Scratch
from sweep.io.values import Coding
from sweep.volumes.wording import reading

dicom_codecs.register()

_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLSNearLossless, uid.JPEG2000, uid.HTJ2K)
_LONGEST_ELEMENT = 2**20
"""A longer one is read only if it is asked for. As many bytes may follow the pixels."""


@dataclass(frozen=True)
class DicomFile:
    name: str
    path: Path
    """Of the file or, if that is deflated, of its inflated copy."""
    syntax: uid.UID

    def pixels(self, indices: Sequence[int]) -> Iterator[np.ndarray]:
        frames = iter_pixels(self.path, indices=indices, transfer_syntax_uid=self.syntax)
        for _ in indices:
            with reading(self.name), warnings.catch_warnings(action="ignore"):
                frame = next(frames)
            yield frame


class Frame:
    """What is stated of one slice, by its own group, the groups' shared part, or the file."""

    def __init__(self, file: DicomFile, index: int, header: Any) -> None:
        own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
        groups = [*own, *header.get("SharedFunctionalGroupsSequence", [])]
        self.file, self.index = file, index
        self.places = [item for group in groups for entry in group if entry.VR == "SQ" for item in entry.value]
        self.places.append(header)
        self.position = self.get("ImagePositionPatient") if own or _count(header) == 1 else None
        self.lossy = file.syntax in _LOSSY or self.get("LossyImageCompression") == "01"

    def get(self, keyword: str, default: Any = None) -> Any:
        return next((value for place in self.places if (value := place.get(keyword)) not in (None, "")), default)

    def coding(self) -> Coding:
        padding = self.get("PixelPaddingValue")
        limit = self.get("PixelPaddingRangeLimit", padding)
        ends = [] if padding is None else [self._as_stored(padding), self._as_stored(limit)]
        missing = tuple(range(min(ends), max(ends) + 1)) if ends else ()
        if tables := self.get("ModalityLUTSequence"):
            count, start, _ = tables[0].LUTDescriptor
            entries = _entries(tables[0].LUTData, count % 2**16 or 2**16, self.file.syntax.is_little_endian)
            return Coding(missing=missing, table=_one_copy(entries), table_start=self._as_stored(start))
        return Coding(float(self.get("RescaleSlope", 1)), float(self.get("RescaleIntercept", 0)), missing)

    def _as_stored(self, value: int) -> int:
        """Writers often give a negative pixel value as an unsigned number."""
        return value - 2**16 if self.get("PixelRepresentation") == 1 and value >= 2**15 else value


def _entries(data: Any, count: int, is_little_endian: bool) -> bytes:
    """Of a look-up table, which holds numbers, words or single bytes."""
    if isinstance(data, bytes):
        data = np.frombuffer(data, "u1" if len(data) < 2 * count else "<u2" if is_little_endian else ">u2")
    if len(entries := np.ravel(data)[:count]) < count:
        raise InputError(f"it is damaged: its ModalityLUTSequence has {len(entries)} of {count} entries")
    return entries.astype("<u2").tobytes()


@functools.lru_cache(1)
def _one_copy(table: bytes) -> bytes:
    """Each slice repeats the table, which a worker is then sent only once."""
    return table


def _count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _pixel_bytes(header: Any) -> int:
    return _count(header) * header.Rows * header.Columns * header.BitsAllocated // 8


def _stated_syntax(file: BinaryIO) -> uid.UID | None:
    """Leaves the file where its data set starts. To get so far, `dcmread` would inflate it all in memory."""
    read_preamble(file, force=True)
    return read_dataset(file, False, True, stop_when=lambda tag, *_: tag.group != 2).get("TransferSyntaxUID")


def _header(source: Path | BinaryIO) -> Any:
    return pydicom.dcmread(source, defer_size=_LONGEST_ELEMENT, stop_before_pixels=True, force=True)


def stated_length(start: Path) -> int | None:
    # The header may be longer than this start, and break off anywhere.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"), start.open("rb") as file:
        if _stated_syntax(file) != uid.DeflatedExplicitVRLittleEndian:
            file.seek(0)
            size = _pixel_bytes(_header(file))
            # Compression can make noise larger.
            return file.tell() + 2 * size + _LONGEST_ELEMENT if file.read(8) else None
    return None


def frames_in(path: Path, scratch: Scratch) -> list[Frame]:
    with reading(name := path.name):
        with path.open("rb") as file:
            syntax = _stated_syntax(file)
            if syntax == uid.DeflatedExplicitVRLittleEndian:
                path, syntax = scratch.new_folder() / "inflated", uid.ExplicitVRLittleEndian
                copy_stated(Inflating(file, -zlib.MAX_WBITS), path, stated_length)
        header = _header(path)
        if "Rows" not in header:
            return []
        if header.get("SamplesPerPixel", 1) != 1:
            raise InputError("it is in colour; save it as grey values")
        if not syntax:
            implicit, little = header.original_encoding
            explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
            syntax = uid.ImplicitVRLittleEndian if implicit else explicit
        try:
            get_decoder(syntax)
        except NotImplementedError:
            raise InputError(f"its compression, {syntax.name}, is not supported; export it uncompressed") from None
        if (8 * _count(header) if syntax.is_compressed else _pixel_bytes(header)) > path.stat().st_size:
            raise InputError("it is truncated: it holds less data than its header describes")
        return [Frame(DicomFile(name, path, syntax), index, header) for index in range(_count(header))]
