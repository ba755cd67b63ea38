"""The parts of a volume's analysis, each stored by itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sweep.measures.registry import CENTRAL_SIDE, LARGEST_HELD, MEASURES
from sweep.study.functions import UserFunction
from sweep.study.identity import digest
from sweep.study.tables import AnalysisSpec

ANALYSIS_VERSION = 1
"""Raise this by hand whenever a built-in analysis would give other values for the same volume."""

USUAL = "measures"
"""The name of the analysis that holds the measures that are taken by default, all of which are quick."""

_LARGEST_TILE = 256**3
"""Work that can be divided needs no more memory than so many voxels take."""


@dataclass(frozen=True)
class Analysis:
    """One part of a volume's analysis, stored by itself so that changing one leaves the others alone."""

    name: str
    """`USUAL`, the name of one measure, "cells", or a user's "module:function"."""
    settings: dict[str, Any]
    function: UserFunction | None = field(default=None, repr=False)

    @cached_property
    def id(self) -> str:
        version = self.function.checksum if self.function else ANALYSIS_VERSION
        return f"{'function' if self.function else self.name}-{digest([self.name, self.settings, version])[:16]}"

    @property
    def measure_names(self) -> list[str]:
        return self.settings["names"] if self.name == USUAL else [self.name] * (self.name in MEASURES)

    def memory_bytes(self, shape: Sequence[int], porosity: float = 0.5) -> int:
        """What a worker should have for this, beside the volume. With more, a large one is solved in fewer blocks."""
        voxels = math.prod(shape)
        held = voxels if voxels <= LARGEST_HELD else CENTRAL_SIDE**3
        needs = [
            measure.memory_bytes(min(voxels, _LARGEST_TILE) if measure.tiled else held, porosity)
            for measure in map(MEASURES.__getitem__, self.measure_names)
            if shape[0] > 1 or not measure.needs_3d
        ]
        return math.ceil(max(needs, default=0))


def _settings_of(name: str, spec: AnalysisSpec, max_lag: int) -> dict[str, Any]:
    """Only what changes the measure's values, so that nothing else has it taken again."""
    if name == "permeability":
        return {"sides": spec.flow_sides, "accuracy": spec.flow_accuracy}
    return {"max_lag": max_lag} if MEASURES[name].has_lags else {}


def built_in_analyses(spec: AnalysisSpec, max_lag: int, cell_sizes: list[int]) -> list[Analysis]:
    """The quick ones first."""
    analyses, names = [], spec.measure_names()
    if usual := [name for name in names if MEASURES[name].by_default]:
        analyses.append(Analysis(USUAL, {"names": usual, "max_lag": max_lag}))
    if cell_sizes:
        analyses.append(Analysis("cells", {"sizes": cell_sizes, "stride": spec.cell_stride}))
    requested = [name for name, measure in MEASURES.items() if name in names and not measure.by_default]
    return analyses + [Analysis(name, _settings_of(name, spec, max_lag)) for name in requested]
