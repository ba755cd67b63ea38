"""Aggregation multigrid, as a preconditioner for all four lanes of a field at once."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from kernels.transport.aggregation import Nodes, coarsen, join_blocks, join_by_strength, number_trees, sort_members
from kernels.transport.fields import Span
from kernels.transport.networks import Field, Level, Network
from kernels.transport.smoothing import ascend, ascend_seam, descend, descend_seam, multiply
from kernels.transport.substitution import Values, substitute
from sweep.threads import side_by_side
from sweep.transport.slabs import Slabs

_MOST_SOLVED_DIRECTLY = 500
_BOOST = np.array([[1.5, 1.5, 1.5, 1.7]], np.float32)
"""Constant aggregates make a level about twice too stiff, so its correction is stretched (Braess 1995). Below 2, the
cycle stays positive definite. It changes the number of iterations, never the answer."""

Joining = Callable[[Level, NDArray[np.int64], Nodes, Span], None]


def joining_by_strength(*lanes: int) -> Joining:
    """By the links' weights in these lanes."""
    return partial(join_by_strength, np.isin([range(4)], lanes).astype(np.float32))


def aggregates(level: Level, places: NDArray[np.int64], slabs: Slabs, join: Joining) -> tuple[Nodes, NDArray[np.int64]]:
    """From the nodes' `places`: each node's aggregate, and each aggregate's place on the next level."""
    parents, above = np.empty(slabs.nodes, np.uint32), np.empty(slabs.nodes, np.int64)
    slabs.each(lambda span: join(level, places, parents, span))
    return parents, above[: number_trees(parents, places, above)].copy()


def coarse_network(level: Level, parents: Nodes, count: int, slabs: Slabs) -> Network:
    """Its `count` nodes are the aggregates that `parents` [node] names."""
    starts, middles = np.empty(count + 1, np.uint32), np.empty(count, np.uint32)
    diagonal = np.zeros((count + 1, 4), slabs.precision)

    def of_span(span: Span) -> tuple[slice, Network]:
        # Aggregates are numbered in the order of their first members.
        first, stop = (int(parents[end]) if end < slabs.nodes else count for end in span)
        members, firsts = np.empty(span[1] - span[0], np.uint32), np.zeros(stop - first + 2, np.uint32)
        sort_members(parents, span, first, members, firsts)
        # Room for as many links as the fine level has. The pages that are never written cost no memory.
        most = int(level.starts[span[1]] - level.starts[span[0]]) if isinstance(level, Network) else 6 * len(members)
        part = Network(starts, middles, np.empty(most, np.uint32), np.empty((most, 4), slabs.precision), diagonal)
        scratch = np.zeros((count, 4), slabs.precision), np.zeros(count, np.uint32), np.empty(count + 1, np.uint32)
        used = coarsen(level, parents, first, members, firsts, scratch, part)
        return slice(first, stop), part._replace(neighbours=part.neighbours[:used], weights=part.weights[:used])

    parts = slabs.each(of_span)
    starts[count] = links = sum(len(part.neighbours) for _, part in parts)
    neighbours, weights = np.empty(links + 1, np.uint32), np.empty((links + 1, 4), slabs.precision)
    neighbours[links], weights[links] = count, 0
    while parts:
        nodes, part = parts.pop()
        own = slice(links - len(part.neighbours), links)
        neighbours[own], weights[own], links = part.neighbours, part.weights, own.start
        starts[nodes] += links
        middles[nodes] += links
    return Network(starts, middles, neighbours, weights, diagonal)


def _substitution(triangle: sparse.csc_array, step: int) -> Callable[[Values], None]:
    starts, rows = triangle.indptr.astype(np.uint32), triangle.indices.astype(np.uint32)
    columns = np.arange(triangle.shape[1], dtype=np.uint32)[::step].copy()
    return partial(substitute, starts, rows, triangle.data, triangle.diagonal(), columns)


class Factors:
    """The coarsest level, solved exactly. Copied out of SuperLU, which ties its own to the thread that made them.

    If a helper thread's are still alive when Python ends, SciPy 1.17 ends it with an error and status 120.
    """

    def __init__(self, network: Network) -> None:
        size, lanes = network.diagonal.size, np.arange(4)
        nodes = np.repeat(np.arange(len(network.middles)), np.diff(network.starts))
        rows, columns = ((4 * ends[:, None] + lanes).ravel() for ends in (nodes, network.neighbours[:-1]))
        links = sparse.csc_array((network.weights[:-1].ravel(), (rows, columns)), (size, size), dtype=np.float64)
        # The larger of the two, as rounding may have left a diagonal below the sum of its links.
        margin = 1e-9 if network.diagonal.dtype == np.float32 else 1e-15
        diagonal = np.maximum(network.diagonal.ravel(), links.sum(axis=1) * (1 + margin))
        matrix = sparse.diags_array(np.where(diagonal > 0, diagonal, 1)) - links
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        self._forward, self._backward = _substitution(factors.L, 1), _substitution(factors.U, -1)
        self._rows, self._columns = np.argsort(factors.perm_r), factors.perm_c.astype(np.intp)

    def __call__(self, source: Field, out: Field) -> None:
        values = source.take(self._rows).astype(np.float64)
        self._forward(values)
        self._backward(values)
        out[:] = values.take(self._columns).reshape(out.shape)


class Multigrid:
    """Called with a source and a field to fill, it does one symmetric W-cycle from zero.

    A coarse level is solved directly if it is small, or has no more nodes than `most_direct`.
    """

    def __init__(
        self, level: Level, places: NDArray[np.int64], slabs: Slabs, join: Joining = join_blocks, most_direct: int = 0
    ) -> None:
        self._slabs, self._most_direct = slabs, max(most_direct, _MOST_SOLVED_DIRECTLY)
        self._parents, self._above = aggregates(level, places, slabs, join)
        self.weigh(level, join)

    def weigh(self, level: Level, join: Joining) -> None:
        """For the same nodes and links with other weights. Their aggregates stay, and `join` makes the coarser ones."""
        above, slabs = self._above, self._slabs
        self._level, network = level, coarse_network(level, self._parents, len(above), slabs)
        self._coarse: Multigrid | Factors
        if len(above) <= self._most_direct or not above.any():
            self._coarse = Factors(network)
        else:
            coarse_slabs = Slabs(above, slabs.is_divided, slabs.wraps, slabs.precision)
            self._coarse = Multigrid(network, above, coarse_slabs, join, self._most_direct)
        self._work = np.zeros((3, len(above) + 1, 4), slabs.precision)

    def forget_weights(self) -> None:
        """Before `weigh`, so that the old levels and the new are never held together."""
        del self._level, self._coarse, self._work

    def __call__(self, source: Field, out: Field) -> None:
        (residual, correction, second), coarse, slabs = self._work, self._coarse, self._slabs
        residual.fill(0)
        for seam in slabs.seams:
            out[slice(*seam[1])] = 0
        fine = self._level, source, out, self._parents
        side_by_side(partial(descend, *fine, residual), slabs.slabs)
        side_by_side(partial(descend_seam, *fine, residual), slabs.seams)
        coarse(residual, correction)
        if isinstance(coarse, Multigrid):
            coarse._slabs.operator(multiply, coarse._level)(correction, residual, 1, -1)
            coarse(residual, second)
            correction += second
        side_by_side(partial(ascend_seam, *fine, correction, _BOOST), slabs.seams)
        side_by_side(partial(ascend, *fine, correction, _BOOST), slabs.slabs)
