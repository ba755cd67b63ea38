"""What every kind of start has: its fit to the sample, its cost, its faults, and how it is drawn."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.reconstruction.stage import Origin, Stage
from sweep.reconstruction.targets import Counter, Targets
from sweep.samples.sample import Sample
from sweep.volumes.volume import Voxels

Fitted = Mapping[str, Any]
"""What a fit found: a few kilobytes of arrays and of what JSON can hold. Tuples come back from the store as lists."""
Shape = tuple[int, int, int]
Box = tuple[range, range, range]
"""Indices along z, y and x. They may reach out of a periodic volume."""


class Fit(NamedTuple):
    """A slow study of a sample. It is done once for 2D and once for 3D reconstructions, on a worker, and stored."""

    name: str
    version: int
    run: Callable[[Sample, int, Counter], Fitted]
    """Takes the sample, the reconstruction's number of dimensions, and the sample's tallies."""

    def key(self, dimensions: int) -> str:
        return f"{self.name}_{dimensions}d"

    def found_in(self, targets: Targets, dimensions: int) -> Fitted:
        return targets.part(self.key(dimensions)).arrays


class Start(ABC):
    """A way to make the volume at step 0. A class is light to import, and loads its kernels when it draws."""

    name: str
    fit: ClassVar[Fit | None] = None
    origin: ClassVar[Origin] = Origin(is_formed=True)

    @property
    def identity(self) -> str:
        """Changes whenever the same sample and seed would give another volume."""
        return self.name

    def cost(self, stage: Stage) -> float:
        """Rough, in the unit of `Stage.cost`."""
        return stage.voxels

    def faults(self, stage: Stage, sample: Sample) -> list[str]:
        return []

    @abstractmethod
    def draw(self, stage: Stage, targets: Targets) -> Voxels:
        """The whole lattice of the first stage, at the sample's porosity."""


class LocalStart(Start):
    """A start of which any box can be drawn by itself, so that a run in blocks never holds the whole."""

    version: ClassVar[int] = 1

    @property
    def identity(self) -> str:
        return f"{self.name}-{self.version}-{self.fit.version if self.fit else 0}"

    @abstractmethod
    def draw_box(self, fitted: Fitted, shape: Shape, box: Box, seed: int, coarsening: int) -> Voxels:
        """Part of the periodic volume of `shape`, at about the sample's porosity, and equal wherever boxes overlap.

        `shape` is in the sample's voxels, and `box` in the stage's, of which a side has side / `coarsening`, rounded.
        `fitted` holds `porosity`, and what the start's fit found.
        """

    def draw_part(self, stage: Stage, targets: Targets, box: Box) -> Voxels:
        fitted = {"porosity": targets.porosity, **(self.fit.found_in(targets, stage.dimensions) if self.fit else {})}
        return self.draw_box(fitted, stage.full_shape, box, stage.seed, stage.settings.coarsening)

    def draw(self, stage: Stage, targets: Targets) -> Voxels:
        z, y, x = map(range, stage.shape)
        voxels = self.draw_part(stage, targets, (z, y, x))
        return voxels if stage.moves.flips else with_exact_porosity(voxels, stage, targets)


def start_stream(stage: Stage) -> np.uint64:
    from sweep.reconstruction.annealing import random_streams

    return random_streams(stage.seed).start


def on_lattice(voxels: Voxels, stage: Stage, targets: Targets) -> Voxels:
    """A volume of any resolution at the stage's, and at the sample's porosity."""
    if voxels.shape != stage.shape:
        sides = zip(stage.shape, voxels.shape, strict=True)
        voxels = voxels[np.ix_(*(np.arange(side) * own // side for side, own in sides))]
    return with_exact_porosity(voxels, stage, targets)


def with_exact_porosity(given: Voxels, stage: Stage, targets: Targets) -> Voxels:
    """Swaps cannot change the porosity, so move the interface in or out, layer by layer, until it is the sample's."""
    from kernels.packing.scatter import scatter_pores

    pores, stream = round(targets.porosity * given.size), start_stream(stage)
    growing_phase = np.count_nonzero(given) < pores
    grown = given == growing_phase
    if not grown.any():
        raise InputError("the start volume has only one phase")
    while missing := (pores if growing_phase else given.size - pores) - np.count_nonzero(grown):
        layer = np.zeros_like(grown)
        for axis in range(3):
            layer |= np.roll(grown, 1, axis) | np.roll(grown, -1, axis)
        layer &= ~grown
        chosen = np.empty(np.count_nonzero(layer), np.bool_)
        scatter_pores(chosen, min(missing, len(chosen)), stream)
        grown[layer] = chosen
    return grown == growing_phase
