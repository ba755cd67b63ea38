"""Formats that are recognised and cannot be read, each with the way out."""

from sweep.errors import InputError

_EXPORT = "export it as TIFF from the program that wrote it"
_FIJI = "open it in Fiji and save it as TIFF"
_VOXELISE = "it must be turned into voxels first"
_BY_SUFFIXES = {
    ".txrm .xrm": ("a Zeiss Xradia file of projections", "name the reconstructed .txm, or export it as TIFF"),
    ".czi .zvi": ("a Zeiss CZI or ZVI file", _FIJI),
    ".lif": ("a Leica LIF file", _FIJI),
    ".nd2": ("a Nikon ND2 file", _FIJI),
    ".oib .oir .vsi": ("an Olympus file", _FIJI),
    ".dm3 .dm4": ("a Gatan DigitalMicrograph file", _FIJI),
    ".isq .aim": ("a Scanco file", _FIJI),
    ".gdt .gad": ("a GeoDict file", "export it as raw"),
    ".vgl .vgarchive": ("a VGStudio project", "name its .vgi, or export the volume as raw or TIFF"),
    ".hx": ("an Avizo project", "name the .am file in its folder"),
    ".orsobject .orssession": ("a Dragonfly file", _EXPORT),
    ".stl .obj .ply .msh .vtp .vtu": ("a mesh", _VOXELISE),
    ".vtr .vts .pvti .vtm": ("a VTK grid that is not image data in one piece", "resample it to .vti in ParaView"),
    ".gif .webp .heic .jp2 .psd .svg .pdf": ("a picture in a format that is not read", "save it as PNG or TIFF"),
    ".xls .xlsx .ods": ("a spreadsheet", "save it as CSV"),
    ".7z .rar .zst": ("an archive of a kind that is not read", "unpack it yourself"),
    ".pkl .pickle .pt": ("a pickle, which is never loaded", "save the array with numpy.save"),
}
_BY_SUFFIX = {suffix: entry for suffixes, entry in _BY_SUFFIXES.items() for suffix in suffixes.split()}
_BY_SIGNATURE = {
    b"version https://git-lfs": ("a Git LFS pointer, not the data", "fetch that with `git lfs pull`"),
    b"<!doctype html": ("a web page, not the data", "download the file itself"),
    b"<html": ("a web page, not the data", "download the file itself"),
    b"\x0e\x03\x13\x01": ("an HDF4 file", "convert it with `h4toh5`"),
    b"zisrawfile": _BY_SUFFIX[".czi"],
    b"ctdata-header": _BY_SUFFIX[".isq"],
    b"%pdf-": _BY_SUFFIX[".pdf"],
}


def check_readable(suffix: str, start: bytes) -> None:
    opening = start.lstrip(b"\r\n ").lower()
    signed = next((entry for signature, entry in _BY_SIGNATURE.items() if opening.startswith(signature)), None)
    if entry := signed or _BY_SUFFIX.get(suffix):
        raise InputError(f"it is {entry[0]}; {entry[1]}")
