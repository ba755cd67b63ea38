"""What is done to one block of a snapshot. Each piece of work can be sent to a worker, and may safely be done twice."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.reconstruction.annealer.carrying import carried
from sweep.reconstruction.annealer.refinement import coarse_tile, refine_region
from sweep.reconstruction.blocks import annealing as block_annealing
from sweep.reconstruction.blocks.snapshots import Snapshot
from sweep.reconstruction.recipes.layout import BlockLayout
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import LocalStart, PhaseStart
from sweep.reconstruction.targets.fractions import Targets

_SLAB_VOXELS = 2**19
"""Refined at once, so that the interpolant stays in the processor's cache."""


def draw(start: LocalStart, stage: Stage, targets: Targets, new: Snapshot, block: int) -> None:
    if not new.written(block):
        z, y, x = (range(part.start, part.stop) for part in new.region(block))
        new.write(block, start.draw_box(stage, targets.fitted(start.fit, stage.dimensions), (z, y, x)))


def refine(seed: int, coarse: Snapshot, new: Snapshot, block: int) -> None:
    if new.written(block):
        return
    start, stop = zip(*((part.start, part.stop) for part in new.region(block)), strict=True)
    whole = coarse_tile(coarse.shape, new.shape, start, stop)
    source, voxels = whole.cut(coarse), np.empty(np.subtract(stop, start), np.bool_)
    layers = max(1, _SLAB_VOXELS // voxels[0].size)
    for z in range(start[0], stop[0], layers):
        slab = coarse.shape, new.shape, (z, *start[1:]), (min(z + layers, stop[0]), *stop[1:])
        tile, offset = coarse_tile(*slab), whole.block_start[0]
        part = source[tile.block_start[0] - offset : tile.block_stop[0] - offset]
        voxels[z - start[0] :][:layers] = refine_region(part, *slab, seed)
    new.write(block, voxels)


def carry(start: PhaseStart, stage: Stage, targets: Targets, old: Snapshot, new: Snapshot, block: int) -> None:
    if not new.written(block):
        z, y, x = (range(part.start, part.stop) for part in new.region(block))
        new.write(block, carried(old, stage, start, targets.fitted(start.fit, stage.dimensions), (z, y, x)))


def settle(
    stage: Stage,
    targets: Targets,
    totals: np.ndarray,
    by_block: Sequence[Any],
    old: Snapshot,
    new: Snapshot,
    block: int,
) -> None:
    if new.written(block):
        return
    if not by_block[block]:
        new.write(block, old[old.region(block)])
        return
    labels = BlockLayout(stage).tile(None, block).cut(old)
    new.write(block, block_annealing.settle_block(stage, targets, block, labels, totals, by_block[block]))


def count(stage: Stage, targets: Targets, snapshot: Snapshot, block: int) -> dict[str, Any]:
    voxels = BlockLayout(stage).tile(None, block).cut(snapshot)
    return {"counts": block_annealing.count_block(stage, targets, block, voxels), "seconds": 0.0}


def anneal(
    stage: Stage, targets: Targets, round_number: int, totals: np.ndarray, old: Snapshot, new: Snapshot, block: int
) -> dict[str, Any]:
    if written := new.written(block):
        return written["outcome"]
    voxels, began = BlockLayout(stage).tile(round_number, block).cut(old), time.perf_counter()
    core, counts = block_annealing.anneal_block(stage, targets, round_number, block, voxels, totals)
    outcome = {"counts": counts, "seconds": time.perf_counter() - began}
    new.write(block, core, outcome)
    return outcome
