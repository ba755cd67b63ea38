"""The exact solution on a multigrid's coarsest level."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kernels.transport.networks import Field, Network
from kernels.transport.substitution import Values, substitute


def _substitution(triangle: sparse.csc_array, step: int) -> Callable[[Values], None]:
    starts, rows = triangle.indptr.astype(np.uint32), triangle.indices.astype(np.uint32)
    columns = np.arange(triangle.shape[1], dtype=np.uint32)[::step].copy()
    return partial(substitute, starts, rows, triangle.data, triangle.diagonal(), columns)


class Factors:
    """Copied out of SuperLU, which ties its own to the thread that made them.

    If a helper thread's are still alive when Python ends, SciPy 1.17 ends it with an error and status 120.
    """

    def __init__(self, network: Network) -> None:
        size, lanes = network.diagonal.size, np.arange(4)
        nodes = np.repeat(np.arange(len(network.middles)), np.diff(network.starts))
        rows, columns = ((4 * ends[:, None] + lanes).ravel() for ends in (nodes, network.neighbours[:-1]))
        links = sparse.csc_array((network.weights[:-1].ravel(), (rows, columns)), (size, size), dtype=np.float64)
        # The larger of the two, as rounding may have left a diagonal below the sum of its links.
        diagonal = np.maximum(network.diagonal.ravel(), links.sum(axis=1) * (1 + 1e-9))
        matrix = sparse.diags_array(np.where(diagonal > 0, diagonal, 1)) - links
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        self._forward, self._backward = _substitution(factors.L, 1), _substitution(factors.U, -1)
        self._rows, self._columns = np.argsort(factors.perm_r), factors.perm_c.astype(np.intp)

    def __call__(self, source: Field, out: Field) -> None:
        values = source.take(self._rows).astype(np.float64)
        self._forward(values)
        self._backward(values)
        out[:] = values.take(self._columns).reshape(out.shape)
