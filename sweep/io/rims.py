"""The transparent rim of a picture, as screenshots have one, and the box inside it."""

import contextlib
from collections.abc import Iterable

import numpy as np

from sweep.errors import InputError

Box = tuple[slice, slice]
"""Rows and columns."""

WHOLE: Box = (slice(None), slice(None))
# The largest box covers 0.64 of a disc, and half of a square that stands on its corner.
_LEAST_SHARE = 0.4
_ONE_PIECE = 0.9
_SMALLEST_PICTURE = 0.1
"""Of its frame's area."""
_RIVALS = 0.5
"""Of the picture's area, that of captions and bars beside it. More are other pictures."""


def transparency_error() -> InputError:
    return InputError("it has transparent parts that are more than a rim, or a second channel; save it without them")


def box_of(extra: np.ndarray) -> Box | None:
    """From the (y, x, channel) values that follow the colours: an alpha, and others that must be constant."""
    if (extra[..., 1:] != extra[:1, :1, 1:]).any():
        raise transparency_error()
    if not extra.size:
        return None
    alpha = extra[..., 0]
    # A frame may be more opaque than the picture in it.
    middle = alpha[len(alpha) // 2, alpha.shape[1] // 2]
    is_usual = middle > alpha.max() / 2 and np.mean(alpha == middle) > np.mean(alpha == alpha.max())
    return box_inside(alpha == (middle if is_usual else alpha.max()))


def box_inside(opaque: np.ndarray) -> Box | None:
    """The largest opaque box around the picture's middle, or None if all of it is opaque."""
    if opaque.all():
        return None
    with contextlib.suppress(InputError):
        return _box_in_one_piece(opaque)
    return _box_in_one_piece(_unframed(opaque))


def _unframed(opaque: np.ndarray) -> np.ndarray:
    """Without any frame: what a line that is not opaque parts from the picture, or what is a ring around it."""
    from scipy import ndimage

    pieces, _ = ndimage.label(opaque)
    if not (boxes := ndimage.find_objects(pieces)):
        raise transparency_error()
    sizes = np.bincount(pieces.ravel())[1:]
    # A ring may have more pixels than the picture, but it does not fill its own box.
    is_full = sizes >= _ONE_PIECE * np.array([opaque[box].size for box in boxes])
    picture = int(np.argmax(sizes * np.where(is_full, 1, _SMALLEST_PICTURE)))
    rows, columns = boxes[picture]
    kept = np.zeros_like(opaque)
    rivals = sum(size for size, box in zip(sizes, boxes, strict=True) if not _holds(box, (rows, columns)))
    if rivals > _RIVALS * sizes[picture]:
        raise transparency_error()
    inside = opaque[rows, columns]
    kept[rows, columns][_within_lines(inside), _within_lines(inside.T)] = True
    return kept & opaque


def _holds(outer: Box, inner: Box) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))


def _within_lines(opaque: np.ndarray) -> slice:
    """The rows within any that are mostly transparent near its ends. Such a line may stop short of the corners."""
    lines, reach = np.flatnonzero(opaque.mean(axis=1) < 1 / 2), len(opaque) // 4
    return slice(lines[lines < reach].max(initial=-1) + 1, lines[lines >= len(opaque) - reach].min(initial=len(opaque)))


def _box_in_one_piece(opaque: np.ndarray) -> Box:
    from scipy import ndimage

    # With its holes filled, so that the box is refused for them and not fitted between them.
    filled = ndimage.binary_fill_holes(opaque, np.ones((3, 3)))
    if not filled.any():
        raise transparency_error()
    row, column = (round(np.average(range(filled.shape[axis]), weights=filled.sum(1 - axis))) for axis in (0, 1))
    box = _largest_box_at(filled, row, column)
    pieces, area = ndimage.label(opaque)[0], np.count_nonzero(opaque)
    is_cut_apart = np.count_nonzero(pieces == pieces[row, column]) < _ONE_PIECE * area
    if is_cut_apart or not opaque[box].all() or opaque[box].size < _LEAST_SHARE * area:
        raise transparency_error()
    return box


def _largest_box_at(mask: np.ndarray, row: int, column: int) -> Box:
    """Of those that hold the given pixel."""
    sides = (mask[:, column::-1], mask[:, column:])
    extent = np.array([np.logical_and.accumulate(side, axis=1).sum(axis=1) for side in sides])
    above, below = np.minimum.accumulate(extent[:, row::-1], axis=1), np.minimum.accumulate(extent[:, row:], axis=1)
    largest, box = 0, (slice(0, 0), slice(0, 0))
    for up in range(above.shape[1]):
        left, right = np.minimum(above[:, up, None], below)
        areas = (left + right - 1) * (up + 1 + np.arange(len(left)))
        if areas[down := int(areas.argmax())] > largest:
            columns = slice(column + 1 - int(left[down]), column + int(right[down]))
            largest, box = areas[down], (slice(row - up, row + down + 1), columns)
    return box


def shared(boxes: Iterable[Box | None]) -> Box | None:
    """What the slices of a stack have in common."""
    if not (found := [box for box in boxes if box]):
        return None
    rows, columns = (
        slice(max(cut.start for cut in cuts), min(cut.stop for cut in cuts)) for cuts in zip(*found, strict=True)
    )
    if rows.start >= rows.stop or columns.start >= columns.stop:
        raise InputError("no part of it is opaque in every slice")
    return rows, columns


def largest_box(mask: np.ndarray) -> Box:
    """That is all True. Row by row, each column keeps the tallest box that ends there, as wide as it can be."""
    width = mask.shape[1]
    columns, largest, box = np.arange(width), 0, (slice(0, 0), slice(0, 0))
    heights, lefts, rights = np.zeros(width, int), np.zeros(width, int), np.full(width, width)
    for stop, row in enumerate(mask, start=1):
        heights = np.where(row, heights + 1, 0)
        lefts = np.where(row, np.maximum(lefts, np.maximum.accumulate(np.where(row, 0, columns + 1))), 0)
        ends = np.minimum.accumulate(np.where(row, width, columns)[::-1])[::-1]
        rights = np.where(row, np.minimum(rights, ends), width)
        areas = heights * (rights - lefts)
        if areas[best := areas.argmax()] > largest:
            largest = areas[best]
            box = slice(stop - int(heights[best]), stop), slice(int(lefts[best]), int(rights[best]))
    return box
