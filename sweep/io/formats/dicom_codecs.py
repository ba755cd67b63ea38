"""A plugin for pydicom that decodes every kind of JPEG with imagecodecs. Those that pydicom finds itself come first."""

import struct
from typing import Any

import imagecodecs
from pydicom import uid
from pydicom.pixels import get_decoder

_CODECS = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg_decode"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys((uid.JPEG2000Lossless, uid.JPEG2000), "jpeg2k_decode"),
    **dict.fromkeys((uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K), "jpeg2k_decode"),
}
_JPEG_2000_START = b"\xff\x4f\xff\x51"


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode_frame(content: bytes, runner: Any) -> bytes:
    # A damaged size would have the decoder fill the memory.
    if content.startswith(_JPEG_2000_START):
        right, bottom, left, top = struct.unpack_from(">4I", content, 8)
        if (bottom - top, right - left) != (runner.rows, runner.columns):
            raise ValueError("its JPEG 2000 has another size than its header")
    pixels = getattr(imagecodecs, _CODECS[runner.transfer_syntax])(content)
    return pixels.astype(f"<{pixels.dtype.kind}{runner.bits_allocated // 8}").tobytes()


def register() -> None:
    for syntax in _CODECS:
        get_decoder(syntax).add_plugin(__name__, (__name__, decode_frame.__name__))
