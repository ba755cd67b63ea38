"""The measures, and the variables that each gives. Each is computed by its namesake in `sweep.measures.methods`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sweep.cells.variables import CELL_VARIABLES
from sweep.errors import InputError, did_you_mean
from sweep.variables import Column, Curve, Topic, Unit, Variable
from sweep.volumes.limits import MemoryNeed
from sweep.volumes.units import MILLIDARCY_PER_UM2

if TYPE_CHECKING:
    import xarray as xr

_USUAL_MEMORY = MemoryNeed(3)


@dataclass(frozen=True)
class Measure:
    variables: dict[str, Variable]
    needs_3d: bool = True
    by_default: bool = True
    of_flow: bool = False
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
    def is_solve(self) -> bool:
        return self.of_flow and not self.of_all_phases

    @property
    def has_lags(self) -> bool:
        return any("lag" in variable.dims for variable in self.variables.values())


def _in_blocks(name: str, length_power: int, also_in: Unit | None = None) -> dict[str, Variable]:
    words = name.replace("_", " ")
    return {
        f"{name}_spread": Variable(
            f"standard deviation of the {words} over the blocks",
            ("axis",),
            length_power,
            also_in=also_in,
            belongs_to=name,
        ),
        f"{name}_blocks": Variable(f"number of blocks in which the {words} was solved"),
    }


LARGEST_HELD, CENTRAL_SIDE = 512**3, 384
"""Of a volume on disk with more voxels than the first, the measures that cannot be tiled take a cube of the second."""
SMOOTH_BALLS_SIDE = 256
"""Between smooth walls, balls are fitted on eight times as many points, in a central cube of at most this side."""

_LAG, _AXIS_LAG, _RADIUS = ("lag",), ("axis", "lag"), ("radius",)
_OF_ALL_PHASES: dict[str, Any] = {"by_default": False, "of_all_phases": True}
_GRAINS = {"grain_count": Variable("about how many grains the volume holds; NaN for a shape that is made on purpose")}

_MD = Unit("mD", MILLIDARCY_PER_UM2)
_S2 = Curve(Topic("Two-point function", "S₂ along the axes, and along the face diagonals, where anisotropy shows."))
_L = Curve(
    Topic(
        "Lineal path",
        "The chance that a segment lies wholly in the pore space. The logarithmic axis shows the long segments.",
    ),
    ("linear", "log"),
)
_P = Curve(
    Topic("Pore sizes", "The density of the distance from a point of the pore space to the nearest wall."),
    ("linear", "log"),
)
_THROATS = Curve(
    Topic(
        "Drainage",
        "The share of the pore space that balls of each radius reach from the outer faces, as mercury would: a test of"
        " the throats. Then the share by the largest ball that fits, wherever it comes from, and the chords' lengths.",
    )
)

MEASURES = {
    "porosity": Measure(
        {
            "porosity": Variable(
                "porosity", column=Column("structure", "porosity", "porosity"), gives_way_to="volume_fraction"
            )
        },
        needs_3d=False,
    ),
    "two_point": Measure(
        {
            "two_point": Variable("two-point probability function, S2", _LAG, criterion="S₂", curve=_S2),
            "two_point_by_axis": Variable("two-point function along each axis", _AXIS_LAG),
            "specific_surface_from_slope": Variable("specific surface as −4 S2′(0)", length_power=-1),
        },
        needs_3d=False,
    ),
    "two_point_diagonal": Measure(
        {
            "two_point_diagonal": Variable(
                "two-point function along the face diagonals",
                _LAG,
                criterion="S₂ on diagonals",
                curve=_S2,
                against="diagonal_distance",
            ),
            "two_point_by_diagonal": Variable(
                "two-point function along each face diagonal", ("diagonal", "lag"), against="diagonal_distance"
            ),
        },
        needs_3d=False,
    ),
    "lineal_path": Measure(
        {
            "lineal_path": Variable("lineal path function, L", _LAG, criterion="lineal path", curve=_L),
            "lineal_path_by_axis": Variable(
                "lineal path function along each axis", _AXIS_LAG, criterion="lineal path by axis"
            ),
        },
        needs_3d=False,
        version=2,
    ),
    "specific_surface": Measure(
        {
            "specific_surface": Variable(
                "specific surface",
                length_power=-1,
                column=Column("structure", "surface", "specific surface"),
                criterion="specific surface",
            )
        },
        needs_3d=False,
    ),
    "pore_size": Measure(
        {
            "pore_size": Variable(
                "pore-size density, P(δ)", ("distance",), -1, ends_in_zero=True, criterion="P(δ)", curve=_P
            ),
            "pore_size_tail": Variable(
                "share of the pore space beyond a distance, F(δ)", ("distance",), ends_in_zero=True
            ),
            "mean_pore_size": Variable(
                "mean pore size, ⟨δ⟩",
                length_power=1,
                column=Column("structure", "pore size", "mean pore size ⟨δ⟩"),
                criterion="mean pore size",
            ),
            "mean_pore_size_error": Variable(
                "standard error of the mean pore size", length_power=1, belongs_to="mean_pore_size"
            ),
        },
        tiled=False,
    ),
    "survival_time": Measure(
        {
            "survival_time": Variable(
                "mean survival time times diffusivity, τD",
                length_power=2,
                column=Column("structure", "survival time", "mean survival time τD"),
                criterion="survival time",
                stands_for_flow=True,
            ),
            "survival_time_error": Variable(
                "standard error of the survival time", length_power=2, belongs_to="survival_time"
            ),
        },
        tiled=False,
    ),
    "percolating_fraction": Measure(
        {
            "percolating_fraction": Variable(
                "percolating share of the pore space, f_p",
                column=Column("structure", "f_p", "percolating fraction"),
                criterion="percolating fraction",
                stands_for_flow=True,
                tells_connectivity=True,
            )
        }
    ),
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
    "drainage": Measure(
        {
            "drainage": Variable(
                "share of the pore space that is drained",
                _RADIUS,
                ends_in_zero=True,
                criterion="drainage",
                tells_connectivity=True,
                curve=_THROATS,
            ),
            "drainage_radius": Variable(
                "radius at which half of the pore space is drained",
                length_power=1,
                column=Column("flow", "drainage radius", "drainage radius"),
            ),
        },
        by_default=False,
        fits_balls=True,
        tiled=False,
        memory_bytes=MemoryNeed(9),
        version=2,
    ),
    "local_thickness": Measure(
        {
            "local_thickness": Variable(
                "share of the pore space by its largest ball",
                _RADIUS,
                ends_in_zero=True,
                criterion="local thickness",
                curve=_THROATS,
            ),
            "mean_ball_radius": Variable(
                "mean radius of the largest covering ball",
                length_power=1,
                column=Column("flow", "ball radius", "mean ball radius"),
            ),
        },
        by_default=False,
        fits_balls=True,
        tiled=False,
        memory_bytes=MemoryNeed(7),
    ),
    "chord_length": Measure(
        {
            "chord_length": Variable(
                "share of the pore chords", ("length",), ends_in_zero=True, criterion="chord lengths", curve=_THROATS
            ),
            "mean_chord_length": Variable(
                "mean chord length", length_power=1, column=Column("flow", "chord", "mean chord length")
            ),
        },
        needs_3d=False,
        by_default=False,
    ),
    "capillary_pressure": Measure(
        {"capillary_pressure": Variable("capillary pressure at which that radius drains", units="Pa")}, by_default=False
    ),
    "permeability": Measure(
        {
            "permeability": Variable(
                "permeability, k",
                ("axis",),
                2,
                also_in=_MD,
                column=Column("flow", "permeability", "permeability"),
                criterion="permeability",
                tells_connectivity=True,
            ),
            **_GRAINS,
        },
        by_default=False,
        of_flow=True,
        version=2,
        in_blocks=_in_blocks("permeability", 2, _MD),
    ),
    "formation_factor": Measure(
        {
            "formation_factor": Variable(
                "formation factor, F",
                ("axis",),
                harmonic=True,
                column=Column("flow", "F", "formation factor"),
                criterion="formation factor",
                tells_connectivity=True,
            ),
            "tortuosity": Variable(
                "tortuosity factor, φF",
                ("axis",),
                harmonic=True,
                column=Column("flow", "tortuosity", "tortuosity factor"),
            ),
            **_GRAINS,
        },
        by_default=False,
        of_flow=True,
        version=2,
        in_blocks=_in_blocks("formation_factor", 0),
    ),
    "permeability_tensor": Measure(
        {
            "permeability_tensor": Variable(
                "permeability tensor of a periodic volume", ("axis", "gradient_axis"), 2, symmetric=True, also_in=_MD
            ),
            **_GRAINS,
        },
        by_default=False,
        of_flow=True,
        version=2,
    ),
    "volume_fraction": Measure(
        {
            "volume_fraction": Variable(
                "share of the volume", ("phase",), column=Column("structure", "fraction", "volume fraction")
            )
        },
        needs_3d=False,
        **_OF_ALL_PHASES,
    ),
    "interface_area": Measure(
        {
            "interface_area": Variable(
                "area between two phases, per volume",
                ("phase", "other_phase"),
                -1,
                column=Column("structure", "area with {other_phase}", "area with {other_phase}"),
            )
        },
        needs_3d=False,
        **_OF_ALL_PHASES,
    ),
    "triple_phase_boundary": Measure(
        {
            "triple_phase_boundary": Variable(
                "length along which three phases meet, per volume",
                length_power=-2,
                column=Column("structure", "TPB", "triple-phase boundary"),
                criterion="triple-phase boundary",
            )
        },
        needs_3d=False,
        **_OF_ALL_PHASES,
    ),
    "active_triple_phase_boundary": Measure(
        {
            "active_triple_phase_boundary": Variable(
                "triple-phase boundary where all three span",
                length_power=-2,
                column=Column("structure", "active TPB", "active triple-phase boundary"),
            )
        },
        tiled=False,
        memory_bytes=MemoryNeed(9),
        **_OF_ALL_PHASES,
    ),
    "effective_conductivity": Measure(
        {
            "effective_conductivity": Variable(
                "effective conductivity, in the unit of the phases' own",
                ("axis",),
                column=Column("flow", "conductivity", "effective conductivity of all phases"),
                criterion="effective conductivity",
                tells_connectivity=True,
            )
        },
        of_flow=True,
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


def variables() -> dict[str, Variable]:
    """Of all measures and of the cells, in the order in which they are shown: flow first."""
    measures = sorted(MEASURES.values(), key=lambda measure: not measure.of_flow)
    return {name: one for each in measures for name, one in (each.variables | each.in_blocks).items()} | CELL_VARIABLES


def is_curve(variable: Variable) -> bool:
    """If not, it is one figure, or one for each axis or phase."""
    return not set(variable.dims) <= {"axis", "gradient_axis", "phase", "other_phase"}


def with_needs(names: Iterable[str]) -> list[str]:
    """With the measures that they rest on."""
    names = list(names)
    return names + ["drainage"] * ("capillary_pressure" in names and "drainage" not in names)


def measure_named(name: str) -> str:
    """The measure of that name, or the one that gives the variable of that name."""
    if name not in _MEASURE_OF:
        raise InputError(f"unknown measure {name!r}. {did_you_mean(name, _MEASURE_OF)}")
    return _MEASURE_OF[name]
