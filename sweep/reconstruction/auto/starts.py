"""The models that `auto` has fitted to a sample, as starts. Planning imports this, so it loads no kernel."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.reconstruction.annealer.porosity import with_exact_porosity
from sweep.reconstruction.annealer.streams import hashed, random_streams
from sweep.reconstruction.auto.choice import AutoChoice, PhaseChoice
from sweep.reconstruction.recipes.recipe import with_settings
from sweep.reconstruction.recipes.stage import Origin, Stage
from sweep.reconstruction.recipes.start import Box, Counter, Fitted, LocalStart, PhaseStart, SampleFit, whole_box
from sweep.samples.sample import Sample
from sweep.volumes.volume import Labels, Voxels

VERSION = 4
"""Raise this by hand whenever the same sample would give another fit, or the same fit other volumes."""

_SLAB_VOXELS = 2**24
"""Of the pack at full size, drawn at once."""


def _fit_pack(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.reconstruction.auto.choosing import grains_or_noise

    return grains_or_noise(sample, dimensions, tally).as_fitted()


def _fit_starts(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.reconstruction.auto.choosing import choose, choose_for_phases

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
        return AutoChoice.of(fitted).candidate(self.rank).draw(stage, box, stage.seed)

    def draw(self, stage: Stage, fitted: Fitted) -> Voxels:
        voxels = self.draw_box(stage, fitted, whole_box(stage.shape))
        return voxels if stage.moves.flips else with_exact_porosity(voxels, stage, float(fitted["porosity"]))


class FittedGrains(FittedModel):
    """Always a pack. Users' recipes can name it."""

    name = "fitted_grains"
    fit = SampleFit("pack", VERSION, _fit_pack)


@dataclass(frozen=True)
class FittedPhases(PhaseStart):
    """Noise of several phases, perhaps around one that is drawn from a pack."""

    rank: int
    seed: int
    """The run's, as every stage must see the same pack."""
    name = "fitted_phases"
    fit = FIT
    origin = Origin()

    def draw_box(self, stage: Stage, fitted: Fitted, box: Box) -> Labels:
        z, y, x = np.ix_(*(np.array(each) % side for each, side in zip(box, stage.shape, strict=True)))
        bits = hashed((z * stage.shape[1] + y) * stage.shape[2] + x, random_streams(stage.seed).start) >> np.uint64(40)
        shares = np.cumsum(np.array(PhaseChoice.of(fitted).fractions)[stage.free_phases])
        labels = np.array(stage.free_phases, np.uint8)[np.searchsorted(2**24 * shares / shares[-1], bits, "right")]
        return self.with_frozen_phase(labels, stage, fitted, box)

    def with_frozen_phase(self, labels: Labels, stage: Stage, fitted: Fitted, box: Box) -> Labels:
        """A coarse stage sees every n-th voxel of the pack, as its targets do of the sample."""
        if stage.frozen is None or not (nest := PhaseChoice.of(fitted).nest(self.rank)):
            return labels
        full = with_settings(stage, {"coarsening": 1})
        z, y, x = (np.array(each) * fine // own for each, fine, own in zip(box, full.shape, stage.shape, strict=True))
        layers = max(1, _SLAB_VOXELS // math.prod((np.ptp(y) + 1, np.ptp(x) + 1, stage.settings.coarsening)))
        for first in range(0, len(z), layers):
            indices = z[first : first + layers], y, x
            along_z, along_y, along_x = (range(each[0], each[-1] + 1) for each in indices)
            pores = nest.pack.draw(full, (along_z, along_y, along_x), self.seed)
            labels[first : first + layers][pores[np.ix_(*(each - each[0] for each in indices))] != nest.is_grains] = (
                nest.phase
            )
        return labels
