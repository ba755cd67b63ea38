"""Solving a volume along its three axes, whole or in blocks that follow from its shape and `flow_block_size` alone."""

import functools
import itertools
import logging
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.progress import Bar
from sweep.tiling.mapping import map_tiles, reading, whole_task_bytes
from sweep.tiling.tiles import Tile
from sweep.transport import darcy, solvers, unresolved
from sweep.transport.all_axes import formation_factors
from sweep.transport.block_networks import Block, MediumBlock, SolvedBlock, open_figure, shares_of_phases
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
from sweep.transport.pieces import cell_bounds
from sweep.volumes.limits import in_bytes
from sweep.volumes.volume import Volume, Voxels
from sweep.volumes.wording import dimensions, setting

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

logger = logging.getLogger(__name__)

_OPEN_LAYER, _OPEN_BLOCK = 0.9, 0.7
"""Porosities. A layer above the first is a fracture, unless its block is above the second, as a felt or a foam is."""


class ByAxis(NamedTuple):
    whole: NDArray[np.float64]
    spread: NDArray[np.float64]
    """The standard deviation over the blocks."""
    blocks: int
    shares: NDArray[np.float64] = np.zeros((0, 3))
    """[label, axis], of a solve with `materials`: the slope of the figure on that label's own, in logarithms."""


@dataclass(frozen=True)
class _Task(Tile):
    axis: int | None
    """Of a whole volume. A block is solved along all three in one task, as its network draws on them all."""
    sides: tuple[tuple[Sides, Sides], ...]
    cells: list[list[int]] = field(compare=False)
    greys: Callable[[], Any] | None = field(compare=False)

    @property
    def name(self) -> str:
        return "-".join(map(str, (*self.start, "network" if self.axis is None else self.axis)))

    def walls(self, options: FlowOptions) -> Any:
        with reading:
            return self.greys() if self.greys else options.walls


class _Progress(Bar):
    """How far a measure's solves have come. Several may be under way at once."""

    def __init__(self, name: str, solves: int, accuracy: float) -> None:
        super().__init__(name)
        self._solves, self._accuracy = solves, accuracy
        self._shares: dict[Hashable, float] = {}

    def watch(self, solve: Hashable, error: float) -> None:
        """Each iteration takes the error down by about the same factor."""
        self._shares[solve] = math.log(min(max(error, self._accuracy), 1)) / math.log(self._accuracy)
        self.show(sum(self._shares.copy().values()) / self._solves)

    def finish(self, solve: Hashable) -> None:
        self.watch(solve, 0)


Watches = Callable[[int], Watch | None]
"""Gives that of the solve along an axis."""
Space = Voxels | unresolved.Medium
"""What a task solves."""
Solver = Callable[[Space, _Task, FlowOptions, Watches], tuple[Any, Any]]
"""Gives the conductivity or the permeability of a whole volume, for a `Medium` with its labels' shares, or a
`SolvedBlock`; and a block's conduction, if that came on the way."""


def _sides_of(start: int, stop: int, side: int, outer: Sides) -> tuple[Sides, Sides]:
    """Where a block meets another there is no wall, nor are there any along a drawn-out image."""
    if side == 1 or (outer == "periodic" and (start, stop) != (0, side)):
        return "free-slip", "free-slip"
    return outer if start == 0 else "free-slip", outer if stop == side else "free-slip"


def _tasks(volume: Volume, bounds: list[list[int]], options: FlowOptions) -> Iterator[_Task]:
    """One for each block, or for each axis of a volume that is solved whole."""
    greys = volume.greys if options.walls == "smooth" else None
    if greys is not None and volume.in_memory:
        # Workers may not see the file of a volume that is held in memory, so they are sent their part.
        greys = greys[:, :, :]
    in_blocks = any(len(ends) > 2 for ends in bounds)
    cells = cell_bounds(bounds) if in_blocks else bounds
    for spans in itertools.product(*(block_spans(ends, options.sides == "periodic") for ends in bounds)):
        start, stop, first, last = zip(*spans, strict=True)
        sides = tuple(map(_sides_of, first, last, volume.shape, itertools.repeat(options.sides)))
        tile = Tile(start, stop, first, last)
        if isinstance(greys, np.ndarray):
            read = functools.partial(np.asarray, tile.cut(greys))
        else:
            read = functools.partial(tile.cut, greys)
        for axis in [None] if in_blocks else range(3):
            yield _Task(start, stop, first, last, axis, sides, cells, None if greys is None else read)


