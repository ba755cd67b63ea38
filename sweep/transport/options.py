"""The choices of a solve, and the blocks that follow from them. Planning reads this, so it loads no kernel."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

Sides = Literal["no-slip", "free-slip", "periodic"]
Walls = Literal["voxels", "smooth"]

SIDES: Sides = "free-slip"
WALLS: Walls = "smooth"
"""The defaults of every route. They give the figure of the rock in bulk, and not that of its voxels in a box."""

CONDUCTION_ACCURACY, FLOW_ACCURACY = 1e-6, 1e-3
FINEST_ACCURACY, COARSEST_ACCURACY = 1e-6, 0.1
"""The solver works in single precision."""
SMALLEST_BLOCK = 8
_LARGEST_WHOLE, _USUAL_BLOCK = 512**3, 256
_LARGEST_WHOLE_UNRESOLVED, _USUAL_BLOCK_UNRESOLVED = 256**3, 128
"""With pores below the voxel, most voxels are nodes. These take about the memory that the above do in a sandstone."""
_MARGIN = 16
"""Around a block, so that the paths which leave it and return are not cut. On three sandstones in blocks of 64, it took
the worst error from 25 to 11 %."""


class SolveStore(Protocol):
    """Keeps the figure of each block, so that none is solved twice."""

    def get(self, name: str) -> Any: ...

    def put(self, name: str, figure: Any) -> None: ...


class HeldSolves(dict[str, Any]):
    """A `SolveStore` in memory."""

    def put(self, name: str, figure: Any) -> None:
        self[name] = figure


class Materials(NamedTuple):
    """For each label of a volume with pores below the voxel, as a `Medium` takes them."""

    resistances: tuple[float, ...]
    conductivities: tuple[float, ...]

    def resistivities(self, is_flow: bool) -> tuple[float, ...]:
        return self.resistances if is_flow else tuple(1 / each if each else math.inf for each in self.conductivities)


@dataclass(frozen=True)
class FlowOptions:
    sides: Sides = SIDES
    accuracy: float = FLOW_ACCURACY
    fields: Path | None = None
    """A `.vti` name, from which that of each axis's file is made."""
    walls: Walls = WALLS
    block_size: int | None = None
    store: SolveStore | None = None
    on_the_way: SolveStore | None = None
    """If given, a permeability in blocks leaves their conduction here, which spares the formation factor a solve."""
    materials: Materials | None = None
    """If given, the solve is of the volume's labels, and its "porosity" is the share that is not solid."""

    def block_size_for(self, shape: Sequence[int]) -> int | None:
        return self.block_size or (unresolved_block_size(shape) if self.materials else None)

    def named(self, figure: str) -> str:
        """The measure that gives the permeability or the formation factor of such a solve."""
        return f"effective_{figure}" if self.materials else figure


def unresolved_block_size(shape: Sequence[int]) -> int | None:
    return _USUAL_BLOCK_UNRESOLVED if math.prod(shape) > _LARGEST_WHOLE_UNRESOLVED else None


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
