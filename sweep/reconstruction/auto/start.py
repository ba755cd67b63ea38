"""The grain model that `auto` has fitted to a sample, as a start. Planning imports this, so it loads no kernel."""

from sweep.reconstruction.annealer.porosity import with_exact_porosity
from sweep.reconstruction.auto.stages import draw_grains
from sweep.reconstruction.recipes.auto.choice import AutoChoice
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Box, Counter, Fitted, LocalStart, SampleFit
from sweep.samples.sample import Sample
from sweep.volumes.volume import Voxels

VERSION = 1
"""Raise this by hand whenever the same sample would give another fit, or the same fit other volumes."""


def _fit(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.reconstruction.auto.choosing import choose

    return choose(sample, dimensions, tally).as_fitted()


FIT = SampleFit("auto", VERSION, _fit)


class FittedGrains(LocalStart):
    name = "fitted_grains"
    fit = FIT

    def draw_box(self, stage: Stage, fitted: Fitted, box: Box) -> Voxels:
        return draw_grains(AutoChoice.of(fitted), stage, box, stage.seed)

    def draw(self, stage: Stage, fitted: Fitted) -> Voxels:
        z, y, x = map(range, stage.shape)
        voxels = self.draw_box(stage, fitted, (z, y, x))
        return voxels if stage.moves.flips else with_exact_porosity(voxels, stage, float(fitted["porosity"]))
