"""Finding the volume in a folder, an unpacked archive or a glob."""

import difflib
import glob
import itertools
import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

from sweep.errors import InputError
from sweep.io.formats.archives import beside
from sweep.io.formats.slices import pattern_of, without_numbers
from sweep.io.formats.unreadable import check_readable
from sweep.volumes.wording import first_few, reading, setting

logger = logging.getLogger(__name__)

DICOM_SIGNATURE = rb"(?s).{128}DICM|(?:[\2\x08]\0|\0\x08).{4,1000}?1\.2\.840\.10008\."
"""Without a preamble, a file starts with a tag of group 2 or 8, and soon names a UID of the standard."""

_PICTURES = (".png", ".bmp", ".tif", ".tiff")
_PREVIEWS = (".jpg", ".jpeg", ".pbm", ".pgm", ".ppm", ".pnm")
_TEXTS = (".txt", ".dat", ".csv", ".tsv", ".asc")
# These lie beside a volume as often as they are one: previews, notes, and copies that were exported.
_ASIDES = (*_PREVIEWS, *_TEXTS, ".hdr", ".vgi", ".am", ".nii", ".mrc", ".gslib", ".dcm")
_HEADER_SUFFIXES = (".mhd", ".nhdr")
_DATA_SUFFIXES = (".raw", ".gz", ".bin", ".img")
_DEEPEST_FOLDER = 8


def is_zarr(path: Path) -> bool:
    marked = any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))
    return marked or (path.suffix == ".zarr" and path.is_dir())


def header_of(raw: Path) -> Path | None:
    """The header beside a raw file, if it names that file."""
    for header in (raw.with_suffix(suffix) for suffix in (*_HEADER_SUFFIXES, ".vgi")):
        if header.is_file() and raw.name.encode() in header.read_bytes():
            return header
    return analyze if raw.suffix == ".img" and (analyze := raw.with_suffix(".hdr")).is_file() else None


def is_dicom(path: Path) -> bool:
    """Scanners often give these files no suffix, or a number for one."""
    if not re.fullmatch(r"|\.(dcm|dicom|ima|\d+)", path.suffix.lower()) or path.name == "DICOMDIR" or path.is_dir():
        return False
    with path.open("rb") as file:
        return bool(re.match(DICOM_SIGNATURE, file.read(1024))) or path.suffix.lower() == ".dcm"


def _is_hidden(path: Path) -> bool:
    return path.name.startswith(".") or path.name == "__MACOSX"


def matching_files(pattern: Path) -> list[Path]:
    # Brackets in the part that exists are names, not patterns.
    root = next(parent for parent in pattern.parents if parent.is_dir())
    rest = str(pattern.relative_to(root))
    if files := [root / name for name in sorted(glob.glob(rest, root_dir=root, recursive=True))]:
        return files
    if re.search(r"[*?]", rest):
        raise InputError(f"no file in {root} matches")
    names = {path.name.lower(): path.name for path in root.iterdir()}
    nearest = difflib.get_close_matches(Path(rest).parts[0].lower(), names, n=1)
    offer = f". Did you mean {names[nearest[0]]!r}?" if nearest else ""
    raise InputError(f"there is no such file or folder in {root}{offer}")


def _files_in(folder: Path, suffixes: Collection[str], depth: int = 0) -> Iterator[Path]:
    """The folder's own volume files or, only if it has none, those of its subfolders."""
    entries = sorted(path for path in folder.iterdir() if not _is_hidden(path))
    own = [path for path in entries if (is_zarr(path) if path.is_dir() else path.suffix.lower() in suffixes)]
    own += [path for path in entries if ".dcm" in suffixes and path.suffix.lower() not in suffixes and is_dicom(path)]
    yield from own
    lone_picture = len(own) == 1 and own[0].suffix.lower() in (*_PICTURES, *_PREVIEWS)
    if (not own or lone_picture) and depth < _DEEPEST_FOLDER:
        for subfolder in (path for path in entries if path.is_dir() and path not in own):
            yield from _files_in(subfolder, suffixes, depth + 1)


