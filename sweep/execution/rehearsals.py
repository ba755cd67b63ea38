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
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sweep.threads import thread_share

Rehearsal = tuple[str, ...]
"""The folder of its kernels, and for annealing the terms of the flips."""

FLOW: Rehearsal = ("transport",)
_LONGEST_SECONDS = 90
"""Several times what a rehearsal takes, so one that has not ended by then is stuck."""
_SIDE = 24
"""With enough pores for every kind of level of the multigrid."""


def flips(terms: Sequence[str]) -> Rehearsal:
    return "annealing", *terms


@contextlib.contextmanager
def rehearsing(rehearsals: Sequence[Rehearsal]) -> Iterator[None]:
    """Meanwhile this process waits for their kernels, rather than compile the same."""
    from kernels.cache import compiled_elsewhere

    deadline = time.monotonic() + _LONGEST_SECONDS
    with contextlib.ExitStack() as stack:
        for rehearsal in rehearsals if thread_share() > 1 else ():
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
    environment = os.environ | {"SWEEP_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment)


def _is_awaited(process: "subprocess.Popen[bytes]", deadline: float) -> bool:
    return process.poll() is None and time.monotonic() < deadline


def rehearse(rehearsal: Rehearsal) -> None:
    pores = np.random.default_rng(0).random((_SIDE,) * 3) < 0.6
    if rehearsal == FLOW:
        from sweep.transport.solvers import transport

        transport(pores, 0)
    else:
        from sweep.reconstruction.auto.rehearsal import flip_once

        flip_once(pores, rehearsal[1:])


if __name__ == "__main__":
    gc.disable()
    rehearse(tuple(sys.argv[1:]))
    os._exit(0)  # The command may be waiting, and there is nothing to put away.
