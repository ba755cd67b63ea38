"""How near the flow solver comes to the speed at which this machine's memory can be read and written."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Row, least_in_turns, rock
from sweep.threads import side_by_side, thread_share, threads_at_most
from sweep.transport.domain import domain_of, spanning
from sweep.transport.iteration import Conduction
from sweep.transport.multigrid import Multigrid

_FIELD_BYTES = 16


def _level_bytes(cycle: Multigrid) -> int:
    return sum(part.nbytes for part in cycle._level if isinstance(part, np.ndarray))


def _cycle_bytes(cycle: Multigrid) -> int:
    """The least that it moves. Down and up, it reads the level, the aggregates and the source, and rewrites a field."""
    own = 2 * (_level_bytes(cycle) + cycle._parents.nbytes + 3 * _FIELD_BYTES * len(cycle._parents))
    if not isinstance(coarse := cycle._coarse, Multigrid):
        return own
    return own + 2 * _cycle_bytes(coarse) + _level_bytes(coarse) + 3 * _FIELD_BYTES * len(coarse._parents)


def _timer(work: Callable[[], object]) -> Callable[[], float]:
    def seconds() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return seconds


def run(folder: Path, quick: bool) -> Iterator[Row]:
    wraps = (False, False, False)
    domain = domain_of(spanning(rock("berea", quick), wraps), wraps, None, [2.0] * 6)
    # In single precision, as in the solve for the flow.
    domain.grid = domain.grid._replace(conductance=domain.grid.conductance.astype(np.float32))
    conduction, out = Conduction(domain, keeps_places=False), domain.slabs.field()
    pairs = np.ones((16, 2, 1000 if quick else 2**22), np.float32)

    def add() -> None:
        side_by_side(lambda pair: np.add(*pair, out=pair[0]), pairs)

    for cores, threads in (("one core", 1), ("all cores", thread_share())):
        with threads_at_most(threads):
            seconds = least_in_turns([_timer(lambda: conduction.multigrid(conduction.field, out)), _timer(add)], 8)
        ours, most = np.divide([_cycle_bytes(conduction.multigrid), 1.5 * pairs.nbytes], seconds) / 1e9
        yield Row(f"A multigrid cycle on Berea, on {cores}", ours, "GB/s")
        yield Row("Adding two large arrays", most, "GB/s")
