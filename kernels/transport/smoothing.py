"""The steps of a multigrid cycle on any kind of level: Gauss-Seidel down, and its mirror image up."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.jit import inline, lean_kernel
from kernels.transport.lanes import lanes, load, store, where_positive
from kernels.transport.networks import Field, Level, link, link_bounds


@inline
def _add_links(total: Any, level: Level, node: np.uint32, start: int, stop: int, field: Field) -> Any:
    for index in range(start, stop):
        neighbour, weight = link(level, node, index)
        total = total + weight * load(field, neighbour)
    return total


@inline
def _inverse(diagonal: Any) -> Any:
    return where_positive(diagonal, lanes(1, 1, 1, 1) / diagonal)


@inline
def product_at(level: Level, node: np.uint32, field: Field) -> Any:
    """From differences, as in a wide pore the values are so alike that their own rounding would outweigh the flux."""
    start, _, stop = link_bounds(level, node)
    own, diagonal = load(field, node), load(level.diagonal, node)
    leak, flux = diagonal, lanes(0, 0, 0, 0)
    for index in range(start, stop):
        neighbour, weight = link(level, node, index)
        leak, flux = leak - weight, flux + weight * (own - load(field, neighbour))
    return where_positive(diagonal, leak * own + flux)


@lean_kernel
def multiply(level: Level, field: Field, out: Field) -> None:
    """Writes the level's operator on `field` into `out`; both are [node + 1, 4]."""
    for node in range(len(field) - 1):
        store(out, node, product_at(level, np.uint32(node), field))


@lean_kernel
def descend(level: Level, source: Field, out: Field, parents: NDArray[np.uint32], residual: Field) -> None:
    """One forward sweep from zero into `out`. What it leaves of `source` is summed by aggregate into `residual`.

    `source` and `out` are [node + 1, 4], `parents` [node] names the aggregates, and `residual` is [aggregate + 1, 4].
    """
    for index in range(len(source) - 1):
        node = np.uint32(index)
        start, middle, _ = link_bounds(level, node)
        total = _add_links(load(source, node), level, node, start, middle, out)
        store(out, node, total * _inverse(load(level.diagonal, node)))
    for parent in range(len(residual)):
        store(residual, parent, lanes(0, 0, 0, 0))
    for index in range(len(source) - 1):
        node = np.uint32(index)
        _, middle, stop = link_bounds(level, node)
        # The sweep balanced each node against the earlier ones, so only the later ones' share is left.
        left = where_positive(load(level.diagonal, node), _add_links(lanes(0, 0, 0, 0), level, node, middle, stop, out))
        store(residual, parents[node], load(residual, parents[node]) + left)


@lean_kernel
def ascend(
    level: Level, source: Field, out: Field, parents: NDArray[np.uint32], correction: Field, boost: Field
) -> None:
    """Adds each aggregate's `correction`, times `boost`, to `out`, and sweeps once backward.

    The shapes are those of `descend`, and `boost` is [1, 4].
    """
    factor = load(boost, 0)
    for index in range(len(source) - 1):
        node = np.uint32(index)
        change = where_positive(load(level.diagonal, node), factor * load(correction, parents[node]))
        store(out, node, load(out, node) + change)
    for index in range(len(source) - 2, -1, -1):
        node = np.uint32(index)
        start, _, stop = link_bounds(level, node)
        total = _add_links(load(source, node), level, node, start, stop, out)
        store(out, node, total * _inverse(load(level.diagonal, node)))
