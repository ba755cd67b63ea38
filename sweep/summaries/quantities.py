"""The single numbers that tables show, in units that suit them. The terminal and the report share them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.measures.registry import MEASURES
from sweep.volumes.units import MILLIDARCY_PER_UM2

_LENGTHS = {"um": 1.0, "nm": 1e-3, "mm": 1e3}
_POWERS = {name: one.length_power for measure in MEASURES.values() for name, one in measure.variables.items()}

STRUCTURE = {
    "porosity": ("porosity", "porosity"),
    "specific_surface": ("surface", "specific surface"),
    "mean_pore_size": ("pore size", "mean pore size ⟨δ⟩"),
    "survival_time": ("survival time", "mean survival time τD"),
    "percolating_fraction": ("f_p", "percolating fraction"),
    "volume_fraction": ("fraction", "volume fraction"),
    "interface_area": ("area", "area"),
    "triple_phase_boundary": ("TPB", "triple-phase boundary"),
    "active_triple_phase_boundary": ("active TPB", "active triple-phase boundary"),
}
FLOW = {
    "permeability": ("permeability", "permeability"),
    "formation_factor": ("F", "formation factor"),
    "effective_conductivity": ("conductivity", "effective conductivity of all phases"),
    "tortuosity": ("tortuosity", "tortuosity factor"),
    "drainage_radius": ("drainage radius", "drainage radius"),
    "mean_ball_radius": ("ball radius", "mean ball radius"),
    "mean_chord_length": ("chord", "mean chord length"),
}
"""For each variable, its heading in the terminal and on the page."""


@dataclass(frozen=True)
class Unit:
    name: str
    factor: float = 1.0
    """From the stored value."""


@dataclass(frozen=True)
class Quantity:
    name: str
    """Of the variable."""
    unit: Unit
    other_phase: str = ""
    """Of an interface."""

    @property
    def qualifier(self) -> str:
        """What follows its heading."""
        return f" with {self.other_phase}" * bool(self.other_phase)

    def of(self, results: xr.Dataset) -> xr.DataArray:
        """NaN if the results lack it."""
        if self.name not in results:
            return xr.DataArray(np.nan)
        return (
            quantity(results, self.name).sel({"other_phase": self.other_phase} if self.other_phase else {})
            * self.unit.factor
        )


def quantity(results: xr.Dataset, name: str) -> xr.DataArray:
    """A variable, with a figure of transport as its mean over the axes."""
    values = results[name]
    if name not in FLOW or "axis" not in values.dims:
        return values
    if name in ("permeability", "effective_conductivity"):
        return values.mean("axis", keep_attrs=True)
    # Conductivities are averaged, so that one blocked axis does not make the mean infinite.
    with np.errstate(divide="ignore"):
        return (1 / (1 / values).mean("axis")).assign_attrs(values.attrs)


def units_for(name: str, values: Iterable[np.ndarray], has_micrometres: bool) -> list[Unit]:
    """The unit in which the first usable `values` are nearest to 10; for the permeability, millidarcy too."""
    power = _POWERS.get(name.removesuffix("_spread"), 0)
    if not power:
        return [Unit("")]
    exponent = "" if power == 1 else f"^{power}"
    if not has_micrometres:
        return [Unit(f"voxel{exponent}")]
    usable = (np.abs(some[np.isfinite(some) & (some != 0)]) for some in map(np.ravel, values))
    typical = next((np.median(some) for some in usable if some.size), 10)
    length = min(_LENGTHS, key=lambda length: abs(math.log10(typical / _LENGTHS[length] ** power) - 1))
    own = Unit(length + exponent, _LENGTHS[length] ** -power)
    return [own, Unit("mD", MILLIDARCY_PER_UM2)] if name.startswith("permeability") else [own]


def columns_for(names: Iterable[str], sample: xr.Dataset, runs: xr.Dataset) -> list[Quantity]:
    """Those of the variables that one sample or its runs have."""
    columns = []
    for name in names:
        if values := [quantity(results, name).values for results in (sample, runs) if name in results]:
            units = units_for(name, values, bool(np.isfinite(sample.voxel_size)))
            others = _touched(sample if name in sample else runs) if name == "interface_area" else [""]
            columns += [Quantity(name, unit, other) for other in others for unit in units]
    # Beside phases, the porosity is the same figure under a misleading name.
    return [
        one
        for one in columns
        if one.name != "porosity" or "volume_fraction" not in sample or sample.volume_fraction.isnull()
    ]


def _touched(results: xr.Dataset) -> list[str]:
    own, areas = results.phase.item().split("+"), results.interface_area
    return [
        other for other in areas.other_phase.values if other not in own and areas.sel(other_phase=other).notnull().any()
    ]


def partial_notes(results: xr.Dataset, whose: str) -> list[str]:
    """What was not taken on the whole volume at once, for one sample or its runs."""
    notes = []
    sampled = [
        short for name, (short, _) in (STRUCTURE | FLOW).items() if "sampled" in results.get(name, results).attrs
    ]
    if sampled and "sampled_share" in results and (share := float(results.sampled_share.min())) < 1:
        notes.append(f"{whose} sampled on {100 * share:.2g}% of it: {', '.join(sampled)}")
    for name in ("permeability", "formation_factor"):
        if f"{name}_blocks" in results and (blocks := float(results[f"{name}_blocks"].max())) > 1:
            with np.errstate(divide="ignore", invalid="ignore"):
                spread = float((results[f"{name}_spread"] / results[name]).mean())
            words = f"{whose} solved in {blocks:.0f} blocks: the {name.replace('_', ' ')} is that of them all"
            notes.append(words + (f", and they spread by {spread:.0%}" if math.isfinite(spread) else ""))
    return notes
