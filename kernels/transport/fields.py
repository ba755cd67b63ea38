"""Sums and products of fields, lane by lane, on a span of their nodes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.jit import inline, lean_kernel
from kernels.transport.lanes import lane, lanes, load, store
from kernels.transport.networks import Conductors, Field, link

Span = tuple[int, int]
"""The first node, and the one after the last."""
Totals = NDArray[np.float64]
"""One for each lane."""

_STRETCH = 64
"""So many products are summed in single precision, and their sums in double."""


@inline
def _add_lanes(totals: Totals, total: Any) -> None:
    for place in range(4):
        totals[place] += lane(total, place)


@lean_kernel
def dot(first: Field, second: Field, span: Span, totals: Totals) -> None:
    """Adds the scalar product of two fields [node, 4] to `totals`."""
    for start in range(span[0], span[1], _STRETCH):
        total = lanes(0, 0, 0, 0)
        for node in range(start, min(start + _STRETCH, span[1])):
            total = total + load(first, node) * load(second, node)
        _add_lanes(totals, total)


@lean_kernel
def combine(factors: Field, out: Field, first: Field, second: Field, span: Span, totals: Totals) -> None:
    """Makes `out` the sum of the three fields, each times its row of `factors`. Adds `first` · `out` to `totals`."""
    own, of_first, of_second = load(factors, 0), load(factors, 1), load(factors, 2)
    for start in range(span[0], span[1], _STRETCH):
        total = lanes(0, 0, 0, 0)
        for node in range(start, min(start + _STRETCH, span[1])):
            value = own * load(out, node) + of_first * load(first, node) + of_second * load(second, node)
            store(out, node, value)
            total = total + load(first, node) * value
        _add_lanes(totals, total)


@lean_kernel
def add_weighted(factors: Field, weights: Field, out: Field, source: Field, span: Span, totals: Totals) -> None:
    """out = factors[0] × out + factors[1] × weights × source, number by number. Adds `source` · `out` to `totals`."""
    own, of_source = load(factors, 0), load(factors, 1)
    for start in range(span[0], span[1], _STRETCH):
        total = lanes(0, 0, 0, 0)
        for node in range(start, min(start + _STRETCH, span[1])):
            value = own * load(out, node) + of_source * load(weights, node) * load(source, node)
            store(out, node, value)
            total = total + load(source, node) * value
        _add_lanes(totals, total)


@lean_kernel
def link_power(level: Conductors, field: Field, span: Span, totals: Totals) -> None:
    """Adds to `totals` what the potentials in `field` dissipate between the nodes."""
    for node in range(span[0], span[1]):
        total = lanes(0, 0, 0, 0)
        for axis in range(3):
            neighbour, weight = link(level, node, axis, 3)
            drop = load(field, node) - load(field, neighbour)
            total = total + weight * drop * drop
        _add_lanes(totals, total)


def operator_kernel(product_at: Callable[[Any, np.uint32, Field], Any]) -> Callable[..., None]:
    """The kernel of an operator A, from its product at one node. One pass over the memory does all of

    out = factors[0] × out + factors[1] × A field,    totals += field · A field.
    """

    def multiply(operator: Any, factors: Field, out: Field, field: Field, span: Span, totals: Totals) -> None:
        own, of_product = load(factors, 0), load(factors, 1)
        for start in range(span[0], span[1], _STRETCH):
            total = lanes(0, 0, 0, 0)
            for node in range(start, min(start + _STRETCH, span[1])):
                product = product_at(operator, np.uint32(node), field)
                store(out, node, own * load(out, node) + of_product * product)
                total = total + product * load(field, node)
            _add_lanes(totals, total)

    # The cache and the linker tell kernels apart by their names.
    multiply.__name__ = multiply.__qualname__ = f"multiply_by_{product_at.__name__.strip('_')}"
    return lean_kernel(multiply)
