"""Unpacking zip, tar and single compressed files into a folder of our own, and never outside it."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sweep.errors import InputError
from sweep.volumes import limits

DECOMPRESSORS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".tgz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
ARCHIVE_SUFFIXES = (".zip", ".tar", *DECOMPRESSORS)
_PIECE = 2**22
_START = 2**20

StatedLength = Callable[[Path], int | None]
"""From a file that holds only its start, the most bytes that its header allows; None if that does not tell."""


def opened(path: Path) -> IO[bytes]:
    """The content of a file that may be compressed."""
    return DECOMPRESSORS.get(path.suffix.lower(), open)(path, "rb")


def uncompressed_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in DECOMPRESSORS else path


def beside(path: Path, own: str, other: str) -> Path | None:
    """The file with the suffix `other` that belongs to one with the suffix `own`. Either may be compressed."""
    plain = uncompressed_name(path)
    if plain.suffix.lower() != own:
        return None
    other = other.upper() if plain.suffix.isupper() else other
    names = (
        plain.with_suffix(other + packing) for packing in (path.suffix if plain != path else "", "", *DECOMPRESSORS)
    )
    return next(filter(Path.is_file, names), None)


def copy_stream(stream: Any, target: Path, at_most: int | None = None, written: int = 0) -> int:
    """Copy until the target has `at_most` bytes, of which `written` are there already. Returns how many it has."""
    with target.open("ab" if written else "wb") as file:
        while piece := stream.read(_PIECE if at_most is None else min(_PIECE, at_most - written)):
            limits.check_unpacked(written + len(piece), target.parent, written)
            written += file.write(piece)
    return written


def copy_stated(stream: Any, target: Path, stated_length: StatedLength) -> None:
    """Copy a file, but no further than its header allows."""
    if copy_stream(stream, target, _START) < _START:
        return
    length = stated_length(target)
    if length is None:
        copy_stream(stream, target, written=_START)
    elif length < _START or copy_stream(stream, target, length + 1, _START) > length:
        raise InputError(f"it unpacks to more than the {length:,} bytes that its stated shape and type allow")


def _place(name: str, folder: Path) -> Path:
    """Where a member goes. Only plain files are ever made, so no link can lead out of the folder."""
    parts = re.split(r"[/\\]", name)
    if ".." in parts or re.match(r"[/\\]|[A-Za-z]:", name):
        raise InputError(f"the member {name!r} points outside the archive")
    target = folder.joinpath(*parts)
    target.parent.mkdir(parents=True, exist_ok=True)
    return target


def _check_count(members: int) -> None:
    if members > limits.MAX_ARCHIVE_MEMBERS:
        raise InputError(f"it has more than the limit of {limits.MAX_ARCHIVE_MEMBERS:,} members; unpack it yourself")


def unzip(path: Path, folder: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        # No checksum covers the list of files, and a wrong length in one entry hides the next ones in its comment.
        if any(b"PK\x01\x02" in member.comment + member.extra for member in archive.infolist()):
            raise InputError("it is damaged: its list of files is not whole")
        members = [member for member in archive.infolist() if not member.filename.endswith(("/", "\\"))]
        _check_count(len(members))
        limits.check_unpacked(sum(member.file_size for member in members), folder)
        for member in members:
            if member.flag_bits & 1:
                raise InputError("it is protected by a password; unpack it yourself")
            with archive.open(member) as stream:
                copy_stream(stream, _place(member.filename, folder))


def _untar(stream: IO[bytes], folder: Path) -> None:
    written = 0
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        for count, member in enumerate(archive, start=1):
            _check_count(count)
            if (member.isfile() or member.islnk()) and (content := archive.extractfile(member)):
                limits.check_unpacked(written + member.size, folder, written)
                target = _place(member.name, folder)
                copy_stream(content, target)
                written += target.stat().st_size
        # tarfile takes a cut between members for the end, and gzip checks its sum only after the last byte.
        ending = stream.read(_PIECE)
        if not ending or ending.strip(b"\0"):
            raise InputError("it is truncated or damaged: the archive does not end where its members do")


def unpack(path: Path, suffix: str, folder: Path, stated_length: StatedLength) -> Path:
    """The folder that holds an archive's members, or the one file that was compressed."""
    if suffix == ".zip":
        unzip(path, folder)
        return folder
    with DECOMPRESSORS.get(suffix, open)(path, "rb") as stream:
        is_tar = suffix == ".tar" or stream.read(262)[257:] == b"ustar"
        stream.seek(0)
        if is_tar:
            _untar(stream, folder)
            return folder
        copy_stated(stream, folder / path.stem, stated_length)
    return folder / path.stem
