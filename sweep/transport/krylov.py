"""Conjugate gradients and MINRES on fields.

Both improve a solution in place and yield, before each step, the square of the residual in the preconditioner's norm.
The caller decides when to stop. Both use up their `residual`.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from kernels.transport.fields import dot, update
from kernels.transport.networks import Field

Operator = Callable[[Field, Field], None]
"""Writes its result for the first field into the second."""


def _ratio(above: NDArray[np.float64], below: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.divide(above, below, out=np.zeros(4), where=below > 0)


def conjugate_gradients(
    multiply: Operator, precondition: Operator, residual: Field, solution: Field
) -> Iterator[NDArray[np.float64]]:
    """Four systems side by side, one in each lane."""
    direction, work = np.zeros((2, *residual.shape), np.float32)
    square = np.zeros(4)
    while True:
        precondition(residual, work)
        previous, square = square, dot(residual, work)
        yield square
        update(direction, _ratio(square, previous), (1, work))
        multiply(direction, work)
        step = _ratio(square, dot(direction, work))
        update(solution, 1, (step, direction))
        update(residual, 1, (-step, work))


def minres(multiply: Operator, precondition: Operator, residual: Field, solution: Field) -> Iterator[float]:
    """One symmetric system of all lanes (Paige & Saunders 1975). The Lanczos vectors are kept unscaled."""
    basis = residual
    earlier_basis, search, work, direction, earlier_direction = np.zeros((5, *residual.shape), np.float32)
    precondition(basis, search)
    norm = remainder = math.sqrt(max(dot(basis, search).sum(), 0))
    earlier_norm, earlier_cosine, cosine, earlier_sine, sine = 1.0, 1.0, 1.0, 0.0, 0.0
    while True:
        yield remainder**2
        if not norm:
            return
        multiply(search, work)
        diagonal = dot(work, search).sum() / norm**2
        update(earlier_basis, -norm / earlier_norm, (1 / norm, work), (-diagonal / norm, basis))
        basis, earlier_basis = earlier_basis, basis
        precondition(basis, work)
        next_norm = math.sqrt(max(dot(basis, work).sum(), 0))

        rotated = cosine * diagonal - earlier_cosine * sine * norm
        pivot, above = math.hypot(rotated, next_norm), sine * diagonal + earlier_cosine * cosine * norm
        terms = (1 / (norm * pivot), search), (-above / pivot, direction)
        update(earlier_direction, -earlier_sine * norm / pivot, *terms)
        direction, earlier_direction = earlier_direction, direction
        earlier_cosine, cosine, earlier_sine, sine = cosine, rotated / pivot, sine, next_norm / pivot
        update(solution, 1, (cosine * remainder, direction))
        remainder, search, work, earlier_norm, norm = -sine * remainder, work, search, norm, next_norm
