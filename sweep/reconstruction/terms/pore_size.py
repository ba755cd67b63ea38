"""The term that counts pore voxels by their squared distance from the solid."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import Targets, thinned_tally
from sweep.reconstruction.terms.term import EnergyTerm, Part

if TYPE_CHECKING:
    from kernels.annealing.misfit import Statistic
    from sweep.reconstruction.terms.counted import CountedVolume

_SMALLEST_DISTANCE_CAP = 32
"""In voxels. Distances beyond the cap share one entry."""
_CAP_OVER_WIDEST = 1.5
"""Over the sample's widest pore, so that a wider one is still told apart. Both are choices, with no recorded fit."""


class PoreSizeDistribution(EnergyTerm):
    name, long_name = "pore_size", "lattice pore-size distribution"
    window, bytes_per_voxel, step_cost = "cell", 3.0, 5.0

    def tallies(self, stage: Stage) -> dict[str, int]:
        return {thinned_tally(self.name, stage.settings.coarsening): stage.max_lag}

    def parts(self, stage: Stage, targets: Targets, weight: float) -> list[Part]:
        from kernels.annealing.distance_map import LARGEST_RADIUS
        from kernels.annealing.pore_size import pore_size_term

        fractions = targets.histogram(self.name, stage)
        widest = math.sqrt(np.flatnonzero(fractions).max(initial=0))
        radius = min(max(_SMALLEST_DISTANCE_CAP, math.ceil(_CAP_OVER_WIDEST * widest)), LARGEST_RADIUS)
        wanted = np.bincount(np.minimum(np.arange(len(fractions)), radius**2), fractions, minlength=radius**2 + 1)

        def count(volume: "CountedVolume") -> tuple[NDArray, NDArray]:
            counts = volume.distances(radius)[1]
            pores = targets.pores_in(stage) if stage.moves.flips else counts.sum()
            return counts, np.where(np.arange(len(counts)) > 0, pores, 0)

        def kernel(statistic: "Statistic", volume: "CountedVolume") -> Any:
            return pore_size_term(statistic, volume.distances(radius)[0])

        return [Part(wanted, weight, count, kernel)]
