"""Aggregation multigrid, as a preconditioner for all four lanes of a field at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from kernels.transport.aggregation import aggregate, coarse_network
from kernels.transport.networks import Field, Level, Network
from kernels.transport.smoothing import ascend, descend, multiply

_MOST_SOLVED_DIRECTLY = 500
_BOOST = np.array([[1.5, 1.5, 1.5, 1.7]], np.float32)
"""Constant aggregates make a level about twice too stiff, so its correction is stretched (Braess 1995). Below 2, the
cycle stays positive definite. It changes the number of iterations, never the answer."""

Aggregation = Callable[[Level, NDArray[np.int64]], tuple[NDArray[np.uint32], NDArray[np.int64]]]


class _Factors:
    """The coarsest level, solved exactly."""

    def __init__(self, network: Network) -> None:
        size, lanes = network.diagonal.size, np.arange(4)
        nodes = np.repeat(np.arange(len(network.middles)), np.diff(network.starts))
        rows, columns = ((4 * ends[:, None] + lanes).ravel() for ends in (nodes, network.neighbours))
        links = sparse.csc_array((network.weights.ravel(), (rows, columns)), (size, size), dtype=np.float64)
        # The larger of the two, as rounding may have left a diagonal below the sum of its links.
        diagonal = np.maximum(network.diagonal.ravel(), links.sum(axis=1) * (1 + 1e-9))
        matrix = sparse.diags_array(np.where(diagonal > 0, diagonal, 1)) - links
        self._solve = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve

    def __call__(self, source: Field, out: Field) -> None:
        out[:] = self._solve(source.ravel().astype(np.float64)).reshape(out.shape)


class Multigrid:
    """Called with a source and a field to fill, it does one symmetric W-cycle from zero."""

    def __init__(self, level: Level, places: NDArray[np.int64], aggregate: Aggregation = aggregate) -> None:
        self._level = level
        self._parents, above = aggregate(level, places)
        self._network = coarse_network(level, self._parents, len(above))
        is_last = len(above) <= _MOST_SOLVED_DIRECTLY or not above.any()
        self._coarse = _Factors(self._network) if is_last else Multigrid(self._network, above, aggregate)
        self._work = np.zeros((4, len(above) + 1, 4), np.float32)

    def __call__(self, source: Field, out: Field) -> None:
        residual, correction, product, second = self._work
        descend(self._level, source, out, self._parents, residual)
        self._coarse(residual, correction)
        if isinstance(self._coarse, Multigrid):
            multiply(self._network, correction, product)
            residual -= product
            self._coarse(residual, second)
            correction += second
        ascend(self._level, source, out, self._parents, correction, _BOOST)
