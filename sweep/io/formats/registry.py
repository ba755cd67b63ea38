"""Which reader takes which file. A reader's libraries are imported only when it is needed."""

import importlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

from sweep.errors import InputError
from sweep.io.formats import folders
from sweep.io.formats.archives import ARCHIVE_SUFFIXES, unpack
from sweep.io.formats.scan import Request, Scan
from sweep.volumes.wording import setting


@dataclass(frozen=True)
class Format:
    module: str
    """A module of this package with `read(path, request) -> Scan`."""
    suffixes: tuple[str, ...]
    signature: bytes = rb"(?!)"
    """A pattern that the file's first bytes match."""
    has_datasets: bool = False


RAW = Format("raw", (".raw", ".bin", ".vol", ".img", ".ubc"))
TEXT = Format("plain_text", (".txt", ".dat", ".csv", ".tsv", ".asc"))
FORMATS = (
    Format("tiff", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]"),
    Format("pictures", (".png", ".bmp"), rb"\x89PNG"),
    Format("metaimage", (".mhd", ".mha"), rb"ObjectType\s*="),
    Format("nrrd_files", (".nrrd", ".nhdr"), rb"NRRD000"),
    Format("matlab", (".mat",), rb"MATLAB \d", has_datasets=True),
    Format("netcdf", (".nc", ".nc4", ".cdf"), rb"CDF[\1\2\5]", has_datasets=True),
    Format("hdf5", (".h5", ".hdf5", ".hdf", ".he5"), rb"\x89HDF", has_datasets=True),
    Format("npy", (".npy",), rb"\x93NUMPY"),
    Format("npz", (".npz",), has_datasets=True),
    Format("vtk_legacy", (".vtk",), rb"# vtk DataFile", has_datasets=True),
    Format("vtk_xml", (".vti",), rb"(<\?xml[^>]*>\s*)?<VTKFile", has_datasets=True),
    RAW,
    TEXT,
)
_BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}
_ARCHIVE_SIGNATURES = {b"PK\3\4": ".zip", b"\x1f\x8b\x08": ".gz"}
_MOST_NESTED_ARCHIVES = 3


def _read_with(module: str, source: object, request: Request) -> Scan:
    return importlib.import_module(f"{__package__}.{module}").read(source, request)


def read_scan(location: Path | str, request: Request, depth: int = 0) -> Scan:
    """Read a file, an archive, a folder, a glob, or the URL of a zarr store."""
    if isinstance(location, str) or folders.is_zarr(location):
        return _read_with("zarr_stores", location, request)
    if location.is_file():
        return _read_file(location, request, depth)
    if location.is_dir():
        strong = [suffix for suffix, each in _BY_SUFFIX.items() if each is not TEXT] + list(ARCHIVE_SUFFIXES)
        files, dataset = folders.volume_in(location, request.dataset, strong, TEXT.suffixes)
        request = replace(request, dataset=dataset)
    else:
        files = folders.stack_among(folders.matching_files(location))
    return _read_with("slices", files, request) if len(files) > 1 else read_scan(files[0], request, depth)


def _read_file(path: Path, request: Request, depth: int) -> Scan:
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise InputError("it is empty")
    suffix = path.suffix.lower()
    if suffix not in _BY_SUFFIX and suffix not in ARCHIVE_SUFFIXES:
        suffix = next((ending for mark, ending in _ARCHIVE_SIGNATURES.items() if start.startswith(mark)), suffix)
    if suffix in ARCHIVE_SUFFIXES:
        if depth == _MOST_NESTED_ARCHIVES:
            raise InputError(f"it nests archives more than {depth} deep")
        return read_scan(unpack(path, suffix, request.scratch.new_folder()), request, depth + 1)
    chosen = _format_of(suffix, start, request)
    if chosen is RAW and not request.shape and (header := folders.header_of(path)):
        return _read_file(header, request, depth)
    if request.offset and chosen is not RAW:
        raise InputError(f"{setting('offset')} applies only to raw files")
    if request.dataset and not chosen.has_datasets:
        raise InputError(f"it holds a single array, so {setting('dataset')} does not apply")
    return _read_with(chosen.module, path, request)


def _format_of(suffix: str, start: bytes, request: Request) -> Format:
    named = _BY_SUFFIX.get(suffix)
    if named not in (None, RAW, TEXT):
        # A MATLAB file is also valid HDF5, with its axes reversed.
        return _BY_SUFFIX[".mat"] if start.startswith(b"MATLAB ") else named
    if request.offset or (named is RAW and request.shape):
        return RAW
    if signed := next((each for each in FORMATS if re.match(each.signature, start)), None):
        return signed
    if named is not RAW and importlib.import_module(f"{__package__}.{TEXT.module}").looks_like_numbers(start):
        return TEXT
    if named or request.shape:
        return TEXT if named is TEXT and suffix != ".dat" else RAW
    known = " ".join(each.suffixes[0] for each in FORMATS)
    raise InputError(f"its format is none of {known} .zarr; if it is raw, give {setting('shape')}")
