"""Conjugate gradients and MINRES on fields.

Both improve a solution in place and yield, before each step, the square of the residual in the preconditioner's norm.
The caller decides when to stop. Both use up their `residual`.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from kernels.transport.fields import Totals
from kernels.transport.networks import Field
from sweep.transport.slabs import Operator, Slabs

Preconditioner = Callable[[Field, Field], Totals]
"""Writes its result for the first field into the second, and gives their scalar product."""


def _ratio(above: Totals, below: Totals) -> Totals:
    return np.divide(above, below, out=np.zeros(4), where=below > 0)


def conjugate_gradients(
    slabs: Slabs,
    multiply: Operator,
    precondition: Callable[[Field, Field], None],
    residual: Field,
    solution: Field,
    improves: Totals | float = 1,
) -> Iterator[Totals]:
    """Four systems side by side, one in each lane. A lane of `solution` stands still while that of `improves` is 0."""
    direction, work = slabs.field(), slabs.field()
    square = np.zeros(4)
    while True:
        precondition(residual, work)
        previous, square = square, slabs.dot(residual, work)
        yield square
        slabs.update(direction, _ratio(square, previous), (1, work))
        step = _ratio(square, multiply(direction, work, 0, 1))
        slabs.update(solution, 1, (step * improves, direction))
        slabs.update(residual, 1, (-step, work))


class Minres:
    """One symmetric system of all lanes (Paige & Saunders 1975). The Lanczos vectors are kept unscaled.

    Without a `solution`, which saves four fields of seven, it still knows the `work` that the force does on it.
    """

    def __init__(
        self, slabs: Slabs, multiply: Operator, precondition: Preconditioner, force: Field, solution: Field | None
    ) -> None:
        self._norms: list[float] = []
        self._diagonals: list[float] = []
        self._system, self._force, self._solution = (slabs, multiply, precondition), force, solution

    def work(self) -> float:
        """2 f · x − x · A x, in the basis of the Lanczos vectors, where A is tridiagonal (Golub & Meurant 2010)."""
        if not (steps := len(self._diagonals)):
            return 0.0
        force, *norms = self._norms
        matrix: NDArray[np.float64] = np.diag([*self._diagonals, 0]) + np.diag(norms, 1) + np.diag(norms, -1)
        solution = np.linalg.lstsq(matrix[:, :steps], force * np.eye(steps + 1)[0])[0]
        return float(2 * force * solution[0] - solution @ matrix[:steps, :steps] @ solution)

    def squares(self) -> Iterator[float]:
        (slabs, multiply, precondition), basis, solution = self._system, self._force, self._solution
        earlier_basis, search = slabs.field(), slabs.field()
        next_search, direction, earlier_direction = (search if solution is None else slabs.field() for _ in range(3))
        norm = remainder = math.sqrt(max(precondition(basis, search).sum(), 0))
        self._norms.append(norm)
        earlier_norm, earlier_cosine, cosine, earlier_sine, sine = 1.0, 1.0, 1.0, 0.0, 0.0
        while True:
            yield remainder**2
            if not norm:
                return
            diagonal = multiply(search, earlier_basis, -norm / earlier_norm, 1 / norm).sum() / norm**2
            slabs.update(earlier_basis, 1, (-diagonal / norm, basis))
            basis, earlier_basis = earlier_basis, basis
            next_norm = math.sqrt(max(precondition(basis, next_search).sum(), 0))
            self._diagonals.append(diagonal)
            self._norms.append(next_norm)

            rotated = cosine * diagonal - earlier_cosine * sine * norm
            pivot, above = math.hypot(rotated, next_norm), sine * diagonal + earlier_cosine * cosine * norm
            if solution is not None:
                terms = (1 / (norm * pivot), search), (-above / pivot, direction)
                slabs.update(earlier_direction, -earlier_sine * norm / pivot, *terms)
                direction, earlier_direction = earlier_direction, direction
                slabs.update(solution, 1, (rotated / pivot * remainder, direction))
            earlier_cosine, cosine, earlier_sine, sine = cosine, rotated / pivot, sine, next_norm / pivot
            remainder, search, next_search = -sine * remainder, next_search, search
            earlier_norm, norm = norm, next_norm
