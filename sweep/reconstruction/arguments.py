"""A recipe from the arguments of a call or a command."""

import logging
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from sweep.faults import Faults
from sweep.reconstruction.definitions import HALF_CONNECTED, RECIPES, UNSTATED, Catalogue, RecipeRequest
from sweep.reconstruction.named_starts import STARTS
from sweep.reconstruction.recipes.recipe import Recipe
from sweep.reconstruction.recipes.settings import Settings, Whole
from sweep.reconstruction.sizing import choose_size, lag_within
from sweep.reconstruction.starts.plain import GivenStart
from sweep.samples.sample import Sample

logger = logging.getLogger(__name__)

DEFAULT_SHAPE = Settings().shape


def sized_recipe(sample: Sample, recipe: Any, keys: dict[str, Any], seed: int) -> tuple[Sample, Recipe, dict[str, Any]]:
    """For `shape = "auto"`: the thinned sample, the recipe at the chosen size, and the keys that it was made of."""
    sizing = choose_size(sample)
    sample = sizing.thinned(sample)
    made = recipe_from(recipe, keys, sizing.shape, seed)
    if "max_lag" not in keys and (lag := lag_within(sample, made)):
        keys = keys | {"max_lag": lag}
        made = recipe_from(recipe, keys, sizing.shape, seed)
    sizing.announce(sample, made)
    return sample, made, keys


def recipe_from(recipe: Any, keys: dict[str, Any], shape: Any, seed: int, given: GivenStart | None = None) -> Recipe:
    faults, catalogue = Faults("reconstruct"), Catalogue()
    name, definition = "", UNSTATED
    if isinstance(recipe, Mapping | list | tuple):
        table = recipe if isinstance(recipe, Mapping) else {"stages": recipe}
        name, definition = "given", catalogue.read_recipe("recipe", table, faults)
    elif isinstance(recipe, str) and recipe in RECIPES:
        name, definition = recipe, RECIPES[recipe]
    elif recipe is not None:
        faults.unknown("recipe", "name", recipe, RECIPES)
    request = RecipeRequest(name, definition, catalogue.read_keys("", keys, faults) | {"shape": shape}, given=given)
    if request.start and request.start not in STARTS and not given:
        faults.unknown("start", "start", request.start, STARTS)
    seed = faults.validate("seed", Annotated[Whole, Field(ge=0)], seed)
    faults.raise_any()
    made = request.recipe(catalogue, faults)
    faults.raise_any()
    assert made
    if 0 < request.connected_share < 1:
        logger.warning(HALF_CONNECTED)
    return made.seeded(seed)
