"""Strokes, and the marks that they leave on the slices of an image."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw


class Stroke(NamedTuple):
    points: tuple[tuple[float, float], ...]
    """(x, y) in stored pixels."""
    mark: int
    """0 rubs out."""
    width: int
    plane: int = 0


@dataclass(frozen=True)
class Marks:
    """An array [z, y, x] of which only the painted planes are held."""

    shape: tuple[int, ...]
    planes: Mapping[int, NDArray[np.uint8]]
    dtype = np.dtype(np.uint8)

    def plane(self, z: int) -> NDArray[np.uint8]:
        return self.planes[z] if z in self.planes else np.zeros(self.shape[1:], np.uint8)

    def __getitem__(self, region: tuple[slice, ...]) -> NDArray[np.uint8]:
        return np.stack([self.plane(z)[region[1:]] for z in range(self.shape[0])[region[0]]])

    def used_within(self, box: tuple[slice, ...]) -> list[int]:
        parts = [plane[box[1:]] for z, plane in self.planes.items() if z in range(self.shape[0])[box[0]]]
        return sorted({mark for part in parts for mark in np.unique(part[part > 0]).tolist()})

    def painted(self, strokes: tuple[Stroke, ...]) -> "Marks":
        """With these on top, by a hard, round pencil."""
        canvases = {z: Image.fromarray(self.plane(z).copy()) for z in {stroke.plane for stroke in strokes}}
        for path, mark, width, z in strokes:
            # Pillow would round down, which moves a stroke by half a pixel.
            points, pencil, radius = (
                [(round(x), round(y)) for x, y in path],
                ImageDraw.Draw(canvases[z]),
                width / 2 - 0.5,
            )
            pencil.line(points, mark, width)
            # An ellipse of no extent leaves nothing.
            pencil.point(points, mark)
            for x, y in points:
                pencil.ellipse((x - radius, y - radius, x + radius, y + radius), mark)
        return Marks(self.shape, {**self.planes, **{z: np.array(canvas) for z, canvas in canvases.items()}})
