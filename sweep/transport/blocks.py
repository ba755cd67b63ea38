"""Solving a volume along its three axes: whole if one worker can hold that, and otherwise in equal blocks."""

import functools
import itertools
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.tiling.mapping import map_tiles, whole_task_bytes
from sweep.tiling.tiles import Tile
from sweep.transport import solvers
from sweep.transport.fields import field_files, write_fields
from sweep.transport.memory import CONDUCTION_MEMORY, FLOW_MEMORY
from sweep.transport.options import CONDUCTION_ACCURACY, FlowOptions
from sweep.transport.progress import SolveProgress
from sweep.volumes.volume import Volume, Voxels
from sweep.volumes.wording import dimensions

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

logger = logging.getLogger(__name__)

Solver = Callable[[Voxels, int, solvers.Watch | None], float]
"""Of the pores and an axis. It gives a figure that adds up over parallel paths: a conductivity or a permeability."""

_POROSITY_MARGIN = 1.2
"""Blocks are planned for so much more than the mean porosity. One that is more porous still is halved."""
_MEMORY = {"formation_factor": CONDUCTION_MEMORY, "permeability": FLOW_MEMORY}
_FIELD_BYTES_PER_VOXEL = 16


class ByAxis(NamedTuple):
    mean: NDArray[np.float64]
    spread: NDArray[np.float64]
    """The standard deviation over the blocks."""
    blocks: int


@dataclass(frozen=True)
class _Solve(Tile):
    axis: int


def _divide(shape: Sequence[int], fits: Callable[[int], bool]) -> list[list[int]]:
    """The blocks' bounds along each axis: as few blocks as fit, and as near to cubes as can be."""
    parts = [1, 1, 1]
    while not fits(math.prod(edges := [-(-side // count) for side, count in zip(shape, parts, strict=True)])):
        parts[int(np.argmax(edges))] += 1
    return [[side * at // count for at in range(count + 1)] for side, count in zip(shape, parts, strict=True)]


def _solve_block(
    pores: Voxels, tile: _Solve, name: str, solver: Solver, budget: float, watch: solvers.Watch | None
) -> list[tuple[int, float]]:
    """The number of voxels and the figure of each part in which the block was solved."""
    if _MEMORY[name](pores.size, np.count_nonzero(pores) / pores.size) <= budget:
        return [(pores.size, solver(pores, tile.axis, watch))]
    halves = np.array_split(pores, 2, int(np.argmax(pores.shape)))
    return [part for half in halves for part in _solve_block(half, tile, name, solver, budget, watch)]


def _solve(
    name: str, solver: Solver, accuracy: float, volume: Volume, porosity: float, client: "Client | None"
) -> ByAxis:
    budget, need = whole_task_bytes(client), _MEMORY[name]
    whole = need(math.prod(volume.shape), porosity)
    planned = porosity if whole <= budget else min(_POROSITY_MARGIN * porosity, 1)
    bounds = _divide(volume.shape, lambda voxels: need(voxels, planned) <= budget)
    corners = [tuple(zip(*ends, strict=True)) for ends in itertools.product(*map(itertools.pairwise, bounds))]
    solves = [_Solve(start, stop, start, stop, axis) for start, stop in corners for axis in range(3)]
    if len(corners) > 1:
        logger.warning(
            "%s: the whole volume needs %.3g GB and a solve may take %.3g GB, so it is the mean over %d blocks of %s",
            *(name, whole / 1e9, budget / 1e9, len(corners), dimensions([ends[1] for ends in bounds])),
        )
    found = {}
    with SolveProgress(name, len(solves), accuracy) as progress:
        watch = None if client else progress.watch
        work = functools.partial(_solve_block, name=name, solver=solver, budget=budget, watch=watch)
        for solve, parts in map_tiles(work, volume, solves, name=name, client=client, quiet=True):
            found[solve] = parts
            progress.finish_one()
    # [axis, block], in the plan's order, so that the sums do not depend on which worker was first.
    voxels, values = np.array(
        [[part for one in solves[axis::3] for part in found[one]] for axis in range(3)]
    ).transpose(2, 0, 1)
    mean = np.average(values, 1, voxels)
    with np.errstate(invalid="ignore"):
        return ByAxis(mean, np.sqrt(np.average((values - mean[:, None]) ** 2, 1, voxels)), values.shape[1])


def _conductivity(pores: Voxels, axis: int, watch: solvers.Watch | None) -> float:
    return 1 / solvers.formation_factor(pores, axis, CONDUCTION_ACCURACY, watch)


def _permeability(pores: Voxels, axis: int, watch: solvers.Watch | None, options: FlowOptions) -> float:
    return solvers.transport(pores, axis, options.accuracy, options.sides, watch=watch).permeability


def conductivities(volume: Volume, porosity: float, client: "Client | None") -> ByAxis:
    """Relative to that of the pore fluid."""
    return _solve("formation_factor", _conductivity, CONDUCTION_ACCURACY, volume, porosity, client)


def permeabilities(volume: Volume, porosity: float, client: "Client | None", options: FlowOptions) -> ByAxis:
    """In voxels². Fields are solved for in this process, which is the one that is sure to see their folder."""
    if options.fields is None:
        solver = functools.partial(_permeability, options=options)
        return _solve("permeability", solver, options.accuracy, volume, porosity, client)
    files, voxels = field_files(options.fields), math.prod(volume.shape)
    needed = FLOW_MEMORY(voxels, porosity) + _FIELD_BYTES_PER_VOXEL * voxels
    if needed > (budget := whole_task_bytes(None)):
        raise InputError(f"the flow's fields need {needed / 1e9:.3g} GB, and {budget / 1e9:.3g} GB may be used; crop")

    def solve_and_write(pores: Voxels, axis: int, watch: solvers.Watch | None) -> float:
        solved = solvers.transport(pores, axis, options.accuracy, options.sides, fields=True, watch=watch)
        if solved.velocity is None:
            raise InputError("with free-slip sides and no solid, nothing holds the flow back, so it has no field")
        write_fields(files[axis], pores, solved, axis, volume.voxel_size)
        logger.info("Wrote %s", files[axis])
        return solved.permeability

    return _solve("permeability", solve_and_write, options.accuracy, volume, porosity, None)
