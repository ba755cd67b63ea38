"""`start = "grains"`: a pack of spheres, fitted to the sample by trial.

Trying packs out needs the cells, xarray and the annealer, which planning should not wait for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.reconstruction.schedules import SCHEDULES
from sweep.reconstruction.settings import Settings
from sweep.reconstruction.stage import PAPER_MAX_LAG, Stage
from sweep.reconstruction.start import Fit, Fitted, Start, on_lattice, start_stream
from sweep.reconstruction.targets import Counter, Targets, targets_from
from sweep.reconstruction.terms import MEASURE_SETS, TERMS
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

_TRIAL_WEIGHTS = {term: weight for term, weight in MEASURE_SETS["connected"].items() if term != "pore_size"}
"""The pore-size term is the costliest, and hardly changes what percolates."""
_TRIAL_STEPS_PER_VOXEL = 0.25
_COST_PER_VOXEL = 5


@dataclass(frozen=True)
class PackTools:
    """The `Tools` with which packs are tried."""

    targets: Targets

    @property
    def porosity(self) -> float:
        return self.targets.porosity

    @property
    def wanted_two_point(self) -> NDArray[np.float64]:
        return self.targets.arrays["pooled_two_point"]

    def two_point(self, voxels: Voxels, max_lag: int) -> NDArray[np.float64]:
        from sweep.measures.counts import tally

        return tally("two_point", Volume(voxels, periodic=True), max_lag).pooled()

    def percolating_share(self, voxels: Voxels, sizes: list[int]) -> float:
        from sweep.cells.local import cell_statistics

        return cell_statistics(Volume(voxels), sizes, stride=max(1, sizes[0] // 3)).percolating_cells.values.mean()

    def quench(self, start: Voxels, seed: int) -> Voxels:
        from sweep.reconstruction.annealing import Annealing

        reach = np.isfinite(self.wanted_two_point).sum()
        max_lag, steps = int(min(min(start.shape) // 2, reach)) - 1, round(_TRIAL_STEPS_PER_VOXEL * start.size)
        settings = Settings(shape=start.shape, max_lag=max_lag, max_steps=steps, start="grains", moves="interface")
        stage = Stage(settings, _TRIAL_WEIGHTS, SCHEDULES["quench"], seed)
        return Annealing(stage, self.targets, start).finish().read()


def _fit(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.grains.pack_fit import fit_pack

    volume = next((image for image in sample.images if not image.is_2d), None)
    names = [TERMS[term].tally for term in _TRIAL_WEIGHTS] if volume else ["two_point"]
    targets = targets_from(sample, dict.fromkeys(names, PAPER_MAX_LAG), tally)
    fit = fit_pack(PackTools(targets), dimensions, volume)
    found: dict[str, Any] = {"pack": fit.pack, "sizes": fit.sizes, "connectivity": fit.connectivity}
    return {**targets.arrays, **{name: np.array(values, np.float64) for name, values in found.items()}}


_FIT = Fit("grains", 1, _fit)


class GrainStart(Start):
    name = "grains"
    fit = _FIT

    def cost(self, stage: Stage) -> float:
        return _COST_PER_VOXEL * stage.voxels

    def faults(self, stage: Stage, sample: Sample) -> list[str]:
        if sample.images or "two_point" in sample.tables:
            return []
        return ['start = "grains" is refused: the grains are sized by two_point, of which there is no table']

    def draw(self, stage: Stage, targets: Targets) -> Voxels:
        from sweep.grains.pack import Pack
        from sweep.grains.pack_trials import PackFit

        found = _FIT.found_in(targets, stage.dimensions)
        pack, sizes = Pack(*found["pack"].tolist()), found["sizes"].astype(int).tolist()
        fit = PackFit(pack, PackTools(Targets(found)), sizes, found["connectivity"])
        pack_voxels = fit.typical_pack(stage.full_shape, int(start_stream(stage)), stage.settings.coarsening)
        return on_lattice(pack_voxels, stage, targets)
