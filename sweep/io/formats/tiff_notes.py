"""What a TIFF's description and tags state of its voxels: their size, and how stored values give real ones."""

import contextlib
import json
import math
from typing import Any

import tifffile

from sweep.io.spacing import Spacing, spacing_from_attributes
from sweep.io.values import Coding
from sweep.volumes.units import micrometres_per

_UNIT_OF_RESOLUTION = {3: "cm", 4: "mm", 5: "um"}
_INCH = 25400
_FINEST_PRINT = 1200
_STRAIGHT_LINE = 0


def own_description(tiff: tifffile.TiffFile) -> dict[str, Any]:
    """The JSON that tifffile writes."""
    with contextlib.suppress(ValueError):
        return json.loads(tiff.pages.first.shaped_description or "")
    return {}


def _is_for_printing(pixel: float | None, unit: str) -> bool:
    """Dots per inch are a setting for printers, also when ImageJ shows them as a scale or they are per centimetre."""
    size = micrometres_per(unit)
    if not pixel or size not in (_INCH, 1e4):
        return False
    dots = _INCH / (pixel * size)
    return round(dots) <= _FINEST_PRINT if size == _INCH else round(dots) in (72, 96, 150, 300, 600)


def spacing_of(tiff: tifffile.TiffFile, page: Any) -> Spacing:
    fractions = [page.tags.valueof(tag, (0, 1)) for tag in ("YResolution", "XResolution")]
    pixel = [float(f"{units / count:.7g}") if count else None for count, units in fractions]
    described = tiff.imagej_metadata or own_description(tiff)
    depth = depth if isinstance(depth := described.get("spacing"), int | float) else None
    if unit := described.get("unit"):
        if _is_for_printing(pixel[1], str(unit)) and not math.isclose(depth or 0, pixel[1] or 0, rel_tol=1e-3):
            return Spacing()
        if "voxel_size" not in described:
            return Spacing.stated(
                [depth, *pixel], [str(described.get(key, unit)) for key in ("zunit", "yunit", "unit")]
            )
    named = {key: value for key, value in own_description(tiff).items() if key != "spacing" or isinstance(value, list)}
    if (stated := spacing_from_attributes(named, (2, 2, 2))).lengths:
        return stated
    if page.is_sis and (olympus := tiff.sis_metadata or {}).get("pixelsizex", 1) != 1:
        return Spacing.stated([None, olympus.get("pixelsizey"), olympus["pixelsizex"]], "m")
    if tiff.is_imagej and page.resolutionunit == tifffile.RESUNIT.NONE:
        # A scale without a unit still tells whether the voxels are cubes.
        return Spacing.stated([depth, *pixel])
    unit = _UNIT_OF_RESOLUTION.get(page.resolutionunit)
    if not unit or not pixel[1] or (unit == "cm" and pixel[1] > 0.02) or _is_for_printing(pixel[1], unit):
        return Spacing()
    return Spacing.stated([None, *pixel], unit)


def coding_of(tiff: tifffile.TiffFile, page: Any) -> Coding:
    """ImageJ keeps signed 16 bits, and any other calibration, as a straight line. GDAL marks missing values."""
    imagej, no_data = tiff.imagej_metadata or {}, page.tags.valueof("GDAL_NODATA")
    missing = () if no_data is None else (float(no_data),)
    if imagej.get("cf") == _STRAIGHT_LINE:
        return Coding(imagej.get("c1", 1), imagej.get("c0", 0), missing)
    return Coding(missing=missing)


def remark_on(tiff: tifffile.TiffFile, page: Any) -> str:
    if (tiff.imagej_metadata or {}).get("cf", _STRAIGHT_LINE) != _STRAIGHT_LINE:
        return "values are as stored, without ImageJ's calibration curve"
    if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
        return "values are as stored, and viewers show 0 as white"
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        return f"values are indices into a palette, which shows 0 as #{palette_of(page)[0].tobytes().hex()}"
    return ""


def palette_of(page: Any) -> Any:
    """Red, green and blue bytes for each index."""
    return (page.colormap >> (8 if page.colormap.max() > 255 else 0)).T.astype("u1")
