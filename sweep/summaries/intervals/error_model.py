"""What the runs cannot show of their own error, as `python -m benchmarks.intervals` measures it on real volumes."""

from collections.abc import Mapping
from dataclasses import dataclass

from sweep.summaries.intervals.interval import Part


@dataclass(frozen=True)
class ErrorModel:
    """Of one figure. Deviations are those of its logarithm."""

    beside_porosity: float
    """Small images also misjudge the pores' size and shape: by so many times the porosity's relative error."""
    method: Mapping[str, Part]
    """By the kind of material: "grains", "other", or "barely spans". The degrees of freedom are the rocks' number."""
    usual_seeds: float
    usual_start: float
    """Stand in for a study that has one seed, or no other start."""
    of_scans: float
    """The solver's own, in well resolved scans."""
    at_three_voxels: float
    """What the voxels lose of the throats, and of thin solid, where a chord is three of them. From thinning scans."""

    def of_resolution(self, pore_chord: float, porosity: float) -> float:
        """By the thinner phase's chord. It goes with the square of the voxel, as the error of smooth walls does."""
        return self.at_three_voxels * (3 / pore_chord * max(1, porosity / (1 - porosity))) ** 2


ERROR_MODELS = {
    "permeability": ErrorModel(
        1.24, {"grains": Part(0.13, 16), "other": Part(0.49, 6), "barely spans": Part(1.66, 4)}, 0.04, 0.07, 0.05, 0.41
    ),
    "formation_factor": ErrorModel(
        0.0, {"grains": Part(0.0, 16), "other": Part(0.11, 6), "barely spans": Part(1.33, 4)}, 0.01, 0.06, 0.06, 0.21
    ),
}
