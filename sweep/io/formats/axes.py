"""What a header may say of its axes that makes them no grid of voxels: that one is time, or that they are sheared."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.volumes.wording import setting

MOST_SHEAR = 0.3
"""In degrees. Directions are rounded text, which alone can give 0.1."""
MOST_CHANNELS = 7
"""Of a composite in ImageJ. More planes than this are likelier to be slices, whatever they are called."""
_CHANNELS = re.compile(r"c|ch|channels?|components?|wavelength|energy")
_NOT_SPACE = re.compile(rf"t|time(?:s|[ _]?(?:step|point)s?)?|{_CHANNELS.pattern}")


def check_spatial(shape: Sequence[int], names: Sequence[object]) -> None:
    """Refuse times or channels, which would otherwise stand in for a missing z."""
    for length, name in zip(shape, names, strict=False):
        if length > 1 and _NOT_SPACE.fullmatch(str(name).lower()):
            raise InputError(
                f"it has several channels or times ({length} along {str(name)!r}), where one volume is expected; "
                "save the one that you mean or, if they are slices, name that axis z"
            )


def with_channels_named(shape: Sequence[int], names: Sequence[object]) -> list[object]:
    """With "c" for an axis of channels, of which one may yet be chosen. Times are refused."""
    names = ["c" if _CHANNELS.fullmatch(str(name).lower()) else name for name in names]
    check_spatial(shape, ["" if name == "c" else name for name in names])
    return names


def check_right_angles(directions: Any, lengths: Sequence[int]) -> None:
    """Refuse a sheared grid. Each row is the direction of an axis of that many voxels; a rotation does no harm."""
    rows = np.nan_to_num(np.asarray(directions, float))
    units = [row / np.linalg.norm(row) for row, length in zip(rows, lengths, strict=False) if length > 1 and row.any()]
    cosine = max((abs(one @ other) for place, one in enumerate(units) for other in units[:place]), default=0)
    check_shear(math.degrees(math.asin(min(cosine, 1))))


def check_shear(degrees: float) -> None:
    if abs(degrees) > MOST_SHEAR:
        raise InputError(
            f"its voxels are not cubes: the axes are not at right angles, but sheared by {abs(degrees):.3g}°, as by a "
            "tilted gantry. Resample it to an upright grid, as 3D Slicer can"
        )


def check_shape_is_given(shape: Sequence[int], given: Sequence[int] | None, fault: str, condition: str) -> None:
    """Refuse what may be no volume. With `shape`, the user says that it is one."""
    if given is None:
        raise InputError(f"{fault} or, if {condition}, give {setting('shape', [int(side) for side in shape])}")
