"""The two stages of a run, as a worker does them. Each stores its own result, and may safely be done twice.

Each imports its heavy parts when it runs, so that neither the client nor a first annealing step waits for them.
"""

import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from distributed import Reschedule

from sweep.execution.attempts import Attempt, RunError, Site, attempting, explain, must_stop
from sweep.execution.dashboard.feed import report_progress
from sweep.reconstruction.targets import Targets
from sweep.results.packing import pack_dataset, pack_mid_slice, pack_voxels, unpack_voxels
from sweep.results.store import CHECKPOINT, VOLUME, Store, StoreError
from sweep.study.plan import Run
from sweep.volumes.volume import Volume

if TYPE_CHECKING:
    from sweep.reconstruction.annealing import Annealing

_FIRST_CHECKPOINT_SECONDS = 2.0
# However large the volume or slow the disk, checkpoints take no more than this share of the time.
_CHECKPOINT_SHARE = 0.1


def guarded(steps: Iterable[Callable[[], None]]) -> str | None:
    """Do a task's steps, and return why it failed if it did. Only what concerns all runs is raised."""
    try:
        for step in steps:
            step()
    except (Reschedule, StoreError):
        raise
    except Exception as error:
        return explain(error)
    return None


def anneal(site: Site, run: Run, targets: Targets) -> None:
    from sweep.reconstruction.annealing import Annealing
    from sweep.reconstruction.starts import starting_voxels

    store = site.store
    if store.has(run.id, VOLUME):
        return
    saved = store.get(run.id, CHECKPOINT) or {"step": -1, "state": None}
    with attempting(site, run.id, "annealing", saved["step"]) as attempt:
        given = _stored_volume(store, run.start) if run.start else None
        annealing = Annealing(run.recipe, targets, saved.pop("state") or starting_voxels(run.recipe, targets, given))
        _advance_to_end(annealing, site, run, attempt)
        if annealing.finished:
            volume = annealing.volume()
            record = {"voxels": pack_voxels(volume.read()), "slice": pack_mid_slice(volume)}
            store.put(run.id, VOLUME, record | {"summary": pack_dataset(annealing.summary())})
        store.discard(run.id, CHECKPOINT)


def _advance_to_end(annealing: "Annealing", site: Site, run: Run, attempt: Attempt) -> None:
    """Return early only if another copy of the task has finished the run."""
    # Checkpoints start close together, so that even workers that live for moments get a run further.
    interval = min(0.1 if attempt.follows_death else _FIRST_CHECKPOINT_SECONDS, site.checkpoint_interval)
    due = time.monotonic() + interval
    while not annealing.finished:
        annealing.advance()
        progress = annealing.progress()
        attempt.note(progress.fraction)
        report_progress(run.id, progress.step, progress.energy, progress.temperature, progress.acceptance)
        stopping, began = must_stop(), time.monotonic()
        if annealing.finished or not (stopping or began >= due):
            continue
        if site.store.has(run.id, VOLUME):
            return
        site.store.put(run.id, CHECKPOINT, {"step": progress.step, "state": annealing.checkpoint()})
        if stopping:
            raise Reschedule
        interval, ended = min(2 * interval, site.checkpoint_interval), time.monotonic()
        due = ended + max(interval, (ended - began) / _CHECKPOINT_SHARE)


def analyse(site: Site, run: Run) -> None:
    """Do each analysis that the store lacks. One that fails does not hold up the others."""
    from sweep.execution.analyses import analyse_volume

    lacking = [analysis for analysis in run.analyses if not site.store.has(run.id, analysis.id)]
    errors = []
    with attempting(site, run.id, "analysis", len(run.analyses) - len(lacking)):
        volume = _stored_volume(site.store, run.id)
        for analysis in lacking:
            if must_stop():
                raise Reschedule
            try:
                packed = analyse_volume(analysis, volume)
            except (Exception, SystemExit) as error:
                file = analysis.function.file if analysis.function else None
                errors.append(f"{analysis.name}: {explain(error, file)}")
            else:
                site.store.put(run.id, analysis.id, packed)
    if errors:
        raise RunError("; ".join(errors))


def _stored_volume(store: Store, owner: str) -> Volume:
    record = store.get(owner, VOLUME)
    if record is None:
        raise RunError(f"{store.path(owner, VOLUME)} is missing or damaged")
    return Volume(unpack_voxels(record["voxels"]), periodic=True)
