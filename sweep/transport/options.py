"""What a user may choose about the flow solve. It imports nothing heavy, so that a study file is quick to check."""

import itertools
import math
import numbers
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol, get_args

from sweep.errors import InputError, did_you_mean
from sweep.volumes.phases import members_of
from sweep.volumes.wording import setting

Sides = Literal["no-slip", "free-slip", "periodic"]
Walls = Literal["voxels", "smooth"]

SIDES: Sides = "free-slip"
WALLS: Walls = "smooth"
"""The defaults of every route. They give the figure of the rock in bulk, and not that of its voxels in a box."""

CONDUCTION_ACCURACY, FLOW_ACCURACY = 1e-6, 1e-3
FINEST_ACCURACY, COARSEST_ACCURACY = 1e-6, 0.1
"""The solver works in single precision."""
SMALLEST_BLOCK = 8
LARGEST_CONTRAST = 1e6
MERCURY_TENSION, MERCURY_ANGLE = 0.485, 140.0
"""Against air, in N/m and degrees: the usual values of porosimetry."""
LARGEST_TENSION = 3.0
"""A larger figure is one in mN/m."""
_LARGEST_WHOLE, _USUAL_BLOCK = 512**3, 256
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


@dataclass(frozen=True)
class FlowOptions:
    sides: Sides = SIDES
    accuracy: float = FLOW_ACCURACY
    fields: Path | None = None
    """A `.vti` name, from which that of each axis's file is made."""
    walls: Walls = WALLS
    block_size: int | None = None
    drawn_out: bool = False
    """Whether a 2D image stands for itself drawn out along z. If not, it has no flow."""
    store: SolveStore | None = None
    on_the_way: SolveStore | None = None
    """If given, the permeability leaves the conductivities here, and the formation factor need not solve again."""
    conductivities: Mapping[str, float] = field(default_factory=dict)
    surface_tension: float = MERCURY_TENSION
    contact_angle: float = MERCURY_ANGLE
    smooth_balls: bool = False
    """Balls are fitted between smooth walls only on request, as that takes eight times as many points."""
    allow_few_grains: bool = False

    def __post_init__(self) -> None:
        for name, value, known in (("sides", self.sides, get_args(Sides)), ("walls", self.walls, get_args(Walls))):
            if value not in known:
                raise InputError(f"the {name} cannot be {value!r}. {did_you_mean(str(value), known)}")
        if not isinstance(self.accuracy, numbers.Real) or not FINEST_ACCURACY <= self.accuracy <= COARSEST_ACCURACY:
            limits = f"from {FINEST_ACCURACY:g} to {COARSEST_ACCURACY:g}"
            raise InputError(f"the accuracy of the flow is a relative error {limits}, not {self.accuracy!r}")
        if not (
            isinstance(tension := self.surface_tension, numbers.Real) and 0 < self.surface_tension <= LARGEST_TENSION
        ):
            raise InputError(f"the surface tension is in N/m, such as 0.072 for water against air; not {tension!r}")
        if not (isinstance(angle := self.contact_angle, numbers.Real) and 0 <= self.contact_angle <= 180):
            raise InputError(f"the contact angle is in degrees, from 0 to 180; not {angle!r}")
        size = self.block_size
        if size is not None and not (isinstance(size, numbers.Integral) and size >= SMALLEST_BLOCK):
            raise InputError(f"a block of the flow is a whole number of voxels from {SMALLEST_BLOCK} up, not {size!r}")


def parse_conductivities(given: Any) -> dict[str, float]:
    """From a mapping, or from text such as "pore=1,micro=0.1"."""
    try:
        pairs = given.items() if isinstance(given, Mapping) else (each.split("=") for each in re.split("[,;]", given))
        named = [(str(name).strip(), math.nan if isinstance(value, bool) else float(value)) for name, value in pairs]
    except (TypeError, ValueError):
        raise InputError(f"expected a conductivity for each phase, as in pore=1,micro=0.1, not {given!r}") from None
    phases = Counter(phase for union, _ in named for phase in {name.strip() for name in union.split("+")})
    if twice := [phase for phase, count in phases.items() if count > 1]:
        raise InputError(f"{twice[0]!r} is given a conductivity twice; name each phase once")
    parsed = dict(named)
    positive = [value for value in parsed.values() if value > 0]
    if not positive or not all(0 <= value < math.inf for value in parsed.values()):
        raise InputError(f"conductivities are finite and not negative, and at least one is above zero; not {given!r}")
    if max(positive) > 1.001 * LARGEST_CONTRAST * min(positive):
        raise InputError(f"the conductivities differ by more than {LARGEST_CONTRAST:g} times; make the least 0")
    return parsed


def conductivity_of_each(conductivities: Mapping[str, float], phases: Sequence[str]) -> list[float]:
    """0 for a phase that is not named."""
    if not conductivities:
        raise InputError(f"the effective conductivity needs {setting('conductivities')}, such as {phases[0]}=1")
    by_number = {phase: value for name, value in conductivities.items() for phase in members_of(name, phases)}
    return [by_number.get(phase, 0.0) for phase in range(len(phases))]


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
