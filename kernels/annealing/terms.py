"""What an energy term must do, and the sum over a tuple of terms.

A term is a NamedTuple with a `misfit` and these methods:

- `propose_flip(lattice, flip, threshold)` and `propose_swap(lattice, swap, threshold)`: ΔE, while the lattice is still
  as before the move. They may answer infinity if ΔE must exceed `threshold`.
- `commit_flip(lattice, flip)` and `commit_swap(lattice, swap)`: take over the move just proposed.
- `couples(lattice, swap)`: whether the gained voxel would see the lost one. If so for any term, the lost voxel is
  already solid in the lattice during `propose_swap`, which therefore must not rely on the swapped voxels' own bits.

Numba cannot loop over a tuple of mixed types, so each function here is compiled as a recursion.
"""

import math
from typing import Any

from numba.extending import overload

from kernels.annealing.lattice import Flip, Lattice, Swap
from kernels.jit import INLINED


def any_couples(terms: Any, lattice: Lattice, swap: Swap) -> bool:
    raise NotImplementedError("only for compiled code")


def propose_all(terms: Any, lattice: Lattice, move: Flip | Swap, threshold: float) -> float:
    """The last term is told what the others leave of `threshold`."""
    raise NotImplementedError("only for compiled code")


def commit_all(terms: Any, lattice: Lattice, move: Flip | Swap) -> None:
    raise NotImplementedError("only for compiled code")


@overload(any_couples, jit_options=INLINED, strict=False)
def _(terms: Any, lattice: Any, swap: Any) -> Any:
    if len(terms) == 1:
        return lambda terms, lattice, swap: terms[0].couples(lattice, swap)
    return lambda terms, lattice, swap: terms[0].couples(lattice, swap) or any_couples(terms[1:], lattice, swap)


@overload(propose_all, jit_options=INLINED, strict=False)
def _(terms: Any, lattice: Any, move: Any, threshold: Any) -> Any:
    def flip_in_turn(terms: Any, lattice: Lattice, move: Flip, threshold: float) -> float:
        rise = terms[0].propose_flip(lattice, move, math.inf)
        return rise + propose_all(terms[1:], lattice, move, threshold - rise)

    def swap_in_turn(terms: Any, lattice: Lattice, move: Swap, threshold: float) -> float:
        rise = terms[0].propose_swap(lattice, move, math.inf)
        return rise + propose_all(terms[1:], lattice, move, threshold - rise)

    if len(terms) > 1:
        return flip_in_turn if move.instance_class is Flip else swap_in_turn
    if move.instance_class is Flip:
        return lambda terms, lattice, move, threshold: terms[0].propose_flip(lattice, move, threshold)
    return lambda terms, lattice, move, threshold: terms[0].propose_swap(lattice, move, threshold)


@overload(commit_all, jit_options=INLINED, strict=False)
def _(terms: Any, lattice: Any, move: Any) -> Any:
    def flip_in_turn(terms: Any, lattice: Lattice, move: Flip) -> None:
        terms[0].commit_flip(lattice, move)
        commit_all(terms[1:], lattice, move)

    def swap_in_turn(terms: Any, lattice: Lattice, move: Swap) -> None:
        terms[0].commit_swap(lattice, move)
        commit_all(terms[1:], lattice, move)

    if len(terms) > 1:
        return flip_in_turn if move.instance_class is Flip else swap_in_turn
    if move.instance_class is Flip:
        return lambda terms, lattice, move: terms[0].commit_flip(lattice, move)
    return lambda terms, lattice, move: terms[0].commit_swap(lattice, move)
