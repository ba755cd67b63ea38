"""What a figure of flow stands for, said once wherever one is shown."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from sweep.summaries.withheld import OF_FLOW, without_few_grains

IMAGED_FLOW = "The permeability is that of the imaged pore space. A laboratory plug's can be far lower."

_WALLS = {"smooth": "smooth walls", "voxels": "the voxels' stepped walls"}


def _walls_and_sides(attrs: Mapping[Any, Any]) -> str:
    """From a figure's attributes."""
    return f"{_WALLS[attrs['walls']]} and {attrs['sides']} sides"


def imaged_flow_notes(*results: xr.Dataset) -> list[str]:
    """For the figures of flow that a table gives of any of them."""
    shown = {
        str(name): values.attrs
        for one in results
        for name, values in without_few_grains(one).data_vars.items()
        if name in (*OF_FLOW, "effective_conductivity") and values.notnull().any()
    }
    notes = [IMAGED_FLOW] if "permeability" in shown else []
    shown = {name: attrs for name, attrs in shown.items() if "sides" in attrs}
    own = shown.pop("effective_conductivity", None)
    solves = [f"Flow and conduction are solved with {_walls_and_sides(attrs)}." for attrs in shown.values()]
    if own:
        solves.append(f"The effective conductivity is solved with {_walls_and_sides(own)}.")
    return [*dict.fromkeys(solves), *notes]
