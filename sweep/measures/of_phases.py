"""The measures that take all phases together, and how the others gain the dimension `phase`."""

import itertools
import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.measures.counts import tally_sample, tiles_of
from sweep.measures.grain_count import FEWEST_GRAINS, counted_grains, too_few
from sweep.measures.junctions import triple_line_length
from sweep.measures.pattern_tables import crofton_surface
from sweep.measures.registry import CENTRAL_SIDE, LARGEST_HELD, MEASURES
from sweep.samples.sample import Sample
from sweep.tiling.mapping import sum_tiles, whole_task_bytes
from sweep.tiling.tiles import Tile, plan_tiles
from sweep.transport.memory import conductors_memory
from sweep.transport.options import FlowOptions, SolveStore, conductivity_of_each
from sweep.volumes.clusters import label_clusters
from sweep.volumes.limits import in_bytes
from sweep.volumes.phases import TWO_PHASES, members_of
from sweep.volumes.volume import AXES, Labels, Volume
from sweep.volumes.wording import setting

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

logger = logging.getLogger(__name__)


def along_phase(measured: Callable[[str], xr.Dataset], unions: Sequence[str]) -> xr.Dataset:
    """Each phase's or union's dataset, side by side. A distribution that ends sooner than another goes on in zeros."""
    joined = xr.concat([measured(union) for union in unions], "phase", data_vars="all", join="outer")
    for name, variable in joined.data_vars.items():
        if "beyond" in variable.attrs:
            joined[name] = variable.where(variable.notnull() | variable.isnull().all(variable.dims[-1:]), 0.0)
    return joined.assign_coords(phase=list(unions))


def for_phase(flow: FlowOptions, union: str, number: int) -> FlowOptions:
    """With blocks and fields of its own. A name is the user's text, so it enters a file's only in safe letters."""
    word = f"{number}-{re.sub(r'[^A-Za-z0-9+]', '_', union)}"
    fields = flow.fields and flow.fields.with_stem(f"{flow.fields.stem}_{word}")
    store, on_the_way = (
        None if each is None else _Prefixed(each, str(number)) for each in (flow.store, flow.on_the_way)
    )
    return replace(flow, fields=fields, store=store, on_the_way=on_the_way)


@dataclass(frozen=True)
class _Prefixed:
    store: SolveStore
    prefix: str

    def get(self, name: str) -> Any:
        return self.store.get(f"{self.prefix}-{name}")

    def put(self, name: str, figure: Any) -> None:
        self.store.put(f"{self.prefix}-{name}", figure)


