"""Which reader takes which file. A reader's libraries are imported only when it is needed."""

import functools
import importlib
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

from sweep.errors import InputError
from sweep.io.formats import folders
from sweep.io.formats.archives import ARCHIVE_SUFFIXES, DECOMPRESSORS, beside, uncompressed_name, unpack
from sweep.io.formats.scan import Request, Scan
from sweep.io.formats.unreadable import check_readable
from sweep.volumes.wording import reading, setting


@dataclass(frozen=True)
class Format:
    module: str
    """A module of this package."""
    suffixes: tuple[str, ...]
    signature: bytes = rb"(?!)"
    """A pattern that the file's first bytes match."""
    has_datasets: bool = False
    is_plain: bool = False
    """Whether it is raw data after a header, which `offset` may skip instead."""
    is_bare: bool = False
    """Whether its arrays could not say so if their last axis were red, green and blue."""
    states_length: bool = False
    """Whether the module has a `stated_length`, which bounds unpacking."""
    reader: str = "read"
    """The module's function from a path and a `Request` to a `Scan`."""


RAW = Format("raw", (".raw", ".bin", ".vol", ".img", ".ubc"))
TEXT = Format("plain_text", (".txt", ".dat", ".csv", ".tsv", ".asc"), has_datasets=True)
DICOM = Format(
    "dicom", (".dcm", ".dicom", ".ima"), folders.DICOM_SIGNATURE, has_datasets=True, is_plain=True, states_length=True
)
NETCDF = Format("hdf5", (".nc", ".nc4", ".cdf"), rb"CDF[\1\2\5]", has_datasets=True)
AMIRA = Format("amira", (".am", ".amiramesh"), rb"# ?(AmiraMesh|Avizo)", has_datasets=True)
FORMATS = (
    Format("tiff", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]"),
    Format("pictures", (".png", ".bmp"), rb"\x89PNG"),
    Format("pictures", (".jpg", ".jpeg", ".pbm", ".pgm", ".ppm", ".pnm"), rb"\xff\xd8\xff[\xdb-\xee]", is_plain=True),
    Format("metaimage", (".mhd", ".mha"), rb"ObjectType\s*=", states_length=True),
    Format("nrrd_files", (".nrrd", ".nhdr"), rb"NRRD000", states_length=True),
    Format("matlab", (".mat",), rb"MATLAB \d", has_datasets=True, is_bare=True),
    NETCDF,
    Format("hdf5", (".h5", ".hdf5", ".hdf", ".he5"), rb"\x89HDF", has_datasets=True, is_bare=True),
    Format("npy", (".npy",), rb"\x93NUMPY", is_bare=True, states_length=True),
    Format("npy", (".npz",), has_datasets=True, is_bare=True, reader="read_npz"),
    Format("vtk", (".vtk",), rb"# vtk DataFile", has_datasets=True, reader="read_legacy"),
    Format("vtk", (".vti",), rb"(<\?xml[^>]*>\s*)?<VTKFile", has_datasets=True, reader="read_xml"),
    AMIRA,
    DICOM,
    Format("nifti", (".nii", ".hdr"), rb"(?s).{344}n\+1\0|.{4}n\+2\0", is_plain=True, states_length=True),
    Format("mrc", (".mrc", ".mrcs", ".ccp4"), rb"(?s).{208}MAP ", is_plain=True, states_length=True),
    Format("vgi", (".vgi",)),
    Format("txm", (".txm",)),
    Format("gslib", (".gslib", ".sgems", ".geoeas"), has_datasets=True),
    RAW,
    TEXT,
)
_BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}
_ARCHIVE_SIGNATURES = {b"PK\3\4": ".zip", b"\x1f\x8b\x08": ".gz"}
_MOST_NESTED_ARCHIVES = 3


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}")


def read_scan(location: Path | str, request: Request, depth: int = 0) -> Scan:
    """Read a file, an archive, a folder, a glob, or the URL of a zarr store."""
    if isinstance(location, str) or folders.is_zarr(location):
        scan = _module("zarr_stores").read(location, request)
        return replace(scan, is_bare=not any(scan.axis_names))
    if location.is_file():
        return _read_file(location, request, depth)
    if location.is_dir():
        files, dataset = folders.volume_in(location, request.dataset, (*_BY_SUFFIX, *ARCHIVE_SUFFIXES))
        request = replace(request, dataset=dataset)
    else:
        files = folders.stack_among(folders.matching_files(location))
    return _read_files(files, request, depth) if len(files) > 1 else read_scan(files[0], request, depth)


