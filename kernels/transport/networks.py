"""The kinds of level of the multigrid. Each is a symmetric operator on fields, with no coupling between lanes:

    (A x)[node] = diagonal[node] x[node] − Σ weight(node, neighbour) x[neighbour]

A lane whose diagonal is 0 is closed: its value is always 0. Every field ends in one spare node of zeros, which stands
for all solid neighbours, so that no loop has to ask what is there.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from kernels.jit import INLINED
from kernels.transport.lanes import flat_entry, lanes, load

Field = NDArray[np.floating]
"""[node + 1, 4]"""


class Grid(NamedTuple):
    """The pore voxels in storage order, then a copy of their last layer, which holds the outlet's faces.

    The flow is along axis 0. A node holds the velocities on its three lower faces and the pressure at its centre.
    If that axis wraps, there is no copy, no inlet and no outlet. Across a wrapping side, a lower neighbour is a later
    node, so the multigrid cannot sweep such a grid: it is given the same operator as a `Network`.
    """

    neighbours: NDArray[np.uint32]
    """[node, 6]: the lower one along each axis, then the upper one."""
    conductance: NDArray[Any]
    """Of each lower face, as a field or in bytes. It is the weight in the pressure's lane; the velocities' is 1."""
    diagonal: Field
    inlet_stop: int
    outlet_start: int


class Conductors(NamedTuple):
    """The finest level of conduction along all three axes at once. Its links are alike in all lanes."""

    neighbours: NDArray[np.uint32]
    """As in `Grid`."""
    faces: Field
    """The conductance of each lower face, and then, among several phases, the voxel's own conductivity."""
    diagonal: Field


class Network(NamedTuple):
    """A coarse level. The links of a node lead to earlier nodes from `starts`, and to later ones from `middles`.

    The very last link belongs to no node. It leads to the spare one, and has no weight.
    """

    starts: NDArray[np.uint32]
    middles: NDArray[np.uint32]
    neighbours: NDArray[np.uint32]
    weights: Field
    diagonal: Field


Level = Grid | Conductors | Network


def _by_level(on_grid: Callable[..., Any], on_conductors: Callable[..., Any], on_network: Callable[..., Any]) -> Any:
    """A function for kernels, which is one of these by the type of its first argument."""
    functions = {Grid: on_grid, Conductors: on_conductors, Network: on_network}

    def chosen(*arguments: Any) -> Any:
        return functions[type(arguments[0])](*arguments)

    overload(chosen, jit_options=INLINED, strict=False)(lambda level, *rest: functions[level.instance_class])
    return chosen


def _grid_link(level: Grid, node: int, side: int, stop: int) -> tuple[int, Any]:
    neighbour, axis = flat_entry(level.neighbours, 6 * node + side), side if side < 3 else side - 3
    # Only half of the fluid around a face of the inlet or the outlet is inside the volume.
    is_outer = np.uint64(node - level.inlet_stop) >= np.uint64(level.outlet_start - level.inlet_stop)
    share = 0.5 if axis and is_outer else 1.0
    return neighbour, lanes(
        share, 1, 1, flat_entry(level.conductance, 4 * (np.uint32(node) if side < 3 else neighbour) + axis)
    )


def _conductors_link(level: Conductors, node: int, side: int, stop: int) -> tuple[int, Any]:
    neighbour = level.neighbours[node, side]
    weight = level.faces[np.uint32(node) if side < 3 else neighbour, side if side < 3 else side - 3]
    return neighbour, lanes(weight, weight, weight, weight)


def _network_link(level: Network, node: int, index: int, stop: int) -> tuple[int, Any]:
    at = np.uint32(index if index < stop else len(level.neighbours) - 1)
    return level.neighbours[at], load(level.weights, at)


link = _by_level(_grid_link, _conductors_link, _network_link)
"""The neighbour and the weight of one of a node's links. From `stop` on, it is a link that adds nothing."""

link_bounds = _by_level(
    lambda level, node: (0, 3, 6),
    lambda level, node: (0, 3, 6),
    lambda level, node: (np.int64(level.starts[node]), np.int64(level.middles[node]), np.int64(level.starts[node + 1])),
)
"""Where a node's links to earlier nodes start, where those to later nodes start, and where these stop."""
