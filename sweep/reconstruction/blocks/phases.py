"""Making each phase's share exact in blocks, any of which may lack a rare phase."""

import numpy as np
from numpy.typing import NDArray

from sweep.reconstruction.annealer.phase_chain import Transfer, transfers
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import Targets


def transfers_by_block(amounts: NDArray[np.int64], stage: Stage, targets: Targets) -> list[list[Transfer]]:
    """From the voxels of each [block, phase]: each transfer, shared among the blocks that hold both of its phases."""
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
