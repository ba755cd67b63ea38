"""A block as a network of its pieces of pore, whose links conduct as they did in the block's own solves."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.transport.lanes import PRESSURE
from kernels.transport.level_set import Level
from sweep.tiling.tiles import Tile
from sweep.transport import darcy, iteration, solvers, unresolved
from sweep.transport.darcy import INLET, OUTLET, Network
from sweep.transport.iteration import Conduction, NotConvergedError, Watch
from sweep.transport.options import CONDUCTION_ACCURACY, Materials, Walls
from sweep.transport.pieces import ELECTRODES, Links, Passage, Pieces, electrodes, ends_of, phases_of
from sweep.volumes.volume import Region, Voxels

Values = NDArray[np.float64]

_OTHER_SOLVES = 0.1
"""Their weight in an axis's conductances. They decide where its own solve drives nothing."""
_FAINT_GRADIENT = 0.0005
"""Of the mean. A link that no solve gives more is taken for a straight tube."""
_CLEAR_GRADIENT = 0.03
"""Of the mean. A link that the solves along the axes give more needs nothing of the sleeve, which disturbs it."""
_SLEEVED_MARGIN = 8
"""In voxels. It is less than a large block's, which makes up for the memory of the sleeve."""
_THINNEST_SLEEVED = 8
"""In voxels. Across less, as in a drawn-out image, the sleeve would be much of the block."""


class SolvedBlock(NamedTuple):
    figures: list[float]
    """The conductivity or the permeability along each axis, of the block with its margin."""
    networks: list[Network]
    """Of the core, for each axis. A link to the next block has half of its conductance, and that block the rest."""


class _Solved(NamedTuple):
    conductance: float
    passage: Passage | None = None


