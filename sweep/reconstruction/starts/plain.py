"""The starts that need no fit: noise, and a volume of the user's."""

from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError
from sweep.reconstruction.annealer.porosity import on_lattice
from sweep.reconstruction.annealer.streams import hashed, random_streams
from sweep.reconstruction.recipes.recipe import GIVEN, Recipe
from sweep.reconstruction.recipes.stage import Origin, Stage
from sweep.reconstruction.recipes.start import Box, Fitted, LocalStart, Start
from sweep.volumes.volume import Volume, Voxels


class RandomStart(LocalStart):
    name = "random"
    origin = Origin()

    @property
    def identity(self) -> str:
        return self.name

    def draw_box(self, stage: Stage, fitted: Fitted, box: Box) -> Voxels:
        """By a hash of each voxel's place. A volume that is drawn whole has other voxels, and an exact porosity."""
        depth, height, width = stage.shape
        voxels = np.empty([len(indices) for indices in box], np.bool_)
        rows, columns = np.array(box[1]) % height, np.array(box[2]) % width
        stream = np.random.SeedSequence(stage.seed).generate_state(2, np.uint64)[1]
        for layer, z in zip(voxels, box[0], strict=True):
            bits = hashed(((z % depth) * height + rows[:, None]) * width + columns, stream)
            layer[:] = (bits >> np.uint64(11)) * 2.0**-53 < fitted["porosity"]
        return voxels

    def draw(self, stage: Stage, fitted: Fitted) -> Voxels:
        from kernels.packing.scatter import scatter_pores

        voxels = np.empty(stage.shape, np.bool_)
        scatter_pores(voxels.reshape(-1), round(fitted["porosity"] * voxels.size), random_streams(stage.seed).start)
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

    def draw(self, stage: Stage, fitted: Fitted) -> Voxels:
        assert self.volume
        if self.volume.shape != stage.full_shape:
            raise InputError(
                f"the start volume has the shape {self.volume.shape}, but the reconstruction {stage.full_shape}"
            )
        return on_lattice(self.volume.read(), stage, fitted["porosity"])


def given_start(recipe: Recipe) -> GivenStart | None:
    """The volume of the user's that it begins with, if it does."""
    return recipe.start if isinstance(recipe.start, GivenStart) else None
