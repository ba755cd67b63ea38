"""Inscribed balls. One of radius r fits at a voxel with no solid nearer than r, and covers all voxels nearer than r.

A map of radii holds, at each voxel, the whole radius of the largest ball that counts there, and 0 in the solid.
"""

import numpy as np
from numba import int32, uint64
from numpy.typing import NDArray

from kernels.jit import kernel, routine
from kernels.measures.distances import distance_planes

Radii = NDArray[np.uint16]


def fitting_radii(voxels: NDArray[np.bool_]) -> Radii:
    """A new map [z, y, x] of the largest ball that fits at each of `voxels[z, y, x]`, true for pore.

    There must be some solid. There is none beyond the outer faces.
    """
    radii = np.empty(voxels.shape, np.uint16)
    for z, squares in distance_planes(voxels, range(len(voxels))):
        radii[z] = np.sqrt(squares)
    return radii


@kernel
def invading_radii(fitting: Radii) -> Radii:
    """A new map [z, y, x] of the largest ball that can roll to each voxel from an outer face.

    `fitting[z, y, x]` is from `fitting_radii`. The invasion takes the widest way first.
    """
    depth, height, width = fitting.shape
    own, nowhere = fitting.ravel(), np.uint32(fitting.size)
    invading = np.zeros(fitting.size, np.uint16)
    # For each radius, a linked list of the voxels that wait to be left.
    heads, links = np.full(own.max() + 1, nowhere, np.uint32), np.empty(fitting.size, np.uint32)
    for z in range(depth):
        for y in range(height):
            is_outer = z in (0, depth - 1) or y in (0, height - 1)
            for x in range(0, width, 1 if is_outer else max(width - 1, 1)):
                site = (z * height + y) * width + x
                invading[site], links[site], heads[own[site]] = own[site], heads[own[site]], site
    for radius in range(len(heads) - 1, 0, -1):
        while heads[radius] != nowhere:
            site = np.int64(heads[radius])
            heads[radius] = links[site]
            for stride in (1, -1, width, -width, height * width, -height * width):
                # A step over the volume's edge lands on an outer face, which has been invaded already.
                other = site + stride
                if 0 <= other < fitting.size and own[other] and not invading[other]:
                    passing = min(own[other], radius)
                    invading[other], links[other], heads[passing] = passing, heads[passing], other
    return invading.reshape(fitting.shape)


@routine
def _spread_along_line(radii: Radii, radius: int, spare: NDArray[np.int32]) -> int:
    """Fills in radius² − distance² to the line's nearest centre. Returns the largest."""
    distance, largest = radius, 0
    for x in range(uint64(len(radii))):
        distance = 0 if radii[x] >= radius else min(distance + 1, radius)
        spare[x] = distance
    distance = radius
    for back in range(uint64(len(radii))):
        x = uint64(len(radii) - 1) - back
        distance = min(distance + 1, spare[x])
        spare[x] = radius * radius - distance * distance
        largest = max(largest, spare[x])
    return largest


@kernel
def covering_radii(radii: Radii) -> Radii:
    """A new map [z, y, x] of the largest radius whose balls cover each voxel.

    A ball of radius r stands wherever `radii[z, y, x]` is at least r.
    """
    depth, height, width = radii.shape
    covering = np.minimum(radii, np.uint16(1))
    widest = np.array([[radii[z, y].max() for y in range(height)] for z in range(depth)])
    # What is left of radius² after the steps along x, and then along y too.
    line, plane, most = np.empty(width, np.int32), np.empty((height, width), np.int32), np.empty(height, np.int64)
    for radius in range(2, widest.max() + 1):
        for z in range(depth):
            if widest[z].max() < radius:
                continue
            plane[:], most[:] = 0, 0
            for y in range(height):
                if widest[z, y] >= radius:
                    largest = _spread_along_line(radii[z, y], radius, line)
                    for other in range(max(y - radius + 1, 0), min(y + radius, height)):
                        cost, target = int32((other - y) ** 2), plane[other]
                        most[other] = max(most[other], largest - cost)
                        for x in range(uint64(width)):
                            target[x] = max(target[x], int32(line[x] - cost))
            for other in range(max(z - radius + 1, 0), min(z + radius, depth)):
                cost, mark = int32((other - z) ** 2), np.uint16(radius)
                for y in range(height):
                    if most[y] > cost:
                        spare, covered = plane[y], covering[other, y]
                        for x in range(uint64(width)):
                            covered[x] = max(covered[x], mark if spare[x] > cost else np.uint16(0))
    return covering
