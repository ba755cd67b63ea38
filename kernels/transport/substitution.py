"""Solving with the triangular factors of a sparse matrix."""

import numpy as np
from numpy.typing import NDArray

from kernels.jit import lean_kernel

Indices = NDArray[np.uint32]
Values = NDArray[np.float64]


@lean_kernel
def substitute(
    starts: Indices, rows: Indices, entries: Values, diagonal: Values, columns: Indices, out: Values
) -> None:
    """Turns the source in `out` into the solution. The triangle is stored by `columns`, taken in that order."""
    for column in columns:
        solved = out[column] / diagonal[column]
        for index in range(starts[column], starts[column + 1]):
            out[rows[index]] -= entries[index] * solved
        out[column] = solved