def _read_files(files: list[Path], request: Request, depth: int) -> Scan:
    """The parts of one volume, which either say themselves where they belong or are numbered slices."""
    kind = _BY_SUFFIX.get(files[0].suffix.lower(), RAW)
    if kind is DICOM or folders.is_dicom(files[0]):
        return _module("dicom").read_series(files, request)
    if kind is NETCDF and (scan := _module(kind.module).read_blocks(files, request)):
        return scan
    with reading(files[0].name):
        if kind.module == "tiff" and _module(kind.module).is_one_of_a_set(files[0]):
            return _read_file(files[0], request, depth)
    return _module("slices").read(files, request, functools.partial(_read_file, depth=depth))


def _recognise(path: Path, request: Request) -> Format | str:
    """Its format or, for an archive, the usual suffix of its kind."""
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise InputError("it is empty")
    suffix = path.suffix.lower()
    check_readable("" if request.shape else suffix, b"" if request.offset else start)
    if suffix not in _BY_SUFFIX and suffix not in ARCHIVE_SUFFIXES:
        suffix = next((ending for mark, ending in _ARCHIVE_SIGNATURES.items() if start.startswith(mark)), suffix)
    if beside(path, ".hdr", ".hdr") and suffix in DECOMPRESSORS:
        # Unpacked, it would no longer lie beside its data.
        return _BY_SUFFIX[".hdr"]
    return suffix if suffix in ARCHIVE_SUFFIXES else _format_of(suffix, start, request)


def _stated_length(request: Request, start: Path) -> int | None:
    chosen = _recognise(start, request)
    if chosen is RAW and request.shape:
        # With room for the widest type and a header, so that the error can offer them.
        return request.offset + math.prod(request.shape) * 8 + 2**20
    return _module(chosen.module).stated_length(start) if isinstance(chosen, Format) and chosen.states_length else None


def _header_of(data: Path) -> Path | None:
    plain = uncompressed_name(data)
    is_raw = plain == data or _BY_SUFFIX.get(plain.suffix.lower()) is RAW
    return (folders.header_of(plain) or beside(data, ".img", ".hdr")) if is_raw else None


def _read_file(path: Path, request: Request, depth: int) -> Scan:
    chosen = _recognise(path, request)
    may_be_data = chosen is RAW or path.suffix.lower() in DECOMPRESSORS
    if may_be_data and not request.shape and (header := _header_of(path)):
        return _read_file(header, request, depth)
    if isinstance(chosen, str):
        if depth == _MOST_NESTED_ARCHIVES:
            raise InputError(f"it nests archives more than {depth} deep")
        unpacked = unpack(path, chosen, request.scratch.new_folder(), functools.partial(_stated_length, request))
        return read_scan(unpacked, request, depth + 1)
    if request.offset and chosen not in (RAW, AMIRA):
        raise InputError(f"{setting('offset')} applies only to raw files")
    if request.dataset and not chosen.has_datasets:
        raise InputError(f"it holds a single array, so {setting('dataset')} does not apply")
    scan = getattr(_module(chosen.module), chosen.reader)(path, request)
    return replace(scan, is_bare=chosen.is_bare)


def _format_of(suffix: str, start: bytes, request: Request) -> Format:
    named = _BY_SUFFIX.get(suffix)
    if re.match(AMIRA.signature, start):
        return AMIRA
    if named and named.is_plain and request.offset:
        return RAW
    if named not in (None, RAW, TEXT):
        # A MATLAB file is also valid HDF5, with its axes reversed.
        return _BY_SUFFIX[".mat"] if start.startswith(b"MATLAB ") else named
    if request.offset or (named is RAW and request.shape):
        return RAW
    if signed := next((each for each in FORMATS if re.match(each.signature, start)), None):
        return signed
    if named is not RAW and _module(TEXT.module).looks_like_numbers(start):
        return TEXT
    if named or request.shape:
        return TEXT if named is TEXT and suffix != ".dat" else RAW
    known = " ".join(each.suffixes[0] for each in FORMATS)
    raise InputError(f"its format is none of {known} .zarr; if it is raw, give {setting('shape')}")
