"""The stored samples of a TIFF's page: reading only the tiles or strips that hold a part, and what codecs do to them.

The scanners of whole slides differ in their colours, and in the tiles that they leave out.
"""

import contextlib
import itertools
import logging
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from sweep.errors import InputError
from sweep.io.colours import looks_blurred
from sweep.io.rims import Box, largest_box
from sweep.volumes.limits import check_memory

_LARGE_PAGE = 4096**2
_BAND_PIXELS = 2**22
_WINDOW = 128
_FAX, _APERIO = (2, 3, 4), (33003, 33005)
_END_OF_JPEG, _START_OF_JPEG_2000 = b"\xff\xd9", b"\xff\x4f\xff\x51"

JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_JPEG_2000 = (33003, 33004, 33005, 34712)
_WEBP = (34927, 50001)
# JPEG XR, JPEG XL, Jetraw and PixarLog.
_OTHERS = (22610, 34934, 50002, 52546, 48124, 32909)
_LERC_HEADER_BYTES = {3: 38, 4: 42, 5: 42, 6: 50}
_WAVELET = 13
"""Its place in the COD segment of JPEG 2000. The 9/7 wavelet, which rounds, is 0."""

_COLOUR_TRANSFORM = 8
"""Its place in the COD segment of JPEG 2000."""


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tifffile.TiffFile]:
    # tifffile logs damage and carries on. The reader finds that damage itself, and says so in one line.
    def silence(record: logging.LogRecord) -> bool:
        return False

    tifffile.logger().addFilter(silence)
    try:
        with tifffile.TiffFile(path, _multifile=False) as tiff:
            yield tiff
    finally:
        tifffile.logger().removeFilter(silence)


def is_large(page: Any) -> bool:
    """Whether it is never read whole only to learn what it holds."""
    return page.imagelength * page.imagewidth > _LARGE_PAGE


def is_slide(page: Any) -> bool:
    return page.is_svs or page.is_ndpi or page.software.startswith("Philips")


def may_omit_tiles(page: Any) -> bool:
    return page.is_tiled and is_slide(page)


def piece_of(page: Any) -> tuple[int, int]:
    """The rows and columns that are read at once: a tile, a strip, or a row of a page that is stored plainly."""
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return 1 if page.is_final else min(page.rowsperstrip, page.imagelength), page.imagewidth


def _groups(indices: np.ndarray, size: int) -> Iterator[tuple[int, slice]]:
    """Each piece of that size in which some of the ordered indices lie, and which of them do."""
    pieces = indices // size
    starts = np.flatnonzero(np.diff(pieces, prepend=-1)).tolist()
    for start, stop in itertools.pairwise([*starts, len(indices)]):
        yield int(pieces[start]), slice(start, stop)


