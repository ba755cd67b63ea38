"""What the runs cannot show of their own error, as `python -m benchmarks.intervals` measures it on real volumes."""

from collections.abc import Mapping
from dataclasses import dataclass

from sweep.results.intervals.interval import Part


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
    """The solver's own, from halving the resolution of scans (docs/validation.md)."""


ERROR_MODELS = {
    "permeability": ErrorModel(
        1.01, {"grains": Part(0.15, 16), "other": Part(0.49, 6), "barely spans": Part(1.68, 4)}, 0.04, 0.07, 0.05
    ),
    "formation_factor": ErrorModel(
        0.0, {"grains": Part(0.0, 16), "other": Part(0.11, 6), "barely spans": Part(1.33, 4)}, 0.01, 0.06, 0.06
    ),
}
