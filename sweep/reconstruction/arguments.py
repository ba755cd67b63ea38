"""One reconstruction's request, from the arguments of a call or a command."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from sweep.faults import Faults
from sweep.reconstruction.definitions import RECIPES, UNSTATED, Catalogue, RecipeRequest, unknown_recipe
from sweep.reconstruction.named_starts import STARTS
from sweep.reconstruction.recipes.settings import Whole
from sweep.reconstruction.resolver import Resolved, Resolver, names_a_method
from sweep.reconstruction.starts.plain import GivenStart
from sweep.samples.sample import Sample


def resolve_arguments(
    sample: Sample, recipe: Any, keys: dict[str, Any], shape: Any, seed: int, given: GivenStart | None = None
) -> tuple[Sample, Resolved]:
    """The sample as the recipe needs it, and the seeded recipe. With no shape, a scan's reconstruction has its own."""
    faults, resolver = Faults("reconstruct"), Resolver(sample)
    if shape is None:
        shape = next((image.shape for image in sample.images if not image.is_2d), None)
    request = _request(recipe, keys, shape, given, faults)
    seed = faults.validate("seed", Annotated[Whole, Field(ge=0)], seed)
    faults.raise_any()
    resolved = resolver.resolve(request, faults, "")
    faults.raise_any()
    assert resolved
    resolver.announce([resolved])
    return resolver.sample_for([resolved]), resolved._replace(recipe=resolved.recipe.seeded(seed))


def _request(recipe: Any, keys: dict[str, Any], shape: Any, given: GivenStart | None, faults: Faults) -> RecipeRequest:
    catalogue, name, definition = Catalogue(), "", UNSTATED
    if recipe is None and not names_a_method(keys):
        recipe = "auto"
    if isinstance(recipe, Mapping | list | tuple):
        table = recipe if isinstance(recipe, Mapping) else {"stages": recipe}
        name, definition = "given", catalogue.read_recipe("recipe", table, faults)
    elif isinstance(recipe, str) and recipe in RECIPES:
        name, definition = recipe, RECIPES[recipe]
    elif recipe is not None:
        faults.add("recipe", unknown_recipe(recipe, RECIPES))
    stated = catalogue.read_keys("", keys, faults) | ({} if shape is None else {"shape": shape})
    request = RecipeRequest(name, definition, stated, given=given)
    if request.start and request.start not in STARTS and not given:
        faults.unknown("start", "start", request.start, STARTS)
    return request