def bands(page: Any, rows: np.ndarray) -> list[slice]:
    """Cuts `rows` into runs of whole pieces that are small enough to work on."""
    height = piece_of(page)[0]
    return [band for _, band in _groups(rows, height * max(1, _BAND_PIXELS // (height * page.imagewidth)))]


def _taken(array: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    def cut(indices: np.ndarray) -> Any:
        return slice(indices[0], indices[-1] + 1) if indices[-1] - indices[0] == len(indices) - 1 else indices

    return array[cut(rows)][:, cut(columns)]


def _is_cut_short(page: Any, packed: bytes, index: int, full: tuple[int, int], inside: tuple[int, int]) -> bool:
    """Decoders fill up such a piece in silence. One at the image's edge may hold only the part `inside`."""
    if page.compression == COMPRESSION.JPEG:
        return not page.jpegheader and _END_OF_JPEG not in packed
    if page.compression in _FAX:
        # These codes state no length. But what follows a whole piece does not change it.
        return not np.array_equal(*(page.decode(packed + more, index)[0] for more in (b"", b"\xff" * 64)))
    if page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS:
        return False
    samples = page.shaped[-1]
    if page.compression != COMPRESSION.NONE:
        ordered = imagecodecs.bitorder_decode(packed) if page.fillorder == tifffile.FILLORDER.LSB2MSB else packed
        room = math.prod(full) * samples * page.dtype.itemsize
        packed = tifffile.TIFF.DECOMPRESSORS[page.compression](ordered, out=room)
    bits = sum(page.bitspersample) if isinstance(page.bitspersample, tuple) else samples * page.bitspersample
    whole, trimmed, least = (rows * -(-columns * bits // 8) for rows, columns in (full, (inside[0], full[1]), inside))
    length = memoryview(packed).nbytes
    return length < whole and length not in (trimmed, least) if page.is_tiled else length < least


def read_region(page: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The samples at these rows and columns, as (y, x, sample)."""
    separate, _, height, width, interleaved = page.shaped
    samples = np.empty((len(rows), len(columns), separate, interleaved), page.dtype)
    file = page.parent.filehandle
    if page.is_final and page.bitspersample == 8 * page.dtype.itemsize:
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        mapped = np.memmap(file.path, dtype, "r", page.dataoffsets[0], (separate, height, width, interleaved))
        for plane in range(separate):
            samples[:, :, plane] = _taken(mapped[plane], rows, columns)
        return samples.reshape(len(rows), len(columns), -1)
    if page.compression in _APERIO:
        # The codec restores subsampled chroma itself, which older releases of tifffile do not expect.
        page.subsampling = (1, 1)
    high, wide = (page.tilelength, page.tilewidth) if page.is_tiled else (min(page.rowsperstrip, height), width)
    check_memory(2 * high * wide * interleaved * page.dtype.itemsize)
    down, across = -(-height // high), -(-width // wide)
    for plane, (y, ys), (x, xs) in itertools.product(range(separate), _groups(rows, high), _groups(columns, wide)):
        index = (plane * down + y) * across + x
        start, count = page.dataoffsets[index], page.databytecounts[index]
        if not (start and count) and may_omit_tiles(page):
            # Bare glass is white.
            samples[ys, xs, plane] = 2**page.bitspersample - 1
            continue
        file.seek(start)
        packed, inside = file.read(count), (min(high, height - y * high), min(wide, width - x * wide))
        if not (start and count) or _is_cut_short(page, packed, index, (high, wide), inside):
            raise InputError(f"it is damaged: the data from row {y * high} of plane {page.index + 1} is cut short")
        piece = page.decode(packed, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0][0]
        samples[ys, xs, plane] = _taken(piece, rows[ys] - y * high, columns[xs] - x * wide)
    return samples.reshape(len(rows), len(columns), -1)


def read_sample(page: Any) -> np.ndarray:
    """A small page whole, or nine windows of a large one, side by side."""

    def some(length: int) -> np.ndarray:
        if not is_large(page) or length <= 4 * _WINDOW:
            return np.arange(length)
        return (length * np.arange(1, 4)[:, None] // 4 + np.arange(_WINDOW)).ravel()

    return read_region(page, some(page.imagelength), some(page.imagewidth))


def is_lossy(pages: list[Any]) -> bool:
    """The newer codecs can be exact too, and their headers may not tell. Then the values do."""
    if any(page.compression in JPEG for page in pages):
        return True
    page = pages[len(pages) // 2]
    if page.compression not in (*_JPEG_2000, *_WEBP, *_OTHERS, COMPRESSION.LERC):
        return False
    start = _start_of_stream(page)
    if page.compression in _WEBP:
        return b"VP8L" not in start
    if start.startswith(b"Lerc2 ") and (offset := _LERC_HEADER_BYTES.get(start[6])):
        (largest_error,) = struct.unpack_from("<d", start, offset)
        return largest_error > (0 if page.dtype.kind == "f" else 0.5)
    is_irreversible = page.compression in _JPEG_2000 and _coding_style(start)[_WAVELET:].startswith(b"\0")
    return is_irreversible or looks_blurred(read_sample(page))


def _start_of_stream(page: Any) -> bytes:
    """Of the first piece that is stored."""
    start, count = next(filter(all, zip(page.dataoffsets, page.databytecounts, strict=True)))
    page.parent.filehandle.seek(start)
    return page.parent.filehandle.read(min(count, 4096))


def _coding_style(stream: bytes) -> bytes:
    """A JPEG 2000 stream from its COD segment on; empty if it has none."""
    place = stream.find(_START_OF_JPEG_2000) + 2
    while 2 <= place < len(stream) - _WAVELET:
        if stream[place : place + 2] == b"\xff\x52":
            return stream[place:]
        place += 2 + int.from_bytes(stream[place + 2 : place + 4])
    return b""


def aperio_stays_ycbcr(page: Any) -> bool | None:
    """Whether Aperio's JPEG 2000 is still YCbCr once decoded; None for other pages.

    Its compression number tells, whatever the photometric tag says. But the decoder takes subsampled chroma for YCbCr,
    and converts that itself.
    """
    if page.compression == COMPRESSION.APERIO_JP2000_RGB and page.is_svs:
        return False
    if page.compression != COMPRESSION.APERIO_JP2000_YCBC or page.samplesperpixel < 3:
        return None
    stream = _start_of_stream(page)
    # In the SIZ segment, each of the components has its precision and its two steps.
    components = stream[stream.find(_START_OF_JPEG_2000) + 42 :][:9]
    if {*components[1::3], *components[2::3]} != {1}:
        return False
    # Other writers use the number for RGB, which the stream then says that it has transformed.
    return (
        page.is_svs or page.photometric == PHOTOMETRIC.YCBCR or not any(_coding_style(stream)[_COLOUR_TRANSFORM:][:1])
    )


def scanned_box(page: Any) -> Box | None:
    """The largest box without a tile that was left out, as bare glass is. None if there are no such tiles."""
    if not may_omit_tiles(page) or (present := np.logical_and(page.dataoffsets, page.databytecounts)).all():
        return None
    down, across = -(-page.imagelength // page.tilelength), -(-page.imagewidth // page.tilewidth)
    rows, columns = largest_box(present[: down * across].reshape(down, across))
    return (
        slice(rows.start * page.tilelength, min(rows.stop * page.tilelength, page.imagelength)),
        slice(columns.start * page.tilewidth, min(columns.stop * page.tilewidth, page.imagewidth)),
    )
