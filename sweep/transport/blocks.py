"""Solving a volume along its three axes, whole or in blocks that follow from its shape and `flow_block_size` alone."""

import functools
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.tiling.mapping import map_tiles, reading, whole_task_bytes
from sweep.tiling.tiles import Tile
from sweep.transport import solvers
from sweep.transport.darcy import joined
from sweep.transport.fields import field_files, write_fields
from sweep.transport.iteration import Watch
from sweep.transport.memory import FIELD_BYTES_PER_VOXEL, POROSITY_MARGIN, memory_of, solve_bytes
from sweep.transport.options import (
    CONDUCTION_ACCURACY,
    SMALLEST_BLOCK,
    FlowOptions,
    Sides,
    block_bounds,
    block_spans,
    largest_block,
)
from sweep.transport.progress import SolveProgress
from sweep.volumes.limits import in_bytes
from sweep.volumes.volume import Region, Volume, Voxels
from sweep.volumes.wording import dimensions, setting

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

logger = logging.getLogger(__name__)


class ByAxis(NamedTuple):
    whole: NDArray[np.float64]
    spread: NDArray[np.float64]
    """The standard deviation over the blocks."""
    blocks: int


@dataclass(frozen=True)
class _Solve(Tile):
    axis: int
    sides: tuple[tuple[Sides, Sides], ...]
    greys: Callable[[], Any] | None = field(compare=False)

    @property
    def name(self) -> str:
        return "-".join(map(str, (*self.start, self.axis)))

    @property
    def part(self) -> Region | None:
        """The core, unless it is all."""
        return None if (self.start, self.stop) == (self.block_start, self.block_stop) else self.core

    def walls(self, options: FlowOptions) -> Any:
        with reading:
            return self.greys() if self.greys else options.walls


Solver = Callable[[Voxels, _Solve, FlowOptions, Watch | None], tuple[float, float]]
"""Gives a figure that adds up over parallel paths, a conductivity or a permeability; and the conductivity that came on
the way, or NaN."""


def _sides_of(start: int, stop: int, side: int, outer: Sides) -> tuple[Sides, Sides]:
    """Where a block meets another there is no wall, nor are there any along a drawn-out image."""
    if side == 1 or (outer == "periodic" and (start, stop) != (0, side)):
        return "free-slip", "free-slip"
    return outer if start == 0 else "free-slip", outer if stop == side else "free-slip"


def _solves(volume: Volume, bounds: list[list[int]], options: FlowOptions) -> Iterator[_Solve]:
    """Axis by axis, and block by block."""
    greys = volume.greys if options.walls == "smooth" else None
    if greys is not None and volume.in_memory:
        # Workers may not see the file of a volume that is held in memory, so they are sent their part.
        greys = greys[:, :, :]
    for axis in range(3):
        wraps = [options.sides == "periodic" and along != axis for along in range(3)]
        for spans in itertools.product(*map(block_spans, bounds, wraps)):
            start, stop, first, last = zip(*spans, strict=True)
            sides = tuple(map(_sides_of, first, last, volume.shape, itertools.repeat(options.sides)))
            tile = Tile(start, stop, first, last)
            if isinstance(greys, np.ndarray):
                read = functools.partial(np.asarray, tile.cut(greys))
            else:
                read = functools.partial(tile.cut, greys)
            yield _Solve(start, stop, first, last, axis, sides, None if greys is None else read)


def _check_memory(name: str, options: FlowOptions, voxels: int, porosity: float, is_whole: bool, budget: float) -> None:
    if (needed := solve_bytes(name, options, voxels, porosity, is_whole)) > budget:
        most = budget / memory_of(name, options.walls, options.sides)(1, min(1, POROSITY_MARGIN * porosity))
        sides = [side for side in range(SMALLEST_BLOCK, 1024, 8) if largest_block([4 * side] * 3, side) <= most]
        side = max(sides, default=SMALLEST_BLOCK)
        raise InputError(
            f"the {name.replace('_', ' ')} of {voxels:,} voxels at once needs {in_bytes(needed)}, and a solve may take "
            f"{in_bytes(budget)}. Give it more memory, or smaller blocks with {setting('flow_block_size', side)}"
        )


def _solve_block(
    pores: Voxels, solve: _Solve, name: str, solver: Solver, options: FlowOptions, budget: float, watch: Any
) -> tuple[float, float]:
    _check_memory(name, options, pores.size, np.count_nonzero(pores) / pores.size, not solve.part, budget)
    return solver(pores, solve, options, watch and functools.partial(watch, solve))


