"""Signs that the sides of a solve do not suit the volume."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sweep.transport.options import Sides
from sweep.volumes.volume import AXES, Volume
from sweep.volumes.wording import setting

_SEAM = 2.0
"""Opposite faces are unlike if they differ so many times as much as any neighbouring layers that are looked at."""
_LAYERS = 8
_NOTABLE_DRAG = 0.15


def unlike_faces(volume: Volume) -> list[str]:
    """The axes along which the last layer does not go on in the first, as it does in a periodic volume."""
    unlike = []
    for axis, side in enumerate(volume.shape):
        places = np.unique(np.linspace(0, max(side - 2, 0), _LAYERS).astype(int)).tolist()
        pairs = [(0, side - 1), *((place, min(place + 1, side - 1)) for place in places)]
        seam, *inside = (np.mean(volume.layer(axis, one) != volume.layer(axis, other)) for one, other in pairs)
        if seam > _SEAM * max(inside):
            unlike.append(AXES[axis])
    return unlike


def doubts_of_sides(volume: Volume, sides: Sides, permeability: Sequence[float]) -> Iterator[str]:
    """`permeability` is along each axis, in voxels²; empty if it was not solved for."""
    if sides == "periodic" and not volume.periodic and (unlike := unlike_faces(volume)):
        yield (
            f"its faces along {' and '.join(unlike)} do not match, so periodic sides cut its pores there. For a scan, "
            f"use {setting('flow_sides', 'free-slip')}"
        )
    if sides != "no-slip" or not len(permeability):
        return
    open_shares = [[volume.layer(axis, end).mean() for end in (0, side - 1)] for axis, side in enumerate(volume.shape)]
    porosity, losses = float(np.mean(open_shares)), []
    # With no solid in sight, it is a duct, and its walls are meant.
    for axis, figure in enumerate(permeability if 0 < porosity < 1 else ()):
        beside = [other for other in range(3) if other != axis and volume.shape[other] > 1]
        # A wall stops the flow in a layer as thick as Brinkman's length, where the pores reach it.
        walls = sum(sum(open_shares[other]) / porosity / volume.shape[other] for other in beside)
        losses.append(walls * math.sqrt(figure / max(np.mean(open_shares[axis]), porosity)))
    if max(losses, default=0) > _NOTABLE_DRAG:
        yield (
            "the four sides are walls, whose drag lowers the permeability of so open or so small a volume by a "
            f"seventh or more. For the material in bulk, use {setting('flow_sides', 'periodic')} if it is periodic, or "
            f"{setting('flow_sides', 'free-slip')}"
        )
