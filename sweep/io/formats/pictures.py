"""One PNG, BMP, JPEG or PBM/PGM/PPM picture."""

import contextlib
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, ImageOps

from sweep.errors import InputError
from sweep.io import colour_spaces, microscopes, rims
from sweep.io.colours import is_colour, values_of
from sweep.io.formats.scan import Request, Scan
from sweep.volumes.limits import check_memory

_FORMATS = ("PNG", "BMP", "TIFF", "JPEG", "PPM")
_LOSSY = ("JPEG", "MPO")
_LOSSY_IN_TIFF = ("jpeg", "tiff_jpeg", "webp")
_PNG_DEPTH = 24


@dataclass(frozen=True)
class _Picture:
    pixels: np.ndarray
    """(y, x, channel): a grey or an index, RGB or CMYK, without any alpha."""
    palette: np.ndarray | None
    profile: bytes | None
    kind: str | None
    lossy: bool
    opaque: rims.Box | None
    has_alpha: bool


def _open(path: Path) -> _Picture:
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        try:
            with Image.open(path, formats=_FORMATS) as picture:
                picture.verify()
        except Image.DecompressionBombError:
            raise InputError("it has too many pixels for this format; save it as TIFF") from None
        with Image.open(path, formats=_FORMATS) as picture:
            check_memory(8 * picture.width * picture.height)
            # A camera's further frames are previews.
            if getattr(picture, "n_frames", 1) > 1 and picture.format not in _LOSSY:
                raise InputError("it has several frames; save them as slices or as one TIFF")
            if picture.format in _LOSSY:
                ImageOps.exif_transpose(picture, in_place=True)
            return _decoded(picture, path)


def _decoded(picture: Image.Image, path: Path) -> _Picture:
    pixels = np.atleast_3d(np.asarray(picture.convert("RGB") if picture.mode in ("YCbCr", "LAB") else picture))
    channels = 4 if picture.mode == "CMYK" else 3 if pixels.shape[2] >= 3 else 1
    if picture.format == "PNG" and channels == 3 and (content := path.read_bytes())[_PNG_DEPTH] == 16:
        # Pillow keeps only 8 bits of each channel.
        pixels = imagecodecs.png_decode(content)[..., : pixels.shape[2]]
        channels = 3 if pixels.shape[2] >= 3 else 1
    opaque, keyed = rims.box_of(pixels[..., channels:]), "transparency" in picture.info
    if keyed and picture.mode in ("P", "L", "RGB") and pixels.itemsize == 1:
        # Where one value is shown as transparent all over the picture, it is a label.
        with contextlib.suppress(InputError):
            opaque = rims.box_of(np.asarray(picture.convert("RGBA"))[..., 3:])
    return _Picture(
        pixels[..., :channels],
        np.array(picture.getpalette(), np.uint8).reshape(-1, 3) if picture.mode == "P" else None,
        picture.info.get("icc_profile"),
        picture.format,
        picture.format in _LOSSY or picture.info.get("compression") in _LOSSY_IN_TIFF,
        opaque,
        keyed or pixels.shape[2] > channels,
    )


def _in_srgb(pixels: np.ndarray, profile: bytes | None, box: rims.Box) -> np.ndarray:
    if (
        profile
        and colour_spaces.has_own_colours(profile, pixels.shape[2])
        and colour_spaces.follows_profile(pixels[box])
    ):
        return colour_spaces.from_profile(pixels, profile)
    return colour_spaces.from_cmyk(pixels) if pixels.shape[2] == 4 else pixels


def _as_stored(path: Path, pixels: np.ndarray) -> np.ndarray:
    """Pillow stretches a PGM to the full range of its type, which would change its labels."""
    with path.open("rb") as file:
        words = re.sub(rb"#[^\r\n]*", b"", file.read(4096)).split()
    if words[0] not in (b"P2", b"P5"):
        return pixels
    largest = int(words[3])
    full, dtype = (255, np.uint8) if largest < 256 else (65535, np.uint16)
    return np.rint(pixels * (largest / full)).astype(dtype)


def read(path: Path, request: Request) -> Scan:
    picture = _open(path)
    pixels, palette, box = picture.pixels, picture.palette, picture.opaque or rims.WHOLE
    remark = "0 is black, as viewers show it" if picture.kind == "PPM" and pixels.dtype == bool else ""
    meaning: object = pixels.dtype.str
    if palette is not None:
        # An index beyond the palette is black.
        palette, pixels = np.pad(palette, ((0, 256 - len(palette)), (0, 0))), pixels[..., 0]
    if palette is None or request.colour:
        pixels = _as_stored(path, pixels) if picture.kind == "PPM" else pixels if palette is None else palette[pixels]
        values = values_of(_in_srgb(pixels, picture.profile, box), request.colour or None, box)
    # Encoders order a palette of greys as they like, slice by slice, so there it is the grey that counts.
    elif np.ptp(palette[np.unique(pixels[box])], axis=1).any():
        values, meaning, remark = pixels, palette.tobytes(), "values are indices into a colour palette"
    else:
        values = palette[:, 0][pixels]
    scan = Scan(
        values,
        remark=remark,
        lossy=picture.lossy,
        meaning=None if request.colour else meaning,
        opaque=picture.opaque,
        has_alpha=picture.has_alpha,
    )
    shape, grey = (values.shape[0], values.shape[1]), values["green"] if is_colour(values.dtype) else values
    stated = microscopes.from_beside(path, shape, lambda: grey) or microscopes.from_inside(path, shape, lambda: grey)
    request.warn(path, stated.doubt if stated else "")
    return scan.with_micrograph(stated)
