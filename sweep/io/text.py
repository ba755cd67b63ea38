"""Text as editors and spreadsheets save it."""

import codecs
import os
import re
from pathlib import Path

from sweep.errors import InputError
from sweep.volumes.limits import check_memory

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Mostly-ASCII text in UTF-16 has a zero in every other byte.
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def decode_typed_text(content: bytes) -> str:
    """Text with plain newlines and no byte-order mark.

    What is neither marked nor UTF-8 is read as Windows-1252. Code pages differ only in letters, so a wrong guess can
    spoil a name but no number.
    """
    marked = _marked_encoding(content)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"it starts as {marked} text but is damaged at byte {error.start}") from None
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("it is not a text file" + ("; save it as CSV or plain text" if text[:2] == "PK" else ""))
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def read_typed_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ending."""
    try:
        check_memory(4 * path.stat().st_size)
        return decode_typed_text(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def typed_path(text: str, base: Path) -> Path:
    """A path relative to `base`, perhaps typed on Windows or starting with `~`."""
    literal = base / os.path.expanduser(text)
    return literal if "\\" not in text or literal.exists() else base / os.path.expanduser(text.replace("\\", "/"))
