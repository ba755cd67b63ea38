"""Text as editors, spreadsheets and instruments save it."""

import math
import os
import re
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.volumes.limits import check_memory

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
"""Among all code pages, "5 µm" passes for Chinese. They differ only in letters, so another spoils no number."""


def _decoded(content: bytes) -> str:
    if content.isascii():
        return content.decode()
    from charset_normalizer import from_bytes

    # Tables are no prose. If more of them is judged as such, Cyrillic names make UTF-8 lose to Windows-1252.
    text = from_bytes(
        content, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    return content.decode("latin-1") if text is None else str(text)


def text_of(value: object) -> str:
    """An attribute as text, however its format keeps that."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    # h5py hands on the bytes that are not UTF-8, such as the µ of Windows, as surrogates.
    return _decoded(value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape"))


def decode_typed_text(content: bytes) -> str:
    """Text with plain newlines and no byte-order mark."""
    if "\0" in (text := _decoded(content)):
        raise InputError("it is not a text file; save it as CSV or plain text, in UTF-8")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def read_typed_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ending."""
    try:
        check_memory(4 * path.stat().st_size)
        return decode_typed_text(path.read_bytes())
    except OSError as error:
        raise InputError(error.strerror, subject=path) from None
    except InputError as error:
        raise error.about(path) from None


def typed_path(text: str, base: Path) -> Path:
    """A path relative to `base`, perhaps typed on Windows or starting with `~`."""
    literal = base / os.path.expanduser(text)
    return literal if "\\" not in text or literal.exists() else base / os.path.expanduser(text.replace("\\", "/"))
