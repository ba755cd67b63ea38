"""Annealing in blocks, as functions of arrays. `recipes/layout.py` has the layout.

A block's counts are one array of whole numbers: its pore voxels, then the counts and the trials of each part of each
term, over the windows that begin in its core. Their sum over all blocks, the totals, describes the whole volume.

Each block takes the share of the totals' excess that its size gives it, so that together they mend it once. Neighbours
change at the same time, which leaves the totals after a round a little off. Every round counts afresh, so that error
is not carried on. The pore voxels are always counted exactly.
"""

import numpy as np
from numpy.typing import NDArray

from kernels.annealing.lattice import unpack
from kernels.annealing.misfit import Statistic, current_counts
from sweep.reconstruction.annealer import chains
from sweep.reconstruction.recipes.layout import BlockLayout
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import Targets
from sweep.reconstruction.terms.counted import CountedVolume
from sweep.reconstruction.terms.registry import parts_of
from sweep.reconstruction.terms.term import Part
from sweep.volumes.volume import Voxels

Counts = NDArray[np.int64]


def count_block(stage: Stage, targets: Targets, number: int, voxels: Voxels) -> Counts:
    """`voxels` are those of `BlockLayout.tile(None, number)`."""
    counted = CountedVolume(stage, voxels, BlockLayout(stage).tile(None, number).core)
    return _flatten(counted.pores, [part.statistic(counted) for part in _all_parts(stage, targets)])


def anneal_block(
    stage: Stage, targets: Targets, round_number: int, number: int, voxels: Voxels, totals: Counts
) -> tuple[Voxels, Counts]:
    """From the `voxels` of `BlockLayout.tile(round_number, number)`, the new core and the block's counts."""
    blocks, parts = BlockLayout(stage), _all_parts(stage, targets)
    counted = CountedVolume(stage, voxels, blocks.tile(round_number, number).core)
    own = [part.statistic(counted) for part in parts]
    terms = tuple(
        part.kernel(mine._replace(wanted=_fractions(mine) - (_fractions(whole) - whole.wanted)), counted)
        for part, mine, whole in zip(parts, own, _unflatten(totals, parts), strict=True)
    )
    # Rounded so that the blocks' shares add up to the whole surplus.
    whole_surplus, before = int(totals[0]) - targets.pores_in(stage), blocks.voxels_before(number)
    first, last = (whole_surplus * voxels // stage.voxels for voxels in (before, before + counted.core_voxels))
    surplus = min(max(last - first, counted.pores - counted.core_voxels), counted.pores)

    stream = np.random.SeedSequence(stage.seed, spawn_key=(round_number, number)).generate_state(1, np.uint64)[0]
    chain = getattr(chains, stage.moves.chain)(counted, terms, stream, surplus)
    chain.counters["step"], last_step = blocks.steps(round_number), blocks.steps(round_number + 1)
    while chain.step < last_step and not chain.is_stuck:
        chain.run_to(last_step)
    if round_number == blocks.rounds - 1:
        chain.settle()
    after = [mine._replace(counts=current_counts(term.misfit, mine)) for term, mine in zip(terms, own, strict=True)]
    core = np.ascontiguousarray(unpack(counted.lattice)[counted.core])
    return core, _flatten(counted.pores + chain.surplus - surplus, after)


def term_energies(stage: Stage, targets: Targets, totals: Counts) -> dict[str, float]:
    """Each term's sum of squares, without its weight."""
    statistics = iter(_unflatten(totals, _all_parts(stage, targets)))
    return {
        name: sum(next(statistics).energy() for _ in parts) / stage.weights[name]
        for name, parts in parts_of(stage, targets).items()
    }


def energy(stage: Stage, targets: Targets, totals: Counts) -> float:
    penalty = stage.settings.porosity_weight * ((int(totals[0]) - targets.pores_in(stage)) / stage.voxels) ** 2
    return penalty + sum(stage.weights[name] * value for name, value in term_energies(stage, targets, totals).items())


def _all_parts(stage: Stage, targets: Targets) -> list[Part]:
    return [part for parts in parts_of(stage, targets).values() for part in parts]


def _fractions(statistic: Statistic) -> NDArray[np.float64]:
    return statistic.counts / np.maximum(statistic.trials, 1)


def _flatten(pores: int, statistics: list[Statistic]) -> Counts:
    pairs = [np.broadcast_arrays(statistic.counts, statistic.trials) for statistic in statistics]
    return np.concatenate([[pores], *(array for pair in pairs for array in pair)]).astype(np.int64)


def _unflatten(totals: Counts, parts: list[Part]) -> list[Statistic]:
    pieces = np.split(totals[1:], np.cumsum([2 * len(part.wanted) for part in parts])[:-1])
    return [
        Statistic(piece[: len(part.wanted)], piece[len(part.wanted) :], part.wanted, part.weight)
        for piece, part in zip(pieces, parts, strict=True)
    ]
