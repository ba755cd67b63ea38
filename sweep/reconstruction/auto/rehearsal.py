"""As little annealing as compiles the kernels that `auto` needs."""

from collections.abc import Sequence

from sweep.measures.counts import tally_sample
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.auto.levels import RESHAPE, WEIGHTS, Level
from sweep.reconstruction.auto.stages import stage_of
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.targets.fractions import count_targets
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels


def flip_once(pores: Voxels, terms: Sequence[str]) -> None:
    settings, sample = Settings(shape=pores.shape, moves="flips"), Sample((Volume(pores),))
    stage = stage_of(Level(settings, {term: WEIGHTS[term] for term in terms}, RESHAPE))
    Annealing(stage, count_targets(sample, [stage], lambda name, max_lag: tally_sample(name, sample, max_lag)), pores)
