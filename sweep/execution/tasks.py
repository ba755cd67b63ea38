"""Annealing a run and analysing it, as a worker does them. Each stores its own result, and may safely be done twice.

Each imports its heavy parts when it runs, so that neither the client nor a first annealing step waits for them.
"""

import dataclasses
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from distributed import Reschedule

from sweep.execution.attempts import Attempt, RunError, TaskContext, attempting, explain, must_stop
from sweep.execution.dashboard.feed import report_progress
from sweep.reconstruction.history import run_summary
from sweep.reconstruction.targets import Targets
from sweep.results.packing import pack_dataset, pack_mid_slice, pack_voxels
from sweep.results.store import CHECKPOINT, VOLUME, StoreError
from sweep.results.volumes import run_volume
from sweep.study.plan import Run

if TYPE_CHECKING:
    from sweep.reconstruction.sequence import StageSequence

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


def anneal(context: TaskContext, run: Run, targets: Targets) -> None:
    from sweep.reconstruction.sequence import StageSequence

    store, recipe = context.store, run.recipe.staged(targets)
    if store.has(run.id, VOLUME):
        return
    saved = store.get(run.id, CHECKPOINT) or {"step": -1, "state": None}
    with attempting(context, run.id, "annealing", saved["step"]) as attempt:
        if recipe.given:
            given = dataclasses.replace(recipe.given, volume=run_volume(store, recipe.given.checksum))
            recipe = dataclasses.replace(recipe, given=given)
        sequence = StageSequence(recipe, targets, saved.pop("state"))
        _advance_to_end(sequence, context, run, attempt)
        if sequence.finished:
            volume, summary = sequence.volume(), run_summary(sequence.summaries(), recipe.facts)
            record = {"voxels": pack_voxels(volume.read()), "slice": pack_mid_slice(volume)}
            store.put(run.id, VOLUME, record | {"summary": pack_dataset(summary)})
        store.discard(run.id, CHECKPOINT)


def _advance_to_end(sequence: "StageSequence", context: TaskContext, run: Run, attempt: Attempt) -> None:
    """Return early only if another copy of the task has finished the run."""
    # Checkpoints start close together, so that even workers that live for moments get a run further.
    interval = min(0.1 if attempt.follows_death else _FIRST_CHECKPOINT_SECONDS, context.checkpoint_interval)
    due = time.monotonic() + interval
    while not sequence.finished:
        sequence.advance()
        progress = sequence.progress()
        attempt.note(progress.fraction)
        report_progress(run.id, progress.step, progress.energy, progress.temperature, progress.acceptance)
        stopping, began = must_stop(), time.monotonic()
        if sequence.finished or not (stopping or began >= due):
            continue
        if context.store.has(run.id, VOLUME):
            return
        context.store.put(run.id, CHECKPOINT, {"step": progress.step, "state": sequence.checkpoint()})
        if stopping:
            raise Reschedule
        interval, ended = min(2 * interval, context.checkpoint_interval), time.monotonic()
        due = ended + max(interval, (ended - began) / _CHECKPOINT_SHARE)


def analyse(context: TaskContext, run: Run) -> None:
    """Do each analysis that the store lacks. One that fails does not hold up the others."""
    from sweep.execution.analyses import analyse_volume

    lacking = [analysis for analysis in run.analyses if not context.store.has(run.id, analysis.id)]
    errors = []
    with attempting(context, run.id, "analysis", len(run.analyses) - len(lacking)):
        volume = run_volume(context.store, run.id)
        for analysis in lacking:
            if must_stop():
                raise Reschedule
            try:
                packed = analyse_volume(analysis, volume)
            except (Exception, SystemExit) as error:
                file = analysis.function.file if analysis.function else None
                errors.append(f"{analysis.name}: {explain(error, file)}")
            else:
                context.store.put(run.id, analysis.id, packed)
    if errors:
        raise RunError("; ".join(errors))
