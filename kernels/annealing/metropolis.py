"""The Metropolis loop of swaps, compiled for each combination of moves and terms.

A swap is accepted if ΔE ≤ −T log u, with u uniform in (0, 1). `terms.py` says what a term must do. Moves have
`draw(lattice, stream, first_draw)`, which gives a swap and the number of the next random draw, and
`follow(lattice, swap)`, called once the lattice holds an accepted swap.
"""

import math
from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from kernels.annealing.lattice import Lattice
from kernels.annealing.terms import any_couples, commit_all, propose_all
from kernels.jit import lean_kernel
from kernels.random import random_bits, unit_interval

COUNTERS = np.dtype([(name, np.int64) for name in ("step", "draw", "accepted", "rejected_in_a_row")])

_LARGEST_THRESHOLD = 37.0
"""In units of the temperature: −log of the smallest random number, 2⁻⁵³, rounded up."""
_ROUNDED_DOWN = 0.999
"""Keeps a lower bound on the temperature one, however its exponential is rounded."""


@lean_kernel
def run_swaps(
    lattice: Lattice,
    moves: Any,
    terms: Any,
    counters: NDArray,
    stream: np.uint64,
    amplitude: float,
    decay: float,
    last_step: int,
    max_rejections: int,
) -> None:
    """Try swaps up to the step `last_step`, or until `max_rejections` are rejected in a row.

    `moves` draws them from the random `stream`, and `terms` is a tuple of energy terms. Both are updated in place, as
    are `lattice` and `counters`, which is one record of `COUNTERS`. The temperature at step t is `amplitude` ×
    exp(−`decay` × t). Where calls begin and end has no effect on the result.
    """
    now = counters[0]
    step, draw = now.step, now.draw
    give_up = step - now.rejected_in_a_row + max_rejections
    ceiling = _LARGEST_THRESHOLD * amplitude * math.exp(-decay * step)
    coldest = _ROUNDED_DOWN * amplitude * math.exp(-decay * last_step)
    while step < min(last_step, give_up):
        swap, draw = moves.draw(lattice, stream, draw)
        coupled = any_couples(terms, lattice, swap)
        if coupled:
            lattice.flip(swap.lost)
        rise = propose_all(terms, lattice, swap, ceiling)
        accepted = rise <= ceiling
        if accepted and rise > 0:
            uniform = unit_interval(random_bits(~uint64(stream), step))
            # −log(u) > 1 − u settles nearly all steps of the hot phase.
            if rise > coldest * (1 - uniform):
                accepted = rise <= -amplitude * math.exp(-decay * step) * math.log(uniform)
        step += 1
        if accepted != coupled:
            lattice.flip(swap.lost)
        if accepted:
            lattice.flip(swap.gained)
            commit_all(terms, lattice, swap)
            moves.follow(lattice, swap)
            now.accepted += 1
            give_up = step + max_rejections
    now.step, now.draw, now.rejected_in_a_row = step, draw, step + max_rejections - give_up
