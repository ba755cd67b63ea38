"""What the planes of a TIFF are: slices along z, or channels or times, which are no volume."""

import math
from xml.etree.ElementTree import Element

import tifffile

from sweep.errors import InputError
from sweep.io.formats import tiff_notes
from sweep.io.formats.axes import check_shape_is_given
from sweep.io.formats.numbering import MOST_CHANNELS
from sweep.io.formats.scan import Request
from sweep.volumes.wording import dimensions

_KINDS = {"C": "channels", "T": "times"}
_AS_TIFFFILE_SIGNS = "1.11a"
"""The version of ImageJ that tifffile claims to be. It calls any stack a composite unless it is told otherwise."""


def declared_depth(tiff: tifffile.TiffFile, described: Element | None, request: Request) -> tuple[int, tuple[str, ...]]:
    """How many slices the file's description gives, and any line for the record."""
    axes, are_channels = _declared_axes(tiff, described)
    lengths = [length for _, length in axes]
    if sum(length > 1 for length in lengths) > 1:
        raise InputError(f"it has {dimensions(lengths)} planes: several channels or times, not one volume")
    name, depth = max(axes, key=lambda axis: axis[1], default=("Z", 1))
    if depth == 1 or name not in _KINDS:
        return depth, ()
    # tifffile, for one, calls the first axis of a volume its channels unless it is told otherwise.
    if name == "T" or are_channels or depth <= MOST_CHANNELS:
        shape = depth, tiff.pages.first.imagelength, tiff.pages.first.imagewidth
        fault = f"it has {depth} {_KINDS[name]}, not a volume; save the one that you mean"
        check_shape_is_given(shape, None if request.one_slice else request.shape, fault, "they are slices along z")
    return depth, (f"took its {depth} planes, which it calls {_KINDS[name]}, as slices along z",)


def _declared_axes(tiff: tifffile.TiffFile, described: Element | None) -> tuple[list[tuple[str, int]], bool]:
    """Each axis apart from a plane's own, with its length, and whether more than the axis's name speaks of channels."""
    first = tiff.pages.first
    if imagej := tiff.imagej_metadata:
        lengths = [imagej.get(key, 1) for key in ("frames", "slices", "channels")]
        if math.prod(lengths) < imagej.get("images", 1):
            return [("Z", imagej["images"])], False
        modes = ("color",) if imagej.get("ImageJ") == _AS_TIFFFILE_SIGNS else ("color", "composite")
        return list(zip("TZC", lengths, strict=True)), imagej.get("mode") in modes
    if described is not None:
        lengths = [int(described.attrib[f"Size{name}"]) for name in "TZC"]
        lengths[2] //= first.samplesperpixel
        named = any(channel.get("Name") for channel in described.findall("{*}Channel"))
        return list(zip("TZC", lengths, strict=True)), named
    own = tiff_notes.own_description(tiff)
    lengths, names = own.get("shape", []), str(own.get("axes", "")).upper()
    names = names if len(names) == len(lengths) else "Z" * len(lengths)
    axes = [(name, length) for name, length in zip(names, lengths, strict=True) if length > 1]
    return axes[: len(axes) - sum(length > 1 for length in first.shape)], True