def _candidates(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """The files that may be the volume. Asides count only where there is nothing else, or they are plainly more."""
    files = [path for path in _files_in(folder, set(suffixes) - set(_ASIDES)) if not beside(path, ".hdr", ".img")]
    if any(path.suffix.lower() in _HEADER_SUFFIXES for path in files):
        return [path for path in files if path.suffix.lower() not in _DATA_SUFFIXES]
    if len(files) > 1 or (files and files[0].suffix.lower() not in _PICTURES):
        return files
    volumes = list(_files_in(folder, set(_ASIDES) - {*_PREVIEWS, *_TEXTS, ".hdr"}))
    if files and files[0].suffix.lower().startswith(".tif"):
        return files + [path for path in volumes if is_dicom(path)]
    previews, texts = list(_files_in(folder, _PREVIEWS)), list(_files_in(folder, _TEXTS))
    stack = next((each for each in (previews, texts) if each and _is_stack(_series(each)[0])), [])
    return volumes + files if volumes else stack + files or texts or previews


def _is_stack(series: list[Path]) -> bool:
    """Numbered logs and notes are none."""
    with series[0].open("rb") as file:
        is_prose = series[0].suffix.lower() in _TEXTS and re.search(rb"[A-Za-z]{2}", file.read(4096))
    return len(series) > 2 and not is_prose


def volume_in(folder: Path, dataset: str | None, suffixes: Collection[str]) -> tuple[list[Path], str | None]:
    """One file or the parts of one volume, and what is left of `dataset` once it has named a member."""
    parts = Path(dataset or "").parts
    for count in range(len(parts), 0, -1):
        member = Path(*parts[:count])
        if not member.is_absolute() and ".." not in parts and ((folder / member).exists() or "*" in member.name):
            return [folder / member], "/".join(parts[count:]) or None
    files = _candidates(folder, suffixes)
    if not files:
        for path in sorted(folder.iterdir()):
            with reading(path.name):
                check_readable(path.suffix.lower(), b"")
        raise InputError("it holds no volume and no slices")
    if len(files) == 1:
        return files, dataset
    if stack := _main_series(files):
        return stack, dataset
    names = [str(series[0].relative_to(folder)) for series in _series(files)]
    example = setting("dataset", pattern_of([str(path.relative_to(folder)) for path in _series(files)[0]]))
    raise InputError(f"it holds several volumes or series ({first_few(names)}). Choose one, as in {example}")


def stack_among(files: list[Path]) -> list[Path]:
    """The one file, or the slices, that a glob matches."""
    if len(files) == 1:
        return files
    files = [path for path in files if path.is_file()] or files
    pictures = [path for path in files if path.suffix.lower() in _PICTURES]
    if stack := _main_series(pictures if len(pictures) > 1 else files):
        return stack
    raise InputError(
        f"it matches no single numbered series of slices: {first_few(path.name for path in files)}. "
        "Narrow the pattern; in a study, separate 2D images are a list of paths"
    )


def _series(files: list[Path]) -> list[list[Path]]:
    """Files grouped by their names apart from the numbers, longest series first. DICOM sorts itself."""
    groups = defaultdict(list)
    for path in files:
        name = without_numbers(path.name.lower()).replace(".tiff", ".tif")
        groups[path if path.is_dir() else path.parent / ("DICOM" if is_dicom(path) else name)].append(path)
    return sorted(groups.values(), key=len, reverse=True)


def _main_series(files: list[Path]) -> list[Path]:
    """The longest series, if all else is plainly stray."""
    main, *others = _series(files) or [[]]
    strays = list(itertools.chain(*others))
    size = sum(path.stat().st_size for path in main)
    rivals = [
        path for path in strays if path.suffix.lower() in _HEADER_SUFFIXES or path.stat().st_size > max(size, 2**20)
    ]
    if len(main) < 2 or rivals or (others and len(others[0]) > max(1, len(main) // 10)):
        return []
    if strays:
        logger.info("not part of the %d slices, and ignored: %s", len(main), first_few(path.name for path in strays))
    return main
