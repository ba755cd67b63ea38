"""Aggregation multigrid, as a preconditioner for all four lanes of a field at once."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from kernels.transport.aggregation import join_blocks
from kernels.transport.networks import Field, Level
from kernels.transport.smoothing import ascend, ascend_seam, descend, descend_seam, multiply
from sweep.threads import side_by_side
from sweep.transport.coarsening import Joining, aggregates, coarse_network
from sweep.transport.factors import Factors
from sweep.transport.slabs import Slabs

_MOST_SOLVED_DIRECTLY = 500
_BOOST = np.array([[1.5, 1.5, 1.5, 1.7]], np.float32)
"""Constant aggregates make a level about twice too stiff, so its correction is stretched (Braess 1995). Below 2, the
cycle stays positive definite. It changes the number of iterations, never the answer."""


class Multigrid:
    """Called with a source and a field to fill, it does one symmetric W-cycle from zero."""

    def __init__(self, level: Level, places: NDArray[np.int64], slabs: Slabs, join: Joining = join_blocks) -> None:
        self._level, self._slabs = level, slabs
        self._parents, above = aggregates(level, places, slabs, join)
        self._count = len(above)
        network = coarse_network(level, self._parents, self._count, slabs)
        self._coarse: Multigrid | Factors
        if self._count <= _MOST_SOLVED_DIRECTLY or not above.any():
            self._coarse = Factors(network)
        else:
            self._coarse = Multigrid(network, above, Slabs(above, slabs.is_divided, slabs.wraps), join)
        self._work = np.zeros((3, self._count + 1, 4), np.float32)

    def weigh(self, level: Level) -> None:
        """For the same nodes and links with other weights, which have the same aggregates."""
        self._level, network = level, coarse_network(level, self._parents, self._count, self._slabs)
        if isinstance(self._coarse, Multigrid):
            self._coarse.weigh(network)
        else:
            self._coarse = Factors(network)

    def forget_weights(self) -> None:
        """Before `weigh`, so that the old levels and the new are never held together."""
        del self._level
        if isinstance(self._coarse, Multigrid):
            self._coarse.forget_weights()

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
