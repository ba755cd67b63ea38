"""The parts of a volume's analysis, each stored by itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sweep.measures.registry import CENTRAL_SIDE, LARGEST_HELD, MEASURES, PHASE_MEASURES, SMOOTH_BALLS_SIDE
from sweep.study.functions import UserFunction
from sweep.study.identity import digest
from sweep.study.tables import AnalysisSpec
from sweep.transport.memory import POROSITY_MARGIN, solve_bytes
from sweep.transport.options import WALLS, FlowOptions, HeldSolves, largest_block

CELLS_VERSION = 1
"""Raise this by hand whenever local porosity theory would give other values for the same volume."""

USUAL = "measures"
"""The name of the analysis that holds the measures that are taken by default, all of which are quick."""
POROSITY_ERROR = "porosity_error"
"""The name of the analysis that a sample without runs has in place of what a fit would find."""

_FLOW_KEYS = (
    "sides",
    "accuracy",
    "walls",
    "block_size",
    "drawn_out",
    "conductivities",
    "surface_tension",
    "contact_angle",
    "allow_few_grains",
)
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
        version = self.function.checksum if self.function else self._version
        return f"{'function' if self.function else self.name}-{digest([self.name, self.settings, version])[:16]}"

    @property
    def _version(self) -> int:
        """It rises with that of any of its measures."""
        if self.name == "cells":
            return CELLS_VERSION
        return 1 + sum(MEASURES[name].version - 1 for name in self.measure_names)

    @property
    def measure_names(self) -> list[str]:
        return self.settings["names"] if self.name == USUAL else [self.name] * (self.name in MEASURES)

    @property
    def flow(self) -> FlowOptions:
        stated = {key: self.settings[key] for key in _FLOW_KEYS if key in self.settings}
        return FlowOptions(**stated, smooth_balls=stated.get("walls") == "smooth")

    def is_in_blocks(self, shape: Sequence[int]) -> bool:
        in_blocks = any(MEASURES[name].in_blocks for name in self.measure_names)
        return in_blocks and largest_block(shape, self.flow.block_size) < math.prod(shape)

    def memory_bytes(self, shape: Sequence[int], porosity: float = 0.5) -> int:
        """What a worker should have for this, beside the volume."""
        names = [
            name for name in self.measure_names if shape[0] > 1 or self.flow.drawn_out or not MEASURES[name].needs_3d
        ]
        return math.ceil(max((self._bytes_for(name, shape, porosity) for name in names), default=0))

    def _bytes_for(self, name: str, shape: Sequence[int], porosity: float) -> float:
        measure, flow, voxels = MEASURES[name], self.flow, math.prod(shape)
        # The solid may be solved too.
        porosity = max(porosity, 1 - porosity) if {"phases", "phase"} & set(self.settings) else porosity
        if measure.is_solve:
            at_once = largest_block(shape, flow.block_size) if measure.in_blocks else voxels
            porosity = porosity if at_once == voxels else min(1, POROSITY_MARGIN * porosity)
            return solve_bytes(name, flow, at_once, porosity, at_once == voxels)
        if measure.fits_balls and flow.smooth_balls:
            return measure.memory_bytes(8 * min(voxels, SMOOTH_BALLS_SIDE**3), porosity)
        if name == "effective_conductivity":
            # Any phase may conduct.
            return measure.memory_bytes(voxels, 1)
        held = voxels if voxels <= LARGEST_HELD else CENTRAL_SIDE**3
        return measure.memory_bytes(min(voxels, _LARGEST_TILE) if measure.tiled else held, porosity)


def solves_shared(analyses: Sequence[Analysis]) -> list[tuple[Analysis, HeldSolves | None]]:
    """Of one volume, in the order to do them in, each with where the flow's solves leave the conduction's figures."""
    by_name = {analysis.name: analysis for analysis in analyses}
    flow, conduction = by_name.get("permeability"), by_name.get("formation_factor")
    if not (flow and conduction and len(by_name) == len(analyses)):
        return [(analysis, None) for analysis in analyses]
    held, others = HeldSolves(), [(analysis, None) for analysis in analyses if analysis not in (flow, conduction)]
    return [*others, (flow, held), (conduction, held)]


def _settings_of(name: str, spec: AnalysisSpec, max_lag: int, is_flat: bool, has_greys: bool) -> dict[str, Any]:
    """Only what changes the measure's values, so that nothing else has it taken again."""
    measure, walls = MEASURES[name], spec.walls or WALLS
    settings: dict[str, Any] = {"max_lag": max_lag} if measure.has_lags else {}
    if name.startswith("permeability"):
        settings["accuracy"] = spec.flow_accuracy
    if measure.is_solve or name == "effective_conductivity":
        settings |= {"sides": spec.flow_sides, "walls": walls, "drawn_out": is_flat}
        settings |= {"from_greys": walls == "smooth" and has_greys, "allow_few_grains": spec.allow_few_grains}
    if measure.in_blocks or name == "effective_conductivity":
        settings["block_size"] = spec.flow_block_size
    if measure.fits_balls and spec.walls == "smooth":
        settings["walls"] = spec.walls
    if name == "capillary_pressure":
        settings |= {"surface_tension": spec.surface_tension, "contact_angle": spec.contact_angle}
    if name == "effective_conductivity":
        settings["conductivities"] = spec.conductivities or {}
    return settings


def built_in_analyses(
    spec: AnalysisSpec,
    max_lag: int,
    cell_sizes: list[int],
    is_flat: bool = False,
    has_greys: bool = False,
    phases: Sequence[str] = (),
) -> list[Analysis]:
    """The quick ones first. `is_flat` says that the volume and the study's runs are 2D images, so that these flow."""
    analyses, names = [], spec.measure_names()
    names += PHASE_MEASURES if phases and "measures" not in spec.model_fields_set else ()
    if usual := [name for name in names if MEASURES[name].by_default]:
        analyses.append(Analysis(USUAL, {"names": usual, "max_lag": max_lag}))
    if cell_sizes:
        analyses.append(Analysis("cells", {"sizes": cell_sizes, "stride": spec.cell_stride}))
    requested = [name for name, measure in MEASURES.items() if name in names and not measure.by_default]
    analyses += [Analysis(name, _settings_of(name, spec, max_lag, is_flat, has_greys)) for name in requested]
    of_phases = {key: list(names) for key, names in (("phases", phases), ("phase", spec.phase)) if names}
    return [Analysis(analysis.name, analysis.settings | of_phases) for analysis in analyses]
