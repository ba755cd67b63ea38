"""Annealing one run on a worker: its whole stages with checkpoints, then any that go in blocks."""

import dataclasses
import functools
import time
from typing import Any

from distributed import Reschedule

from sweep.execution.dashboard.feed import Glimpse, RunStage, report_progress
from sweep.execution.worker.attempts import Attempt, TaskContext, attempting, must_stop
from sweep.execution.worker.subtasks import DONE, map_blocks, sharing_out
from sweep.reconstruction.annealer.annealing import AnnealingProgress
from sweep.reconstruction.annealer.outcome import StageSummary, outcome_of
from sweep.reconstruction.annealer.sequence import StageSequence
from sweep.reconstruction.blocks.run import BlockRun
from sweep.reconstruction.starts.plain import given_start
from sweep.reconstruction.targets.fitting import staged_for
from sweep.reconstruction.targets.fractions import Targets
from sweep.results.store.folder import CHECKPOINT
from sweep.results.store.packing import pack_dataset
from sweep.results.store.volumes import StoredShelf, has_volume, run_volume, store_volume
from sweep.study.plan import Run
from sweep.volumes.volume import Volume

_FIRST_CHECKPOINT_SECONDS = 2.0
# However large the volume or slow the disk, checkpoints take no more than this share of the time.
_CHECKPOINT_SHARE = 0.1
_TRIES_IN_BLOCKS = 5


def anneal_run(context: TaskContext, run: Run, targets: Targets) -> None:
    store = context.store
    if has_volume(store, run.id):
        return
    saved = store.get(run.id, CHECKPOINT) or {"step": -1, "state": None}
    with attempting(context, run.id, "annealing", saved["step"] + StoredShelf(store, run.id).extent()) as attempt:
        shown = RunStage(run.id)
        shown.begin("running", "making the first volume" if saved["state"] is None else "going on from a checkpoint")
        _Annealer(context, run, targets, attempt, saved.pop("state")).finish()
        store.discard(run.id, CHECKPOINT)
        if run.analyses:
            shown.begin("annealed")


class _Annealer:
    """Whenever another copy of the task turns out to have finished the run, this one leaves off."""

    def __init__(self, context: TaskContext, run: Run, targets: Targets, attempt: Attempt, checkpoint: Any) -> None:
        self._context, self._store, self._id = context, context.store, run.id
        self._targets, self._attempt, self._checkpoint = targets, attempt, checkpoint
        self._recipe = staged_for(run.recipe, targets)
        if given := given_start(self._recipe):
            given = dataclasses.replace(given, volume=run_volume(self._store, given.checksum))
            self._recipe = dataclasses.replace(self._recipe, start=given)

    def finish(self) -> None:
        if not self._recipe.is_in_blocks:
            if sequence := self._whole_stages():
                self._keep(sequence.volume(), sequence.summaries())
            return
        for tries_left in reversed(range(_TRIES_IN_BLOCKS)):
            try:
                self._in_blocks()
                return
            except FileNotFoundError:
                # A block is damaged, or another copy is ahead and has removed it. The shelf tells where to go on.
                if has_volume(self._store, self._id):
                    return
                if not tries_left:
                    raise

    def _whole_stages(self) -> StageSequence | None:
        sequence, self._checkpoint = StageSequence(self._recipe, self._targets, self._checkpoint), None
        longest = self._context.checkpoint_interval
        # Checkpoints start close together, so that even workers that live for moments get a run further.
        interval = min(0.1 if self._attempt.follows_death else _FIRST_CHECKPOINT_SECONDS, longest)
        due = time.monotonic() + interval
        while not sequence.finished:
            sequence.advance()
            progress = sequence.progress()
            self._report(progress, sequence.stage_index, sequence.glimpse)
            stopping, began = must_stop(), time.monotonic()
            if sequence.finished or not (stopping or began >= due):
                continue
            if has_volume(self._store, self._id):
                return None
            self._store.put(self._id, CHECKPOINT, {"step": progress.step, "state": sequence.checkpoint()})
            if stopping:
                raise Reschedule
            interval, ended = min(2 * interval, longest), time.monotonic()
            due = ended + max(interval, (ended - began) / _CHECKPOINT_SHARE)
        return sequence

    def _in_blocks(self) -> None:
        run = BlockRun(self._recipe, self._targets, StoredShelf(self._store, self._id))
        if run.awaits_whole_stages:
            if not (sequence := self._whole_stages()):
                return
            run.take_over(sequence.volume().read_stored(), sequence.summaries())
            del sequence
            self._store.discard(self._id, CHECKPOINT)

        def watch(name: str, states: bytes) -> None:
            progress = run.progress(name, states.count(DONE) / len(states))
            self._report(progress, run.stage_index, run.glimpse, run.describe(name), states)

        with sharing_out() as client:
            while not run.finished:
                run.advance(functools.partial(map_blocks, client, watch))
            self._keep(run.volume(), run.final_summaries(client))

    def _report(
        self, progress: AnnealingProgress, stage_index: int, glimpse: Glimpse, doing: str = "", blocks: bytes = b""
    ) -> None:
        count = len(self._recipe.stages)
        stage = f"stage {stage_index + 1} of {count}" if count > 1 else ""
        words = ", ".join(filter(None, ["annealing", stage, doing]))
        self._attempt.note(progress.fraction)
        report_progress(
            self._id, progress.step, progress.energy, progress.temperature, progress.acceptance, words, blocks, glimpse
        )

    def _keep(self, volume: Volume, summaries: list[StageSummary]) -> None:
        store_volume(self._store, self._id, volume, pack_dataset(outcome_of(summaries, self._recipe, self._targets)))
