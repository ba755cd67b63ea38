"""The starts that can be named, and a volume of the user's as a start."""

from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError
from sweep.reconstruction import auto
from sweep.reconstruction.grain_start import GrainStart
from sweep.reconstruction.stage import Origin, Stage
from sweep.reconstruction.start import Start, start_stream, with_exact_porosity
from sweep.reconstruction.targets import Targets
from sweep.volumes.volume import Volume, Voxels

GIVEN = "given"
"""The setting `start` of a stage that begins with a user's volume, or with that of the stage before."""


class RandomStart(Start):
    name = "random"
    origin = Origin(is_noise=True)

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
        z, y, x = (np.arange(side) * full // side for side, full in zip(stage.shape, stage.full_shape, strict=True))
        voxels = self.volume.read()
        return with_exact_porosity(voxels if voxels.shape == stage.shape else voxels[np.ix_(z, y, x)], stage, targets)


STARTS: dict[str, Start] = {start.name: start for start in (RandomStart(), GrainStart(), *auto.STARTS)}
RESERVED_STARTS = ("random", "grains")
"""Any other name stands for the study's sample of that name, if it has one."""


def starting_voxels(stage: Stage, targets: Targets, given: Volume | None = None) -> Voxels:
    return (GivenStart(volume=given) if given else STARTS[stage.settings.start]).draw(stage, targets)
