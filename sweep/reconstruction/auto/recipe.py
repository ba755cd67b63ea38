"""`auto` as a recipe: planned from its shape alone, and given its stages once the sample is fitted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from sweep.errors import InputError
from sweep.reconstruction.auto import levels, trust
from sweep.reconstruction.auto.choice import AutoChoice, Nest, PhaseChoice
from sweep.reconstruction.auto.levels import stage_of
from sweep.reconstruction.auto.starts import FIT, VERSION, FittedModel, FittedPhases
from sweep.reconstruction.recipes.layout import BlockLayout
from sweep.reconstruction.recipes.recipe import Recipe, RockModel, StagedRecipe, with_settings
from sweep.reconstruction.recipes.schedules import SCHEDULES
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Fitted, SampleFit, Shape
from sweep.reconstruction.starts.plain import RandomStart
from sweep.samples.sample import Sample

_SMALLEST_IMAGE = 4
_FIT_BYTES = 750 * 2**20
_COST_PER_VOXEL = 25
"""This and `_FIT_BYTES` are rough estimates for planning, with no recorded fit. They enter no volume."""


@dataclass(frozen=True)
class AutoRecipe(Recipe):
    settings: Settings
    """Those that the user has set apply to every stage."""
    weights: Mapping[str, float]
    """In place of the stages' own, where they have the term."""
    seed: int = 0
    rank: int = 0
    """Among the candidates that the sample cannot tell apart; 0 is the likeliest."""

    @property
    def outline(self) -> Stage:
        return Stage(self.settings, {}, SCHEDULES["quench"], self.seed)

    @property
    def fit(self) -> SampleFit:
        return FIT

    @property
    def cost(self) -> float:
        return _COST_PER_VOXEL * self.voxels

    def memory_bytes(self) -> int:
        return max(_FIT_BYTES, BlockLayout(stage_of(levels.costliest_level(self.shape))).memory_bytes())

    @property
    def _stated(self) -> dict[str, Any]:
        return self.settings.model_dump(exclude={"shape"}, exclude_defaults=True)

    def identity(self) -> dict[str, Any]:
        return {
            "auto": VERSION,
            "algorithm": self.outline.identity()["algorithm"],
            "shape": list(self.shape),
            "settings": self._stated,
            "weights": dict(self.weights),
            "seed": self.seed,
            "rank": self.rank,
        }

    def faults(self, sample: Sample) -> list[str]:
        faults = []
        if len(sample.phases) > 2:
            shares = zip(sample.phases, sample.fractions, strict=True)
            faults = [f"the phase {name} is too rare to anneal" for name, share in shares if share * self.voxels < 1]
            faults += [
                f"with phases, the weight of {term} cannot be 0"
                for term in levels.PHASE_TERMS
                if self.weights.get(term) == 0
            ]
        if (side := sample.field_of_view(in_one_image=True)) < _SMALLEST_IMAGE:
            what = f"the sample's side is {side}" if sample.images else f"the table ends at lag {side - 1}"
            faults.append(f"auto needs at least {_SMALLEST_IMAGE} pixels along every axis, but {what}")
        if self.max_lag >= self.shortest_side:
            faults.append(f"max_lag = {self.max_lag} does not fit in a side of {self.shortest_side} voxels")
        if not 0 < round(sample.porosity * self.voxels) < self.voxels:
            faults.append(f"a porosity of {sample.porosity:g} leaves only one phase, so there is nothing to match")
        return faults

    def seeded(self, seed: int) -> Self:
        return replace(self, seed=seed)

    def staged(self, fitted: Fitted) -> StagedRecipe:
        if "phases" in fitted:
            return self._of_phases(PhaseChoice.of(fitted))
        choice = AutoChoice.of(fitted).candidate(self.rank)
        stages = [self._adjusted(level) for level in levels.levels_of(choice, self.shape)]
        if not all(stage.terms for stage in stages):
            raise InputError("[sweep] sets the weights of all terms that auto chose to zero; exclude that combination")
        facts: dict[str, Any] = {
            "choice": f"{_start_in_words(choice)}; {_plan_in_words(choice, self.shape)}",
            "chosen_start": choice.start,
        }
        facts |= {"porosity_error": choice.porosity_error, "barely_spans": float(choice.barely_spans)}
        start = RandomStart() if choice.start == "noise" else FittedModel(self.rank)
        chosen = StagedRecipe.of(stages, start).seeded(self.seed)
        return replace(chosen, facts=facts, cautions=tuple(trust.cautions(choice, self.shape)), model=_model(choice))

    def _of_phases(self, choice: PhaseChoice) -> StagedRecipe:
        nest = choice.nest(self.rank)
        planned = levels.levels_of_phases(choice.plan, nest, self.shape)
        stages = [replace(self._adjusted(level), phases=choice.names, frozen=frozen) for level, frozen in planned]
        chosen = StagedRecipe.of(stages, FittedPhases(self.rank, self.seed)).seeded(self.seed)
        words = f"{_nest_in_words(nest, choice.names)}; {_plan_in_words(choice.plan, self.shape)}"
        facts = {"choice": words, "chosen_start": "nested" if nest else "noise"}
        return replace(chosen, facts=facts, model=_model_of_phases(choice, nest))

    def _adjusted(self, level: levels.Level) -> Stage:
        weights = {term: self.weights.get(term, weight) for term, weight in level.weights.items()}
        return with_settings(stage_of(level._replace(weights=weights)), self._stated)


def _model(choice: AutoChoice) -> RockModel:
    kind = {
        "grains": "a pack of grains",
        "bubbles": "a solid with rounded pores",
        "fibres": "a mat of fibres",
        "noise": "an irregular texture without distinct grains",
    }[choice.start]
    across = None if choice.start == "noise" else 2 * choice.radius
    return RockModel(kind, across, choice.per_axis, choice.throat_variant)


def _model_of_phases(choice: PhaseChoice, nest: Nest | None) -> RockModel:
    if not nest:
        return RockModel("intergrown phases without distinct grains", None, choice.plan.per_axis)
    name = choice.names[nest.phase]
    kind = f"the other phases between grains of {name}" if nest.is_grains else f"{name} between grains of the rest"
    return RockModel(kind, 2 * nest.pack.radius, choice.plan.per_axis)


def _across(model: AutoChoice) -> str:
    return f"about {2 * model.radius:.0f} voxels across"


def _start_in_words(choice: AutoChoice) -> str:
    words = {
        "grains": f"a pack of grains {_across(choice)}",
        "bubbles": f"bubbles {_across(choice)}",
        "fibres": f"fibres {_across(choice)}",
        "noise": "noise (no model fits better)",
    }[choice.start]
    if math.isfinite(choice.throat_opening):
        words += ", with throats set by the scan's flow"
    return f"{words}, but {choice.throat_variant} throats" if choice.throat_variant else words


def _nest_in_words(nest: Nest | None, names: tuple[str, ...]) -> str:
    if not nest:
        return "all phases grown from noise"
    place = f"{names[nest.phase]} {'is' if nest.is_grains else 'lies between'}"
    return f"nested phases: {place} grains {_across(nest.pack)}, and the others grow in what is left"


def _plan_in_words(choice: AutoChoice, shape: Shape) -> str:
    symmetry = "axis by axis" if choice.per_axis else "isotropic"
    sizes = ", ".join(f"1/{each}" if each > 1 else "full" for each in levels.coarsenings_of(choice, shape))
    return f"{symmetry}; annealed at {sizes} size to match {', '.join(choice.terms)}"
