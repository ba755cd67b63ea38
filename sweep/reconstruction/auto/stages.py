"""From the plan of `auto` to what can be annealed: its stages, and its start."""

from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.levels import Level
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Box
from sweep.reconstruction.terms.registry import weighted
from sweep.volumes.volume import Voxels


def stage_of(level: Level, seed: int = 0) -> Stage:
    return Stage(level.settings, weighted(level.weights), level.schedule, seed)


def draw_model(choice: AutoChoice, stage: Stage, box: Box, seed: int) -> Voxels:
    """For a choice of noise, the pack that fits best."""
    from sweep.grains.fibres import FibreModel
    from sweep.grains.textured.model import GrainModel, Texture

    radii = tuple(radius / stage.settings.coarsening for radius in choice.radii)
    if choice.start == "fibres":
        share = min(choice.porosity, 1 - choice.porosity)
        fibres = FibreModel(radii[0], share, tuple(choice.texture)).draw(stage.shape, box, seed)
        return fibres if share == choice.porosity else ~fibres
    if choice.start == "bubbles":
        return ~GrainModel(radii, 1 - choice.porosity, Texture(*choice.texture)).draw(stage.shape, box, seed)
    return GrainModel(radii, choice.porosity, Texture(*choice.texture)).draw(stage.shape, box, seed)
