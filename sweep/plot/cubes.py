"""Volumes drawn as cubes with a corner cut away, all to one scale."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor

from sweep.plot.images import shown_runs
from sweep.results.store.folder import Store
from sweep.results.store.volumes import LARGEST_VIEW, run_view, sample_views
from sweep.summaries.combinations import Comparison
from sweep.volumes.colouring import COLOURS, colour_numbers
from sweep.volumes.volume import Volume

_PIXELS = 600
# Where a step along z, y and x goes in the picture, to the right and downward: z is up, as in ParaView.
_STEPS = np.array([[0, -1], [0.75**0.5, 0.5], [-(0.75**0.5), 0.5]])
_LIGHT = (1.0, 0.7, 0.85)
"""On the faces across z, y and x."""


@dataclass(frozen=True)
class Picture:
    title: str
    note: str
    png: bytes


def _faces(voxels: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The axis across, lowest corner and voxels of each face: the outer ones, then those of the cut over them."""
    shape = np.array(voxels.shape)
    for low, high in ((0 * shape, shape), (shape // 2, shape // 2)):
        for axis in range(3):
            region = tuple(high[axis] - 1 if other == axis else slice(low[other], None) for other in range(3))
            yield axis, np.where(np.arange(3) == axis, high, low), voxels[region]


def draw_cube(voxels: np.ndarray, side: int, pixels: int = _PIXELS) -> np.ndarray:
    """0 for the background, and 1 + 2 × the axis across the face + 1 for pore. A cube of `side` fills the picture.

    Each further pair of colours follows in the same way, 6 higher.
    """
    canvas = np.zeros((pixels, pixels), np.uint8)
    places = (np.moveaxis(np.indices(canvas.shape)[::-1], 0, -1) + 0.5 - pixels / 2) * (2 * side / pixels)
    if len(voxels) == 1:
        # An image is seen from the front, with pixels as long as a cube's voxels.
        views = [(0, places[..., ::-1] + np.array(voxels.shape[1:]) / 2, voxels[0])]
    else:
        places += np.array(voxels.shape) / 2 @ _STEPS
        views = [
            (axis, (places - corner @ _STEPS) @ np.linalg.inv(np.delete(_STEPS, axis, 0)), face)
            for axis, corner, face in _faces(voxels)
        ]
    for axis, on_face, face in views:
        rows, columns = np.moveaxis(on_face, -1, 0)
        inside = (rows >= 0) & (rows < face.shape[0]) & (columns >= 0) & (columns < face.shape[1])
        numbers = colour_numbers(face[rows[inside].astype(int), columns[inside].astype(int)])
        canvas[inside] = 1 + 2 * axis + numbers % 2 + numbers // 2 * 6
    return canvas


def cube_png(voxels: np.ndarray, side: int, pixels: int = _PIXELS) -> bytes:
    colours = [
        np.array(ImageColor.getrgb(COLOURS[(first + second) % len(COLOURS)])) * light
        for first in range(0, len(COLOURS), 2)
        for light in _LIGHT
        for second in range(2)
    ]
    image, file = Image.fromarray(draw_cube(voxels, side, pixels)), io.BytesIO()
    image.putpalette(np.array([(255, 255, 255), *colours], np.uint8).tobytes())
    image.save(file, "png")
    return file.getvalue()


def cube_pictures(comparison: Comparison, order: Sequence[int], folder: Path | None) -> list[Picture]:
    """The sample and each combination's first seed. Of a large volume only the centre is read."""
    if folder is None:
        return []
    store, volumes = Store(folder), []
    for label, run in shown_runs(comparison, order):
        centre = run_view(store, run.run_id.item(), lambda volume: volume.central_block(LARGEST_VIEW).read_stored())
        if centre is not None:
            volumes.append((label, f"seed {run.seed.item()}", centre))
    if all(len(volume) == 1 for *_, volume in volumes):
        return []
    side = max(max(volume.shape) for *_, volume in volumes)
    own = [
        (
            comparison.whole_title,
            f"the sample, {plane}" if plane else "the sample",
            view[Volume(view).central_region(side * (1 + (len(view) == 1)))],
        )
        for plane, view in sample_views(store, comparison.reference.checksum.item()).items()
    ]
    return [
        Picture(title, f"{note}; {' × '.join(map(str, one.shape[len(one) == 1 :]))} voxels", cube_png(one, side))
        for title, note, one in own + volumes
    ]
