"""Annealing in blocks, as functions of arrays. `recipes/layout.py` has the layout.

A block's counts are one array of whole numbers: the voxels of its pores or of each phase, then the counts and the
trials of each part of each term,
over the windows that begin in its core. Their sum over all blocks, the totals, describes the whole volume.

Each block takes the share of the totals' excess that its size gives it, so that together they mend it once. Neighbours
change at the same time, which leaves the totals after a round a little off. Every round counts afresh, so that error
is not carried on. The pore voxels are always counted exactly.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.annealing.misfit import Statistic, current_counts
from sweep.reconstruction.annealer.annealing import chain_for
from sweep.reconstruction.annealer.chains import WallFlips
from sweep.reconstruction.annealer.phase_chain import PhaseFlips, Transfer, transfers
from sweep.reconstruction.recipes.layout import BlockLayout
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import Targets
from sweep.reconstruction.terms.counted import counted_for
from sweep.reconstruction.terms.registry import parts_of
from sweep.reconstruction.terms.term import Part
from sweep.volumes.volume import Labels

Counts = NDArray[np.int64]


def count_block(stage: Stage, targets: Targets, number: int, voxels: np.ndarray) -> Counts:
    """`voxels` are those of `BlockLayout.tile(None, number)`."""
    counted = counted_for(stage, voxels, BlockLayout(stage).tile(None, number).core)
    return _flatten(counted.amounts, [part.statistic(counted) for part in _all_parts(stage, targets)])


def _terms(counted: Any, parts: list[Part], totals: Counts) -> tuple[list[Statistic], tuple[Any, ...]]:
    """The block's own statistics, and terms that aim to take the whole volume's error off them."""
    own = [part.statistic(counted) for part in parts]
    return own, tuple(
        part.kernel(mine._replace(wanted=_fractions(mine) - (_fractions(whole) - whole.wanted)), counted)
        for part, mine, whole in zip(parts, own, _unflatten(totals, parts), strict=True)
    )


def _stream(stage: Stage, round_number: int, number: int) -> np.uint64:
    return np.random.SeedSequence(stage.seed, spawn_key=(round_number, number)).generate_state(1, np.uint64)[0]


def anneal_block(
    stage: Stage, targets: Targets, round_number: int, number: int, voxels: np.ndarray, totals: Counts
) -> tuple[np.ndarray, Counts]:
    """From the `voxels` of `BlockLayout.tile(round_number, number)`, the new core and the block's counts."""
    blocks = BlockLayout(stage)
    counted = counted_for(stage, voxels, blocks.tile(round_number, number).core)
    own, terms = _terms(counted, _all_parts(stage, targets), totals)
    # Rounded so that the blocks' shares add up to the whole surplus.
    before, amounts = blocks.voxels_before(number), counted.amounts
    shares = [
        whole * (before + counted.core_voxels) // stage.voxels - whole * before // stage.voxels
        for whole in _surplus(stage, targets, totals).tolist()
    ]
    surplus = np.clip(shares, amounts - counted.core_voxels, amounts)

    chain = chain_for(counted, terms, _stream(stage, round_number, number), surplus, None, targets)
    assert isinstance(chain, WallFlips)
    chain.counters["step"], chain.last_step = blocks.steps(round_number), blocks.steps(round_number + 1)
    while chain.step < chain.last_step and not chain.is_stuck:
        chain.run_to(chain.last_step)
    # Several phases are settled in a pass of their own.
    if round_number == blocks.rounds - 1 and not stage.phases:
        chain.settle()
    after = [mine._replace(counts=current_counts(term.misfit, mine)) for term, mine in zip(terms, own, strict=True)]
    return np.ascontiguousarray(chain.voxels()[counted.core]), _flatten(amounts + chain.surpluses - surplus, after)


def settle_block(
    stage: Stage, targets: Targets, number: int, labels: Labels, totals: Counts, wanted: Sequence[Transfer]
) -> Labels:
    """From the `labels` of `BlockLayout.tile(None, number)`, the core after the transfers."""
    blocks = BlockLayout(stage)
    counted = counted_for(stage, labels, blocks.tile(None, number).core)
    terms, stream = _terms(counted, _all_parts(stage, targets), totals)[1], _stream(stage, blocks.rounds, number)
    chain = PhaseFlips(counted, terms, stream, np.zeros(len(stage.phases)), None, targets)
    chain.transfer(wanted)
    return chain.voxels()[counted.core]


def term_energies(stage: Stage, targets: Targets, totals: Counts) -> dict[str, float]:
    """Each term's sum of squares, without its weight."""
    statistics = iter(_unflatten(totals, _all_parts(stage, targets)))
    return {
        name: sum(next(statistics).energy() for _ in parts) / stage.weights.get(name, 1)
        for name, parts in parts_of(stage, targets).items()
    }


def energy(stage: Stage, targets: Targets, totals: Counts) -> float:
    squares = float(((_surplus(stage, targets, totals) / stage.voxels) ** 2).sum()) / (2 if stage.phases else 1)
    terms = (stage.weights.get(name, 1) * value for name, value in term_energies(stage, targets, totals).items())
    return stage.settings.porosity_weight * squares + sum(terms)


def _surplus(stage: Stage, targets: Targets, totals: Counts) -> Counts:
    wanted = targets.amounts_in(stage)
    return totals[: len(wanted)] - wanted


def _all_parts(stage: Stage, targets: Targets) -> list[Part]:
    return [part for parts in parts_of(stage, targets).values() for part in parts]


def _fractions(statistic: Statistic) -> NDArray[np.float64]:
    return statistic.counts / np.maximum(statistic.trials, 1)


def _flatten(amounts: Counts, statistics: list[Statistic]) -> Counts:
    pairs = [np.broadcast_arrays(statistic.counts, statistic.trials) for statistic in statistics]
    return np.concatenate([amounts, *(array for pair in pairs for array in pair)]).astype(np.int64)


def _unflatten(totals: Counts, parts: list[Part]) -> list[Statistic]:
    ends = np.cumsum([2 * len(part.wanted) for part in parts])
    pieces = np.split(totals[-ends[-1] :], ends[:-1])
    return [
        Statistic(piece[: len(part.wanted)], piece[len(part.wanted) :], part.wanted, part.weight)
        for piece, part in zip(pieces, parts, strict=True)
    ]


def transfers_by_block(amounts: NDArray[np.int64], stage: Stage, targets: Targets) -> list[list[Transfer]]:
    """From the voxels of each [block, phase]: each transfer, shared among the blocks that hold both of its phases.

    Any block may lack a rare phase.
    """
    by_block: list[list[Transfer]] = [[] for _ in amounts]
    amounts = amounts.copy()
    for donor, taker, left in transfers(amounts.sum(axis=0) - targets.amounts_in(stage), stage, targets):
        while left:
            weights = np.cumsum(amounts[:, donor] * (amounts[:, taker] + 1.0))
            shares = np.diff(np.round(left * weights / weights[-1]).astype(np.int64), prepend=0).clip(
                max=amounts[:, donor]
            )
            for block in np.flatnonzero(shares):
                by_block[block].append(Transfer(donor, taker, int(shares[block])))
            amounts[:, donor] -= shares
            amounts[:, taker] += shares
            left -= int(shares.sum())
    return by_block
