"""A recipe's stages, annealed one after another in one process."""

from collections.abc import Mapping
from typing import Any

from sweep.reconstruction.annealing import Annealing, Progress
from sweep.reconstruction.history import StageSummary, stage_summary
from sweep.reconstruction.recipe import StagedRecipe
from sweep.reconstruction.targets import Targets
from sweep.volumes.volume import Volume


class StageSequence:
    """Advanced in short slices, like an `Annealing`. Its checkpoint is that of the stage under way, and `earlier`."""

    def __init__(self, recipe: StagedRecipe, targets: Targets, checkpoint: Mapping[str, Any] | None = None) -> None:
        self._stages, self._targets = recipe.stages, targets
        self._earlier: list[StageSummary] = list(checkpoint.get("earlier", [])) if checkpoint else []
        stage = self._stages[self.stage_index]
        self._annealing = Annealing(stage, targets, checkpoint or recipe.start.draw(stage, targets))

    @property
    def stage_index(self) -> int:
        return len(self._earlier)

    @property
    def finished(self) -> bool:
        return self.stage_index == len(self._stages) - 1 and self._annealing.finished

    def advance(self) -> None:
        if not self._annealing.finished:
            self._annealing.advance()
        elif not self.finished:
            voxels = self._annealing.volume().read()
            self._earlier = self.summaries()
            del self._annealing
            self._annealing = Annealing(self._stages[self.stage_index], self._targets, voxels)

    def progress(self) -> Progress:
        """The steps and the fraction are those of all stages."""
        own, costs = self._annealing.progress(), [stage.cost() for stage in self._stages]
        done = sum(costs[: self.stage_index]) + own.fraction * costs[self.stage_index]
        steps = own.step + sum(int(summary["steps"]) for summary in self._earlier)
        return own._replace(step=steps, fraction=done / sum(costs))

    def checkpoint(self) -> dict[str, Any]:
        return {**self._annealing.checkpoint(), "earlier": self._earlier}

    def volume(self) -> Volume:
        return self._annealing.volume()

    def summaries(self) -> list[StageSummary]:
        return [*self._earlier, stage_summary(self._annealing.summary())]
