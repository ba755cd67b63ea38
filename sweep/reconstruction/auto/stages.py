"""From the plan of `auto` to what can be annealed: its stages, and its grains."""

from sweep.reconstruction.recipes.auto.choice import AutoChoice
from sweep.reconstruction.recipes.auto.levels import Level
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Box
from sweep.reconstruction.terms.registry import weighted
from sweep.volumes.volume import Voxels


def stage_of(level: Level, seed: int = 0) -> Stage:
    return Stage(level.settings, weighted(level.weights), level.schedule, seed)


def draw_grains(choice: AutoChoice, stage: Stage, box: Box, seed: int) -> Voxels:
    from sweep.grains.textured.model import GrainModel, Texture

    radii = tuple(radius / stage.settings.coarsening for radius in choice.radii)
    return GrainModel(radii, choice.porosity, Texture(*choice.texture)).draw(stage.shape, box, seed)
