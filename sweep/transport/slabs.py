"""How a level of a large solve is cut up among threads. That follows from the level alone, and so does the result."""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kernels.transport import fields
from kernels.transport.aggregation import PLACE_BITS
from kernels.transport.fields import Span, Totals
from kernels.transport.networks import Conductors, Field
from kernels.transport.smoothing import Seam, Slab
from sweep.machine import return_freed_memory
from sweep.threads import side_by_side
from sweep.transport.memory import MOST_UNDIVIDED

Result = TypeVar("Result")

_FEWEST_LAYERS = 16
"""Of a slab. Three of them are gone over once more for the seam."""
_FEWEST_NODES = 2**14
"""Of a slab, which then takes several times as long as handing it to a thread."""


class Slabs:
    """Of the nodes at `places`, which are sorted by their layer along axis 0. `wraps` says whether that axis does."""

    def __init__(
        self,
        places: NDArray[np.int64],
        is_divided: bool,
        wraps: bool = False,
        precision: type[np.floating] = np.float32,
    ) -> None:
        self.nodes, self.is_divided, self.wraps, self.precision = len(places), is_divided, wraps, precision
        depth = int(places[-1] >> 2 * PLACE_BITS) + 1
        starts = np.searchsorted(places, np.arange(depth + 1) << 2 * PLACE_BITS).tolist()
        count = max(1, min(depth // _FEWEST_LAYERS, self.nodes // _FEWEST_NODES)) if is_divided else 1
        # At even layers, so that no aggregate lies in two.
        cuts = [*(depth * number // count // 2 * 2 for number in range(count)), depth]
        self.spans: list[Span] = [(starts[low], starts[high]) for low, high in itertools.pairwise(cuts)]
        is_ring = wraps and count > 1
        reach = max(starts[min(layer + 2, depth)] - starts[layer] for layer in range(depth))
        self.slabs: list[Slab] = []
        self.seams: list[Seam] = []
        for low, high in itertools.pairwise(cuts):
            after_seam, before_seam = is_ring or low > 0, is_ring or high < depth
            layers = low, low + after_seam, high - 2 * before_seam, high - before_seam
            first, inner_first, inner_stop, stop = (starts[layer] for layer in layers)
            self.slabs.append((first, inner_first, inner_stop, stop, stop if wraps and not is_ring else reach))
            if before_seam:
                self.seams.append(np.array([starts[layer:][:2] for layer in (high - 2, high - 1, high % depth)]))

    def each(self, work: Callable[[Span], Result]) -> list[Result]:
        return side_by_side(work, self.spans)

    def field(self) -> Field:
        if self.nodes > MOST_UNDIVIDED:
            # The set-up's scratch arrays would otherwise add a tenth or more to the peak.
            return_freed_memory()
        return np.zeros((self.nodes + 1, 4), self.precision)

    def dot(self, first: Field, second: Field) -> Totals:
        return self._summed(fields.dot, first, second)

    def update(self, out: Field, own: ArrayLike, *terms: tuple[ArrayLike, Field]) -> Totals:
        """out = own × out + Σ factor × field, for one or two terms. Gives the first of the fields · out.

        A factor is one number, or one for each lane.
        """
        factors = self._factors(own, *(factor for factor, _ in terms))
        return self._summed(fields.combine, factors, out, terms[0][1], terms[-1][1])

    def operator(self, kernel: Callable[..., None], operator: Any) -> "Operator":
        return lambda field, out, own, factor: self._summed(kernel, operator, self._factors(own, factor), out, field)

    def add_weighted(
        self, out: Field, weights: Field, source: Field, own: ArrayLike = 1, factor: ArrayLike = 1
    ) -> Totals:
        """out = own × out + factor × weights × source. Gives source · out."""
        return self._summed(fields.add_weighted, self._factors(own, factor), weights, out, source)

    def link_power(self, level: Conductors, field: Field) -> Totals:
        return self._summed(fields.link_power, level, field)

    def _factors(self, *factors: ArrayLike) -> Field:
        rows: Field = np.zeros((3, 4), self.precision)
        for row, factor in enumerate(factors):
            rows[row] = factor
        return rows

    def _summed(self, kernel: Callable[..., None], *arguments: Any) -> Totals:
        def on(span: Span) -> Totals:
            kernel(*arguments, span, totals := np.zeros(4))
            return totals

        first, *others = self.each(on)
        return sum(others, first)


Operator = Callable[[Field, Field, float, float], Totals]
"""Of (field, out, own, factor): out = own × out + factor × A field. Gives field · A field."""
