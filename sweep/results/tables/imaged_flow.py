"""What a permeability stands for, said once wherever one is shown."""

import xarray as xr

from sweep.results.tables.withheld import without_few_grains

IMAGED_FLOW = "The permeability is that of the imaged pore space. A laboratory plug's can be far lower."


def imaged_flow_notes(*results: xr.Dataset) -> list[str]:
    """The note, if a table gives a permeability for any of them."""
    shown = (without_few_grains(one).permeability for one in results if "permeability" in one)
    return [IMAGED_FLOW] if any(values.notnull().any() for values in shown) else []