def _solve(
    name: str, solver: Solver, volume: Volume, porosity: float, client: "Client | None", options: FlowOptions
) -> ByAxis:
    bounds, store = block_bounds(volume.shape, options.block_size), options.store
    counts, solves = [len(ends) - 1 for ends in bounds], list(_solves(volume, bounds, options))
    in_blocks, budget = math.prod(counts) > 1, whole_task_bytes(client)
    known = [each for each in (store, options.on_the_way if name == "formation_factor" else None) if each is not None]
    found = {solve: figure for each in known for solve in solves if (figure := each.get(solve.name)) is not None}
    size = largest_block(volume.shape, options.block_size), porosity, not in_blocks
    if lacking := [solve for solve in solves if solve not in found]:
        _check_memory(name, options, *size, budget)
    if in_blocks:
        logger.info("%s: solved in %d blocks of %s", name, math.prod(counts), dimensions(ends[1] for ends in bounds))
    with SolveProgress(name, len(lacking) or 1, options.accuracy) as progress:
        watch, sent = None if client else progress.watch, replace(options, store=None, on_the_way=None)
        work = functools.partial(_solve_block, name=name, solver=solver, options=sent, budget=budget, watch=watch)
        # Fields are large, and written one after another.
        each_bytes = math.inf if options.fields and name == "permeability" else solve_bytes(name, options, *size)
        for solve, (figure, conductivity) in map_tiles(
            work, volume, lacking, name=name, client=client, quiet=True, tile_bytes=each_bytes
        ):
            assert isinstance(solve, _Solve)
            found[solve] = figure
            if store and in_blocks:
                store.put(solve.name, figure)
            if options.on_the_way is not None and not math.isnan(conductivity):
                options.on_the_way.put(solve.name, conductivity)
            progress.finish(solve)
    figures = np.reshape([found[solve] for solve in solves], (3, *counts))
    if not in_blocks or np.isinf(figures).all():
        return ByAxis(figures[:, 0, 0, 0], np.zeros(3), math.prod(counts))
    # An open block has no wall of its own, but those around it hold it back like a slit of its width.
    figures[np.isinf(figures)] = max(ends[1] for ends in bounds) ** 2 / 12
    whole = [joined(figures, bounds, axis, options.sides == "periodic") for axis in range(3)]
    return ByAxis(np.array(whole), figures.std(axis=(1, 2, 3)), math.prod(counts))


def _conductivity(pores: Voxels, solve: _Solve, options: FlowOptions, watch: Watch | None) -> tuple[float, float]:
    walls = solve.walls(options)
    factor = solvers.formation_factor(pores, solve.axis, options.accuracy, watch, solve.sides, walls, solve.part)
    return 1 / factor, math.nan


def _flow(
    pores: Voxels, solve: _Solve, options: FlowOptions, watch: Watch | None, with_factor: bool, fields: bool = False
) -> solvers.Transport:
    walls = solve.walls(options)
    return solvers.transport(
        pores, solve.axis, options.accuracy, solve.sides, fields, watch, walls, solve.part, exact_factor=with_factor
    )


def _permeability(
    pores: Voxels, solve: _Solve, options: FlowOptions, watch: Watch | None, with_factor: bool
) -> tuple[float, float]:
    solved = _flow(pores, solve, options, watch, with_factor)
    return solved.permeability, 1 / solved.formation_factor if with_factor else math.nan


def conductivities(volume: Volume, porosity: float, client: "Client | None", options: FlowOptions) -> ByAxis:
    """Relative to that of the pore fluid."""
    exact = replace(options, accuracy=CONDUCTION_ACCURACY)
    return _solve("formation_factor", _conductivity, volume, porosity, client, exact)


def permeabilities(volume: Volume, porosity: float, client: "Client | None", options: FlowOptions) -> ByAxis:
    """In voxels². Fields are solved for in this process, which is the one that is sure to see their folder."""
    if options.fields is None:
        with_factor = options.on_the_way is not None and options.walls == "voxels"
        return _solve(
            "permeability", functools.partial(_permeability, with_factor=with_factor), volume, porosity, client, options
        )
    files, voxels = field_files(options.fields), math.prod(volume.shape)
    if options.block_size and largest_block(volume.shape, options.block_size) < voxels:
        raise InputError(f"the flow's fields are those of one solve, so leave out {setting('flow_block_size')}")
    needed = memory_of("permeability", options.walls, options.sides)(voxels, porosity) + FIELD_BYTES_PER_VOXEL * voxels
    if needed > (budget := whole_task_bytes(None)):
        raise InputError(f"the flow's fields need {needed / 1e9:.3g} GB, and {budget / 1e9:.3g} GB may be used; crop")

    def solve_and_write(pores: Voxels, solve: _Solve, options: FlowOptions, watch: Watch | None) -> tuple[float, float]:
        solved = _flow(pores, solve, options, watch, with_factor=False, fields=True)
        if solved.velocity is None:
            raise InputError(
                f"with {options.sides} sides and no solid, nothing holds the flow back, so it has no field"
            )
        write_fields(files[solve.axis], pores, solved, solve.axis, volume.voxel_size)
        logger.info("Wrote %s", files[solve.axis])
        return solved.permeability, math.nan

    whole = replace(options, block_size=max(SMALLEST_BLOCK, *volume.shape))
    return _solve("permeability", solve_and_write, volume, porosity, None, whole)


def _tensor(pores: Voxels, solve: _Solve, options: FlowOptions) -> NDArray[np.float64]:
    return solvers.permeability_tensor(pores, options.accuracy, solve.walls(options))


def tensor(volume: Volume, porosity: float, client: "Client | None", options: FlowOptions) -> NDArray[np.float64]:
    """In voxels², of a periodic volume. It is one solve, whatever the size."""
    needed = memory_of("permeability_tensor", options.walls, options.sides)(math.prod(volume.shape), porosity)
    if needed > (budget := whole_task_bytes(client)):
        raise InputError(
            f"the permeability tensor is not solved in blocks, and needs {in_bytes(needed)} where a solve may take "
            f"{in_bytes(budget)}. Give it more memory, or ask for the permeability"
        )
    whole = next(_solves(volume, [[0, side] for side in volume.shape], options))
    work: Any = functools.partial(_tensor, options=replace(options, store=None, on_the_way=None))
    ((_, found),) = map_tiles(work, volume, [whole], name="permeability_tensor", client=client)
    return np.asarray(found)
