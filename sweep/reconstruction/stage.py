"""All that determines a reconstruction, but for its sample."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from sweep.reconstruction.blocks import Blocks
from sweep.reconstruction.moves import MOVES, Moves
from sweep.reconstruction.refusals import refusals
from sweep.reconstruction.schedules import FOREVER, Cooling, Schedule
from sweep.reconstruction.settings import RELEASED_KEYS, SMALLEST_SIDE, Settings
from sweep.reconstruction.terms import TERMS

if TYPE_CHECKING:
    from sweep.samples.sample import Sample

ALGORITHM_VERSION = 1
"""Raise this by hand whenever the same recipe and sample would give another volume."""

PAPER_MAX_LAG = 63

_PROCESS_BYTES = 400 * 2**20
"""A worker with its libraries loaded."""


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
        """In the sample's voxels."""
        depth, height, width = (1, *self.settings.shape)[-3:]
        return depth, height, width

    @property
    def shape(self) -> tuple[int, int, int]:
        """In the stage's own voxels. A side that the coarsening does not divide is rounded."""
        depth, height, width = (
            max(round(side / self.settings.coarsening), min(side, SMALLEST_SIDE)) for side in self.full_shape
        )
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
        """In the stage's own voxels, whereas the setting is in the sample's."""
        shortest = min(side for side in self.full_shape if side > 1)
        return max(1, (self.settings.max_lag or min(PAPER_MAX_LAG, shortest // 2 - 1)) // self.settings.coarsening)

    @property
    def spacings(self) -> tuple[int, ...]:
        """Those whose pattern fits in the volume."""
        return tuple(spacing for spacing in self.settings.spacings if 2 * spacing < self.shortest_side)

    @property
    def terms(self) -> dict[str, float]:
        """The weights that are not zero, in the order of evaluation."""
        return {name: float(self.weights[name]) for name in TERMS if self.weights.get(name)}

    @property
    def cooling(self) -> Cooling:
        return self.schedule.for_size(self.voxels)

    @property
    def cooling_steps(self) -> int:
        """Steps until the temperature is below the energy of one misplaced pair of voxels."""
        return round(min(self.cooling.steps_to_reach((3 * self.voxels) ** -2.0), FOREVER / 2))

    @property
    def max_steps(self) -> int:
        if self.settings.max_steps is not None:
            return self.settings.max_steps
        if (length := self.schedule.length(self.voxels)) is not None:
            return length
        allowance = self.moves.reshaping_allowance if self.start.is_formed else self.moves.allowance
        return self.cooling_steps + round(allowance * self.voxels)

    @property
    def typical_steps(self) -> int:
        if self.schedule.length(self.voxels) is not None:
            return self.max_steps
        return min(self.max_steps, self.cooling_steps + round(self.moves.typical_length * self.voxels))

    def cost(self) -> float:
        """Roughly, in uniform swaps with `two_point` alone."""
        step_cost = self.moves.step_cost * sum(TERMS[name].step_cost for name in self.terms)
        return self.voxels + self.typical_steps * step_cost

    def identity(self) -> dict[str, Any]:
        """Plain data that is equal for two stages that mean the same, however they were written.

        A key of a later release is in it only away from its default, so that stored runs keep their ids.
        """
        resolved = {"shape": list(self.full_shape), "max_lag": self.max_lag, "max_steps": self.max_steps}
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
        """About what a worker process needs to anneal this or one of its blocks, its libraries included."""
        per_voxel = self.moves.bytes_per_voxel + sum(TERMS[name].bytes_per_voxel for name in self.terms)
        return _PROCESS_BYTES + round(per_voxel * Blocks(self).largest_voxels)

    def faults(self, sample: "Sample") -> list[str]:
        """Why this cannot be reconstructed from `sample`; empty if it can."""
        return refusals(self, sample)
