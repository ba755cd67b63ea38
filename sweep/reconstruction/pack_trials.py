"""Trying a grain pack out: a short quench from it, and how well that is connected."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sweep.cells.local import cell_statistics
from sweep.grains.pack import Pack, grain_count, grain_pack
from sweep.measures.counts import tally
from sweep.reconstruction.annealing import Annealing
from sweep.reconstruction.schedules import SCHEDULES
from sweep.reconstruction.settings import Settings
from sweep.reconstruction.stage import PAPER_MAX_LAG, Stage
from sweep.reconstruction.targets import Targets
from sweep.reconstruction.terms import MEASURE_SETS
from sweep.volumes.volume import Volume, Voxels

TRIAL_WEIGHTS = {term: weight for term, weight in MEASURE_SETS["connected"].items() if term != "pore_size"}
"""The pore-size term is the costliest, and hardly changes what percolates."""

_STEPS_PER_VOXEL = 0.25
_WIDEST_THROAT, _NEGLIGIBLE_SHARE = 8, 0.01
_GRAINS_DRAWN, _MOST_DRAWN, _DRAWN_FOR_EACH_TRIED = 600, 12, 3
_COARSE_RADIUS = 4.5
_SCATTER = np.array([0.25, 0.08])
"""About how much the two figures of `connectivity` vary between packs, relatively."""

Shape = tuple[int, int, int]


def connectivity(voxels: Voxels, sizes: list[int]) -> NDArray[np.float64]:
    """The mean throat area of the cells, and the share of them that percolates.

    A cell's throat area is w² for the widest cube, of side w, that can pass through it along every axis. Conduction is
    limited by such narrowest places.
    """
    shares = []
    for _ in range(min(_WIDEST_THROAT, min(voxels.shape) - sizes[-1] + 1)):
        cells = cell_statistics(Volume(voxels), sizes, stride=max(1, sizes[0] // 3))
        shares.append(cells.percolating_cells.values.mean())
        if shares[-1] < _NEGLIGIBLE_SHARE:
            break
        voxels = voxels[1:] & voxels[:-1]
        voxels = voxels[:, 1:] & voxels[:, :-1]
        voxels = voxels[:, :, 1:] & voxels[:, :, :-1]
    return np.array([sum((2 * width + 1) * share for width, share in enumerate(shares)), shares[0]])


class Fit(NamedTuple):
    """A pack, and what it is compared with. None of it depends on a recipe."""

    pack: Pack
    targets: Targets
    sizes: list[int]
    """Of the cells; none if the sample's connectivity is not known."""
    connectivity: NDArray[np.float64]

    def to_targets(self) -> Targets:
        own = {"pack": self.pack, "sizes": self.sizes, "connectivity": self.connectivity}
        return Targets({**self.targets.arrays, **{name: np.array(values, np.float64) for name, values in own.items()}})

    @classmethod
    def from_targets(cls, targets: Targets) -> Self:
        pack, sizes, wanted = (targets.arrays[name] for name in ("pack", "sizes", "connectivity"))
        return cls(Pack(*pack.tolist()), targets, sizes.astype(int).tolist(), wanted)

    def ranked_seeds(self, shape: Shape, first_seed: int) -> list[int]:
        """Seeds of packs, by how near their two-point function is to the sample's; only one if grains are many."""
        count = min(_GRAINS_DRAWN // grain_count(shape, self.pack.radius), _MOST_DRAWN)
        half_side = min(side for side in shape if side > 1) // 2
        coarsening = max(1, int(min(self.pack.radius, half_side) / _COARSE_RADIUS))
        wanted = self.targets.along_lines("two_point", half_side - 1)[::coarsening]

        def misfit(seed: int) -> float:
            coarse = Volume(grain_pack(shape, self.targets.porosity, self.pack, seed, coarsening), periodic=True)
            return np.nansum((tally("two_point", coarse, len(wanted) - 1).pooled() - wanted) ** 2)

        return sorted(range(first_seed, first_seed + count), key=misfit) if count > 1 else [first_seed]

    def shortfall(self, shape: Shape, seed: int) -> NDArray[np.float64]:
        """By what share the connectivity of a quench from that seed's pack falls short of the sample's."""
        reach = np.isfinite(self.targets.along_lines("two_point", PAPER_MAX_LAG)).sum()
        max_lag, steps = int(min(min(shape) // 2, reach)) - 1, round(_STEPS_PER_VOXEL * np.prod(shape))
        settings = Settings(shape=shape, max_lag=max_lag, max_steps=steps, start="grains", moves="interface")
        start = grain_pack(shape, self.targets.porosity, self.pack, seed)
        quench = Annealing(Stage(settings, TRIAL_WEIGHTS, SCHEDULES["quench"], seed), self.targets, start)
        found = connectivity(quench.finish().read(), self.sizes)
        return (self.connectivity - found) / np.maximum(np.maximum(self.connectivity, found), _NEGLIGIBLE_SHARE)

    def typical_pack(self, shape: Shape, first_seed: int) -> Voxels:
        """A pack of few grains can be far from the sample by chance, so the nearest of several is taken."""
        seeds = self.ranked_seeds(shape, first_seed)
        tried, best = seeds[: len(seeds) // _DRAWN_FOR_EACH_TRIED], seeds[0]
        if len(tried) > 1 and self.sizes and self.sizes[-1] <= min(shape) // 2:
            best = min(tried, key=lambda seed: np.sum((self.shortfall(shape, seed) / _SCATTER) ** 2))
        return grain_pack(shape, self.targets.porosity, self.pack, best)
