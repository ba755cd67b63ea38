"""Conduction through phases of different conductivity. The first three lanes hold the solves along z, y and x.

A face's conductance is the harmonic mean of its two voxels' conductivities, and an electrode is half a voxel away.
`faces` [node + 1, 4] holds those of a node's three lower faces, and then its own conductivity.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.jit import inline, kernel, lean_kernel
from kernels.transport.aggregation import PLACE_BITS, Nodes, coordinates
from kernels.transport.fields import operator_kernel
from kernels.transport.lanes import lanes, load, store, where_positive
from kernels.transport.networks import Conductors, Field

Places = NDArray[np.int64]
Shape = tuple[int, int, int]


@kernel
def connect(
    numbers: Nodes, labels: NDArray[np.uint8], conductivities: NDArray, count: int
) -> tuple[Nodes, Field, Places]:
    """The neighbours, faces and places of the `count` nodes in `numbers[z, y, x]`, which elsewhere holds `count`."""
    neighbours, faces = np.full((count, 6), count, np.uint32), np.zeros((count + 1, 4), np.float32)
    places = np.empty(count, np.int64)
    for z in range(numbers.shape[0]):
        for y in range(numbers.shape[1]):
            for x in range(numbers.shape[2]):
                node = numbers[z, y, x]
                if node == count:
                    continue
                places[node] = z << 2 * PLACE_BITS | y << PLACE_BITS | x
                faces[node, 3] = own = conductivities[labels[z, y, x]]
                for axis in range(3):
                    below = z - (axis == 0), y - (axis == 1), x - (axis == 2)
                    if min(below) >= 0 and numbers[below] != count:
                        other = conductivities[labels[below]]
                        neighbours[node, axis], neighbours[numbers[below], axis + 3] = numbers[below], node
                        faces[node, axis] = 2 * own * other / (own + other)
    return neighbours, faces, places


@inline
def _electrodes(place: int, shape: Shape) -> Any:
    """How many the voxel touches, in each lane."""
    z, y, x = coordinates(place)
    return lanes((z == 0) + (z == shape[0] - 1), (y == 0) + (y == shape[1] - 1), (x == 0) + (x == shape[2] - 1), 0)


@lean_kernel
def set_diagonal(level: Conductors, places: Places, shape: Shape) -> None:
    """In the lanes in which `level.diagonal` is positive already."""
    for node in range(len(places)):
        own = 2 * level.faces[node, 3]
        total = lanes(own, own, own, 0) * _electrodes(places[node], shape)
        for side in range(6):
            weight = level.faces[node, side] if side < 3 else level.faces[level.neighbours[node, side], side - 3]
            total = total + lanes(weight, weight, weight, 0)
        store(level.diagonal, node, where_positive(load(level.diagonal, node), total))


@inline
def _net_current(operator: tuple[Conductors, Field, Places, Shape], node: np.uint32, field: Field) -> Any:
    """What leaves a node for the potentials `field`, with both electrodes at 0. It takes the exact faces."""
    level, faces, places, shape = operator
    potential, own = load(field, node), 2 * faces[node, 3]
    total = lanes(own, own, own, 0) * _electrodes(places[node], shape) * potential
    for side in range(6):
        neighbour = level.neighbours[node, side]
        weight = faces[node, side] if side < 3 else faces[neighbour, side - 3]
        total = total + lanes(weight, weight, weight, 0) * (potential - load(field, neighbour))
    return where_positive(load(level.diagonal, node), total)


net_current = operator_kernel(_net_current)


@kernel
def balance(
    level: Conductors, faces: Field, places: Places, shape: Shape, potential: NDArray[np.float64], residual: Field
) -> NDArray[np.float64]:
    """The power along each axis for `potential` [node + 1, 3], with the lower electrode at 1 and the upper at 0.

    The current that gathers at each node goes into `residual`. In single precision, the rounding of the potentials in a
    good conductor would outweigh the currents in a poor one.
    """
    power = np.zeros(3)
    for node in range(len(places)):
        at = coordinates(places[node])
        for axis in range(3):
            current = 0.0
            if level.diagonal[node, axis] > 0:
                own = potential[node, axis]
                inlet, outlet = 2 * faces[node, 3] * (at[axis] == 0), 2 * faces[node, 3] * (at[axis] == shape[axis] - 1)
                current = inlet * (1 - own) - outlet * own
                power[axis] += inlet * (1 - own) ** 2 + outlet * own**2
                for side in range(6):
                    neighbour = level.neighbours[node, side]
                    weight = faces[node, side] if side < 3 else faces[neighbour, side - 3]
                    rise = potential[neighbour, axis] - own
                    current += weight * rise
                    power[axis] += weight * rise**2 / 2
            residual[node, axis] = current
    return power
