"""Sums and products of whole fields, lane by lane."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.jit import kernel, lean_kernel
from kernels.transport.lanes import lane, lanes, load, store
from kernels.transport.networks import Field

_STRETCH = 64
"""So many products are summed in single precision, and their sums in double."""


@kernel
def dot(first: Field, second: Field) -> NDArray[np.float64]:
    """The scalar product of two fields [node, 4], as one number for each lane."""
    totals = np.zeros(4)
    for start in range(0, len(first), _STRETCH):
        total = lanes(0, 0, 0, 0)
        for node in range(start, min(start + _STRETCH, len(first))):
            total = total + load(first, node) * load(second, node)
        for place in range(4):
            totals[place] += lane(total, place)
    return totals


@lean_kernel
def _combine(factors: Field, out: Field, first: Field, second: Field) -> None:
    own, of_first, of_second = load(factors, 0), load(factors, 1), load(factors, 2)
    for node in range(len(out)):
        store(out, node, own * load(out, node) + of_first * load(first, node) + of_second * load(second, node))


def update(out: Field, own: ArrayLike, *terms: tuple[ArrayLike, Field]) -> None:
    """out = own × out + Σ factor × field, for one or two terms. A factor is one number, or one for each lane."""
    factors = np.zeros((3, 4), np.float32)
    factors[0] = own
    for row, (factor, _) in enumerate(terms, 1):
        factors[row] = factor
    _combine(factors, out, terms[0][1], terms[-1][1])
