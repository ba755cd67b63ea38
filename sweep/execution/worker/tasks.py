"""Annealing a run and analysing it, as a worker does them. Each stores its own result, and may safely be done twice.

Each imports its heavy parts when it runs, so that neither the client nor a first annealing step waits for them.
"""

import contextlib
import functools
import importlib
import time
from collections.abc import Callable, Sequence

from distributed import Reschedule

from sweep.execution.dashboard.feed import RunStage, doing, is_solve, report_among
from sweep.execution.worker.attempts import RunError, TaskContext, attempting, explain, must_stop
from sweep.execution.worker.moments import moments_stored
from sweep.execution.worker.subtasks import sharing_out
from sweep.progress import listening
from sweep.reconstruction.targets.fractions import Targets
from sweep.results.store.folder import StoreError
from sweep.results.store.solves import StoredSolves
from sweep.results.store.volumes import run_volume
from sweep.study.analyses import Analysis, Snapshots, solves_shared
from sweep.study.plan import Run
from sweep.threads import borrowing

Steps = Sequence[Callable[[], None]]

_SECONDS_OF_BATCH = 0.5


def in_turn(batch: Sequence[Steps], borrowed_threads: int, cluster_threads: int) -> list[str | None] | None:
    """Do the steps of one run after another's, and tell why each has failed. When time is up, the rest are left out.

    None says that all went well, which the driver learns without fetching it.
    """
    deadline, errors = time.monotonic() + _SECONDS_OF_BATCH, list[str | None]()
    report_among(cluster_threads)
    with borrowing(borrowed_threads):
        for steps in batch:
            errors.append(_guarded(steps))
            if time.monotonic() > deadline:
                break
    return errors if any(errors) or len(errors) < len(batch) else None


def load_libraries() -> None:
    """For a worker that waits for the targets, so that its first run begins at once."""
    import numpy as np
    import xarray as xr

    from sweep.measures.counts import tally
    from sweep.volumes.volume import Volume

    for module in ("annealing", "analyses", "snapshots"):
        importlib.import_module(f"sweep.execution.worker.{module}")
    # The first array makes xarray import Dask's, and the first kernel sets Numba up.
    xr.DataArray(tally("two_point", Volume(np.ones((2, 2, 2), np.bool_)), 1).hits)


def _guarded(steps: Steps) -> str | None:
    """Do a run's steps, and return why it failed if it did. Only what concerns all runs is raised."""
    try:
        for step in steps:
            step()
    except (Reschedule, StoreError):
        raise
    except Exception as error:
        return explain(error)
    return None


def anneal(context: TaskContext, run: Run, targets: Targets) -> None:
    from sweep.execution.worker.annealing import anneal_run

    anneal_run(context, run, targets)


def analyse(context: TaskContext, run: Run) -> None:
    """Do each analysis that the store lacks. One that fails does not hold up the others."""
    from sweep.execution.worker.analyses import analyse_volume
    from sweep.execution.worker.snapshots import analyse_snapshots

    lacking = [analysis for analysis in run.analyses if not context.store.has(run.id, analysis.id)]
    errors, solves = [], {analysis.id: StoredSolves(context.store, run.id, analysis.id) for analysis in lacking}
    # Each block that is stored counts as progress, so that a long solve outlasts its workers.
    done = (len(run.analyses) - len(lacking) << 32) + sum(len(each.kinds()) for each in solves.values())
    if any(isinstance(analysis, Snapshots) for analysis in lacking):
        done += moments_stored(context.store, run.id)
    shown, ordered = RunStage(run.id), solves_shared(lacking)
    long_ones = [analysis for analysis, _ in ordered if is_solve(analysis)]

    def watch(analysis: Analysis, bar: str, fraction: float) -> None:
        if bar == analysis.name and analysis in long_ones:
            attempt.note((long_ones.index(analysis) + fraction) / len(long_ones))
            shown.advance(fraction)

    with attempting(context, run.id, "analysis", done) as attempt, contextlib.ExitStack() as stack:
        volume = run_volume(context.store, run.id)
        is_large = not volume.in_memory or any(analysis.is_in_blocks(volume.shape) for analysis in lacking)
        client = stack.enter_context(sharing_out()) if is_large else None
        for analysis, on_the_way in ordered:
            if must_stop():
                raise Reschedule
            shown.begin("measuring", doing(analysis))
            try:
                with listening(functools.partial(watch, analysis)):
                    if isinstance(analysis, Snapshots):
                        packed = analyse_snapshots(context.store, run.id, analysis, client)
                    else:
                        packed = analyse_volume(analysis, volume, client, solves[analysis.id], on_the_way)
            except (Reschedule, StoreError):
                raise
            except (Exception, SystemExit) as error:
                file = analysis.function.file if analysis.function else None
                errors.append(f"{analysis.name}: {explain(error, file)}")
            else:
                context.store.put(run.id, analysis.id, packed)
                solves[analysis.id].discard()
    if errors:
        raise RunError("; ".join(errors))
