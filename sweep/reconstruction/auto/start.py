"""The model that `auto` has fitted to a sample, as a start. Planning imports this, so it loads no kernel."""

from dataclasses import dataclass

from sweep.reconstruction.annealer.porosity import with_exact_porosity
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.stages import draw_model
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Box, Counter, Fitted, LocalStart, SampleFit
from sweep.samples.sample import Sample
from sweep.volumes.volume import Voxels

VERSION = 3
"""Raise this by hand whenever the same sample would give another fit, or the same fit other volumes."""


def _fit_pack(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.reconstruction.auto.choosing import grains_or_noise

    return grains_or_noise(sample, dimensions, tally).as_fitted()


def _fit_starts(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.reconstruction.auto.choosing import choose
    from sweep.reconstruction.auto.phase_choosing import choose_for_phases

    return (choose_for_phases if len(sample.phases) > 2 else choose)(sample, dimensions, tally).as_fitted()


FIT = SampleFit("starts", VERSION, _fit_starts)


@dataclass(frozen=True)
class FittedModel(LocalStart):
    """Grains, bubbles or fibres, as `auto` has chosen."""

    rank: int = 0
    """Among the fit's candidates."""
    name = "fitted_model"
    fit = FIT

    def draw_box(self, stage: Stage, fitted: Fitted, box: Box) -> Voxels:
        return draw_model(AutoChoice.of(fitted).candidate(self.rank), stage, box, stage.seed)

    def draw(self, stage: Stage, fitted: Fitted) -> Voxels:
        z, y, x = map(range, stage.shape)
        voxels = self.draw_box(stage, fitted, (z, y, x))
        return voxels if stage.moves.flips else with_exact_porosity(voxels, stage, float(fitted["porosity"]))


class FittedGrains(FittedModel):
    """Always a pack. Users' recipes can name it."""

    name = "fitted_grains"
    fit = SampleFit("pack", VERSION, _fit_pack)
