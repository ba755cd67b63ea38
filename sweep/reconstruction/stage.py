"""All that determines a reconstruction, but for its sample."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from sweep.reconstruction.moves import MOVES, Moves
from sweep.reconstruction.schedules import FOREVER, Schedule
from sweep.reconstruction.settings import RELEASED_KEYS, Settings
from sweep.reconstruction.terms import TERMS

if TYPE_CHECKING:
    from sweep.samples.sample import Sample

ALGORITHM_VERSION = 1
"""Raise this by hand whenever the same recipe and sample would give another volume."""

BUILT_IN_STARTS = ("random", "grains")
PAPER_MAX_LAG = 63

_PROCESS_BYTES = 400 * 2**20


class Origin(NamedTuple):
    """What a stage must know of its start."""

    is_noise: bool = False
    """The pores have yet to grow, which would drain the faces if these stood still."""
    is_formed: bool = False
    """The pores are there, as in a grain pack or an earlier stage's result, and only their walls have to move."""


_ORIGINS = {"random": Origin(is_noise=True), "grains": Origin(is_formed=True)}


@dataclass(frozen=True)
class Stage:
    settings: Settings
    weights: Mapping[str, float]
    schedule: Schedule
    seed: int
    origin: Origin | None = None
    """By default, that of the built-in start which `settings` name."""

    @property
    def start(self) -> Origin:
        return self.origin or _ORIGINS.get(self.settings.start, Origin())

    @property
    def moves(self) -> Moves:
        return MOVES[self.settings.moves]

    @property
    def full_shape(self) -> tuple[int, int, int]:
        return self.shape

    @property
    def shape(self) -> tuple[int, int, int]:
        depth, height, width = (1, *self.settings.shape)[-3:]
        return depth, height, width

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def dimensions(self) -> int:
        return 2 if self.shape[0] == 1 else 3

    @property
    def shortest_side(self) -> int:
        return min(side for side in self.shape if side > 1)

    @property
    def max_lag(self) -> int:
        return self.settings.max_lag or min(PAPER_MAX_LAG, self.shortest_side // 2 - 1)

    @property
    def terms(self) -> dict[str, float]:
        """The weights that are not zero, in the order of evaluation."""
        return {name: float(self.weights[name]) for name in TERMS if self.weights.get(name)}

    @property
    def cooling(self) -> Schedule:
        return self.schedule.for_size(self.voxels)

    @property
    def cooling_steps(self) -> int:
        """Steps until the temperature is below the energy of one misplaced pair of voxels."""
        return round(min(self.cooling.steps_to_reach((3 * self.voxels) ** -2.0), FOREVER / 2))

    @property
    def max_steps(self) -> int:
        if self.settings.max_steps is not None:
            return self.settings.max_steps
        allowance = self.moves.reshaping_allowance if self.start.is_formed else self.moves.allowance
        return self.cooling_steps + round(allowance * self.voxels)

    @property
    def typical_steps(self) -> int:
        return min(self.max_steps, self.cooling_steps + round(self.moves.typical_length * self.voxels))

    def cost(self) -> float:
        """Roughly, in uniform swaps with `two_point` alone."""
        step_cost = self.moves.step_cost * sum(TERMS[name].step_cost for name in self.terms)
        return self.voxels + self.typical_steps * step_cost

    def identity(self) -> dict[str, Any]:
        """Plain data that is equal for two stages that mean the same, however they were written.

        A key of a later release is in it only away from its default, so that stored runs keep their ids.
        """
        resolved = {"shape": list(self.shape), "max_lag": self.max_lag, "max_steps": self.max_steps}
        return {
            "algorithm": ALGORITHM_VERSION,
            **self.settings.model_dump(mode="json", include=RELEASED_KEYS),
            **self.settings.model_dump(mode="json", exclude_defaults=True),
            **resolved,
            "weights": self.terms,
            "schedule": self.cooling.model_dump(mode="json", exclude={"scale_with_size"}),
            "seed": self.seed,
        }

    def memory_bytes(self) -> int:
        """About what a worker process needs to anneal this, its libraries included."""
        per_voxel = self.moves.bytes_per_voxel + sum(TERMS[name].bytes_per_voxel for name in self.terms)
        return _PROCESS_BYTES + round(per_voxel * self.voxels)

    def faults(self, sample: "Sample") -> list[str]:
        """Why this cannot be reconstructed from `sample`; empty if it can."""
        faults = []
        if self.max_lag >= self.shortest_side:
            faults.append(f"max_lag = {self.max_lag} does not fit in a side of {self.shortest_side} voxels")
        if not 0 < round(sample.porosity * self.voxels) < self.voxels:
            faults.append(f"a porosity of {sample.porosity:g} leaves only one phase, so there is nothing to swap")
        return faults + (self._image_faults(sample) if sample.images else self._table_faults(sample))

    def _image_faults(self, sample: "Sample") -> list[str]:
        faults = []
        sides = [max(image.shape[axis] for image in sample.images) for axis in range(3)]
        sample_is_2d, is_2d = sides[0] == 1, self.shape[0] == 1
        reach = min(sides[1:] if sample_is_2d else sides)
        if self.max_lag >= reach and any(TERMS[name].along_lines for name in self.terms):
            faults.append(f"max_lag = {self.max_lag} does not fit in the sample's side of {reach}; set a smaller one")
        if sample_is_2d != is_2d:
            reason = "a 2D image cannot give its 3D value" if sample_is_2d else "its 3D value does not hold in 2D"
            faults += [f"the term {name} is refused: {reason}" for name in self.terms if not TERMS[name].along_lines]
        if self.settings.per_axis and sample_is_2d and not is_2d:
            faults.append("per_axis is refused: a 2D image has no target along z")
        return faults

    def _table_faults(self, sample: "Sample") -> list[str]:
        faults = []
        for name in self.terms:
            if name not in sample.tables:
                faults.append(f"the term {name} is refused: the sample has no image and no table of it")
            elif len(sample.tables[name]) <= self.max_lag:
                faults.append(
                    f"max_lag = {self.max_lag}, but the table of {name} ends at {len(sample.tables[name]) - 1}"
                )
        if self.settings.start == "grains" and "two_point" not in sample.tables:
            faults.append('start = "grains" is refused: the grains are sized by two_point, of which there is no table')
        if self.settings.per_axis:
            faults.append("per_axis is refused: a table has one target for all axes")
        return faults
