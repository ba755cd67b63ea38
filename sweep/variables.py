"""How a result variable is declared, and how its lengths go from voxels to micrometres."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr


def _units(length: str, power: int) -> str:
    return {0: "1", 1: length}.get(power, f"{length}^{power}")


@dataclass(frozen=True)
class Variable:
    long_name: str
    dims: tuple[str, ...] = ()
    length_power: int = 0
    units: str | None = None
    """For one that does not scale with the voxel size."""
    ends_in_zero: bool = False
    """Whether it is a distribution, which is 0 beyond its last value."""

    def holding(self, values: Any) -> tuple[tuple[str, ...], np.ndarray, dict[str, Any]]:
        """The variable in voxel units, as xarray takes it."""
        attrs: dict[str, Any] = {"long_name": self.long_name, "units": self.units or _units("voxel", self.length_power)}
        if self.length_power:
            attrs["length_power"] = self.length_power
        if self.ends_in_zero:
            attrs["beyond"] = 0.0
        return self.dims, np.asarray(values), attrs


def in_units(dataset: "xr.Dataset", voxel_size: float | None) -> "xr.Dataset":
    """A dataset in voxel units, in micrometres if the voxel size is known."""
    converted = {}
    for name, variable in dataset.variables.items():
        if power := variable.attrs.get("length_power"):
            attrs = {key: value for key, value in variable.attrs.items() if key != "length_power"}
            attrs["units"] = _units("um" if voxel_size else "voxel", power)
            converted[name] = (variable.dims, variable.values * (voxel_size or 1.0) ** power, attrs)
    coordinates = {name: converted.pop(name) for name in list(converted) if name in dataset.coords}
    return dataset.assign_coords(coordinates).assign(converted)