def _check_memory(name: str, options: FlowOptions, voxels: int, porosity: float, is_whole: bool, budget: float) -> None:
    if (needed := solve_bytes(name, options, voxels, porosity, is_whole)) > budget:
        most = budget / memory_of(name, options.walls, options.sides)(1, min(1, POROSITY_MARGIN * porosity))
        sides = [side for side in range(SMALLEST_BLOCK, 1024, 8) if largest_block([4 * side] * 3, side) <= most]
        in_blocks = f", or smaller blocks with {setting('flow_block_size', max(sides))}" if sides else ""
        raise InputError(
            f"the {name.replace('_', ' ')} of {voxels:,} voxels at once needs {in_bytes(needed)}, and a solve may take "
            f"{in_bytes(budget)}. Give it more memory{in_blocks}"
        )


def _open_pores(space: Space) -> Voxels:
    return np.equal(space.resistances, 0)[space.labels] if isinstance(space, unresolved.Medium) else space


def _passable(space: Space) -> Voxels:
    return np.isfinite(space.resistances)[space.labels] if isinstance(space, unresolved.Medium) else space


def _block(space: Space, task: _Task, options: FlowOptions) -> Block:
    parts = _passable(space), task, task.cells, task.sides, task.walls(options)
    return MediumBlock(*parts, space) if isinstance(space, unresolved.Medium) else Block(*parts)


def _do_task(
    voxels: Any, task: _Task, name: str, solver: Solver, options: FlowOptions, budget: float, watch: Any
) -> tuple[Any, Any]:
    space = unresolved.Medium(voxels, *options.materials) if options.materials else voxels
    porosity = np.count_nonzero(_passable(space)) / voxels.size
    _check_memory(name, options, voxels.size, porosity, task.axis is not None, budget)
    return solver(space, task, options, lambda axis: watch and functools.partial(watch, (task.start, axis)))


def _solve(
    figure: str, solver: Solver, volume: Volume, porosity: float, client: "Client | None", options: FlowOptions
) -> ByAxis:
    name, block_size, store = options.named(figure), options.block_size_for(volume.shape), options.store
    bounds, materials = block_bounds(volume.shape, block_size), options.materials
    tasks, budget = list(_tasks(volume, bounds, options)), whole_task_bytes(client)
    in_blocks = tasks[0].axis is None
    if at_once := name == "formation_factor" and not in_blocks and options.sides != "periodic":
        tasks, solver = tasks[:1], _conductivity_at_once
    known = [each for each in (store, options.on_the_way if name == "formation_factor" else None) if each is not None]
    found = {task: result for each in known for task in tasks if (result := each.get(task.name)) is not None}
    size = largest_block(volume.shape, block_size), porosity, not in_blocks
    if lacking := [task for task in tasks if task not in found]:
        _check_memory(name, options, *size, budget)
    if in_blocks:
        logger.info("%s: solved in %d blocks of %s", name, len(tasks), dimensions(ends[1] for ends in bounds))
    with _Progress(name, len(lacking) * (3 if in_blocks else 1) or 1, options.accuracy) as progress:
        watch, sent = None if client else progress.watch, replace(options, store=None, on_the_way=None)
        work = functools.partial(_do_task, name=name, solver=solver, options=sent, budget=budget, watch=watch)
        # Fields are large, and written one after another.
        each_bytes = math.inf if options.fields and figure == "permeability" else solve_bytes(name, options, *size)
        for task, (result, conduction) in map_tiles(
            work,
            volume,
            lacking,
            name=name,
            client=client,
            quiet=True,
            of_labels=bool(materials),
            tile_bytes=each_bytes,
        ):
            assert isinstance(task, _Task)
            found[task] = result
            if store and in_blocks:
                store.put(task.name, result)
            if options.on_the_way is not None and conduction is not None:
                options.on_the_way.put(task.name, conduction)
            for axis in range(3) if in_blocks else [task.axis]:
                progress.finish((task.start, axis))
    results = [found[task] for task in tasks]
    if in_blocks:
        resistivities = materials.resistivities(figure == "permeability") if materials else ()
        return _of_blocks([SolvedBlock(*each) for each in results], volume.shape, open_figure(tasks[0]), resistivities)
    if materials:
        whole, shares = map(np.array, zip(*results, strict=True))
        return ByAxis(whole, np.zeros(3), 1, shares.T)
    return ByAxis(np.array(results[0] if at_once else results), np.zeros(3), 1)


def _of_blocks(
    blocks: list[SolvedBlock], shape: tuple[int, ...], if_open: float, resistivities: Sequence[float]
) -> ByAxis:
    figures, whole = np.array([block.figures for block in blocks]), np.full(3, math.inf)
    shares = np.zeros((len(resistivities), 3))
    for axis in np.flatnonzero(np.isfinite(figures).any(axis=0)).tolist():
        # A store gives them back as lists.
        network = darcy.joined([darcy.Network(*block.networks[axis]) for block in blocks])
        powers = darcy.powers(network, has_vugs=bool(resistivities))
        whole[axis] = powers.sum() * shape[axis] ** 2 / math.prod(shape)
        if resistivities:
            shares[:, axis] = shares_of_phases(network, powers, resistivities)
    return ByAxis(whole, np.where(np.isinf(figures), if_open, figures).std(axis=0), len(blocks), shares)