@dataclass(frozen=True)
class Block:
    """A tile with its margin, in a volume with those `cells`."""

    pores: Voxels
    tile: Tile
    cells: Sequence[Sequence[int]]
    sides: solvers.EachSide
    walls: Walls | Level
    has_phases: ClassVar[bool] = False

    def conduction(self, watch: Callable[[int], Watch | None]) -> SolvedBlock:
        pieces = self._pieces()
        solves = [self._conduct(pieces, axis, watch(axis)) for axis in range(3)]
        block, opened, axis = self._sleeved(pieces)
        return self._fitted(pieces, [*solves, block._conduct(opened, axis, None)], is_flow=False)

    def flow(
        self, watch: Callable[[int], Watch | None], accuracy: float, with_conduction: bool
    ) -> tuple[SolvedBlock, SolvedBlock | None]:
        """Between steps, the `conduction` can come on the way."""
        pieces = self._pieces()
        both = [self._flow(pieces, axis, watch(axis), accuracy, with_conduction) for axis in range(3)]
        block, opened, axis = self._sleeved(pieces)
        both.append(block._flow(opened, axis, None, accuracy, with_conduction))
        flows, currents = [flow for flow, _ in both], [current for _, current in both if current]
        conduction = self._fitted(pieces, currents, is_flow=False) if len(currents) == len(flows) else None
        return self._fitted(pieces, flows, is_flow=True), conduction

    def _pieces(self) -> Pieces:
        return Pieces(self.pores, self.tile, self.cells)

    def _opened(self, part: Region, sleeve: Voxels) -> "Block":
        """With what else it holds of its voxels cut to that `part`, and open in the `sleeve`."""
        return self

    def _tubes(self, pieces: Pieces, ends: NDArray[np.int32], areas: Values, is_flow: bool) -> Values:
        """The conductance times the length of each link, if it were straight."""
        return areas**2 / (8 * math.pi) if is_flow else areas

    def _sleeved(self, pieces: Pieces) -> tuple["Block", Pieces, int]:
        """With an open layer on its four sides, and the axis to solve that along.

        In tight rock, paths enter and leave a block without joining two opposite faces. This drives them too.
        """
        first = np.maximum(self.tile.block_start, np.subtract(self.tile.start, _SLEEVED_MARGIN))
        last = np.minimum(self.tile.block_stop, np.add(self.tile.stop, _SLEEVED_MARGIN))
        part = Tile(tuple(first), tuple(last), self.tile.block_start, self.tile.block_stop).core
        axis, sleeve = int(np.argmax(last - first)), np.zeros(last - first, np.bool_)
        for other, side in enumerate(sleeve.shape):
            if other != axis and side >= _THINNEST_SLEEVED:
                np.moveaxis(sleeve, other, 0)[[0, -1]] = True
        walls, opened = self.walls, pieces.opened(part, sleeve)
        if not isinstance(walls, str):
            walls = np.abs(walls[part], out=walls[part].copy(), where=sleeve)
        tile = Tile(self.tile.start, self.tile.stop, tuple(first), tuple(last))
        return replace(self._opened(part, sleeve), pores=opened.pores, tile=tile, walls=walls), opened, axis

    def _span(self, axis: int) -> slice:
        """A margin wraps at periodic sides, but not past the inlet or the outlet."""
        start, stop = self.tile.block_start[axis], self.tile.block_stop[axis]
        return slice(max(start, 0) - start, min(stop, self.cells[axis][-1]) - start)

    def _part(self, axis: int) -> tuple[Voxels, int, solvers.EachSide, Walls | Level]:
        part = (*[slice(None)] * axis, self._span(axis))
        return self.pores[part], axis, self.sides, self.walls if isinstance(self.walls, str) else self.walls[part]

    def _conduct(self, pieces: Pieces, axis: int, watch: Watch | None) -> _Solved:
        if not (domain := solvers.domain_along(*self._part(axis), for_flow=False)):
            return _Solved(0.0)
        nodes, conduction = domain.cells, Conduction(domain, keeps_places=False)
        conductance, field = conduction.conductance(CONDUCTION_ACCURACY, watch), conduction.field
        del conduction
        return _Solved(conductance, pieces.passage(axis, self._span(axis), nodes, domain.grid, field, is_flow=False))

    def _flow(
        self, pieces: Pieces, axis: int, watch: Watch | None, accuracy: float, with_conduction: bool
    ) -> tuple[_Solved, _Solved | None]:
        if self.pores.all() and not any("no-slip" in self.sides[other] for other in range(3) if other != axis):
            return _Solved(math.inf), self._conduct(pieces, axis, None) if with_conduction else None
        if not (domain := solvers.domain_along(*self._part(axis), for_flow=True)):
            return _Solved(0.0), _Solved(0.0) if with_conduction else None
        span, nodes, conduction, current = self._span(axis), domain.cells, Conduction(domain, keeps_places=False), None
        multigrid, start = conduction.multigrid, conduction.field
        conduction.conductance(accuracy if domain.areas is None else iteration.START_ACCURACY)
        if with_conduction:
            potential = start[:, PRESSURE].copy()
            with contextlib.suppress(NotConvergedError):
                conductance = conduction.conductance(CONDUCTION_ACCURACY)
                current = _Solved(conductance, pieces.passage(axis, span, nodes, domain.grid, start, is_flow=False))
            # So that the flow is the same either way.
            start[:, PRESSURE] = potential
            del potential
        del conduction
        rate, field = iteration.flow(domain, multigrid, start, accuracy, watch, wants_field=True)
        del multigrid
        assert field is not None
        return _Solved(rate, pieces.passage(axis, span, nodes, domain.grid, domain.by_area(field), True)), current

    def _fitted(self, pieces: Pieces, solves: Sequence[_Solved], is_flow: bool) -> SolvedBlock:
        """From the `solves` along each axis, and that in the sleeve."""
        links, is_there, faces, fluxes, drops = self._tabulated(pieces, [solve.passage for solve in solves])
        ends, faint = ends_of(links).astype(np.int32), _FAINT_GRADIENT * pieces.width
        # Cut voxels alone make links of less than a face.
        areas, lengths = faces.clip(0.25), np.where(ends[0] <= ELECTRODES, pieces.width / 2, pieces.width)
        tubes = self._tubes(pieces, ends, areas, is_flow) / lengths

        def network_of(axis: int, conductances: Values) -> Network:
            names = pieces.names.copy()
            names[list(electrodes(axis))] = INLET, OUTLET
            return Network(names, ends[:, is_there[axis]], conductances[is_there[axis]].astype(np.float32))

        shapes = [self._part(axis)[0].shape for axis in range(3)]
        for axis, shape in enumerate(shapes):
            # A dead end's pressure differs from the mean of the piece that it hangs on, so it would seem to be shut.
            probed = darcy.drops(network_of(axis, areas / lengths)) * shape[axis]
            dead = np.flatnonzero(is_there[axis])[abs(probed) < faint]
            fluxes[axis, dead] = drops[axis, dead] = 0
        is_clear = abs(drops[:3]).max(axis=0) > _CLEAR_GRADIENT * pieces.width
        fluxes[3, is_clear] = drops[3, is_clear] = 0
        block = SolvedBlock([], [])
        for axis, shape in enumerate(shapes):
            weights = np.where(np.arange(len(solves)) == axis, 1, _OTHER_SOLVES)[:, None]
            flux, drop = ((weights * each**2).sum(axis=0) for each in (fluxes, drops))
            # Of squares, so that a link which a wide pore drags against its own drop still conducts.
            network = network_of(axis, np.sqrt((flux + (tubes * faint) ** 2) / (drop + faint**2)))
            solved, area_per_length = solves[axis].conductance, math.prod(shape) / shape[axis] ** 2
            block.figures.append(solved / area_per_length)
            wanted = solved if solved < math.inf else open_figure(self.tile) * area_per_length
            # The network then passes just what the voxels did.
            scale = wanted / darcy.conductance(network, self.has_phases) if wanted else 1.0
            block.networks.append(self._core(network, scale, pieces.in_core, axis))
        return block

    def _tabulated(
        self, pieces: Pieces, passages: Sequence[Passage | None]
    ) -> tuple[Links, NDArray[np.bool_], Values, Values, Values]:
        """The links; whether each is there [axis, link]; their pore faces; their fluxes and drops [solve, link]."""
        wraps = [low == "periodic" for low, _ in self.sides]
        contacts = [pieces.contacts(axis, self._span(axis), wraps) for axis in range(3)]
        links = np.unique(np.concatenate([each[0] for each in (*contacts, *passages[:3]) if each]))
        faces, is_there = np.zeros(len(links)), np.zeros((3, len(links)), np.bool_)
        fluxes, drops = np.zeros((2, len(passages), len(links)))
        for axis, (touching, counts) in enumerate(contacts):
            at = np.searchsorted(links, touching)
            is_there[axis, at], faces[at] = True, counts
        for number, passage in enumerate(passages):
            if passage:
                _, at, own = np.intersect1d(links, passage.links, assume_unique=True, return_indices=True)
                fluxes[number, at], drops[number, at] = passage.flux[own], passage.drop[own]
                if number < 3:
                    is_there[number, at] = True
        # The sleeve has an electrode's number.
        at_electrode = ends_of(links)[0] <= ELECTRODES
        fluxes[3:, at_electrode] = drops[3:, at_electrode] = 0
        return links, is_there, faces, fluxes, drops

    def _core(self, network: Network, scale: float, in_core: NDArray[np.bool_], axis: int) -> Network:
        lower, higher = network.ends
        shares = in_core[network.ends].mean(axis=0)
        are_true = self.tile.start[axis] == 0, self.tile.stop[axis] == self.cells[axis][-1]
        for electrode, is_true in zip(electrodes(axis), are_true, strict=True):
            shares[lower == electrode] *= 2 * is_true
        is_inner = in_core.copy()
        is_inner[network.ends[:, (lower > ELECTRODES) & (in_core[lower] != in_core[higher])]] = False
        if self.has_phases:
            # So that each link still lies in the phases of its two ends.
            is_inner[network.ends[:, np.not_equal(*_phases_of_links(network))]] = False
        conductances = (scale * shares * network.conductances).astype(np.float32)
        return darcy.reduced(Network(network.names, network.ends[:, shares > 0], conductances[shares > 0]), is_inner)


