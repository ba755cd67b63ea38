"""A sample's photograph, its pores and its cube, as small files for a page."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from PIL import Image, ImageColor

from sweep.plot.cubes import cube_png
from sweep.results.store.folder import Store
from sweep.results.store.thumbnails import Thumbnail, stored_thumbnails
from sweep.results.store.volumes import LARGEST_VIEW, sample_views
from sweep.volumes.colouring import COLOURS
from sweep.volumes.volume import Volume


@dataclass(frozen=True)
class SmallPicture:
    kind: Literal["photograph", "pores", "cube"]
    content: bytes
    size: tuple[int, int]
    """Pixels across and down."""
    voxels: int
    """Across the field, or along the cube's longest edge."""
    plane: str = ""
    is_centre: bool = False
    """Whether more lies around what it shows."""

    @property
    def media_type(self) -> str:
        return "image/jpeg" if self.kind == "photograph" else "image/png"


def sample_pictures(
    store: Store, checksum: str, preparation: Sequence[str], pixels: int, most: int = 1
) -> list[SmallPicture]:
    """The photograph and the pores of so many images. Where no photograph was kept, the pores at their centre."""
    thumbnails = stored_thumbnails(store, checksum, preparation) or [
        Thumbnail(b"", view[len(view) // 2], plane, view.shape[2])
        for plane, view in sample_views(store, checksum).items()
        if view.dtype == bool
    ]
    pictures = []
    for one in thumbnails[:most]:
        height, width = (max(1, round(side * pixels / max(one.pores.shape))) for side in one.pores.shape)
        size, is_centre = (width, height), not one.photograph and LARGEST_VIEW in one.pores.shape
        if one.photograph:
            pictures.append(SmallPicture("photograph", _jpeg(one.photograph, size), size, one.width, one.plane))
        pictures.append(SmallPicture("pores", _png(one.pores, size), size, one.width, one.plane, is_centre))
    return pictures


def cube_picture(volume: Volume, pixels: int, whole: Sequence[int]) -> SmallPicture:
    """`volume` may be only the centre of one of the shape `whole`."""
    centre = volume.central_block(LARGEST_VIEW).read_stored()
    side = max(centre.shape)
    return SmallPicture("cube", cube_png(centre, side, pixels), (pixels, pixels), side, "", side < max(whole))


def _jpeg(photograph: bytes, size: tuple[int, int]) -> bytes:
    file = io.BytesIO()
    image = Image.open(io.BytesIO(photograph)).resize(size, Image.Resampling.LANCZOS)
    image.save(file, "jpeg", quality=60, subsampling=0, optimize=True)
    return file.getvalue()


def _png(pores: np.ndarray, size: tuple[int, int]) -> bytes:
    image, file = Image.fromarray(pores.astype(np.uint8)).resize(size, Image.Resampling.NEAREST), io.BytesIO()
    image.putpalette(bytes(part for colour in COLOURS[:2] for part in ImageColor.getrgb(colour)))
    image.save(file, "png", bits=1)
    return file.getvalue()
