"""Where the periodic volume is cut open.

The lineal path does not wrap, so a pore at a face lies in fewer windows than one inside. While the pores grow, that
drains the faces: on Berea to a quarter of the porosity, after which S2(1) and L(1) cannot both be matched. No other
term knows where the faces are, so they are kept moving for as long as the energy falls fast enough to pay for it.
"""

from collections.abc import Sequence
from typing import Any

from kernels.annealing.flips import GOLDEN_SECTION
from kernels.annealing.lattice import Lattice
from kernels.annealing.lineal_path import LinealPath, add_windows, windows_across
from kernels.annealing.misfit import energy_of


def compile_faces(lattice: Lattice, terms: Sequence[Any]) -> None:
    for term in terms:
        if isinstance(term, LinealPath):
            windows_across(term, lattice, 2, 0)


def move_a_face(lattice: Lattice, terms: Sequence[Any], turn: int, highest_energy: float) -> None:
    """Move the face whose `turn` it is, unless that would bring the energy above `highest_energy`."""
    axis = turn % 3
    paths = [term for term in terms if isinstance(term, LinealPath)]
    if not paths or energy_of(terms) > highest_energy:
        return
    old, new = int(lattice.faces[axis]), int(turn * GOLDEN_SECTION % 1 * lattice.shape[axis])
    changes = [windows_across(path, lattice, axis, old) - windows_across(path, lattice, axis, new) for path in paths]
    for path, change in zip(paths, changes, strict=True):
        add_windows(path, change)
    if energy_of(terms) <= highest_energy:
        lattice.faces[axis] = new
        return
    for path, change in zip(paths, changes, strict=True):
        add_windows(path, -change)
