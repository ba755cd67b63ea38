"""A block as a network of its pieces of pore, whose links conduct as they did in the block's own solves."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.transport.lanes import PRESSURE
from kernels.transport.level_set import Level
from sweep.tiling.tiles import Tile
from sweep.transport import darcy, iteration, solvers
from sweep.transport.darcy import INLET, OUTLET, Network
from sweep.transport.iteration import Conduction, NotConvergedError, Watch
from sweep.transport.options import CONDUCTION_ACCURACY, Walls
from sweep.transport.pieces import ELECTRODES, Passage, Pieces, electrodes, ends_of
from sweep.volumes.volume import Voxels

Values = NDArray[np.float64]

_OTHER_AXES = 0.1
"""The weight of the other two solves in an axis's conductances. They decide where its own drives nothing."""
_FAINT_GRADIENT, _CLEAR_GRADIENT = 0.0005, 0.1
"""Of the mean. A link that no solve gives more than the first is guessed from those with more than the second."""
_THROATS = 0.3
"""In a block that nothing crosses, links are straight tubes, whose throats leave them this share of their flow. The
wider links of a tight random field had 0.2 to 0.7."""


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

    def conduction(self, watch: Callable[[int], Watch | None]) -> SolvedBlock:
        pieces = Pieces(self.pores, self.tile, self.cells)
        return self._fitted(pieces, [self._conduct(pieces, axis, watch(axis)) for axis in range(3)], is_flow=False)

    def flow(
        self, watch: Callable[[int], Watch | None], accuracy: float, with_conduction: bool
    ) -> tuple[SolvedBlock, SolvedBlock | None]:
        """Between steps, the `conduction` can come on the way."""
        pieces = Pieces(self.pores, self.tile, self.cells)
        both = [self._flow(pieces, axis, watch(axis), accuracy, with_conduction) for axis in range(3)]
        flows, currents = [flow for flow, _ in both], [current for _, current in both if current]
        conduction = self._fitted(pieces, currents, is_flow=False) if len(currents) == 3 else None
        return self._fitted(pieces, flows, is_flow=True), conduction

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
        conduction.conductance(accuracy)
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
        wraps = [low == "periodic" for low, _ in self.sides]
        contacts = [pieces.contacts(axis, self._span(axis), wraps) for axis in range(3)]
        passages = [solve.passage for solve in solves]
        links = np.unique(np.concatenate([each[0] for each in (*contacts, *passages) if each]))
        (areas, fluxes, drops), is_there = np.zeros((3, 3, len(links))), np.zeros((3, len(links)), np.bool_)
        for axis, ((touching, faces), passage) in enumerate(zip(contacts, passages, strict=True)):
            at = np.searchsorted(links, touching)
            is_there[axis, at], areas[axis, at] = True, faces
            if passage:
                at = np.searchsorted(links, passage.links)
                is_there[axis, at], fluxes[axis, at], drops[axis, at] = True, passage.flux, passage.drop
        ends = ends_of(links).astype(np.int32)
        lengths = np.where(ends[0] <= ELECTRODES, pieces.width / 2, pieces.width)
        guess = _guessed(areas.max(axis=0), lengths, fluxes, drops, is_flow)
        faint = _FAINT_GRADIENT * pieces.width
        block = SolvedBlock([], [])
        for axis, (solve, own) in enumerate(zip(solves, is_there, strict=True)):
            weights = np.where(np.arange(3) == axis, 1, _OTHER_AXES)[:, None]
            flux, drop = ((weights * each**2).sum(axis=0) for each in (fluxes, drops))
            # Of squares, so that a link which a wide pore drags against its own drop still conducts.
            fitted = np.sqrt((flux + (guess * faint) ** 2) / (drop + faint**2))[own]
            names = pieces.names.copy()
            names[list(electrodes(axis))] = INLET, OUTLET
            network = Network(names, ends[:, own], fitted.astype(np.float32))
            pores = self._part(axis)[0]
            area_per_length = pores.size / pores.shape[axis] ** 2
            block.figures.append(solve.conductance / area_per_length)
            wanted = solve.conductance if solve.conductance < math.inf else open_figure(self.tile) * area_per_length
            # The network then passes just what the voxels did.
            scale = wanted / darcy.conductance(network) if wanted else 1.0
            block.networks.append(self._core(network, scale, pieces.in_core, axis))
        return block

    def _core(self, network: Network, scale: float, in_core: NDArray[np.bool_], axis: int) -> Network:
        lower, higher = network.ends
        shares = in_core[network.ends].mean(axis=0)
        are_true = self.tile.start[axis] == 0, self.tile.stop[axis] == self.cells[axis][-1]
        for electrode, is_true in zip(electrodes(axis), are_true, strict=True):
            shares[lower == electrode] *= 2 * is_true
        is_inner = in_core.copy()
        is_inner[network.ends[:, (lower > ELECTRODES) & (in_core[lower] != in_core[higher])]] = False
        conductances = (scale * shares * network.conductances).astype(np.float32)
        return darcy.reduced(Network(network.names, network.ends[:, shares > 0], conductances[shares > 0]), is_inner)


def _guessed(faces: Values, lengths: Values, fluxes: Values, drops: Values, is_flow: bool) -> Values:
    """Conductances by area. They stand for the paths that end in a block and its margin, but go on in the volume."""
    # Cut voxels alone make links of less than a face.
    area, flux, drop = faces.clip(0.25), np.linalg.norm(fluxes, axis=0), np.linalg.norm(drops, axis=0)
    plain = area / lengths
    if not (is_clear := (drop > _CLEAR_GRADIENT * lengths) & (flux > 0)).any():
        return _THROATS * plain * area / (8 * math.pi) if is_flow else plain
    return plain * np.exp(np.log(flux[is_clear] / drop[is_clear] / plain[is_clear]).mean())


def open_figure(tile: Tile) -> float:
    """A block without solid has no wall of its own, but those around it hold it back like a slit of its width."""
    return max(stop - start for start, stop in zip(tile.start, tile.stop, strict=True)) ** 2 / 12
