"""How far the porosity would move if the image had been split a little differently."""

import numpy as np

from sweep.samples.keys.spec import SampleSpec
from sweep.volumes.volume import Volume

_THRESHOLD_ERROR = 0.15
"""Of the way from the threshold to the nearer phase's usual value. It is the round figure that comes nearest to the
errors of the photographs and the grey slices of benchmarks/segmentation.py against their masks."""
_CLASSIFIER_ERROR = 0.05
"""Of the rarer phase's share: about the error of strokes on those grey slices."""
_LOOKED_AT = 2**20


def segmentation_error(images: tuple[Volume, ...], spec: SampleSpec) -> float:
    """The porosity's standard error. It is 0 where labels or `match_porosity` leave nothing open."""
    if spec.match_porosity or not images:
        return 0.0
    # One rule splits all images, so their errors do not average out.
    return float(np.mean([_of_image(image, bool(spec.marks or spec.is_graded)) for image in images]))


def _of_image(image: Volume, was_split: bool) -> float:
    if not was_split:
        return 0.0
    side = round(_LOOKED_AT ** (1 / (3 - image.is_2d)))
    if image.greys is None:
        porosity = float(image.central_block(side).read().mean())
        return _CLASSIFIER_ERROR * min(porosity, 1 - porosity)
    greys = image.greys[image.central_region(side)]
    pores, solid = greys[greys > 0], greys[greys < 0]
    if not (pores.size and solid.size):
        return 0.0
    reach = _THRESHOLD_ERROR * min(np.median(pores), -np.median(solid))
    return float((abs(greys) < reach).mean() / 2)
