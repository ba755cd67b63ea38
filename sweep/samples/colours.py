"""Pore by colour: the labels of a drawn picture, and the dyed epoxy of a thin section."""

import numpy as np

from sweep.io.colours import bytes_of
from sweep.samples.otsu import otsu

_FAINTEST_DYE, _PLAIN_DYE = 10.0, 25.0
_ONE_SHADE = 0.9
_DARK = 64
_DISTINCT = 96
_RAREST_LABEL = 0.002


def code_of(colour: str) -> int:
    return int(colour.removeprefix("#"), 16)


def name_of(code: float) -> str:
    return f"#{int(code):06x}"


def codes_of(colours: np.ndarray) -> np.ndarray:
    """Each colour as the number 0xRRGGBB."""
    return bytes_of(colours) @ np.array([2**16, 2**8, 1], np.uint32)


def _channels(codes: np.ndarray) -> np.ndarray:
    return (np.asarray(codes)[..., None] >> np.array([16, 8, 0], np.uint32) & 255).astype(np.int32)


def blueness(colours: np.ndarray) -> np.ndarray:
    """The saturation in percent where the hue lies between turquoise and blue (165° to 255°), and 0 elsewhere."""
    red, green, blue = np.moveaxis(bytes_of(colours).astype(np.int16), -1, 0)
    excess = blue - red
    dyed = (excess > 0) & (4 * excess >= 3 * (green - red)) & (4 * (red - green) <= blue - green)
    # In a nearly black pixel, the saturation is mostly noise.
    return np.where(dyed, 100 * excess // np.maximum(np.maximum(blue, green), _DARK), 0).astype(np.uint8)


def dye_threshold(saturations: np.ndarray) -> float:
    """Otsu's, but no lower than a tint. If the dye comes in many shades, all that is plainly blue counts."""
    split = otsu(saturations)
    found = max(split.threshold, _FAINTEST_DYE)
    return found if split.separation > _ONE_SHADE else min(found, _PLAIN_DYE)


def main_colours(codes: np.ndarray) -> list[int]:
    """The labels of a picture that lossy compression has blurred: common colours far from any commoner one."""
    found, counts = np.unique(codes, return_counts=True)
    _, cells = np.unique(found & 0xE0E0E0, return_inverse=True)
    totals = np.bincount(cells, counts)
    labels: list[int] = []
    for cell in np.argsort(-totals)[: np.count_nonzero(totals >= _RAREST_LABEL * codes.size)]:
        code = int(found[np.argmax(counts * (cells == cell))])
        if not _is_blend(code, labels):
            labels.append(code)
    return labels


def _is_blend(code: int, labels: list[int]) -> bool:
    """Whether a colour lies near one label, or near the line between two."""
    point, ends = _channels(np.array(code)), _channels(np.array(labels, int))
    for start in ends:
        lines = ends - start
        along = (lines @ (point - start) / (lines**2).sum(axis=1).clip(1)).clip(0, 1)
        if np.linalg.norm(start + along[:, None] * lines - point, axis=1).min() < _DISTINCT:
            return True
    return False


def nearest_of(labels: tuple[int, ...], codes: np.ndarray) -> np.ndarray:
    channels, nearest, least = _channels(codes), np.empty_like(codes), np.full(codes.shape, 2**30, np.int32)
    for label in labels:
        distance = ((channels - _channels(np.array(label))) ** 2).sum(axis=-1, dtype=np.int32)
        nearest[distance < least] = label
        np.minimum(least, distance, out=least)
    return nearest
