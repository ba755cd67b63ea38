"""What a solve takes of memory. Planning reads this, so it loads no kernel."""

from sweep.volumes.limits import MemoryNeed

CONDUCTION_MEMORY = MemoryNeed(per_voxel=7, per_pore_voxel=210)
FLOW_MEMORY = MemoryNeed(per_voxel=7, per_pore_voxel=280)
