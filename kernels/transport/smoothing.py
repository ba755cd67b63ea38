"""The steps of a multigrid cycle on any kind of level: Gauss-Seidel down, and its mirror image up.

A level may be cut into slabs by single layers, the seams. The sweep down takes the slabs first, which are then
independent of each other, and the seams last.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.jit import inline, lean_kernel
from kernels.transport.fields import operator_kernel
from kernels.transport.lanes import lanes, load, store, where_positive
from kernels.transport.networks import Field, Level, link, link_bounds

Slab = tuple[int, int, int, int, int]
"""Its first node; the start and the stop of its nodes that touch no seam; its stop; and the longest link, in nodes."""
Seam = NDArray[np.int64]
"""[3, 2]: the start and the stop of the layer before it, of itself, and of the layer after it."""
Parents = NDArray[np.uint32]

_USUAL_LINKS = 3
"""To earlier nodes, and to later ones. So many are always taken, as a branch on their number is often mispredicted."""


@inline
def _add_links(total: Any, level: Level, node: np.uint32, start: int, stop: int, field: Field) -> Any:
    for step in range(_USUAL_LINKS):
        neighbour, weight = link(level, node, start + step, stop)
        total = total + weight * load(field, neighbour)
    for index in range(start + _USUAL_LINKS, stop):
        neighbour, weight = link(level, node, index, stop)
        total = total + weight * load(field, neighbour)
    return total


@inline
def _balancing(level: Level, node: np.uint32, total: Any) -> Any:
    diagonal = load(level.diagonal, node)
    return total * where_positive(diagonal, lanes(1, 1, 1, 1) / diagonal)


@inline
def _relax(level: Level, node: np.uint32, source: Field, out: Field) -> None:
    start, middle, stop = link_bounds(level, node)
    total = _add_links(_add_links(load(source, node), level, node, start, middle, out), level, node, middle, stop, out)
    store(out, node, _balancing(level, node, total))


@inline
def _correct(level: Level, node: np.uint32, out: Field, parents: Parents, correction: Field, factor: Any) -> None:
    change = where_positive(load(level.diagonal, node), factor * load(correction, parents[node]))
    store(out, node, load(out, node) + change)


@inline
def product_at(level: Level, node: np.uint32, field: Field) -> Any:
    """From differences, as in a wide pore the values are so alike that their own rounding would outweigh the flux."""
    start, _, stop = link_bounds(level, node)
    own, diagonal = load(field, node), load(level.diagonal, node)
    leak, flux = diagonal, lanes(0, 0, 0, 0)
    for step in range(2 * _USUAL_LINKS):
        neighbour, weight = link(level, node, start + step, stop)
        leak, flux = leak - weight, flux + weight * (own - load(field, neighbour))
    for index in range(start + 2 * _USUAL_LINKS, stop):
        neighbour, weight = link(level, node, index, stop)
        leak, flux = leak - weight, flux + weight * (own - load(field, neighbour))
    return where_positive(diagonal, leak * own + flux)


multiply = operator_kernel(product_at)


@lean_kernel
def descend(level: Level, source: Field, out: Field, parents: Parents, residual: Field, slab: Slab) -> None:
    """One forward sweep from zero into `out`. What it leaves of `source` is added by aggregate to `residual`.

    `source` and `out` are [node + 1, 4], `parents` [node] names the aggregates, and `residual` is [aggregate + 1, 4].
    The seams of `out` must be zero.
    """
    first, inner_first, inner_stop, stop, reach = slab
    # The sums follow the sweep as closely as they can, while the nodes are still in the cache.
    for index in range(first, stop + reach):
        if index < stop:
            node = np.uint32(index)
            start, middle, _ = link_bounds(level, node)
            store(out, node, _balancing(level, node, _add_links(load(source, node), level, node, start, middle, out)))
        if inner_first <= index - reach < inner_stop:
            node = np.uint32(index - reach)
            _, middle, end = link_bounds(level, node)
            # The sweep balanced each node against the earlier ones, so only the later ones' share is left.
            left = _add_links(lanes(0, 0, 0, 0), level, node, middle, end, out)
            store(
                residual,
                parents[node],
                load(residual, parents[node]) + where_positive(load(level.diagonal, node), left),
            )


@lean_kernel
def descend_seam(level: Level, source: Field, out: Field, parents: Parents, residual: Field, seam: Seam) -> None:
    """What `descend` has left undone on both sides of a seam."""
    for index in range(seam[1, 0], seam[1, 1]):
        _relax(level, np.uint32(index), source, out)
    for layer in range(3):
        for index in range(seam[layer, 0], seam[layer, 1]):
            node = np.uint32(index)
            left = where_positive(load(level.diagonal, node), load(source, node)) - product_at(level, node, out)
            store(residual, parents[node], load(residual, parents[node]) + left)


@lean_kernel
def ascend_seam(
    level: Level, source: Field, out: Field, parents: Parents, correction: Field, boost: Field, seam: Seam
) -> None:
    """What `ascend` takes to be done on both sides of a seam."""
    for layer in range(3):
        for index in range(seam[layer, 0], seam[layer, 1]):
            _correct(level, np.uint32(index), out, parents, correction, load(boost, 0))
    for index in range(seam[1, 1] - 1, seam[1, 0] - 1, -1):
        _relax(level, np.uint32(index), source, out)


@lean_kernel
def ascend(
    level: Level, source: Field, out: Field, parents: Parents, correction: Field, boost: Field, slab: Slab
) -> None:
    """Adds each aggregate's `correction`, times `boost`, to `out`, and sweeps once backward.

    The shapes are those of `descend`, and `boost` is [1, 4].
    """
    (first, inner_first, inner_stop, stop, reach), factor = slab, load(boost, 0)
    for index in range(stop + reach - 1, first - 1, -1):
        if inner_first <= index - reach < inner_stop:
            _correct(level, np.uint32(index - reach), out, parents, correction, factor)
        if index < stop:
            _relax(level, np.uint32(index), source, out)
