"""`start = "grains"`: a pack of spheres, fitted to the sample by trial.

Trying packs out needs the cells, xarray and the annealer, which planning should not wait for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.reconstruction.annealer.porosity import on_lattice
from sweep.reconstruction.annealer.streams import random_streams
from sweep.reconstruction.recipes.schedules import SCHEDULES
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import PAPER_MAX_LAG, Stage
from sweep.reconstruction.recipes.start import Counter, Fitted, SampleFit, Start
from sweep.reconstruction.targets.fractions import Targets, targets_from
from sweep.reconstruction.terms.registry import MEASURE_SETS, weighted
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

_TRIAL_WEIGHTS = {term: weight for term, weight in MEASURE_SETS["connected"].items() if term != "pore_size"}
"""The pore-size term is the costliest, and hardly changes what percolates."""
_TRIAL_STEPS_PER_VOXEL = 0.25
"""The length of a trial's quench. It is a choice, with no recorded fit or derivation."""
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
        from sweep.reconstruction.annealer.annealing import Annealing

        known_lags = np.isfinite(self.wanted_two_point).sum()
        max_lag, steps = int(min(min(start.shape) // 2, known_lags)) - 1, round(_TRIAL_STEPS_PER_VOXEL * start.size)
        settings = Settings(shape=start.shape, max_lag=max_lag, max_steps=steps, start="grains", moves="interface")
        stage = Stage(settings, weighted(_TRIAL_WEIGHTS), SCHEDULES["quench"], seed)
        return Annealing(stage, self.targets, start).finish().read()


def _fit(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    from sweep.grains.spheres.fit import fit_pack

    volume = next((image for image in sample.images if not image.is_2d), None)
    terms = weighted(_TRIAL_WEIGHTS if volume else MEASURE_SETS["S"])
    widest = Stage(Settings(max_lag=PAPER_MAX_LAG), terms, SCHEDULES["quench"], 0)
    targets = targets_from(sample, {name: lag for term in terms for name, lag in term.tallies(widest).items()}, tally)
    fit = fit_pack(PackTools(targets), dimensions, volume)
    found: dict[str, Any] = {"pack": fit.pack, "sizes": fit.sizes, "connectivity": fit.connectivity}
    return {**targets.arrays, **{name: np.array(values, np.float64) for name, values in found.items()}}


_FIT = SampleFit("grains", 1, _fit)


class GrainStart(Start):
    name = "grains"
    fit = _FIT

    def cost(self, stage: Stage) -> float:
        return _COST_PER_VOXEL * stage.voxels

    def faults(self, stage: Stage, sample: Sample) -> list[str]:
        if sample.images or "two_point" in sample.tables:
            return []
        return ['start = "grains" is refused: the grains are sized by two_point, of which there is no table']

    def draw(self, stage: Stage, fitted: Fitted) -> Voxels:
        from sweep.grains.spheres.fit import PackFit
        from sweep.grains.spheres.pack import Pack

        pack, sizes = Pack(*fitted["pack"].tolist()), fitted["sizes"].astype(int).tolist()
        fit = PackFit(pack, PackTools(Targets(fitted)), sizes, fitted["connectivity"])
        pack_voxels = fit.typical_pack(
            stage.full_shape, int(random_streams(stage.seed).start), stage.settings.coarsening
        )
        return on_lattice(pack_voxels, stage, float(fitted["porosity"]))
