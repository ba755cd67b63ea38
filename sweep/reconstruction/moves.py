"""The kinds of move, and what each takes. Planning reads this, so it needs no Numba."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Moves:
    """Lengths are in steps per voxel, counted from when the schedule has cooled."""

    chain: str
    """The class of `sweep.reconstruction.chains` that makes these moves."""
    bytes_per_voxel: float
    step_cost: float
    """Over that of a uniform swap with the same terms."""
    allowance: float = 100
    """The default length."""
    reshaping_allowance: float = 100
    """The same from a start whose pores are formed, such as a grain pack."""
    typical_length: float = 15
    """After which `max_rejections` ends most runs."""


MOVES = {
    "uniform": Moves("UniformSwaps", bytes_per_voxel=6, step_cost=1),
    "interface": Moves("InterfaceSwaps", bytes_per_voxel=9, step_cost=4, reshaping_allowance=1),
}
