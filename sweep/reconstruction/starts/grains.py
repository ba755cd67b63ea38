"""`start = "grains"`: a pack of spheres, fitted to the sample by trial.

`pack_fit.py` needs the cells, xarray and the annealer, which planning should not wait for.
"""

from sweep.reconstruction.annealer.porosity import on_lattice
from sweep.reconstruction.annealer.streams import random_streams
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Counter, Fitted, SampleFit, Start
from sweep.samples.sample import Sample
from sweep.volumes.volume import Voxels

_COST_PER_VOXEL = 5


def _fit(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.reconstruction.starts.pack_fit import fit_to_sample

    return fit_to_sample(sample, dimensions, tally)


class GrainStart(Start):
    name = "grains"
    fit = SampleFit("grains", 1, _fit)

    def cost(self, stage: Stage) -> float:
        return _COST_PER_VOXEL * stage.voxels

    def faults(self, stage: Stage, sample: Sample) -> list[str]:
        if sample.images or "two_point" in sample.tables:
            return []
        return ['start = "grains" is refused: the grains are sized by two_point, of which there is no table']

    def draw(self, stage: Stage, fitted: Fitted) -> Voxels:
        from sweep.reconstruction.starts.pack_fit import PackFit

        seed = int(random_streams(stage.seed).start)
        voxels = PackFit.of(fitted).typical_pack(stage.full_shape, seed, stage.settings.coarsening)
        return on_lattice(voxels, stage, float(fitted["porosity"]))
