"""What the user has chosen in the page, and the sample keys that say the same."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from sweep.errors import InputError
from sweep.volumes.phases import MOST_PHASES, check_name

Way = Literal["greys", "dye", "strokes", "labels"]
"""With "labels" the image is segmented already, by the keys that were given."""

_KEYS_OF_THE_WAY = ("pore", "phases", "threshold", "dye_depth", "segmentation", "marks")


class Stroke(NamedTuple):
    points: tuple[tuple[float, float], ...]
    """(x, y) in stored pixels."""
    mark: int
    """0 rubs out."""
    width: int


@dataclass(frozen=True)
class Choices:
    way: Way
    given: dict[str, Any]
    """The keys that the page does not set."""
    thresholds: tuple[float, ...] = ()
    dye: str = "blue"
    dye_level: float | None = None
    strokes: tuple[Stroke, ...] = ()
    names: tuple[str, ...] = field(default=("pore", *["solid"] * (MOST_PHASES - 1)))
    """Of each class of grey, or of each mark from 1. Those of one name are one phase."""
    crop: tuple[tuple[int, int | None], ...] | None = None
    is_exact: bool = False
    """Whether the study must keep just `crop`, or all of the image, and not look for the rock itself."""
    voxel_size: float | None = None
    edges: int = 1
    """How often `voxel_size` is written: a file that leaves an edge in doubt needs it for each."""

    @property
    def crop_key(self) -> list[str] | str | None:
        ranges = [":".join("" if end is None else str(end) for end in ends) for ends in self.crop or ()]
        return ([*ranges, "only"] if ranges else "none") if self.is_exact else ranges or None

    def classes_by_phase(self, classes: list[int], first: int) -> dict[str, list[int]]:
        """`first` is the class that has the first name."""
        phases: dict[str, list[int]] = {}
        for each in classes:
            phases.setdefault(check_name(self.names[min(each - first, len(self.names) - 1)]), []).append(each)
        if len(phases) < 2 or (len(phases) == 2 and "pore" not in phases):
            raise InputError('call one class "pore", and another something else')
        return phases

    def keys(self, marks: list[int]) -> dict[str, Any]:
        """All but `path` and the file of the `marks`, which are those that have been painted."""
        keys = self.given | {"crop": self.crop_key}
        keys["voxel_size"] = self.voxel_size and " x ".join([f"{self.voxel_size:.6g}"] * self.edges) + " um"
        if self.way != "labels":
            keys = {key: value for key, value in keys.items() if key not in _KEYS_OF_THE_WAY}
        else:
            keys.pop("flatten", None)
        if self.way == "greys":
            phases = self.classes_by_phase(list(range(len(self.thresholds) + 1)), 0)
            is_plain = len(self.thresholds) == 1 and phases.get("pore") == [0]
            keys["threshold"] = self.thresholds[0] if is_plain else sorted(self.thresholds)
            keys |= {"phases": phases} if len(phases) > 2 else {} if is_plain else {"pore": phases["pore"]}
        elif self.way == "dye":
            keys |= {"pore": self.dye, "dye_depth": self.dye_level}
        elif self.way == "strokes" and len(marks) > 1:
            phases = self.classes_by_phase(marks, 1)
            keys |= {"phases": phases} if len(phases) > 2 or phases["pore"] != [1] else {}
        return {key: value for key, value in keys.items() if value is not None}


def painted(base: NDArray[np.uint8], strokes: tuple[Stroke, ...]) -> NDArray[np.uint8]:
    """`base` [y, x] with the strokes on it, by a hard, round pencil."""
    canvas = Image.fromarray(base.copy())
    pencil = ImageDraw.Draw(canvas)
    for path, mark, width in strokes:
        # Pillow would round down, which moves a stroke by half a pixel.
        points = [(round(x), round(y)) for x, y in path]
        pencil.line(points, mark, width)
        for x, y in points:
            pencil.ellipse((x - (width - 1) / 2, y - (width - 1) / 2, x + (width - 1) / 2, y + (width - 1) / 2), mark)
    return np.array(canvas)
