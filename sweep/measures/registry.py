"""The measures, and the variables that each gives. Each is computed by its namesake in `sweep.measures.methods`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError, did_you_mean
from sweep.variables import Variable
from sweep.volumes.limits import MemoryNeed

if TYPE_CHECKING:
    import xarray as xr

_USUAL_MEMORY = MemoryNeed(3)


@dataclass(frozen=True)
class Measure:
    variables: dict[str, Variable]
    needs_3d: bool = True
    by_default: bool = True
    is_solve: bool = False
    """Whether it is a solve for flow or conduction, which a 2D image has if it is taken as drawn out along z."""
    fits_balls: bool = False
    """Whether it can follow smooth walls, on request."""
    tiled: bool = True
    """If not, it is taken on the central block of a volume that is too large for memory."""
    in_blocks: dict[str, Variable] = field(default_factory=dict)
    """What it also gives where it was solved in blocks. A measure without these never is."""
    memory_bytes: MemoryNeed = _USUAL_MEMORY
    """Unless it is a solve, whose need `sweep.transport.memory` gives."""
    of_all_phases: bool = False
    """Whether it takes the phases together, in `of_phases.py`. The others are taken of each phase by itself."""
    version: int = 1
    """Raise this by hand whenever it would give other values for the same volume and settings."""

    @property
    def has_lags(self) -> bool:
        return any("lag" in variable.dims for variable in self.variables.values())


def _in_blocks(name: str, length_power: int) -> dict[str, Variable]:
    words = name.replace("_", " ")
    return {
        f"{name}_spread": Variable(f"standard deviation of the {words} over the blocks", ("axis",), length_power),
        f"{name}_blocks": Variable(f"number of blocks in which the {words} was solved"),
    }


LARGEST_HELD, CENTRAL_SIDE = 512**3, 384
"""Of a volume on disk with more voxels than the first, the measures that cannot be tiled take a cube of the second."""
SMOOTH_BALLS_SIDE = 256
"""Between smooth walls, balls are fitted on eight times as many points, in a central cube of at most this side."""

_LAG, _AXIS_LAG, _RADIUS = ("lag",), ("axis", "lag"), ("radius",)
_OF_ALL_PHASES: dict[str, Any] = {"by_default": False, "of_all_phases": True}
_GRAINS = {"grain_count": Variable("about how many grains the volume holds; NaN for a shape that is made on purpose")}

MEASURES = {
    "porosity": Measure({"porosity": Variable("porosity")}, needs_3d=False),
    "two_point": Measure(
        {
            "two_point": Variable("two-point probability function, S2", _LAG),
            "two_point_by_axis": Variable("two-point function along each axis", _AXIS_LAG),
            "specific_surface_from_slope": Variable("specific surface as −4 S2′(0)", length_power=-1),
        },
        needs_3d=False,
    ),
    "two_point_diagonal": Measure(
        {
            "two_point_diagonal": Variable("two-point function along the face diagonals", _LAG),
            "two_point_by_diagonal": Variable("two-point function along each face diagonal", ("diagonal", "lag")),
        },
        needs_3d=False,
    ),
    "lineal_path": Measure(
        {
            "lineal_path": Variable("lineal path function, L", _LAG),
            "lineal_path_by_axis": Variable("lineal path function along each axis", _AXIS_LAG),
        },
        needs_3d=False,
        version=2,
    ),
    "specific_surface": Measure({"specific_surface": Variable("specific surface", length_power=-1)}, needs_3d=False),
    "pore_size": Measure(
        {
            "pore_size": Variable("pore-size density, P(δ)", ("distance",), -1, ends_in_zero=True),
            "pore_size_tail": Variable(
                "share of the pore space beyond a distance, F(δ)", ("distance",), ends_in_zero=True
            ),
            "mean_pore_size": Variable("mean pore size, ⟨δ⟩", length_power=1),
            "mean_pore_size_error": Variable("standard error of the mean pore size", length_power=1),
        },
        tiled=False,
    ),
    "survival_time": Measure(
        {
            "survival_time": Variable("mean survival time times diffusivity, τD", length_power=2),
            "survival_time_error": Variable("standard error of the survival time", length_power=2),
        },
        tiled=False,
    ),
    "percolating_fraction": Measure({"percolating_fraction": Variable("percolating share of the pore space, f_p")}),
    "connected_porosity": Measure(
        {"connected_porosity": Variable("share of the volume in pores that join two faces", ("axis",))},
        by_default=False,
    ),
    "porosity_profile": Measure(
        {"porosity_profile": Variable("porosity of each layer", ("axis", "position"))}, needs_3d=False, by_default=False
    ),
    "euler_density": Measure(
        {"euler_density": Variable("Euler characteristic per volume", length_power=-3)}, version=2
    ),
    "section_euler_density": Measure(
        {"section_euler_density": Variable("Euler characteristic of sections, per area", length_power=-2)},
        needs_3d=False,
        by_default=False,
    ),
    "lattice_pore_size": Measure(
        {
            "lattice_pore_size": Variable(
                "share of the pore voxels at a squared distance from the solid",
                ("squared_distance",),
                ends_in_zero=True,
            )
        },
        by_default=False,
    ),
    "solid_lineal_path": Measure(
        {"solid_lineal_path": Variable("lineal path function of the solid", _LAG)},
        needs_3d=False,
        by_default=False,
        version=2,
    ),
    "two_point_cluster": Measure(
        {"two_point_cluster": Variable("two-point cluster function, C2", _LAG)},
        by_default=False,
        tiled=False,
        memory_bytes=MemoryNeed(9),
    ),
    "chord_length": Measure(
        {
            "chord_length": Variable("share of the pore chords", ("length",), ends_in_zero=True),
            "mean_chord_length": Variable("mean chord length", length_power=1),
        },
        needs_3d=False,
        by_default=False,
    ),
    "local_thickness": Measure(
        {
            "local_thickness": Variable("share of the pore space by its largest ball", _RADIUS, ends_in_zero=True),
            "mean_ball_radius": Variable("mean radius of the largest covering ball", length_power=1),
        },
        by_default=False,
        fits_balls=True,
        tiled=False,
        memory_bytes=MemoryNeed(7),
    ),
    "drainage": Measure(
        {
            "drainage": Variable("share of the pore space that is drained", _RADIUS, ends_in_zero=True),
            "drainage_radius": Variable("radius at which half of the pore space is drained", length_power=1),
        },
        by_default=False,
        fits_balls=True,
        tiled=False,
        memory_bytes=MemoryNeed(9),
        version=2,
    ),
    "capillary_pressure": Measure(
        {"capillary_pressure": Variable("capillary pressure at which that radius drains", units="Pa")}, by_default=False
    ),
    "formation_factor": Measure(
        {
            "formation_factor": Variable("formation factor, F", ("axis",)),
            "tortuosity": Variable("tortuosity factor, φF", ("axis",)),
            **_GRAINS,
        },
        by_default=False,
        is_solve=True,
        version=2,
        in_blocks=_in_blocks("formation_factor", 0),
    ),
    "permeability": Measure(
        {
            "permeability": Variable("permeability, k", ("axis",), 2),
            **_GRAINS,
        },
        by_default=False,
        is_solve=True,
        version=2,
        in_blocks=_in_blocks("permeability", 2),
    ),
    "permeability_tensor": Measure(
        {
            "permeability_tensor": Variable("permeability tensor of a periodic volume", ("axis", "gradient_axis"), 2),
            **_GRAINS,
        },
        by_default=False,
        is_solve=True,
        version=2,
    ),
    "volume_fraction": Measure(
        {"volume_fraction": Variable("share of the volume", ("phase",))}, needs_3d=False, **_OF_ALL_PHASES
    ),
    "interface_area": Measure(
        {"interface_area": Variable("area between two phases, per volume", ("phase", "other_phase"), -1)},
        needs_3d=False,
        **_OF_ALL_PHASES,
    ),
    "triple_phase_boundary": Measure(
        {"triple_phase_boundary": Variable("length along which three phases meet, per volume", length_power=-2)},
        needs_3d=False,
        **_OF_ALL_PHASES,
    ),
    "active_triple_phase_boundary": Measure(
        {"active_triple_phase_boundary": Variable("triple-phase boundary where all three span", length_power=-2)},
        tiled=False,
        memory_bytes=MemoryNeed(9),
        **_OF_ALL_PHASES,
    ),
    "effective_conductivity": Measure(
        {"effective_conductivity": Variable("effective conductivity, in the unit of the phases' own", ("axis",))},
        tiled=False,
        memory_bytes=MemoryNeed(12, 240),
        version=2,
        **_OF_ALL_PHASES,
    ),
}

DEFAULT_MEASURES = tuple(name for name, measure in MEASURES.items() if measure.by_default)
PHASE_MEASURES = ("volume_fraction", "interface_area", "triple_phase_boundary", "active_triple_phase_boundary")
"""The default takes these too, of a sample with `phases`."""

_MEASURE_OF = {variable: name for name, measure in MEASURES.items() for variable in measure.variables}
_MEASURE_OF["grain_count"] = "permeability"

ON_DIAGONALS = tuple(MEASURES["two_point_diagonal"].variables)
DIAGONAL_DISTANCE = "diagonal_distance"


def with_diagonal_distance(results: "xr.Dataset") -> "xr.Dataset":
    """On the diagonals a lag counts steps of √2 voxels, so their curves get the true distance as a coordinate."""
    if "lag" not in results.coords or not any(name in results for name in ON_DIAGONALS):
        return results
    distance = Variable("distance along a diagonal", tuple(map(str, results.lag.dims)), units="voxel")
    return results.assign_coords({DIAGONAL_DISTANCE: distance.holding(math.sqrt(2) * results.lag.values)})


def with_needs(names: Iterable[str]) -> list[str]:
    """With the measures that they rest on."""
    names = list(names)
    return names + ["drainage"] * ("capillary_pressure" in names and "drainage" not in names)


def measure_named(name: str) -> str:
    """The measure of that name, or the one that gives the variable of that name."""
    if name not in _MEASURE_OF:
        raise InputError(f"unknown measure {name!r}. {did_you_mean(name, _MEASURE_OF)}")
    return _MEASURE_OF[name]