@dataclass(frozen=True)
class MeasuredPhases:
    sample: Sample
    """With named phases."""
    unions: Sequence[str]
    client: "Client | None"
    flow: FlowOptions

    def dataset(self, names: Sequence[str]) -> xr.Dataset:
        """In voxel units. Tables have no phases, so theirs are NaN."""
        labels = {"phase": list(self.unions), "other_phase": list(self.sample.phases or TWO_PHASES), "axis": list(AXES)}
        measured = xr.Dataset()
        for name in names:
            variable = MEASURES[name].variables[name]
            unknown = np.full([len(labels[dim]) for dim in variable.dims], np.nan)
            measured[name] = variable.holding(getattr(self, name)() if self.sample.images else unknown)
        if "effective_conductivity" in names and self.sample.images:
            walls = self.flow.walls if self._conduct_alike else "voxels"
            measured.effective_conductivity.attrs |= {"walls": walls, "sides": self.flow.sides}
        return measured.assign_coords({dim: each for dim, each in labels.items() if dim in measured.dims})

    @property
    def _members(self) -> list[list[int]]:
        return [list(members_of(union, self.sample.phases)) for union in self.unions]

    @property
    def _conductivities(self) -> list[float]:
        return conductivity_of_each(self.flow.conductivities, self.sample.phases)

    @property
    def _conduct_alike(self) -> bool:
        return len(set(self._conductivities) - {0}) == 1

    def volume_fraction(self) -> Any:
        shares = (tally_sample("porosity", self.sample.of_phases(each), 0, self.client) for each in self._members)
        return [share.fraction() for share in shares]

    def interface_area(self) -> Any:
        """Two phases' surfaces, less that of their union, hold the area between them twice."""
        count, table = len(self.sample.phases), crofton_surface(2 if self.sample.images[0].is_2d else 3)

        def surface(*members: int) -> float:
            return float(tally_sample("patterns", self.sample.of_phases(members), 0, self.client).fraction() @ table)

        own, areas = [surface(phase) for phase in range(count)], np.zeros((count, count))
        for pair in itertools.combinations(range(count), 2):
            twice = own[pair[0]] + own[pair[1]] - surface(*pair)
            areas[pair] = areas[pair[::-1]] = twice / 2 if twice > 1e-12 else 0.0
        return [np.where(np.isin(range(count), each), 0, areas[each].sum(axis=0)) for each in self._members]

    def triple_phase_boundary(self) -> Any:
        length, cells = sum((_in_tiles(image, self.client) for image in self.sample.images), np.zeros(2))
        return length / cells

    def active_triple_phase_boundary(self) -> Any:
        if (volume := self.sample.images[0]).is_2d:
            return math.nan
        if math.prod(volume.shape) > LARGEST_HELD:
            logger.warning("The active triple-phase boundary is that of the central %d³ voxels", CENTRAL_SIDE)
            volume = volume.central_block(CENTRAL_SIDE)
        length, cells = _as_one_task(_Active(volume.periodic), volume, "active-boundary", self.client)
        return length / cells

    def effective_conductivity(self) -> Any:
        """Where all that conducts does so alike, it is the solve of the formation factor, and has its smooth walls."""
        from sweep.transport.blocks import conductivities

        each, volume = self._conductivities, self.sample.images[0]
        if volume.is_2d and not (self.flow.drawn_out and len(self.sample.images) == 1):
            return np.full(3, np.nan)
        conducting = [phase for phase, conductivity in enumerate(each) if conductivity]
        share = float(tally_sample("porosity", self.sample.of_phases(conducting), 0, self.client).fraction())
        # Where every phase conducts, the best of them shapes the current.
        shaping = conducting if 0 in each else [phase for phase in conducting if each[phase] == max(each)]
        if (grains := counted_grains(volume.of_phases(shaping), self.flow.allow_few_grains)) < FEWEST_GRAINS:
            logger.warning("No effective conductivity is given: the volume holds %s", too_few(grains))
            return np.full(3, np.nan)
        if self._conduct_alike:
            return max(each) * conductivities(volume.of_phases(conducting), share, self.client, self.flow).whole
        needed = conductors_memory(self.flow.sides)(math.prod(volume.shape), share)
        if needed > (budget := whole_task_bytes(self.client)):
            raise InputError(
                f"the effective conductivity is one solve, which needs {in_bytes(needed)} where it may take "
                f"{in_bytes(budget)}. Give it more memory, or less volume with {setting('crop')}"
            )
        return _as_one_task(
            _Conduction(each, self.flow.sides == "periodic"), volume, "effective-conductivity", self.client
        )


def _as_one_task(work: Callable[[Any, Tile], Any], volume: Volume, name: str, client: "Client | None") -> Any:
    return sum_tiles(work, volume, plan_tiles(volume.shape, volume.shape), name=name, client=client, of_labels=True)


def _boundary_in(block: Labels, tile: Tile) -> np.ndarray:
    # A last tile of one layer has no cells, and is no 2D image.
    has_cells = all(side > 1 or start == 0 for side, start in zip(block.shape, tile.start, strict=True))
    return np.array(triple_line_length(np.uint8(1) << block) if has_cells else (0, 0))


def _in_tiles(volume: Volume, client: "Client | None") -> np.ndarray:
    tiles = tiles_of(volume, client, 5, after=1, wrap=volume.periodic)
    return sum_tiles(_boundary_in, volume, tiles, name="triple-phase-boundary", client=client, of_labels=True)


@dataclass(frozen=True)
class _Active:
    periodic: bool

    def __call__(self, labels: Labels, tile: Tile) -> tuple[float, int]:
        """A cluster spans if it joins two opposite faces, along any axis."""
        masks = np.zeros_like(labels)
        for phase in range(int(labels.max()) + 1):
            clusters = label_clusters(labels == phase)
            spans = np.zeros(int(clusters.max()) + 1, np.uint8)
            for axis in range(3):
                spans[np.intersect1d(clusters.take(0, axis), clusters.take(-1, axis))] = 1 << phase
            spans[0] = 0
            masks |= spans[clusters]
        return triple_line_length(np.pad(masks, (0, 1), "wrap") if self.periodic else masks)


@dataclass(frozen=True)
class _Conduction:
    conductivities: Sequence[float]
    periodic: bool

    def __call__(self, labels: Labels, tile: Tile) -> np.ndarray:
        from sweep.transport.conductivity import effective_conductivity

        return effective_conductivity(labels, self.conductivities, self.periodic)
