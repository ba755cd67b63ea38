"""The kinds of move, and what each takes. Planning reads this, so it needs no Numba.

The costs and typical lengths are rough estimates, and the allowances are choices. No fit of either is recorded.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Moves:
    """Lengths are in steps per voxel, counted from when the schedule has cooled."""

    chain: str
    """The class of `sweep.reconstruction.annealer.chains` that makes these moves."""
    bytes_per_voxel: float
    step_cost: float
    """Over that of a uniform swap with the same terms."""
    allowance: float = 100
    """The default length."""
    reshaping_allowance: float = 100
    """The same from a start whose pores are formed, such as a grain pack."""
    typical_length: float = 15
    """After which `max_rejections` ends most runs."""
    flips: bool = False
    """Whether a move changes one voxel, and with it the porosity."""


_FLIP_LENGTHS = {"allowance": 10, "reshaping_allowance": 10, "typical_length": 10}


MOVES = {
    "uniform": Moves("UniformSwaps", bytes_per_voxel=6, step_cost=1),
    "interface": Moves("InterfaceSwaps", bytes_per_voxel=9, step_cost=4, reshaping_allowance=1),
    # About a fifth of the voxels are on the wall, and a step that meets another costs nothing.
    "flips": Moves("WallFlips", bytes_per_voxel=5, step_cost=0.3, flips=True, **_FLIP_LENGTHS),
    "flips_anywhere": Moves("FlipsAnywhere", bytes_per_voxel=5, step_cost=1.5, flips=True, **_FLIP_LENGTHS),
}
