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
from kernels.annealing.lattice import PORE, WORD, Lattice, Site, Swap, wrap
from kernels.annealing.ledger import BLOCK, Goal, Ledger, open_ledger
from kernels.annealing.methods import compiled_methods
from kernels.annealing.vectors import exceeds, load, ramp, store
from kernels.intrinsics import trailing_zeros

_MOVED = np.dtype([("index", np.uint32), ("before", np.uint16), ("after", np.uint16)])
_NOTES = np.dtype([("moved", np.int64), ("stop", np.int64), ("farthest", np.int64), ("energy", np.float64)])


@compiled_methods
class PoreSize(NamedTuple):
    ledger: Ledger
    distances: DistanceMap
    moved: NDArray
    """The voxels whose squared distance the proposed swap changes."""
    notes: NDArray
    """One record: how many voxels are `moved`, the entries that they `stop` at, and upper bounds on the `farthest`
    squared distance and on the term's `energy`."""

    def cell_span(self, lattice: Lattice, site: Site, axis: int, radius: int) -> tuple[int, int]:
        """The first and last offset of a site's Voronoi cell along an axis."""
        side = lattice.shape[axis]
        seen = min(WORD, side - 1)
        before = lattice.run_behind(site.places[axis], PORE, seen)
        after = lattice.run_ahead(site.places[axis], PORE, seen)
        before = radius if before == seen else (before + 1) >> 1
        after = radius if after == seen else (after + 1) >> 1
        return -min(before, radius, (side - 1) >> 1), min(after, radius, side >> 1)

    def list_cell(self, lattice: Lattice, site: Site, slack: int, count: int) -> int:
        """Append to `moved` the voxels whose squared distance to the site is below their own plus `slack`."""
        depth, height, width = lattice.shape
        z, y, x = lattice.coordinates(site.code)
        radius = int64(math.sqrt(self.notes[0].farthest))
        first_dz, last_dz = self.cell_span(lattice, site, 0, radius)
        first_dy, last_dy = self.cell_span(lattice, site, 1, radius)
        dx, last_dx = self.cell_span(lattice, site, 2, radius)
        while dx <= last_dx:
            column = wrap(x + dx, width)
            lanes = min(SPARE, last_dx + 1 - dx, width - column)
            along = ramp(int16, SPARE, 1) + dx
            along = along * along - slack
            for dz in range(first_dz, last_dz + 1):
                plane = wrap(z + dz, depth) * height
                for dy in range(first_dy, last_dy + 1):
                    start = (plane + wrap(y + dy, height)) * width + column
                    across = dz * dz + dy * dy
                    nearer = exceeds(load(self.distances.squared, start, SPARE), along + across)
                    nearer &= uint64((1 << lanes) - 1)
                    while nearer:
                        lane = trailing_zeros(nearer)
                        nearer &= nearer - uint64(1)
                        voxel = self.moved[uint64(count)]
                        voxel.index = start + lane
                        voxel.before = self.distances.squared[uint64(start + lane)]
                        voxel.after = across + (dx + lane) * (dx + lane)
                        count += 1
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

    def couples(self, lattice: Lattice, swap: Swap) -> bool:
        return False

    def propose(self, lattice: Lattice, swap: Swap, allowance: float) -> float:
        notes, change = self.notes[0], self.ledger.change
        if allowance + notes.energy < 0:
            return math.inf
        vacated = self.vacate(lattice, swap)
        notes.moved = self.list_cell(lattice, swap.lost, 0, vacated)
        for start in range(0, notes.stop, BLOCK):
            store(change, start, ramp(int32, BLOCK, 0))
        last = 0
        for entry in range(notes.moved):
            voxel = self.moved[entry]
            change[voxel.before] -= 1
            change[voxel.after] += 1
            last = max(last, int64(voxel.before | voxel.after))
        for entry in range(vacated):
            self.distances.squared[self.moved[entry].index] = self.moved[entry].before
        notes.stop = min(last + 1, len(change))
        return self.ledger.price(notes.stop)

    def commit(self, lattice: Lattice, swap: Swap) -> None:
        notes = self.notes[0]
        for entry in range(notes.moved):
            self.distances.squared[self.moved[entry].index] = self.moved[entry].after
        self.ledger.book(notes.stop)
        notes.energy = self.ledger.energy_bound(notes.farthest + 1)


def pore_size_term(goal: Goal, distances: DistanceMap) -> PoreSize:
    """The goal's entries are the squared distances from 0, where it has no trials, to the map's cap."""
    notes = np.zeros(1, _NOTES)
    notes["farthest"] = np.flatnonzero(goal.counts + goal.wanted).max()
    notes["energy"] = math.inf
    return PoreSize(open_ledger(goal, np.int32), distances, np.zeros(2 * len(distances.offsets), _MOVED), notes)
