"""The model that `auto` has fitted to a sample, as a start. Planning imports this, so it loads no kernel."""

from dataclasses import dataclass

from sweep.reconstruction.annealer.porosity import with_exact_porosity
from sweep.reconstruction.auto.stages import draw_model
from sweep.reconstruction.recipes.auto.choice import AutoChoice
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Box, Counter, Fitted, LocalStart, SampleFit
from sweep.samples.sample import Sample
from sweep.volumes.volume import Voxels

VERSION = 2
"""Raise this by hand whenever the same sample would give another fit, or the same fit other volumes. Stored studies
resume with the version that they began with, so each keeps its fit in `FITS` and its name in `definitions.py`."""


def _fit_grains(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.reconstruction.auto.choosing import grains_or_noise

    return grains_or_noise(sample, dimensions, tally).as_fitted()


def _fit_starts(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.reconstruction.auto.choosing import choose
    from sweep.reconstruction.auto.phase_choosing import choose_for_phases

    if len(sample.phases) > 2:
        return choose_for_phases(sample, dimensions, tally, version=2).as_fitted()
    return choose(sample, dimensions, tally).as_fitted()


FITS = {1: SampleFit("auto", 1, _fit_grains), 2: SampleFit("starts", 2, _fit_starts)}


@dataclass(frozen=True)
class FittedGrains(LocalStart):
    """The pack of version 1, which users' recipes can name."""

    rank: int = 0
    """Among the fit's candidates."""
    name = "fitted_grains"
    fit = FITS[1]

    def draw_box(self, stage: Stage, fitted: Fitted, box: Box) -> Voxels:
        return draw_model(AutoChoice.of(fitted).candidate(self.rank), stage, box, stage.seed)

    def draw(self, stage: Stage, fitted: Fitted) -> Voxels:
        z, y, x = map(range, stage.shape)
        voxels = self.draw_box(stage, fitted, (z, y, x))
        return voxels if stage.moves.flips else with_exact_porosity(voxels, stage, float(fitted["porosity"]))


class FittedModel(FittedGrains):
    """Grains, bubbles or fibres, as version 2 has chosen."""

    name = "fitted_model"
    fit = FITS[2]
