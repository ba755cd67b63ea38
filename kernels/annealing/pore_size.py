"""The pore-size term (Manwart, Torquato & Hilfer, Phys. Rev. E 62, 893, 2000).

It counts the pore voxels at each squared distance s from the nearest solid voxel. A move adds

    d(s) = Σ over the voxels of [s after the move] − [s before it],

which `misfit.py` turns into ΔE. Distances change only in the Voronoi cell of a voxel that changes its phase. A cell
ends halfway to the first solid voxel along each axis, which confines it to a small box.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int16, int32, int64, uint64
from numpy.typing import NDArray

from kernels.annealing.distance_map import SPARE, DistanceMap
from kernels.annealing.lattice import WORD, Flip, Lattice, Swap, Voxel, ahead, behind, wrap
from kernels.annealing.methods import compiled_methods
from kernels.annealing.misfit import LANES, Misfit, Statistic, make_misfit
from kernels.intrinsics import leading_zeros, load_word, ramp, store, trailing_zeros

_LINE = np.dtype([("start", np.uint32), ("across", np.int32)])
_MOVED = np.dtype([("index", np.uint32), ("before", np.uint16), ("after", np.uint16)])
_STATE = np.dtype([("moved", np.int64), ("stop", np.int64), ("farthest", np.int64), ("energy", np.float64)])


@compiled_methods
class PoreSize(NamedTuple):
    misfit: Misfit
    distances: DistanceMap
    lines: NDArray
    """Stretches along x of the box around a cell: where each starts, and its squared distance from the cell's axis."""
    flags: NDArray[np.uint8]
    """For each of `lines`, a bit for each of its voxels that may be in the cell."""
    moved: NDArray
    """The voxels whose squared distance the proposed move changes."""
    state: NDArray
    """One record: how many voxels are `moved`, the entries that they `stop` at, and upper bounds on the `farthest`
    squared distance and on the term's `energy`."""

    def cell_span(self, lattice: Lattice, voxel: Voxel, axis: int, radius: int, slack: int) -> tuple[int, int]:
        """The first and last offset of a voxel's Voronoi cell along an axis; with a `slack` of 1, ties included."""
        side = lattice.shape[axis]
        seen = min(WORD, side - 1)
        before = leading_zeros(~behind(lattice.bits, voxel.places[axis]))
        after = trailing_zeros(~ahead(lattice.bits, voxel.places[axis]))
        before = radius if before >= seen else (before + slack) >> 1
        after = radius if after >= seen else (after + slack) >> 1
        return -min(before, radius, (side - 1) >> 1), min(after, radius, side >> 1)

    def list_flagged(self, lines: int, dx: int, slack: int, count: int) -> int:
        """Append the cell's voxels in the first `lines` to the `count` that are `moved`, eight lines to a word."""
        store(self.flags, lines, ramp(int16, 4, 0))
        for first_line in range(0, lines, 8):
            flags = load_word(self.flags, first_line)
            while flags:
                bit = trailing_zeros(flags)
                flags &= flags - uint64(1)
                line, lane = self.lines[uint64(first_line + (bit >> 3))], bit & 7
                moved = self.moved[uint64(count)]
                moved.index = index = uint64(line.start + lane)
                moved.before = before = self.distances.squared(index)
                moved.after = after = line.across + (dx + lane) * (dx + lane)
                count += after < before + slack
        return count

    def list_cell(self, lattice: Lattice, voxel: Voxel, slack: int, count: int) -> int:
        """Append to `moved` the voxels whose squared distance to the voxel is below their own plus `slack`."""
        depth, height, width = lattice.shape
        z, y, x = lattice.coordinates(voxel.code)
        radius = int64(math.sqrt(self.state[0].farthest))
        first_dz, last_dz = self.cell_span(lattice, voxel, 0, radius, slack)
        first_dy, last_dy = self.cell_span(lattice, voxel, 1, radius, slack)
        dx, last_dx = self.cell_span(lattice, voxel, 2, radius, slack)
        lines = (last_dz + 1 - first_dz) * (last_dy + 1 - first_dy)
        wraps = min(z + first_dz, y + first_dy, depth - 1 - z - last_dz, height - 1 - y - last_dy) < 0
        while dx <= last_dx:
            column = wrap(x + dx, width)
            lanes = min(SPARE, last_dx + 1 - dx, width - column)
            along = ramp(int16, SPARE, 1) + dx
            along = along * along - slack
            dz, dy = first_dz, first_dy
            # One flat loop with no branch on the distances, so that all of its reads from memory overlap.
            for entry in range(uint64(lines)):
                line = self.lines[entry]
                layer, row = (wrap(z + dz, depth), wrap(y + dy, height)) if wraps else (z + dz, y + dy)
                line.start = start = (layer * height + row) * width + column
                line.across = across = dz * dz + dy * dy
                nearer = self.distances.may_exceed(start, along + across)
                self.flags[entry] = nearer & uint64((1 << lanes) - 1)
                dz, dy = dz + (dy == last_dy), first_dy if dy == last_dy else dy + 1
            count = self.list_flagged(lines, dx, slack, count)
            dx += lanes
        return count

    def vacate(self, lattice: Lattice, gained: Voxel, lost: int) -> int:
        """List the voxels that the gained one was nearest to, and write their new distances into the map.

        `lost` is the code of a voxel that turns solid at the same time, or negative.
        """
        _, height, width = lattice.shape
        count = self.list_cell(lattice, gained, 1, 0)
        self.distances.set_squared(self.distances.index_of(*lattice.coordinates(gained.code)), 1)
        for entry in range(count):
            moved = self.moved[entry]
            line, x = divmod(uint64(moved.index), uint64(width))
            z, y = divmod(line, uint64(height))
            position = int64(z), int64(y), int64(x)
            after = self.distances.nearest_solid(*position, moved.before)
            if lost >= 0:
                after = min(after, self.distances.between(position, lattice.coordinates(lost)))
            moved.after = after
            self.distances.set_squared(moved.index, after)
            self.state[0].farthest = max(self.state[0].farthest, after)
        return count

    def list_moved(self, lattice: Lattice, swap: Swap) -> int:
        if lattice.on_interface(swap.gained, 0):
            listed = written = self.vacate(lattice, swap.gained, swap.lost.code)
        else:
            # A voxel in the midst of the solid is nearest to no pore.
            speck = self.moved[0]
            speck.index, speck.before, speck.after = (
                self.distances.index_of(*lattice.coordinates(swap.gained.code)),
                0,
                1,
            )
            listed, written = 1, 0
        listed = self.list_cell(lattice, swap.lost, 0, listed)
        self.restore(written)
        return listed

    def restore(self, written: int) -> None:
        for entry in range(written):
            self.distances.set_squared(self.moved[entry].index, self.moved[entry].before)

    def rise_of_moved(self, count: int) -> float:
        state, change = self.state[0], self.misfit.change
        for start in range(0, state.stop, LANES):
            store(change, start, ramp(int32, LANES, 0))
        last = 0
        for entry in range(count):
            moved = self.moved[entry]
            change[moved.before] -= 1
            change[moved.after] += 1
            last = max(last, int64(moved.before | moved.after))
        state.moved, state.stop = count, min(last + 1, len(change))
        return self.misfit.rise(state.stop)

    def commit_moved(self) -> None:
        state = self.state[0]
        for entry in range(state.moved):
            self.distances.set_squared(self.moved[entry].index, self.moved[entry].after)
        self.misfit.apply_change(state.stop)
        state.energy = self.misfit.largest_drop(state.farthest + 1, -math.inf)

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return False

    def propose_swap(self, lattice: Lattice, swap: Swap, threshold: float) -> float:
        self.distances.fetch_around(*lattice.coordinates(swap.coming))
        if threshold + self.state[0].energy < 0:
            return math.inf
        return self.rise_of_moved(self.list_moved(lattice, swap))

    def commit_swap(self, lattice: Lattice, swap: Swap) -> None:
        self.commit_moved()

    def propose_flip(self, lattice: Lattice, flip: Flip, threshold: float) -> float:
        if flip.sign < 0:
            return self.rise_of_moved(self.list_cell(lattice, flip.voxel, 0, 0))
        count = self.vacate(lattice, flip.voxel, int64(-1))
        self.restore(count)
        return self.rise_of_moved(count)

    def commit_flip(self, lattice: Lattice, flip: Flip) -> None:
        self.commit_moved()


def pore_size_term(statistic: Statistic, distances: DistanceMap) -> PoreSize:
    """The term for a `statistic` whose entries are the squared distances from 0, where it has no trials, to the cap.

    `distances` is the volume's map from `map_distances`. The term keeps it, and updates it in place at each move.
    """
    state = np.zeros(1, _STATE)
    state["farthest"] = np.flatnonzero(statistic.counts + statistic.wanted).max()
    state["energy"] = math.inf
    # The flags are read and cleared eight at a time.
    lines = int(np.prod(np.ptp(distances.offsets[:, :2], axis=0) + 1)) + 8
    # Two cells, and a voxel that is listed only to be dropped.
    scratch = np.zeros(lines, _LINE), np.zeros(lines, np.uint8), np.zeros(2 * len(distances.offsets) + 1, _MOVED)
    return PoreSize(make_misfit(statistic, np.int32), distances, *scratch, state)
