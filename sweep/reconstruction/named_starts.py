"""The starts that can be named."""

from collections.abc import Sequence

from sweep.reconstruction.auto.start import FittedGrains
from sweep.reconstruction.recipes.recipe import GIVEN, StagedRecipe, with_settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Start
from sweep.reconstruction.starts.grains import GrainStart
from sweep.reconstruction.starts.plain import GivenStart, RandomStart

STARTS: dict[str, Start] = {start.name: start for start in (RandomStart(), GrainStart(), FittedGrains())}
RESERVED_STARTS = ("random", "grains")
"""Any other name stands for the study's sample of that name, if it has one."""


def recipe_of(stages: Sequence[Stage], given: GivenStart | None = None) -> StagedRecipe:
    """Only the first stage's start counts. One that is not built in is a volume, which may be given later."""
    first, *later = stages
    if given or first.settings.start not in STARTS:
        return StagedRecipe.of([with_settings(first, {"start": GIVEN}), *later], given or GivenStart())
    return StagedRecipe.of(stages, STARTS[first.settings.start])