def _conductivity(space: Space, task: _Task, options: FlowOptions, watches: Watches) -> tuple[Any, None]:
    if task.axis is None:
        return _block(space, task, options).conduction(watches), None
    how = task.axis, options.accuracy, watches(task.axis), task.sides, task.walls(options)
    if isinstance(space, unresolved.Medium):
        factor, shares = unresolved.formation_factor(space, *how)
        return (1 / factor, shares), None
    return 1 / solvers.formation_factor(space, *how), None


def _conductivity_at_once(space: Space, task: _Task, options: FlowOptions, watches: Watches) -> tuple[Any, None]:
    assert not isinstance(space, unresolved.Medium)
    return 1 / formation_factors(space, options.accuracy, watches(0), task.walls(options)), None


def _flow(space: Space, task: _Task, options: FlowOptions, watches: Watches, fields: bool = False) -> solvers.Transport:
    assert task.axis is not None
    how = task.axis, options.accuracy, task.sides, fields, watches(task.axis), task.walls(options)
    if isinstance(space, unresolved.Medium):
        return unresolved.transport(space, *how)
    return solvers.transport(space, *how)


def _figure(solved: solvers.Transport) -> Any:
    return (
        (solved.permeability, solved.shares) if isinstance(solved, unresolved.MediumTransport) else solved.permeability
    )


def _refuse_open_margins(pores: Voxels, task: _Task) -> None:
    """A block ends in a mirror, which makes a gap that reaches past its margin wider than it is."""
    if pores.mean() > _OPEN_BLOCK:
        return
    for axis, core in enumerate(task.core):
        layers = np.moveaxis(pores, axis, 0)
        for margin in (layers[: core.start + 1], layers[core.stop - 1 :]):
            if len(margin) > 1 and (margin.mean(axis=(1, 2)) > _OPEN_LAYER).all():
                raise InputError(
                    f"an open fracture over {len(margin) - 1} voxels wide runs between two blocks of the flow, where "
                    f"it would seem far too permeable. Give a {setting('flow_block_size')} as long as the volume, to "
                    f"solve it whole, or {setting('subsample')} it"
                )


def _permeability(
    space: Space, task: _Task, options: FlowOptions, watches: Watches, with_factor: bool
) -> tuple[Any, Any]:
    if task.axis is None:
        if not options.block_size:
            _refuse_open_margins(_open_pores(space), task)
        return _block(space, task, options).flow(watches, options.accuracy, with_factor)
    return _figure(_flow(space, task, options, watches)), None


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
    of_solve = memory_of(options.named("permeability"), options.walls, options.sides)
    needed = of_solve(voxels, porosity) + FIELD_BYTES_PER_VOXEL * voxels
    if needed > (budget := whole_task_bytes(None)):
        raise InputError(f"the flow's fields need {needed / 1e9:.3g} GB, and {budget / 1e9:.3g} GB may be used; crop")

    def solve_and_write(space: Space, task: _Task, options: FlowOptions, watches: Watches) -> tuple[Any, None]:
        assert task.axis is not None
        solved = _flow(space, task, options, watches, fields=True)
        if solved.velocity is None:
            raise InputError(
                f"with {options.sides} sides and no solid, nothing holds the flow back, so it has no field"
            )
        labels = space.labels if isinstance(space, unresolved.Medium) else None
        write_fields(files[task.axis], _open_pores(space), solved, task.axis, volume.voxel_size, labels)
        logger.info("Wrote %s", files[task.axis])
        return _figure(solved), None

    whole = replace(options, block_size=max(SMALLEST_BLOCK, *volume.shape))
    return _solve("permeability", solve_and_write, volume, porosity, None, whole)


def _tensor(pores: Voxels, task: _Task, options: FlowOptions) -> NDArray[np.float64]:
    return solvers.permeability_tensor(pores, options.accuracy, task.walls(options))


def tensor(volume: Volume, porosity: float, client: "Client | None", options: FlowOptions) -> NDArray[np.float64]:
    """In voxels², of a periodic volume. It is one solve, whatever the size."""
    needed = memory_of("permeability_tensor", options.walls, options.sides)(math.prod(volume.shape), porosity)
    if needed > (budget := whole_task_bytes(client)):
        raise InputError(
            f"the permeability tensor is not solved in blocks, and needs {in_bytes(needed)} where a solve may take "
            f"{in_bytes(budget)}. Give it more memory, or ask for the permeability"
        )
    whole = next(_tasks(volume, [[0, side] for side in volume.shape], options))
    work: Any = functools.partial(_tensor, options=replace(options, store=None, on_the_way=None))
    ((_, found),) = map_tiles(work, volume, [whole], name="permeability_tensor", client=client)
    return np.asarray(found)
