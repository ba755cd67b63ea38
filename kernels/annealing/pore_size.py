"""The pore-size term: how many pore voxels lie at each squared distance from the nearest solid voxel.

A swap changes the distances only in the Voronoi cells of its two voxels. A cell ends halfway to the first solid voxel
along each axis, which confines it to a small box.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int16, int32, int64, uint64
from numpy.typing import NDArray

from kernels.annealing.distance_map import SPARE, DistanceMap
from kernels.annealing.lattice import WORD, Lattice, Site, Swap, ahead, behind, wrap
from kernels.annealing.ledger import BLOCK, Goal, Ledger, open_ledger
from kernels.annealing.methods import compiled_methods
from kernels.intrinsics import exceeds, leading_zeros, load, load_word, ramp, store, trailing_zeros

_LINE = np.dtype([("start", np.uint32), ("across", np.int32)])
_MOVED = np.dtype([("index", np.uint32), ("before", np.uint16), ("after", np.uint16)])
_NOTES = np.dtype([("moved", np.int64), ("stop", np.int64), ("farthest", np.int64), ("energy", np.float64)])


@compiled_methods
class PoreSize(NamedTuple):
    ledger: Ledger
    distances: DistanceMap
    lines: NDArray
    """Stretches along x of the box around a cell: where each starts, and its squared distance from the cell's axis."""
    flags: NDArray[np.uint8]
    """For each of `lines`, a bit for each of its voxels that is in the cell."""
    moved: NDArray
    """The voxels whose squared distance the proposed swap changes."""
    notes: NDArray
    """One record: how many voxels are `moved`, the entries that they `stop` at, and upper bounds on the `farthest`
    squared distance and on the term's `energy`."""

    def cell_span(self, lattice: Lattice, site: Site, axis: int, radius: int, slack: int) -> tuple[int, int]:
        """The first and last offset of a site's Voronoi cell along an axis; with a `slack` of 1, ties included."""
        side = lattice.shape[axis]
        seen = min(WORD, side - 1)
        before = leading_zeros(~behind(lattice.bits, site.places[axis]))
        after = trailing_zeros(~ahead(lattice.bits, site.places[axis]))
        before = radius if before >= seen else (before + slack) >> 1
        after = radius if after >= seen else (after + slack) >> 1
        return -min(before, radius, (side - 1) >> 1), min(after, radius, side >> 1)

    def list_flagged(self, lines: int, dx: int, count: int) -> int:
        """Append the voxels that the first `lines` flag to the `count` that are `moved`, eight lines to a word."""
        store(self.flags, lines, ramp(int16, 4, 0))
        for first_line in range(0, lines, 8):
            flags = load_word(self.flags, first_line)
            while flags:
                bit = trailing_zeros(flags)
                flags &= flags - uint64(1)
                line, lane = self.lines[uint64(first_line + (bit >> 3))], bit & 7
                voxel = self.moved[uint64(count)]
                voxel.index = index = uint64(line.start + lane)
                voxel.before = self.distances.squared[index]
                voxel.after = line.across + (dx + lane) * (dx + lane)
                count += 1
        return count

    def list_cell(self, lattice: Lattice, site: Site, slack: int, count: int) -> int:
        """Append to `moved` the voxels whose squared distance to the site is below their own plus `slack`."""
        depth, height, width = lattice.shape
        z, y, x = lattice.coordinates(site.code)
        radius = int64(math.sqrt(self.notes[0].farthest))
        first_dz, last_dz = self.cell_span(lattice, site, 0, radius, slack)
        first_dy, last_dy = self.cell_span(lattice, site, 1, radius, slack)
        dx, last_dx = self.cell_span(lattice, site, 2, radius, slack)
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
                nearer = exceeds(load(self.distances.squared, start, SPARE), along + across)
                self.flags[entry] = nearer & uint64((1 << lanes) - 1)
                dz, dy = dz + (dy == last_dy), first_dy if dy == last_dy else dy + 1
            count = self.list_flagged(lines, dx, count)
            dx += lanes
        return count

    def vacate(self, lattice: Lattice, swap: Swap) -> int:
        """List the voxels that the gained one was nearest to, and write their new distances into the map."""
        _, height, width = lattice.shape
        count = self.list_cell(lattice, swap.gained, 1, 0)
        self.distances.squared[self.distances.index_of(*lattice.coordinates(swap.gained.code))] = 1
        for entry in range(count):
            voxel = self.moved[entry]
            line, x = divmod(uint64(voxel.index), uint64(width))
            z, y = divmod(line, uint64(height))
            position = int64(z), int64(y), int64(x)
            after = min(
                self.distances.nearest_solid(*position, voxel.before),
                self.distances.between(position, lattice.coordinates(swap.lost.code)),
            )
            voxel.after = self.distances.squared[voxel.index] = after
            self.notes[0].farthest = max(self.notes[0].farthest, after)
        return count

    def list_moved(self, lattice: Lattice, swap: Swap) -> int:
        if lattice.on_interface(swap.gained, 0):
            listed = written = self.vacate(lattice, swap)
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
        for entry in range(written):
            self.distances.squared[self.moved[entry].index] = self.moved[entry].before
        return listed

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return False

    def propose(self, lattice: Lattice, swap: Swap, allowance: float) -> float:
        notes, change = self.notes[0], self.ledger.change
        self.distances.fetch_around(*lattice.coordinates(swap.coming))
        if allowance + notes.energy < 0:
            return math.inf
        notes.moved = self.list_moved(lattice, swap)
        for start in range(0, notes.stop, BLOCK):
            store(change, start, ramp(int32, BLOCK, 0))
        last = 0
        for entry in range(notes.moved):
            voxel = self.moved[entry]
            change[voxel.before] -= 1
            change[voxel.after] += 1
            last = max(last, int64(voxel.before | voxel.after))
        notes.stop = min(last + 1, len(change))
        return self.ledger.price(notes.stop)

    def commit(self, lattice: Lattice, swap: Swap) -> None:
        notes = self.notes[0]
        for entry in range(notes.moved):
            self.distances.squared[self.moved[entry].index] = self.moved[entry].after
        self.ledger.book(notes.stop)
        notes.energy = self.ledger.most_saved(notes.farthest + 1, -math.inf)


def pore_size_term(goal: Goal, distances: DistanceMap) -> PoreSize:
    """The goal's entries are the squared distances from 0, where it has no trials, to the map's cap."""
    notes = np.zeros(1, _NOTES)
    notes["farthest"] = np.flatnonzero(goal.counts + goal.wanted).max()
    notes["energy"] = math.inf
    lines = int(np.prod(np.ptp(distances.offsets[:, :2], axis=0) + 1)) + 8
    scratch = np.zeros(lines, _LINE), np.zeros(lines, np.uint8), np.zeros(2 * len(distances.offsets), _MOVED)
    return PoreSize(open_ledger(goal, np.int32), distances, *scratch, notes)
