"""Pore voxels at random."""

import numpy as np
from numpy.typing import NDArray

from kernels.jit import lean_kernel
from kernels.random import random_bits, unit_interval


@lean_kernel
def scatter_pores(voxels: NDArray[np.bool_], pores: int, stream: np.uint64) -> None:
    """Overwrite the flat `voxels` so that exactly `pores` are true, with no further memory.

    Every choice is equally likely, and follows from the random `stream`.
    """
    for index in range(len(voxels)):
        chosen = unit_interval(random_bits(stream, index)) * (len(voxels) - index) < pores
        voxels[index] = chosen
        pores -= chosen
