"""The starts that can be named, and a volume of the user's as a start."""

from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError
from sweep.reconstruction import auto
from sweep.reconstruction.grain_start import GrainStart
from sweep.reconstruction.stage import Origin, Stage
from sweep.reconstruction.start import Box, Fitted, LocalStart, Shape, Start, on_lattice, start_stream
from sweep.reconstruction.targets import Targets
from sweep.volumes.volume import Volume, Voxels

GIVEN = "given"
"""The setting `start` of a stage that begins with a user's volume, or with that of the stage before."""


def _uniform(places: np.ndarray, seed: int) -> np.ndarray:
    """SplitMix64, as in `kernels.random`."""
    bits = (
        places.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        + np.random.SeedSequence(seed).generate_state(2, np.uint64)[1]
    )
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (bits >> np.uint64(11)) * 2.0**-53


class RandomStart(LocalStart):
    name = "random"
    origin = Origin(is_noise=True)

    @property
    def identity(self) -> str:
        return self.name

    def draw_box(self, fitted: Fitted, shape: Shape, box: Box, seed: int, coarsening: int) -> Voxels:
        """By a hash of each voxel's place. A volume that is drawn whole has other voxels, and an exact porosity."""
        depth, height, width = (max(1, round(side / coarsening)) for side in shape)
        voxels = np.empty([len(indices) for indices in box], np.bool_)
        rows, columns = np.array(box[1]) % height, np.array(box[2]) % width
        for layer, z in zip(voxels, box[0], strict=True):
            layer[:] = _uniform(((z % depth) * height + rows[:, None]) * width + columns, seed) < fitted["porosity"]
        return voxels

    def draw(self, stage: Stage, targets: Targets) -> Voxels:
        from kernels.packing.scatter import scatter_pores

        voxels = np.empty(stage.shape, np.bool_)
        scatter_pores(voxels.reshape(-1), round(targets.porosity * voxels.size), start_stream(stage))
        return voxels


@dataclass(frozen=True)
class GivenStart(Start):
    origin = Origin()
    name: str = GIVEN
    checksum: str = ""
    volume: Volume | None = None
    """A plan leaves this out, and a worker takes it from the store."""

    @property
    def identity(self) -> str:
        return self.checksum

    def draw(self, stage: Stage, targets: Targets) -> Voxels:
        assert self.volume
        if self.volume.shape != stage.full_shape:
            raise InputError(
                f"the start volume has the shape {self.volume.shape}, but the reconstruction {stage.full_shape}"
            )
        return on_lattice(self.volume.read(), stage, targets)


STARTS: dict[str, Start] = {start.name: start for start in (RandomStart(), GrainStart(), *auto.STARTS)}
RESERVED_STARTS = ("random", "grains")
"""Any other name stands for the study's sample of that name, if it has one."""
