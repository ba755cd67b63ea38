"""What a solve takes of memory, from measured peaks. Planning reads this, so it loads no kernel."""

from sweep.transport.options import Sides, Walls
from sweep.volumes.limits import MemoryNeed

FIELD_BYTES_PER_VOXEL = 16
POROSITY_MARGIN = 1.3
"""Blocks are planned for so much more than the mean porosity."""

_PER_VOXEL, _LEVEL_SET_PER_VOXEL = 7, 5
_PER_NODE = {"formation_factor": 210, "permeability": 280, "permeability_tensor": 360}
_CUT_CELLS = 1.4
"""Smooth walls add the voxels that they cut: about so many nodes for each pore voxel, where a chord is five voxels."""
_WRAPPED_PER_NODE = 150
"""Where sides wrap, the finest level is held as a matrix."""


def memory_of(name: str, walls: Walls = "voxels", sides: Sides = "no-slip") -> MemoryNeed:
    per_node = _PER_NODE[name] + _WRAPPED_PER_NODE * (sides == "periodic" or name == "permeability_tensor")
    if walls == "smooth":
        return MemoryNeed(_PER_VOXEL + _LEVEL_SET_PER_VOXEL, _CUT_CELLS * per_node)
    return MemoryNeed(_PER_VOXEL, per_node)
