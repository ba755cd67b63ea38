"""What a fit will probably find in a sample, and how long it takes, for estimates that cannot wait for it.

Seconds are those of a core of the machine in docs/performance.md. They were timed on the benchmarks' rocks.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Self

from sweep.errors import InputError
from sweep.measures.scale import Scale, scale_of
from sweep.reconstruction.auto.choice import AutoChoice, Nest, PhaseChoice
from sweep.reconstruction.auto.levels import PHASE_TERMS, terms_for
from sweep.reconstruction.auto.starts import FIT, FittedGrains
from sweep.reconstruction.recipes.costs import AnnealingTime, annealing_time, stage_time
from sweep.reconstruction.recipes.recipe import Recipe, StagedRecipe
from sweep.reconstruction.recipes.start import Fitted, SampleFit
from sweep.samples.sample import Sample

_LOOKED_AT = {True: 1024, False: 128}
"""The side of the centre that gives the scale: of an image, and of a scan."""
_MOST_IMAGES = 4
_USUAL_LENGTH = 4.0
"""In voxels, for a sample that cannot be looked at."""
_MOST_OPEN_PACK = 0.55
_SURVEY_SECONDS, _RIVALS_SECONDS = 1.2, 2.0
_COUNTING_SECONDS = 60e-9
"""For each of the sample's voxels."""
_TRIAL_FLOW_SECONDS = 1.9e-6
"""For each voxel, at a porosity of 1."""
_TRIAL_SIDE, _TRIAL_SOLVES = 96, 5
_OTHER_FIT_SECONDS_PER_VOXEL, _OTHER_FIT_SIDES = 3e-6, (48, 128)
"""Of a fit that tries packs of 13 radii against a scan."""


@dataclass(frozen=True)
class Forecast:
    sample: Sample
    scale: Scale

    @classmethod
    def of(cls, sample: Sample) -> Self:
        scale = None
        with contextlib.suppress(InputError):
            centres = [image.central_block(_LOOKED_AT[image.is_2d]) for image in sample.images[:_MOST_IMAGES]]
            scale = scale_of(Sample(tuple(centres)) if centres else sample)
        return cls(sample, scale or Scale(min(max(sample.porosity, 0.01), 0.99), *[_USUAL_LENGTH] * 3))

    @property
    def is_scan(self) -> bool:
        return bool(self.sample.images) and not self.sample.images[0].is_2d

    @property
    def wall_share(self) -> float:
        """A chord has two ends, along each of three axes."""
        return 6 * min(self.scale.porosity, 1 - self.scale.porosity) / self.scale.chord

    def staged(self, recipe: Recipe, fitted: Fitted | None = None) -> StagedRecipe:
        """By what the fit has found or, without that, by what it probably will."""
        if isinstance(recipe, StagedRecipe):
            return recipe
        return recipe.staged(fitted) if fitted else recipe.foreseen(self._fitted(recipe.dimensions))

    def annealing(self, recipe: Recipe) -> AnnealingTime:
        return annealing_time(self.staged(recipe), self.wall_share)

    def counting_seconds(self) -> float:
        """For the targets."""
        voxels = sum(math.prod(image.shape) for image in self.sample.images)
        return _COUNTING_SECONDS * voxels * max(1, len(self.sample.phases) - 1)

    def solves_flow(self, fit: SampleFit, dimensions: int) -> bool:
        return fit in (FIT, FittedGrains.fit) and self.is_scan and dimensions == 3 and len(self.sample.phases) <= 2

    def fit_seconds(self, fit: SampleFit, dimensions: int) -> float:
        if fit.seconds:
            return fit.seconds
        choice = self._choice(dimensions)
        if fit not in (FIT, FittedGrains.fit):
            side = min(max(13 * choice.radius, _OTHER_FIT_SIDES[0]), _OTHER_FIT_SIDES[1])
            return _OTHER_FIT_SECONDS_PER_VOXEL * side**3 * (self.is_scan and dimensions == 3)
        if len(self.sample.phases) > 2:
            return _SURVEY_SECONDS * len(self.sample.phases)
        has_rivals = fit == FIT and dimensions == 3 and self.sample.images
        seconds = _SURVEY_SECONDS + (_RIVALS_SECONDS if has_rivals else 0)
        return seconds + (self._trial_seconds(choice) if self.solves_flow(fit, dimensions) else 0)

    def _trial_seconds(self, choice: AutoChoice) -> float:
        from sweep.reconstruction.auto.throats import foreseen_trials

        stages, solved = foreseen_trials(choice, self.sample.images[0].shape)
        if not (stages and choice.has_grains):
            stages, solved = [], _TRIAL_SOLVES * min(_TRIAL_SIDE, choice.field_of_view) ** 3
        annealing = sum(stage_time(stage, self.wall_share).seconds for stage in stages)
        return annealing + _TRIAL_FLOW_SECONDS * solved * math.sqrt(choice.porosity)

    def _choice(self, dimensions: int) -> AutoChoice:
        sample, scale = self.sample, self.scale
        return AutoChoice(
            source="scan" if self.is_scan else "sections" if sample.images else "tables",
            terms=terms_for(self.is_scan, dimensions) if sample.images else list(sample.tables),
            field_of_view=sample.field_of_view(in_one_image=True),
            porosity=scale.porosity,
            per_axis=False,
            anisotropy=1.0,
            shortest_chord=scale.chord,
            start="grains" if scale.porosity <= _MOST_OPEN_PACK else "bubbles",
            radii=[scale.grain / 2] * 3,
            texture=[],
            misfit=0.0,
        )

    def _fitted(self, dimensions: int) -> Fitted:
        choice, sample = self._choice(dimensions), self.sample
        if len(sample.phases) <= 2:
            return choice.as_fitted()
        nest = Nest(sample.fractions.index(max(sample.fractions)), True, choice)
        plan = replace(choice, start="noise", terms=list(PHASE_TERMS))
        return PhaseChoice(sample.phases, sample.fractions, plan, (nest, None)).as_fitted()
