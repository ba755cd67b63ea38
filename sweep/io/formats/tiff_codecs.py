"""Whether a TIFF's compression has changed its values."""

import struct
from typing import Any

from tifffile import COMPRESSION

from sweep.io.formats.tiff_regions import read_sample
from sweep.io.labels import looks_blurred

JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_JPEG_2000 = (33003, 33004, 33005, 34712)
_WEBP = (34927, 50001)
# JPEG XR, JPEG XL, Jetraw and PixarLog.
_OTHERS = (22610, 34934, 50002, 52546, 48124, 32909)
_LERC_HEADER_BYTES = {3: 38, 4: 42, 5: 42, 6: 50}
_WAVELET = 13
"""Its place in the COD segment of JPEG 2000. The 9/7 wavelet, which rounds, is 0."""


def is_lossy(pages: list[Any]) -> bool:
    """The newer codecs can be exact too, and their headers may not tell. Then the values do."""
    if any(page.compression in JPEG for page in pages):
        return True
    page = pages[len(pages) // 2]
    if page.compression not in (*_JPEG_2000, *_WEBP, *_OTHERS, COMPRESSION.LERC):
        return False
    start = start_of_stream(page)
    if page.compression in _WEBP:
        return b"VP8L" not in start
    if start.startswith(b"Lerc2 ") and (offset := _LERC_HEADER_BYTES.get(start[6])):
        (largest_error,) = struct.unpack_from("<d", start, offset)
        return largest_error > (0 if page.dtype.kind == "f" else 0.5)
    is_irreversible = page.compression in _JPEG_2000 and coding_style(start)[_WAVELET:].startswith(b"\0")
    return is_irreversible or looks_blurred(read_sample(page))


def start_of_stream(page: Any) -> bytes:
    """Of the first piece that is stored."""
    start, count = next(filter(all, zip(page.dataoffsets, page.databytecounts, strict=True)))
    page.parent.filehandle.seek(start)
    return page.parent.filehandle.read(min(count, 4096))


def coding_style(stream: bytes) -> bytes:
    """A JPEG 2000 stream from its COD segment on; empty if it has none."""
    place = stream.find(b"\xff\x4f\xff\x51") + 2
    while 2 <= place < len(stream) - _WAVELET:
        if stream[place : place + 2] == b"\xff\x52":
            return stream[place:]
        place += 2 + int.from_bytes(stream[place + 2 : place + 4])
    return b""
