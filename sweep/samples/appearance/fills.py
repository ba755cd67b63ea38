"""Pure black or white that was never imaged: the corners of a turned picture, a masked patch, or lettering.

Pores that are clipped to black are as pure. But they are many and irregular, and their walls are blurred.
"""

import numpy as np
import scipy  # Its parts load when they are first used.
from scipy import ndimage
from skimage import measure

from sweep.samples.appearance.otsu import otsu

FEWEST_GREYS = 12
"""With fewer, they are labels."""
_FEWEST_PIXELS = 16
_RINGING = 0.06
"""Of the range of greys: how far lossy compression takes a fill from its value."""
_RECTANGLE_SIDE, _RECTANGLE_AREA, _FULL = 4, 200, 0.98
_MOST_OF_IT = 0.9
_FEW_PIECES, _LETTERING = 8, 0.02
_TWO_CLASSES = 0.72
"""The share of the variance that a threshold explains; of one normal peak, it is 0.64."""
_AROUND = np.ones((3, 3), bool)


def fill_in(plane: np.ndarray, lossy: bool = False, by_shape_alone: bool = False) -> np.ndarray:
    """Which pixels of a grey picture are fill."""
    fill = np.zeros(plane.shape, bool)
    if min(plane.shape) < _FEWEST_PIXELS or not np.isfinite(plane).all():
        return fill
    low, high = float(plane.min()), float(plane.max())
    slack = _RINGING * (high - low) if lossy else 0.0
    for value, is_black in ((low, True), (high, False)):
        # Where it is most of the picture, it is the pores of a felt or a foam, or a solid without noise.
        if not _FEWEST_PIXELS <= np.count_nonzero(pure := plane == value) < plane.size / 2:
            continue
        if lossy:
            pure = ndimage.binary_propagation(pure, mask=(plane >= value - slack) & (plane <= value + slack))
        rest = plane[~pure]
        if len(np.unique(rest[:: 1 + rest.size // 2**12])) < FEWEST_GREYS:
            continue
        # Noise that reaches the end of the range touches a fill in single pixels.
        pieces, _ = ndimage.label(ndimage.binary_opening(pure, _AROUND[1:, 1:]))
        fill |= _rectangles(pieces) | _surround(pure)
        # A dense mineral is as white, and may have as sharp an edge.
        if is_black and not by_shape_alone and _is_drawn(plane, black := _with_neighbours(pure & ~fill), pure):
            fill |= black
    return fill


def _with_neighbours(pure: np.ndarray) -> np.ndarray:
    return pure & (ndimage.convolve(pure.view(np.uint8), _AROUND.view(np.uint8), mode="constant") > 2)


def _rectangles(pieces: np.ndarray) -> np.ndarray:
    """With whatever is written in them."""
    found, sizes = np.zeros(pieces.shape, bool), np.bincount(pieces.ravel())
    for label, box in enumerate(ndimage.find_objects(pieces), start=1):
        if sizes[label] >= _RECTANGLE_AREA / 2 and (piece := pieces[box] == label).size >= _RECTANGLE_AREA:
            # Pixels of the rock that are as pure may cling to its sides.
            filled = ndimage.binary_fill_holes(piece)
            rows, columns = (np.flatnonzero(filled.mean(axis) > 1 / 2) for axis in (1, 0))
            if min(len(rows), len(columns)) < _RECTANGLE_SIDE:
                continue
            inner = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
            sides = np.concatenate([piece[inner][[0, -1]].ravel(), piece[inner][:, [0, -1]].ravel()])
            is_all = piece[inner].sum() >= max(_MOST_OF_IT * sizes[label], piece[inner].size / 2)
            if is_all and sides.mean() >= _FULL and piece[inner].size >= _RECTANGLE_AREA:
                found[box][inner] = True
    return found


def _surround(pure: np.ndarray) -> np.ndarray:
    """What lies beyond long, straight or convex edges. Pores at the rim lie mostly within the hull of the rest."""
    none = np.zeros(pure.shape, bool)
    rim = np.concatenate([pure[0], pure[-1], pure[:, 0], pure[:, -1]])
    rows = np.flatnonzero(~pure.all(axis=1))
    if rim.sum() < min(pure.shape) / 2 or len(rows) < _FEWEST_PIXELS:
        return none
    ends = pure[rows].argmin(axis=1), pure.shape[1] - 1 - pure[rows, ::-1].argmin(axis=1)
    points = np.concatenate([np.column_stack([rows, end]) for end in ends])
    corners = points[scipy.spatial.ConvexHull(points, qhull_options="QJ").vertices]
    beyond = pure & ~measure.grid_points_in_poly(pure.shape, corners)
    reached = np.concatenate([beyond[0], beyond[-1], beyond[:, 0], beyond[:, -1]]).sum()
    if reached < min(pure.shape) / 2:
        return none
    joined = ndimage.binary_propagation(beyond, mask=pure)
    # Clipped pores may open into it, but leave nothing beyond the hull except at a corner.
    is_all_round = reached > len(rim) / 2 and pure[~beyond].mean() < 1 / 2
    return beyond if is_all_round or beyond.sum() >= _MOST_OF_IT * joined.sum() else none


def _is_drawn(plane: np.ndarray, black: np.ndarray, pure: np.ndarray) -> bool:
    """Whether it lies over pores and grains of other greys, with no blur at its edge."""
    if black.sum() < _FEWEST_PIXELS:
        return False
    if black.mean() > _LETTERING and ndimage.label(black, _AROUND)[1] > _FEW_PIECES:
        return False
    beside = plane[ndimage.binary_dilation(black) & ~pure]
    rest = plane[~ndimage.binary_dilation(pure, _AROUND, 2)]
    rest = rest[:: 1 + rest.size // 2**16]
    if not rest.size or (split := otsu(rest)).separation < _TWO_CLASSES:
        return False
    # Beside a clipped pore lie the darkest greys of all that are not black.
    darkest = np.quantile(rest[rest < split.threshold], 0.1)
    return bool(np.mean(beside < darkest) < 1 / 4 and darkest - plane.min() > (split.threshold - darkest) / 4)
