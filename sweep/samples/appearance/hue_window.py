"""Blue by its hue and saturation, which is how release 0.2 finds dye. It holds only under a white lamp."""

import numpy as np

from sweep.io.colours import bytes_of
from sweep.samples.appearance.otsu import otsu

_FAINTEST_DYE, _PLAIN_DYE = 10.0, 25.0
_ONE_SHADE = 0.9
_DARK = 64


def blueness(colours: np.ndarray) -> np.ndarray:
    """The saturation in percent where the hue lies between turquoise and blue (165° to 255°), and 0 elsewhere."""
    red, green, blue = np.moveaxis(bytes_of(colours).astype(np.int16), -1, 0)
    excess = blue - red
    dyed = (excess > 0) & (4 * excess >= 3 * (green - red)) & (4 * (red - green) <= blue - green)
    # In a nearly black pixel, the saturation is mostly noise.
    return np.where(dyed, 100 * excess // np.maximum(np.maximum(blue, green), _DARK), 0).astype(np.uint8)


def least_blueness(saturations: np.ndarray) -> float:
    """Otsu's threshold, but no lower than a tint. If the dye comes in many shades, all that is plainly blue counts."""
    split = otsu(saturations)
    found = max(split.threshold, _FAINTEST_DYE)
    return found if split.separation > _ONE_SHADE else min(found, _PLAIN_DYE)
