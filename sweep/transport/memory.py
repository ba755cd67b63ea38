"""What a solve takes of memory, from measured peaks. Planning reads this, so it loads no kernel."""

from sweep.transport.options import FlowOptions, Sides, Walls
from sweep.volumes.limits import MemoryNeed

MOST_UNDIVIDED = 2**20
"""Nodes. A larger solve is shared among threads in slabs. Smaller ones go side by side."""
MOST_WITH_FIELD, FINEST_WITHOUT_FIELD = 2**16, 1e-4
"""With more nodes and no finer accuracy, a solve for the permeability alone does without the field of the flow."""
FIELD_BYTES_PER_VOXEL = 16
POROSITY_MARGIN = 1.3
"""Blocks are planned for so much more than the mean porosity."""

_PER_VOXEL, _LEVEL_SET_PER_VOXEL = 7, 5
_PER_NODE = {"formation_factor": 210, "permeability": 280, "permeability_tensor": 360}
_PER_NODE_IF_LEAN = {"formation_factor": 170, "permeability": 150}
"""Between steps and sides that do not wrap, for a large solve that gives only the figure of the whole."""
_PER_VOXEL_IF_LEAN = 3
_SURELY_DIVIDED = 2
"""Times `MOST_UNDIVIDED` pores. Only those that span are nodes; if that is under half, they need little anyway."""
_CUT_CELLS = 1.4
"""Smooth walls add the voxels that they cut: about so many nodes for each pore voxel, where a chord is five voxels."""
_PER_VOXEL_OF_LABELS, _PER_NODE_OF_LABELS = 24, {"effective_formation_factor": 440, "effective_permeability": 660}
"""With pores below the voxel. All that is not solid is a node, in double precision."""
_WRAPPED_PER_NODE = 150
"""Where sides wrap, the finest level is held as a matrix."""


def memory_of(name: str, walls: Walls = "voxels", sides: Sides = "no-slip") -> MemoryNeed:
    wrapped = _WRAPPED_PER_NODE * (sides == "periodic" or name == "permeability_tensor")
    if name in _PER_NODE_OF_LABELS:
        return MemoryNeed(_PER_VOXEL_OF_LABELS, _PER_NODE_OF_LABELS[name] + 2 * wrapped)
    per_node = _PER_NODE[name] + wrapped
    if walls == "smooth":
        return MemoryNeed(_PER_VOXEL + _LEVEL_SET_PER_VOXEL, _CUT_CELLS * per_node)
    return MemoryNeed(_PER_VOXEL, per_node)


def conductors_memory(sides: Sides) -> MemoryNeed:
    """Of the effective conductivity of unlike phases. Its pore voxels are all that conduct."""
    return MemoryNeed(12, 240 + _WRAPPED_PER_NODE * (sides == "periodic"))


def solve_bytes(name: str, options: FlowOptions, voxels: int, porosity: float, is_whole: bool) -> float:
    """For so many voxels at once. Unless `is_whole`, they are a block with its margin."""
    has_no_field = name == "formation_factor" or options.accuracy >= FINEST_WITHOUT_FIELD
    is_lean = is_whole and has_no_field and options.walls == "voxels" and options.sides != "periodic"
    if is_lean and name in _PER_NODE_IF_LEAN and voxels * porosity > _SURELY_DIVIDED * MOST_UNDIVIDED:
        return MemoryNeed(_PER_VOXEL_IF_LEAN, _PER_NODE_IF_LEAN[name])(voxels, porosity)
    return memory_of(name, options.walls, options.sides)(voxels, porosity)
