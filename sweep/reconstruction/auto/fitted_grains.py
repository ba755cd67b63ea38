"""Drawing the grain model that `auto` has fitted to a sample."""

from sweep.reconstruction.auto.choice import Choice
from sweep.reconstruction.schedules import Sweeps
from sweep.reconstruction.settings import Settings
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.start import Box, Shape
from sweep.volumes.volume import Voxels


def draw_grains(choice: Choice, shape: Shape, box: Box, seed: int, coarsening: int) -> Voxels:
    from sweep.grains.model import GrainModel, Texture

    lattice = Stage(Settings(shape=shape, coarsening=coarsening), {}, Sweeps(), seed).shape
    radii = tuple(radius / coarsening for radius in choice.radii)
    return GrainModel(radii, choice.porosity, Texture(*choice.texture)).draw(lattice, box, seed)
