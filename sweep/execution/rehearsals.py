"""Compiling, on idle cores, the kernels that a command will need later.

Numba compiles one kernel at a time in a process. So other processes do the later work on a tiny volume, which leaves
its kernels in the cache. Whatever becomes of them, the command compiles what it still lacks.
"""

import contextlib
import functools
import gc
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import cast

import numpy as np

from sweep.reconstruction.auto.levels import terms_for
from sweep.reconstruction.auto.recipe import AutoRecipe
from sweep.reconstruction.recipes.hold import IDLE
from sweep.reconstruction.recipes.recipe import Recipe
from sweep.samples.sample import Sample
from sweep.threads import thread_share
from sweep.transport.options import WALLS, Walls

Rehearsal = tuple[str, ...]
"""The folder of its kernels, and then the walls of the flow or the terms of the flips."""

_HELD = "held"
"""Comes before the terms of flips under a constraint."""
_LONGEST_SECONDS = 90
"""Several times what a rehearsal takes, so one that has not ended by then is stuck."""
_SIDE = 24
"""With enough pores for every kind of level of the multigrid."""


def flow(walls: Walls = WALLS) -> Rehearsal:
    return "transport", walls


def for_run(sample: Sample, recipe: Recipe) -> list[Rehearsal]:
    """What `auto` needs only after its fit has begun. Other recipes need their kernels at once."""
    if not (isinstance(recipe, AutoRecipe) and sample.images and len(sample.phases) <= 2):
        return []
    if recipe.outline.hold:
        return [("annealing", _HELD, *terms_for(False, recipe.dimensions))]
    is_scan = not sample.images[0].is_2d
    flips = ("annealing", *terms_for(is_scan, recipe.dimensions))
    return [flow(), flips] if is_scan and recipe.dimensions == 3 else [flips]


@contextlib.contextmanager
def rehearsing(rehearsals: Iterable[Rehearsal], beside_workers: bool = False) -> Iterator[None]:
    """The first for each folder. Meanwhile this process waits for their kernels, rather than compile the same.

    Workers do not wait, so beside them no more are begun than have a core to end in time.
    """
    deadline, firsts = time.monotonic() + _LONGEST_SECONDS, dict[str, Rehearsal]()
    for rehearsal in rehearsals if thread_share() > 1 else ():
        firsts.setdefault(rehearsal[0], rehearsal)
    with contextlib.ExitStack() as stack:
        for rehearsal in list(firsts.values())[: thread_share() - 1 if beside_workers else None]:
            from kernels.cache import compiled_elsewhere  # With nothing to rehearse, Numba is not loaded.

            with contextlib.suppress(OSError):
                if _is_wanted(rehearsal):
                    process = stack.enter_context(_start(rehearsal))
                    stack.callback(process.kill)
                    compiled_elsewhere[rehearsal[0]] = functools.partial(_is_awaited, process, deadline)
                    stack.callback(compiled_elsewhere.pop, rehearsal[0], None)
        yield


def _mark(rehearsal: Rehearsal) -> Path:
    from kernels.cache import mark_for

    return mark_for(rehearsal[0], " ".join(rehearsal))


def _is_wanted(rehearsal: Rehearsal) -> bool:
    if (mark := _mark(rehearsal)).exists():
        return False
    mark.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Marked at once, so that one that fails or is cut short costs later commands nothing.
    mark.touch()
    return True


def _start(rehearsal: Rehearsal) -> "subprocess.Popen[bytes]":
    command, quiet = [sys.executable, "-P", "-m", __name__, *rehearsal], subprocess.DEVNULL
    # It must find the same sandsweep as we did, and nothing else that lies in the working folder.
    folders = [entry for entry in sys.path if entry and isinstance(entry, str)]  # Imports pass over all but text.
    environment = os.environ | {"SWEEP_THREADS": "1", "PYTHONPATH": os.pathsep.join(folders)}
    return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)


def _is_awaited(process: "subprocess.Popen[bytes]", deadline: float) -> bool:
    return process.poll() is None and time.monotonic() < deadline


def _rehearse(rehearsal: Rehearsal) -> None:
    pores = np.random.default_rng(0).random((_SIDE,) * 3) < 0.6
    if rehearsal[0] == "transport":
        from sweep.transport.all_axes import formation_factors
        from sweep.transport.solvers import transport

        transport(pores, 0, walls=(walls := cast(Walls, rehearsal[1])))
        formation_factors(pores, walls=walls)
    else:
        from sweep.reconstruction.auto.trials import flip_once

        flip_once(pores, [term for term in rehearsal[1:] if term != _HELD], IDLE if _HELD in rehearsal else None)


if __name__ == "__main__":
    gc.disable()
    _rehearse(tuple(sys.argv[1:]))
    os._exit(0)  # The command may be waiting, and there is nothing to put away.
