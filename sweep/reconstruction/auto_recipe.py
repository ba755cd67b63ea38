"""`auto` as a recipe: planned from its shape alone, and given its stages once the sample is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from sweep.errors import InputError
from sweep.reconstruction import auto
from sweep.reconstruction.recipe import Recipe, StagedRecipe, with_settings
from sweep.reconstruction.schedules import SCHEDULES
from sweep.reconstruction.settings import Settings
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.start import Fit
from sweep.reconstruction.targets import Targets
from sweep.samples.sample import Sample


@dataclass(frozen=True)
class AutoRecipe(Recipe):
    settings: Settings
    """Those that the user has set apply to every stage."""
    weights: Mapping[str, float]
    """In place of the stages' own, where they have the term."""
    seed: int = 0

    @property
    def outline(self) -> Stage:
        return Stage(self.settings, {}, SCHEDULES["quench"], self.seed)

    @property
    def fit(self) -> Fit:
        return auto.FIT

    @property
    def cost(self) -> float:
        return auto.cost(self.shape)

    def memory_bytes(self) -> int:
        return auto.memory_bytes(self.shape)

    @property
    def _stated(self) -> dict[str, Any]:
        return self.settings.model_dump(exclude={"shape"}, exclude_defaults=True)

    def identity(self) -> dict[str, Any]:
        return {
            "auto": auto.VERSION,
            "algorithm": self.outline.identity()["algorithm"],
            "shape": list(self.shape),
            "settings": self._stated,
            "weights": dict(self.weights),
            "seed": self.seed,
        }

    def faults(self, sample: Sample) -> list[str]:
        faults = auto.faults(sample, self.shape)
        if self.max_lag >= self.shortest_side:
            faults.append(f"max_lag = {self.max_lag} does not fit in a side of {self.shortest_side} voxels")
        if not 0 < round(sample.porosity * self.voxels) < self.voxels:
            faults.append(f"a porosity of {sample.porosity:g} leaves only one phase, so there is nothing to match")
        return faults

    def seeded(self, seed: int) -> Self:
        return replace(self, seed=seed)

    def staged(self, targets: Targets) -> StagedRecipe:
        choice = self.fit.found_in(targets, self.dimensions)
        stages = [self._adjusted(stage) for stage in auto.stages(choice, self.shape)]
        if not all(stage.terms for stage in stages):
            raise InputError("[sweep] sets the weights of all terms that auto chose to zero; exclude that combination")
        facts = {"choice": auto.describe(choice, self.shape), "porosity_error": auto.porosity_error(choice)}
        chosen = StagedRecipe.of(stages).seeded(self.seed)
        return replace(chosen, facts=facts, cautions=tuple(auto.cautions(choice, self.shape)))

    def _adjusted(self, stage: Stage) -> Stage:
        weights = {term: self.weights.get(term, weight) for term, weight in stage.weights.items()}
        return with_settings(replace(stage, weights=weights), self._stated)
