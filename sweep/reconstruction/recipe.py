"""All that determines a reconstruction, but for its sample: a start, and the stages that anneal it in turn."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sweep.reconstruction.blocks import Blocks
from sweep.reconstruction.settings import LARGEST_SIDE
from sweep.reconstruction.stage import Origin, Stage
from sweep.reconstruction.start import Fit, LocalStart, Shape, Start
from sweep.reconstruction.starts import GIVEN, STARTS, GivenStart
from sweep.reconstruction.targets import Targets
from sweep.samples.sample import Sample

_START_BYTES_PER_VOXEL = 6


class Recipe(ABC):
    given: GivenStart | None = None

    @property
    @abstractmethod
    def outline(self) -> Stage:
        """A stage with the shape and the largest lag of the result."""

    @property
    def shape(self) -> Shape:
        return self.outline.full_shape

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def dimensions(self) -> int:
        return self.outline.dimensions

    @property
    def shortest_side(self) -> int:
        return min(side for side in self.shape if side > 1)

    @property
    def max_lag(self) -> int:
        """In the sample's voxels."""
        return with_settings(self.outline, {"coarsening": 1}).max_lag

    @property
    @abstractmethod
    def fit(self) -> Fit | None:
        """The slow study of the sample that has to come first."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """Rough, in the unit of `Stage.cost`."""

    @abstractmethod
    def memory_bytes(self) -> int:
        """About what a worker process needs, its libraries included."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """Plain data that is equal for two recipes that mean the same, however they were written."""

    @abstractmethod
    def faults(self, sample: Sample) -> list[str]:
        """Why this cannot be reconstructed from `sample`; empty if it can."""

    @abstractmethod
    def seeded(self, seed: int) -> Self: ...

    @abstractmethod
    def staged(self, targets: Targets) -> "StagedRecipe":
        """With its stages known. `targets` need hold only what `fit` found."""


@dataclass(frozen=True)
class StagedRecipe(Recipe):
    stages: tuple[Stage, ...]
    given: GivenStart | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    """How the stages were chosen, to be stored with the run."""
    cautions: tuple[str, ...] = ()

    @classmethod
    def of(cls, stages: Sequence[Stage], given: GivenStart | None = None) -> Self:
        """Only the first stage's start counts. One that has no class is a volume, which may be `given` later."""
        start = given or STARTS.get(stages[0].settings.start) or GivenStart()
        given = start if isinstance(start, GivenStart) else None
        first = with_settings(replace(stages[0], origin=start.origin), {"start": GIVEN} if given else {})
        later = (with_settings(replace(each, origin=Origin(is_formed=True)), {"start": GIVEN}) for each in stages[1:])
        return cls(_with_blocks_last([first, *later]), given)

    @property
    def start(self) -> Start:
        return self.given or STARTS[self.stages[0].settings.start]

    @property
    def whole_stages(self) -> int:
        """How many stages come before those that go in blocks."""
        return sum(not Blocks(stage).divided for stage in self.stages)

    @property
    def is_in_blocks(self) -> bool:
        return self.whole_stages < len(self.stages)

    def share_done(self, stage_index: int, fraction: float) -> float:
        """Of the whole run, when that `fraction` of a stage is done."""
        costs = [stage.cost() for stage in self.stages]
        return (sum(costs[:stage_index]) + fraction * costs[stage_index]) / sum(costs)

    @property
    def outline(self) -> Stage:
        return self.stages[-1]

    @property
    def fit(self) -> Fit | None:
        return self.start.fit

    @property
    def cost(self) -> float:
        return self.start.cost(self.stages[0]) + sum(stage.cost() for stage in self.stages)

    def memory_bytes(self) -> int:
        first = self.stages[0]
        holds_start = not self.whole_stages and not isinstance(self.start, LocalStart)
        held = _START_BYTES_PER_VOXEL * first.voxels * holds_start
        return max(first.memory_bytes() + held, *(stage.memory_bytes() for stage in self.stages))

    def identity(self) -> dict[str, Any]:
        first, *later = (stage.identity() for stage in self.stages)
        return first | {"start": self.start.identity} | ({"later_stages": later} if later else {})

    def faults(self, sample: Sample) -> list[str]:
        faults = self.start.faults(self.stages[0], sample)
        for number, stage in enumerate(self.stages, start=1):
            faults += [f"stage {number}: " * (len(self.stages) > 1) + fault for fault in stage.faults(sample)]
        return list(dict.fromkeys(faults))

    def seeded(self, seed: int) -> Self:
        seeds = [seed, *np.random.SeedSequence([seed, 1]).generate_state(len(self.stages) - 1).tolist()]
        stages = (replace(stage, seed=own) for stage, own in zip(self.stages, seeds, strict=True))
        return replace(self, stages=tuple(stages))

    def staged(self, targets: Targets) -> Self:
        return self

    def remarks(self) -> list[tuple[int, str]]:
        """What the user should be told of the choice, each with its logging level."""
        chosen = [(logging.INFO, f"auto chose {self.facts['choice']}")] if self.facts else []
        return chosen + [(logging.WARNING, caution) for caution in self.cautions]


def with_settings(stage: Stage, changes: Mapping[str, Any]) -> Stage:
    return replace(stage, settings=stage.settings.model_copy(update=changes))


def _with_blocks_last(stages: list[Stage]) -> tuple[Stage, ...]:
    """Blocks pay only if no later stage needs the whole volume anyway, as refining a coarse result does."""
    divided = [Blocks(stage).divided for stage in stages]
    ends_coarse = stages[-1].shape != stages[-1].full_shape
    return tuple(
        with_settings(stage, {"block_size": LARGEST_SIDE})
        if divided[index] and (ends_coarse or not all(divided[index:]))
        else stage
        for index, stage in enumerate(stages)
    )
