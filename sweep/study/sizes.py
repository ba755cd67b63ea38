"""`shape = "auto"` in a study: one choice for each sample, as all runs of a sample share its voxel."""

from collections.abc import Collection, Mapping, Sequence

from sweep.errors import InputError
from sweep.faults import Faults
from sweep.reconstruction.definitions import RecipeRequest
from sweep.reconstruction.recipes.settings import is_auto
from sweep.reconstruction.sizing import Sizing, choose_size
from sweep.samples.sample import Sample


def choose_sizes(
    samples: Mapping[str, Sample], uses: Sequence[tuple[str, RecipeRequest]], starts: Collection[str], faults: Faults
) -> dict[str, Sizing]:
    """For the samples that any run asks it of. `uses` holds each combination's sample and request."""
    sized = dict.fromkeys(name for name, request in uses if is_auto(request.keys.get("shape")) and name in samples)
    fixed = {name for name, request in uses if not is_auto(request.keys.get("shape"))}
    sizings = {}
    for name in sized:
        try:
            sizing = choose_size(samples[name])
        except InputError as error:
            faults.add(f"samples.{name}", str(error))
            continue
        if sizing.step > 1 and (name in fixed or name in starts):
            other = "its runs of other shapes need" if name in fixed else "as a start it needs"
            faults.add(
                f"samples.{name}",
                f'shape = "auto" thins it by {sizing.step} for {list(sizing.shape)}, but {other} its own voxels. '
                "Subsample it so much and state that shape, or list it again under another name",
            )
        else:
            sizings[name] = sizing
    return sizings