@dataclass(frozen=True)
class MediumBlock(Block):
    """With pores below the voxel. Its `pores` are all that is not solid."""

    medium: unresolved.Medium
    has_phases = True

    def _pieces(self) -> Pieces:
        return Pieces(self.pores, self.tile, self.cells, self.medium.labels)

    def _opened(self, part: Region, sleeve: Voxels) -> Block:
        labels = np.where(sleeve, np.uint8(self.medium.resistances.index(0)), self.medium.labels[part])
        return replace(self, medium=replace(self.medium, labels=labels))

    def _tubes(self, pieces: Pieces, ends: NDArray[np.int32], areas: Values, is_flow: bool) -> Values:
        """Half of a link lies in each of its pieces, and one to an electrode all in its one."""
        phases = phases_of(pieces.names[np.where(ends > ELECTRODES, ends, ends[1])])
        return areas / (np.take(self._resistivities(is_flow), phases).mean(axis=0) + is_flow * 8 * math.pi / areas)

    def _resistivities(self, is_flow: bool) -> tuple[float, ...]:
        return Materials(self.medium.resistances, self.medium.conductivities).resistivities(is_flow)

    def _medium_along(self, axis: int) -> unresolved.Medium:
        return replace(self.medium, labels=self.medium.labels[(*[slice(None)] * axis, self._span(axis))])

    def _passed(self, pieces: Pieces, axis: int, solved: unresolved.OnNodes | None, is_flow: bool) -> _Solved:
        if solved is None:
            return _Solved(0.0)
        conductance, domain, field, _ = solved
        of_solve = self._span(axis), domain.cells, domain.grid, field, is_flow
        return _Solved(conductance, pieces.passage(axis, *of_solve, self._resistivities(is_flow)))

    def _conduct(self, pieces: Pieces, axis: int, watch: Watch | None) -> _Solved:
        medium = self._medium_along(axis)
        solved = unresolved.potential_on_nodes(medium, axis, CONDUCTION_ACCURACY, self.sides, watch, self.walls)
        return self._passed(pieces, axis, solved, is_flow=False)

    def _flow(
        self, pieces: Pieces, axis: int, watch: Watch | None, accuracy: float, with_conduction: bool
    ) -> tuple[_Solved, _Solved | None]:
        if np.equal(self.medium.resistances, 0)[self.medium.labels].all():
            return super()._flow(pieces, axis, watch, accuracy, with_conduction=False)
        solved = unresolved.flow_on_nodes(self._medium_along(axis), axis, accuracy, self.sides, watch, self.walls)
        return self._passed(pieces, axis, solved, is_flow=True), None


def _phases_of_links(network: Network) -> NDArray[np.int64]:
    """[2, link]. An electrode has that of the other end."""
    names = network.names[network.ends]
    return phases_of(np.where(names < 0, names[::-1], names))


def shares_of_phases(network: Network, powers: Values, resistivities: Sequence[float]) -> Values:
    """Of the `powers` that the links dissipate, by label. A link's two ends share its own by their resistivities."""
    phases = _phases_of_links(network)
    own = np.take(resistivities, phases)
    parts = powers * np.divide(own, own.sum(axis=0), out=np.zeros_like(own), where=own > 0)
    return np.bincount(phases.ravel(), parts.ravel(), len(resistivities)) / (powers.sum() or 1)


def open_figure(tile: Tile) -> float:
    """A block without solid has no wall of its own, but those around it hold it back like a slit of its width."""
    return max(stop - start for start, stop in zip(tile.start, tile.stop, strict=True)) ** 2 / 12
