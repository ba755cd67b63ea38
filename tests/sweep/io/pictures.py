"""A made-up photograph, and what a reader gives for a file."""

import numpy as np
from scipy.ndimage import gaussian_filter

from sweep.io.colours import CHANNELS, is_colour
from sweep.io.formats.registry import read_scan
from sweep.io.formats.scan import Request

_FIELD = gaussian_filter(np.random.default_rng(0).normal(size=(64, 80, 3)), (4, 4, 0))
PHOTOGRAPH = (128 + 40 * _FIELD / _FIELD.std()).clip(10, 245).astype("u1")
PHASES = np.digitize(PHOTOGRAPH[..., 0], [110, 150])
DRAWING = np.uint8([(0, 0, 255), (255, 200, 0), (90, 160, 60)])[PHASES]


def scan_of(path, **request):
    return read_scan(path, Request(**request))


def plain(values):
    return np.stack([values[name] for name in CHANNELS], -1) if is_colour(values.dtype) else values


def pixels_of(path, colour=True, **request):
    values = scan_of(path, colour=colour, **request).values
    return plain(values[(slice(None),) * len(values.shape)]).squeeze()
