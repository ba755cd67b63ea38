"""The Metropolis loop, compiled for each combination of moves and terms.

A term is a NamedTuple with a `ledger` and three methods, none of which reads the swapped voxels' own bits:

- `couples(lattice, swap)`: whether the gained voxel would see the lost one. If so for any term, the lost voxel is
  already solid in the lattice during `propose`.
- `propose(lattice, swap, allowance)`: the rise in energy. It may answer infinity if the rise must exceed `allowance`.
- `commit(lattice, swap)`: take over the swap just proposed.

Moves have `draw(lattice, stream, first_draw)`, which gives a swap and the number of the next random draw, and
`follow(lattice, swap)`, called once the lattice holds an accepted swap.
"""

import math
from typing import Any

import numpy as np
from numba import uint64
from numba.extending import overload
from numpy.typing import NDArray

from kernels.annealing.lattice import Lattice, Swap
from kernels.annealing.methods import INLINED
from kernels.jit import lean_kernel
from kernels.random import random_bits, unit_interval

CLOCK = np.dtype([(name, np.int64) for name in ("step", "draw", "accepted", "rejected_in_a_row")])

_LARGEST_THRESHOLD = 37.0
"""In units of the temperature: −log of the smallest random number."""


def _any_couples(terms: Any, lattice: Lattice, swap: Swap) -> bool:
    return any(term.couples(lattice, swap) for term in terms)


def _propose_all(terms: Any, lattice: Lattice, swap: Swap, allowance: float) -> float:
    return sum(term.propose(lattice, swap, math.inf) for term in terms)


def _commit_all(terms: Any, lattice: Lattice, swap: Swap) -> None:
    for term in terms:
        term.commit(lattice, swap)


# Numba cannot loop over a tuple of mixed types, so the three functions above are compiled as recursions.


@overload(_any_couples, jit_options=INLINED, strict=False)
def _(terms: Any, lattice: Any, swap: Any) -> Any:
    if len(terms) == 1:
        return lambda terms, lattice, swap: terms[0].couples(lattice, swap)
    return lambda terms, lattice, swap: terms[0].couples(lattice, swap) or _any_couples(terms[1:], lattice, swap)


@overload(_propose_all, jit_options=INLINED, strict=False)
def _(terms: Any, lattice: Any, swap: Any, allowance: Any) -> Any:
    if len(terms) == 1:
        return lambda terms, lattice, swap, allowance: terms[0].propose(lattice, swap, allowance)

    def first_then_rest(terms: Any, lattice: Lattice, swap: Swap, allowance: float) -> float:
        rise = terms[0].propose(lattice, swap, math.inf)
        return rise + _propose_all(terms[1:], lattice, swap, allowance - rise)

    return first_then_rest


@overload(_commit_all, jit_options=INLINED, strict=False)
def _(terms: Any, lattice: Any, swap: Any) -> Any:
    if len(terms) == 1:
        return lambda terms, lattice, swap: terms[0].commit(lattice, swap)

    def first_then_rest(terms: Any, lattice: Lattice, swap: Swap) -> None:
        terms[0].commit(lattice, swap)
        _commit_all(terms[1:], lattice, swap)

    return first_then_rest


@lean_kernel
def run_steps(
    lattice: Lattice,
    moves: Any,
    terms: Any,
    clock: NDArray,
    stream: np.uint64,
    amplitude: float,
    decay: float,
    last_step: int,
    max_rejections: int,
) -> None:
    """Advance the one record of `clock` to `last_step`, or to `max_rejections` rejections in a row.

    The temperature at step t is `amplitude` × exp(−`decay` × t). Where calls begin and end has no effect on the result.
    """
    now = clock[0]
    step, draw = now.step, now.draw
    give_up = step - now.rejected_in_a_row + max_rejections
    ceiling = _LARGEST_THRESHOLD * amplitude * math.exp(-decay * step)
    coldest = 0.999 * amplitude * math.exp(-decay * last_step)
    while step < min(last_step, give_up):
        swap, draw = moves.draw(lattice, stream, draw)
        coupled = _any_couples(terms, lattice, swap)
        if coupled:
            lattice.flip(swap.lost)
        rise = _propose_all(terms, lattice, swap, ceiling)
        accepted = rise <= ceiling
        if accepted and rise > 0:
            chance = unit_interval(random_bits(~uint64(stream), step))
            # −log(c) > 1 − c settles nearly all steps of the hot phase.
            if rise > coldest * (1 - chance):
                accepted = rise <= -amplitude * math.exp(-decay * step) * math.log(chance)
        step += 1
        if accepted != coupled:
            lattice.flip(swap.lost)
        if accepted:
            lattice.flip(swap.gained)
            _commit_all(terms, lattice, swap)
            moves.follow(lattice, swap)
            now.accepted += 1
            give_up = step + max_rejections
    now.step, now.draw, now.rejected_in_a_row = step, draw, step + max_rejections - give_up
