"""The level above another one in the multigrid."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from kernels.transport.aggregation import Nodes, coarsen, number_trees, sort_members
from kernels.transport.fields import Span
from kernels.transport.networks import Level, Network
from sweep.transport.slabs import Slabs

Joining = Callable[[Level, NDArray[np.int64], Nodes, Span], None]


def aggregates(level: Level, places: NDArray[np.int64], slabs: Slabs, join: Joining) -> tuple[Nodes, NDArray[np.int64]]:
    """From the nodes' `places`: each node's aggregate, and each aggregate's place on the next level."""
    parents, above = np.empty(slabs.nodes, np.uint32), np.empty(slabs.nodes, np.int64)
    slabs.each(lambda span: join(level, places, parents, span))
    return parents, above[: number_trees(parents, places, above)].copy()


def coarse_network(level: Level, parents: Nodes, count: int, slabs: Slabs) -> Network:
    """Its `count` nodes are the aggregates that `parents` [node] names."""
    starts, middles = np.empty(count + 1, np.uint32), np.empty(count, np.uint32)
    diagonal = np.zeros((count + 1, 4), np.float32)

    def of_span(span: Span) -> tuple[slice, Network]:
        # Aggregates are numbered in the order of their first members.
        first, stop = (int(parents[end]) if end < slabs.nodes else count for end in span)
        members, firsts = np.empty(span[1] - span[0], np.uint32), np.zeros(stop - first + 2, np.uint32)
        sort_members(parents, span, first, members, firsts)
        # Room for as many links as the fine level has. The pages that are never written cost no memory.
        most = int(level.starts[span[1]] - level.starts[span[0]]) if isinstance(level, Network) else 6 * len(members)
        part = Network(starts, middles, np.empty(most, np.uint32), np.empty((most, 4), np.float32), diagonal)
        scratch = np.zeros((count, 4), np.float32), np.zeros(count, np.uint32), np.empty(count + 1, np.uint32)
        used = coarsen(level, parents, first, members, firsts, scratch, part)
        return slice(first, stop), part._replace(neighbours=part.neighbours[:used], weights=part.weights[:used])

    parts = slabs.each(of_span)
    starts[count] = links = sum(len(part.neighbours) for _, part in parts)
    neighbours, weights = np.empty(links + 1, np.uint32), np.empty((links + 1, 4), np.float32)
    neighbours[links], weights[links] = count, 0
    while parts:
        nodes, part = parts.pop()
        own = slice(links - len(part.neighbours), links)
        neighbours[own], weights[own], links = part.neighbours, part.weights, own.start
        starts[nodes] += links
        middles[nodes] += links
    return Network(starts, middles, neighbours, weights, diagonal)
