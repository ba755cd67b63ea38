"""What a user may choose about the flow solve. It imports nothing heavy, so that a study file is quick to check."""

import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol, get_args

from sweep.errors import InputError, did_you_mean

Sides = Literal["no-slip", "free-slip", "periodic"]
Walls = Literal["voxels", "smooth"]

CONDUCTION_ACCURACY, FLOW_ACCURACY = 1e-6, 1e-3
FINEST_ACCURACY, COARSEST_ACCURACY = 1e-6, 0.1
"""The solver works in single precision."""
SMALLEST_BLOCK = 8
_LARGEST_WHOLE, _USUAL_BLOCK = 512**3, 256
_MARGIN = 16
"""Around a block, so that the paths which leave it and return are not cut. On three sandstones in blocks of 64, it took
the worst error from 25 to 11 %."""


class SolveStore(Protocol):
    """Keeps the figure of each block, so that none is solved twice."""

    def get(self, name: str) -> float | None: ...

    def put(self, name: str, figure: float) -> None: ...


@dataclass(frozen=True)
class FlowOptions:
    sides: Sides = "no-slip"
    accuracy: float = FLOW_ACCURACY
    fields: Path | None = None
    """A `.vti` name, from which that of each axis's file is made."""
    walls: Walls = "voxels"
    block_size: int | None = None
    drawn_out: bool = False
    """Whether a 2D image stands for itself drawn out along z. If not, it has no flow."""
    store: SolveStore | None = None

    def __post_init__(self) -> None:
        for name, value, known in (("sides", self.sides, get_args(Sides)), ("walls", self.walls, get_args(Walls))):
            if value not in known:
                raise InputError(f"the {name} cannot be {value!r}. {did_you_mean(str(value), known)}")
        if not isinstance(self.accuracy, numbers.Real) or not FINEST_ACCURACY <= self.accuracy <= COARSEST_ACCURACY:
            limits = f"from {FINEST_ACCURACY:g} to {COARSEST_ACCURACY:g}"
            raise InputError(f"the accuracy of the flow is a relative error {limits}, not {self.accuracy!r}")
        size = self.block_size
        if size is not None and not (isinstance(size, numbers.Integral) and size >= SMALLEST_BLOCK):
            raise InputError(f"a block of the flow is a whole number of voxels from {SMALLEST_BLOCK} up, not {size!r}")


def block_bounds(shape: Sequence[int], block_size: int | None) -> list[list[int]]:
    """Along each axis, where the blocks begin and the last ends. It follows from these two alone."""
    size = block_size or (max(shape) if math.prod(shape) <= _LARGEST_WHOLE else _USUAL_BLOCK)
    counts = [-(-side // size) for side in shape]
    return [[side * at // count for at in range(count + 1)] for side, count in zip(shape, counts, strict=True)]


def block_spans(bounds: Sequence[int], wraps: bool = False) -> list[tuple[int, int, int, int]]:
    """Along one axis: where each block's core starts and stops, and where its margins do."""
    margin = min(_MARGIN, bounds[1] // 4) * (len(bounds) > 2)
    least, most = (-margin, bounds[-1] + margin) if wraps else (0, bounds[-1])
    return [(low, high, max(low - margin, least), min(high + margin, most)) for low, high in itertools.pairwise(bounds)]


def largest_block(shape: Sequence[int], block_size: int | None) -> int:
    """The most voxels that are solved at once, whatever the sides."""
    spans = (block_spans(bounds, wraps=True) for bounds in block_bounds(shape, block_size))
    return math.prod(max(stop - start for *_, start, stop in each) for each in spans)
