"""The stages of `auto`, from coarse to fine.

The rocks of benchmarks/rocks.py guided these constants. Unless one says more, no fit or derivation of it is recorded.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from sweep.reconstruction.auto.choice import AutoChoice, Nest
from sweep.reconstruction.recipes.schedules import Sweeps
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import PAPER_MAX_LAG, Stage
from sweep.reconstruction.recipes.start import Shape
from sweep.reconstruction.terms.registry import weighted

WEIGHTS = {"plane_patterns": 1.0, "two_point": 0.1, "lineal_path": 0.1, "patterns": 3.0, "euler": 30.0}
"""Of the terms, relative to that of `plane_patterns`. Guided by those rocks, and not derived."""
PHASE_TERMS = ("plane_patterns", "two_point")
"""Which each of more than two phases matches by itself."""

_SPACINGS = (1, 2, 4)
"""Of the plane patterns, in a level's own voxels: the default of any stage."""
_WORKING_RADIUS = 20
"""Grains are first annealed at no less than this radius. At half of it, a tenth of the flow is lost in the throats."""
_WORKING_CHORD = 10
"""The same for the thinner phase of bubbles and fibres: about the chord of a sandstone at that radius."""
_SMALLEST_LEVEL = 16
"""The fewest voxels that coarsening leaves along a side of the volume, or of the field of view."""
_TRUSTED_LAGS = Fraction(2, 3)
"""As a share of an image's field of view. Longer lags rest on few pairs."""

RESHAPE = Sweeps(sweeps=4, initial_temperature=0.001, cooling_factor=30)
"""Cold and brief, as a fitted pack is nearly right, and every sweep wears at its throats."""
_RESHAPE_LOOSE = RESHAPE.model_copy(update={"sweeps": 12.0})
"""Bubbles and fibres fit less nearly than packs do. Begun on a coarser level instead, thin struts break."""
_LARGE = 256**3
"""In a level's own voxels: the size of a default block."""
_RESHAPE_LARGE = RESHAPE.model_copy(update={"sweeps": 2.5})
"""A large pack's statistics have little sampling error, so there is less to mend."""
_LARGE_POROSITY_WEIGHT = 300.0
"""It keeps the porosity so near that few passes make it exact."""
_GROW = Sweeps(sweeps=40, initial_temperature=0.1)
_REFINE = Sweeps(sweeps=12, initial_temperature=0.03)
_FINISH = Sweeps(sweeps=6, initial_temperature=0.01)
"""From noise, these three anneal the coarsest level, those between, and the full size. No fit of them is recorded."""
_MOST_STRETCHED_FINISH = 5.0
"""Refining leaves steps in a layer's walls, which take as much longer to smooth as the layer is longer than thick."""


class Level(NamedTuple):
    """A stage of the plan, with its terms by their names."""

    settings: Settings
    weights: dict[str, float]
    schedule: Sweeps


def terms_for(is_scan: bool, dimensions: int) -> list[str]:
    """Of images of two phases."""
    of_planes = ["plane_patterns", "two_point"]
    return [*of_planes, "patterns", "euler"] if is_scan and dimensions == 3 else of_planes


def grain_coarsening(choice: AutoChoice) -> int:
    """That of a pack's first level, in a volume with room for it."""
    return 2 ** math.floor(math.log2(max(1, choice.radius / _WORKING_RADIUS)))


def coarsenings_of(choice: AutoChoice, shape: Shape) -> list[int]:
    """Powers of two, down to 1. From noise, the thinner phase begins about one voxel thick."""
    wanted = {"noise": choice.shortest_chord, "grains": grain_coarsening(choice)}.get(
        choice.start, choice.shortest_chord / _WORKING_CHORD
    )
    room = min(choice.field_of_view, *(side for side in shape if side > 1)) / _SMALLEST_LEVEL
    return [2**level for level in range(math.floor(math.log2(max(1, min(wanted, room)))), -1, -1)]


def level_at(choice: AutoChoice, shape: Shape, coarsening: int, schedule: Sweeps, **settings: Any) -> Level:
    field_of_view = choice.field_of_view
    longest_lag = field_of_view - 1 if choice.source == "tables" else math.floor(_TRUSTED_LAGS * field_of_view)
    max_lag = max(1, min(PAPER_MAX_LAG * coarsening, min(side for side in shape if side > 1) // 2 - 1, longest_lag))
    spacings = tuple(spacing for spacing in _SPACINGS if 2 * spacing * coarsening < field_of_view) or (1,)
    chosen = {"shape": shape, "coarsening": coarsening, "max_lag": max_lag, "spacings": spacings}
    if math.prod(shape) > _LARGE * coarsening**3:
        chosen["porosity_weight"] = _LARGE_POROSITY_WEIGHT
    weights = {term: WEIGHTS[term] for term in choice.terms}
    return Level(Settings(**chosen | {"per_axis": choice.per_axis, "moves": "flips"} | settings), weights, schedule)


def levels_of(choice: AutoChoice, shape: Shape) -> list[Level]:
    return _levels(choice, shape, coarsenings_of(choice, shape))


def levels_of_phases(plan: AutoChoice, nest: Nest | None, shape: Shape) -> list[tuple[Level, int | None]]:
    """Each with its frozen phase. The last of a nested run frees it, and is cold."""
    grown = levels_of(plan, shape)
    if not nest:
        return [(level, None) for level in grown]
    return [*((level, nest.phase) for level in grown), (level_at(plan, shape, 1, RESHAPE), None)]


def trial_levels(choice: AutoChoice, shape: Shape, coarsening: int) -> list[Level]:
    """Those of a reconstruction that ends at `coarsening`."""
    room = min(choice.shortest_chord, min(choice.field_of_view, *shape) / _SMALLEST_LEVEL) / coarsening
    coarser = math.floor(math.log2(max(1, room))) if choice.start == "noise" else 0
    return _levels(choice, shape, [coarsening * 2**level for level in range(coarser, -1, -1)])


def _levels(choice: AutoChoice, shape: Shape, coarsenings: list[int]) -> list[Level]:
    coarsest, *finer = coarsenings
    if choice.start != "noise":
        is_large = math.prod(shape) > _LARGE * coarsest**3
        schedule = _RESHAPE_LOOSE if not choice.has_grains else _RESHAPE_LARGE if is_large else RESHAPE
        first = level_at(choice, shape, coarsest, schedule, start="fitted_grains")
        return [first, *(level_at(choice, shape, coarsening, schedule) for coarsening in finer)]
    first = level_at(choice, shape, coarsest, _GROW, start="random", moves="flips_anywhere")
    stretch = min(choice.anisotropy, _MOST_STRETCHED_FINISH) if choice.per_axis else 1
    finish = _FINISH.model_copy(update={"sweeps": float(round(_FINISH.sweeps * stretch))})
    return [first, *(level_at(choice, shape, each, _REFINE if each > finer[-1] else finish) for each in finer)]


def costliest_level(shape: Shape) -> Level:
    return Level(Settings(shape=shape, moves="flips"), WEIGHTS, _FINISH)


def stage_of(level: Level, seed: int = 0) -> Stage:
    return Stage(level.settings, weighted(level.weights), level.schedule, seed)
