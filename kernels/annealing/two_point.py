"""The two-point term along the axes (Manwart, Torquato & Hilfer, Phys. Rev. E 62, 893, 2000).

It counts the pairs of pore voxels at each lag r. A voxel at p that turns pore adds

    d(r) = Σ over the axes e of v(p + r e) + v(p − r e),

and one that turns solid takes as many away; `misfit.py` turns d into ΔE. The partners at 64 lags are the 64 bits
behind the voxel and the 64 ahead. They are summed side by side in one vector, in counters that widen as they fill:

    one line             . a . b . c . d     every second lag; the others are in another lane
    three lines          a a b b c c d d     up to 3
    3 + gained − lost    b b b b d d d d     up to 6; a and c are in another lane
    behind + ahead       d d d d d d d d     a byte a lag
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int8, uint64

from kernels.annealing.lattice import WORD, Bytes, Flip, Lattice, Swap, margin_for
from kernels.annealing.methods import compiled_methods
from kernels.annealing.misfit import LANES, Misfit, Statistic, make_misfit
from kernels.intrinsics import load, ramp, reverse, shuffle, store, total, view
from kernels.jit import inline

_EVERY_SECOND_BIT = np.uint64(0x5555_5555_5555_5555)
_LOW_PAIRS = np.uint64(0x3333_3333_3333_3333)
_SHIFTS = np.add.outer(np.arange(8), [0, 1, 1, 2]).astype(np.uint64)
_SHIFTS = np.hstack([_SHIFTS, 16 - _SHIFTS]).ravel()
"""For each bit of a byte, how far to shift two overlapping reads down and up to make the four lanes of `partners`."""


@inline
def _either_side(bits: Bytes, byte: int, skipped: int) -> Any:
    before, after = load(bits, byte - 8 - (skipped >> 3), 8), load(bits, byte + (skipped >> 3), 8)
    return shuffle(view(before, uint64), view(after, uint64), (0, 1, 0, 1))


@inline
def partners(bits: Bytes, place: int, skipped: int) -> Any:
    """The 64 voxels behind and ahead of `place` after the first `skipped`, in 2 bits each: the even, then the odd."""
    byte, shifts = place >> 3, 8 * (place & 7)
    low = _either_side(bits, byte, skipped) >> load(_SHIFTS, shifts, 4)
    high = _either_side(bits, byte + 2, skipped) << load(_SHIFTS, shifts + 4, 4)
    return (low | high) & _EVERY_SECOND_BIT


@inline
def no_partners() -> Any:
    return ramp(uint64, 4, 0)


@inline
def pair_change(lost: Any, gained: Any) -> tuple[Any, Any]:
    """From the sums of up to three `partners` of each voxel, the change at 64 lags as two vectors of bytes."""
    # Adding 3 keeps a counter from borrowing from its neighbour.
    first = (gained & _LOW_PAIRS) + _LOW_PAIRS - (lost & _LOW_PAIRS)
    second = (gained >> 2 & _LOW_PAIRS) + _LOW_PAIRS - (lost >> 2 & _LOW_PAIRS)
    backward, forward = shuffle(first, second, (0, 4, 2, 6)), shuffle(first, second, (1, 5, 3, 7))
    backward = view(reverse(view(backward, int8)), uint64)
    lower = (view(forward, int8) & 15) + (view(backward >> 4, int8) & 15)
    upper = (view(forward >> 4, int8) & 15) + (view(backward, int8) & 15)
    # Each direction brought its 3.
    return lower - 6, upper - 6


@inline
def flip_change(sums: Any, sign: int) -> tuple[Any, Any]:
    """`pair_change` for one voxel, which turns pore if `sign` is 1 and solid if it is −1."""
    turns_solid = uint64(sign >> 1)
    return pair_change(sums & turns_solid, sums & ~turns_solid)


@inline
def rise_of_pairs(change: tuple[Any, Any], misfit: Misfit, skipped: int) -> float:
    """Enter a change in the misfit, and return the rise in energy."""
    store(misfit.change, skipped, change[0])
    store(misfit.change, skipped + LANES, change[1])
    return misfit.scale * total(misfit.lane_rises(skipped) + misfit.lane_rises(skipped + LANES))


def pair_misfit(statistic: Statistic) -> Misfit:
    """A misfit whose lanes are in the order of `pair_change`."""
    lags = 1 + np.arange(margin_for(len(statistic.counts) - 1))
    # Lane 8 i + j holds bit i of byte j, the bits coming in the order in which `pair_change` takes them apart.
    return make_misfit(
        statistic, np.int8, lags.reshape(-1, 8, 8).transpose(0, 2, 1)[:, [0, 2, 1, 3, 4, 6, 5, 7]].ravel()
    )


@compiled_methods
class TwoPoint(NamedTuple):
    misfit: Misfit
    along: tuple[bool, bool, bool]
    """Which axes are pooled."""

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return lattice.collinear(swap)

    def rise_at_lags(self, lattice: Lattice, swap: Swap, skipped: int) -> float:
        lost, gained = no_partners(), no_partners()
        for axis in range(3):
            if self.along[axis]:
                lost = lost + partners(lattice.bits, swap.lost.places[axis], skipped)
                gained = gained + partners(lattice.bits, swap.gained.places[axis], skipped)
        return rise_of_pairs(pair_change(lost, gained), self.misfit, skipped)

    def propose_swap(self, lattice: Lattice, swap: Swap, threshold: float) -> float:
        # The first word stands outside the loop, which a run of up to 64 lags then never sets up.
        rise = self.rise_at_lags(lattice, swap, 0)
        skipped = WORD
        while skipped < lattice.margin:
            rise += self.rise_at_lags(lattice, swap, skipped)
            skipped += WORD
        return rise

    def commit_swap(self, lattice: Lattice, swap: Swap) -> None:
        self.misfit.apply_change(lattice.margin)

    def propose_flip(self, lattice: Lattice, flip: Flip, threshold: float) -> float:
        rise, skipped = 0.0, 0
        while skipped < lattice.margin:
            sums = no_partners()
            for axis in range(3):
                if self.along[axis]:
                    sums = sums + partners(lattice.bits, flip.voxel.places[axis], skipped)
            rise += rise_of_pairs(flip_change(sums, flip.sign), self.misfit, skipped)
            skipped += WORD
        return rise

    def commit_flip(self, lattice: Lattice, flip: Flip) -> None:
        self.misfit.apply_change(lattice.margin)


def two_point_term(statistic: Statistic, along: tuple[bool, bool, bool]) -> TwoPoint:
    """The term for a `statistic` whose entries are the lags from 0. `along` says which of z, y and x are pooled."""
    return TwoPoint(pair_misfit(statistic), along)
