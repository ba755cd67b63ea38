"""The parts of a volume's analysis, each stored by itself."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sweep.study.functions import UserFunction
from sweep.study.identity import digest
from sweep.study.tables import AnalysisSpec

ANALYSIS_VERSION = 1
"""Raise this by hand whenever a built-in analysis would give other values for the same volume."""


@dataclass(frozen=True)
class Analysis:
    """One part of a volume's analysis, stored by itself so that changing one leaves the others alone."""

    name: str
    """Either "measures", "cells", or a user's "module:function"."""
    settings: dict[str, Any]
    function: UserFunction | None = field(default=None, repr=False)

    @cached_property
    def id(self) -> str:
        version = self.function.checksum if self.function else ANALYSIS_VERSION
        return f"{'function' if self.function else self.name}-{digest([self.name, self.settings, version])[:16]}"


def built_in_analyses(spec: AnalysisSpec, max_lag: int, cell_sizes: list[int]) -> list[Analysis]:
    analyses = []
    if names := spec.measure_names():
        analyses.append(Analysis("measures", {"names": names, "max_lag": max_lag}))
    if cell_sizes:
        analyses.append(Analysis("cells", {"sizes": cell_sizes, "stride": spec.cell_stride}))
    return analyses
