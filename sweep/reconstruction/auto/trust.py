"""Why a result of `auto` deserves less trust.

The limits are round figures, with no recorded fit. docs/validation.md has rocks beyond them.
"""

import math
from collections.abc import Iterator

from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.recipes.start import Shape

_FEWEST_PORES = 500
_LARGEST_POROSITY_ERROR = 0.05
"""Relative. Permeability goes about as the porosity to the fourth power, so this is already a fifth of it."""
ENOUGH_GRAINS = 100
_GRAINS_SHARE = 0.64
"""Of a dense pack's volume: the random close packing of spheres."""
_FEWEST_CHORDS = 12
_LOWEST_SAFE_POROSITY = 0.1
_SMALLEST_THINNED_RADIUS = 12
"""In voxels: the grains' radius that the advice to subsample leaves."""


BARELY_SPANS = (
    "the pores of this rock barely span, or may not, so its flow is beyond us: it hangs on a few throats, and "
    "reconstructions of such rock have flowed over twenty times too well. Solve a scan, or measure the flow"
)


def cautions(choice: AutoChoice, shape: Shape) -> Iterator[str]:
    uncertain = f"the porosity, {choice.porosity:.3f}, is uncertain by ±{choice.porosity_error:.2g}"
    if choice.pores < _FEWEST_PORES:
        yield f"the images hold too few pores ({choice.pores:.0f}), so {uncertain}; add sections, or use larger ones"
    elif choice.porosity_error > _LARGEST_POROSITY_ERROR * choice.porosity:
        yield f"the sample is small beside its pores, so {uncertain}; add sections, or use a larger sample"
    if shape[0] == 1:
        return
    yield from _of_size(choice, shape)
    if choice.barely_spans:
        yield BARELY_SPANS
    elif choice.source != "scan" and choice.porosity < _LOWEST_SAFE_POROSITY:
        yield "sections of so tight a rock hardly show how its pores connect; flow may be out by a factor of two"


def _of_size(choice: AutoChoice, shape: Shape) -> Iterator[str]:
    if choice.has_grains:
        grain_voxels = 4 / 3 * math.pi * choice.radius**3 / _GRAINS_SHARE
        if (grains := math.prod(shape) / grain_voxels) < ENOUGH_GRAINS:
            side = math.ceil((ENOUGH_GRAINS * grain_voxels) ** (1 / 3))
            step = math.floor(choice.radius / _SMALLEST_THINNED_RADIUS)
            thinning = f", or subsample the sample by {step}" if step > 1 else ""
            yield (
                f"the volume holds too few grains (about {max(1, grains):.0f}), so its flow will vary much from seed "
                f"to seed; make it at least {side} voxels a side{thinning}"
            )
    elif min(shape) < (side := math.ceil(_FEWEST_CHORDS * choice.shortest_chord)):
        yield f"the volume holds few pores, so flow will vary from seed to seed; make it at least {side} voxels a side"
