"""Coarse levels. An aggregate is a connected piece of a 2×2×2 block, so none spans a grain."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.jit import inline, kernel
from kernels.transport.lanes import lane, lanes, load, store, where_positive
from kernels.transport.networks import Field, Level, Network, link, link_bounds

PLACE_BITS = 21
"""A node's place is its three coordinates in one integer, with this many bits for each."""
_WITHOUT_LOWEST_BITS = ~(1 | 1 << PLACE_BITS | 1 << 2 * PLACE_BITS)
_WEAK = 0.05
"""Of a node's strongest link."""

Nodes = NDArray[np.uint32]


@inline
def coordinates(place: int) -> tuple[int, int, int]:
    mask = (1 << PLACE_BITS) - 1
    return place >> 2 * PLACE_BITS, place >> PLACE_BITS & mask, place & mask


@inline
def _root(parents: Nodes, node: np.uint32) -> np.uint32:
    while parents[node] != node:
        node = parents[node]
    return node


@kernel
def aggregate(level: Level, places: NDArray[np.int64]) -> tuple[Nodes, NDArray[np.int64]]:
    """From the nodes' `places` [node]: each node's aggregate, and each aggregate's place on the next level."""
    count = len(places)
    parents = np.empty(count, np.uint32)
    for index in range(count):
        node = root = np.uint32(index)
        parents[node] = node
        start, middle, _ = link_bounds(level, node)
        for each in range(start, middle):
            neighbour = link(level, node, each)[0]
            if neighbour < count and not (places[node] ^ places[neighbour]) & _WITHOUT_LOWEST_BITS:
                other = _root(parents, neighbour)
                parents[max(root, other)] = min(root, other)
                root = min(root, other)
    return _numbered(parents, places)


@kernel
def aggregate_by_strength(level: Level, places: NDArray[np.int64]) -> tuple[Nodes, NDArray[np.int64]]:
    """Like `aggregate`, but only by links that are strong for both ends: a poor conductor joins no two good ones.

    A node that is then alone follows its own strongest link, or specks of a poor conductor would stay on every level.
    """
    count = len(places)
    parents, strongest, is_alone = (
        np.arange(count).astype(np.uint32),
        np.zeros(count, np.float32),
        np.ones(count, np.bool_),
    )
    for index in range(count):
        start, _, stop = link_bounds(level, np.uint32(index))
        for each in range(start, stop):
            strongest[index] = max(strongest[index], _strength(link(level, np.uint32(index), each)[1]))
    for for_the_lone in (False, True):
        for index in range(count):
            node, best, best_strength = np.uint32(index), np.uint32(index), _WEAK * strongest[index]
            start, middle, stop = link_bounds(level, node)
            for each in range(start, middle if not for_the_lone else stop if is_alone[node] else start):
                neighbour, weight = link(level, node, each)
                if neighbour >= count or (places[node] ^ places[neighbour]) & _WITHOUT_LOWEST_BITS:
                    continue
                if for_the_lone and _strength(weight) > best_strength:
                    best, best_strength = neighbour, _strength(weight)
                elif not for_the_lone and _strength(weight) >= _WEAK * max(strongest[node], strongest[neighbour]):
                    _join(parents, node, neighbour)
                    is_alone[node] = is_alone[neighbour] = False
            _join(parents, node, best)
    return _numbered(parents, places)


@inline
def _strength(weight: Any) -> float:
    return max(lane(weight, 0), lane(weight, 1), lane(weight, 2))


@inline
def _join(parents: Nodes, first: np.uint32, second: np.uint32) -> None:
    first, second = _root(parents, first), _root(parents, second)
    parents[max(first, second)] = min(first, second)


@kernel
def _numbered(parents: Nodes, places: NDArray[np.int64]) -> tuple[Nodes, NDArray[np.int64]]:
    """From trees in which each node's parent is no later than itself."""
    count = len(places)
    above, found = np.empty(count, np.int64), 0
    for index in range(count):
        if parents[index] == index:
            above[found] = (places[index] & _WITHOUT_LOWEST_BITS) >> 1
            parents[index] = found
            found += 1
        else:
            parents[index] = parents[parents[index]]
    return parents, above[:found].copy()


@kernel
def members_of(parents: Nodes, count: int) -> tuple[Nodes, Nodes]:
    """The nodes sorted by aggregate, and where each of the `count` aggregates starts among them."""
    starts, members = np.zeros(count + 2, np.uint32), np.empty(len(parents), np.uint32)
    for parent in parents:
        starts[parent + 2] += 1
    for parent in range(count):
        starts[parent + 2] += starts[parent + 1]
    for node, parent in enumerate(parents):
        members[starts[parent + 1]] = node
        starts[parent + 1] += 1
    return members, starts[:-1]


@kernel
def coarsen(level: Level, parents: Nodes, members: Nodes, firsts: Nodes, coarse: Network) -> int:
    """Fills in `coarse` with the operator on fields that are constant in each aggregate. Returns its number of links.

    A diagonal is summed from the links that leave the aggregate and from its leaks to walls and electrodes. Taking
    the inner links off the fine diagonals instead would lose a small leak in the rounding.
    """
    count, used, zero = len(firsts) - 1, 0, lanes(0, 0, 0, 0)
    sums, seen_by = np.zeros((count + 1, 4), np.float32), np.full(count + 1, count, np.uint32)
    seen = np.empty(count + 2, np.uint32)
    for parent in range(count):
        diagonal, found = zero, 0
        for member in range(firsts[parent], firsts[parent + 1]):
            node = members[member]
            own = leak = load(level.diagonal, node)
            start, _, stop = link_bounds(level, node)
            for index in range(start, stop):
                neighbour, weight = link(level, node, index)
                weight = where_positive(own, where_positive(load(level.diagonal, neighbour), weight))
                leak = leak - weight
                other = parents[neighbour if neighbour < len(parents) else node]
                store(sums, other, load(sums, other) + weight)
                seen[found] = other
                found += seen_by[other] != parent
                seen_by[other] = parent
            diagonal = diagonal + where_positive(leak, leak)
        for later in (False, True):
            (coarse.middles if later else coarse.starts)[parent] = used
            for index in range(found):
                other = seen[index]
                if other != parent and (other > parent) == later:
                    coarse.neighbours[used] = other
                    store(coarse.weights, used, load(sums, other))
                    diagonal = diagonal + load(sums, other)
                    used += 1
        for index in range(found):
            store(sums, seen[index], zero)
        store(coarse.diagonal, parent, diagonal)
    coarse.starts[count] = used
    return used


def coarse_network(level: Level, parents: Nodes, count: int) -> Network:
    """The level above, whose `count` nodes are the aggregates that `parents` [node] names."""
    # Room for as many links as the fine level has. The pages that are never written cost no memory.
    most = level.neighbours.size
    starts, middles, neighbours = (np.empty(size, np.uint32) for size in (count + 1, count, most))
    weights: Field = np.empty((most, 4), np.float32)
    coarse = Network(starts, middles, neighbours, weights, np.zeros((count + 1, 4), np.float32))
    used = coarsen(level, parents, *members_of(parents, count), coarse)
    return coarse._replace(neighbours=neighbours[:used].copy(), weights=weights[:used].copy())
