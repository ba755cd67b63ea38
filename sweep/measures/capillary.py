"""The pressure at which a fluid that does not wet enters pores of each radius of `drainage`."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def laplace_constant(tension: float, angle: float) -> float:
    """2 γ |cos θ|, in Pa µm."""
    return 2e6 * tension * abs(math.cos(math.radians(angle)))


def with_pressures(results: "xr.Dataset", has_micrometres: "bool | xr.DataArray") -> "xr.Dataset":
    """`capillary_pressure` is measured and stored as Laplace's constant, as the radii's lengths are known only now."""
    if "capillary_pressure" not in results:
        return results
    if "radius" not in results.coords:
        return results.drop_vars("capillary_pressure")
    constant = results.capillary_pressure
    return results.assign(
        capillary_pressure=(constant.where(has_micrometres) / results.radius).assign_attrs(constant.attrs)
    )
