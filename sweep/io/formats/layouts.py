"""How a run of values is most likely laid out: rows and planes are where values repeat, as they do in any image."""

import itertools
import math

import numpy as np

from sweep.io.file_names import shape_in_name
from sweep.volumes.wording import setting

_RUNS, _RUN = 16, 2048
_SHORTEST_SIDE, _LONGEST_SIDE = 8, 2**15
DIP = 0.7
_MOST_OBLONG = 4
_TYPES = {1: ("uint8",), 2: ("uint16", "int16"), 4: ("float32", "uint32", "int32"), 8: ("float64", "int64")}


def _sides(count: int) -> list[int]:
    small = [number for number in range(1, min(math.isqrt(max(count, 0)), _LONGEST_SIDE) + 1) if count % number == 0]
    return [side for side in sorted({*small, *(count // number for number in small)}) if 1 < side <= _LONGEST_SIDE]


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Floats that can be subtracted, whatever the bytes were."""
    with np.errstate(all="ignore"):
        numbers = values.astype(float)
        return np.nan_to_num(numbers).clip(-1e30, 1e30) if values.dtype.kind == "f" else numbers


def _pairs(values: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Some values, and those `lag` further on. Only a few short runs of a large file are read."""
    length = min(_RUN, len(values) - lag)
    places = (np.linspace(0, len(values) - lag - length, _RUNS).astype(int)[:, None] + np.arange(length)).ravel()
    return as_numbers(values[places]), as_numbers(values[places + lag])


def _roughness(values: np.ndarray, lag: int) -> float:
    return float(abs(np.subtract(*_pairs(values, lag))).mean()) if lag < len(values) else 0


def _period(values: np.ndarray, unit: int) -> int | None:
    """The fewest units, dividing their count, after which values are clearly more alike than half way there."""
    count = len(values) // unit
    rough = {side: _roughness(values, side * unit) for side in _sides(count) if _SHORTEST_SIDE <= side < count}
    dips = [
        side
        for side, level in rough.items()
        if level < DIP * min(_roughness(values, side * share // 6 * unit) for share in (2, 3, 4))
        and all(level <= 1.05 * _roughness(values, (side + step) * unit) for step in (-1, 1))
    ]
    return min((side for side in dips if side < 1.5 * dips[0]), key=rough.__getitem__, default=None)


def shape_from_values(values: np.ndarray) -> tuple[int, int, int] | None:
    if not (width := _period(values, 1)):
        return None
    if height := _period(values, width):
        return len(values) // (height * width), height, width
    return (1, len(values) // width, width) if len(values) <= _MOST_OBLONG * width**2 else None


def offer_shapes(values: np.ndarray, given: tuple[int, ...] | None, name: str) -> str:
    """The shape that the values show or, if they show none, the likeliest that fit their number."""
    count, named = len(values), shape_in_name(name)
    found, named = shape_from_values(values) if count else None, named if named and math.prod(named) == count else None
    # A few planes show no period, so they pass for one tall image.
    if found and not (named and found[0] == 1 and named[2] == found[2]):
        return f"{setting('shape', found)}, by the pattern of its values"
    if named:
        return f"{setting('shape', named)}, if its name gives x first"
    shapes = [
        (count // (height * width), height, width)
        for height, width in itertools.product(_sides(count), repeat=2)
        if count % (height * width) == 0 and (height <= width or (given and (height, width) == given[1:]))
    ]

    def unlikeliness(shape: tuple[int, int, int]) -> tuple[bool, bool, bool, float]:
        ratio = max(shape) / min(length for length in shape if length > 1)
        square = shape[1] == shape[2] and ratio <= 8
        return len(set(shape)) > 1, not (given and shape[1:] == given[1:]), not square, ratio * (1 + (shape[0] == 1))

    offers = ", ".join(setting("shape", shape) for shape in sorted(shapes, key=unlikeliness)[:4])
    return f"{offers} (by size alone, so check with `sweep show`)" if offers else "none"


def bytes_per_value(content: np.ndarray) -> int:
    """The bytes of a wider number are more like those one number on than like their neighbours."""
    best = 1
    for size in (2, 4, 8):
        if len(content) % size == 0 and _roughness(content, size) < DIP * _roughness(content, best):
            best = size
    return best if len(content) > 64 else 1


def likeliest_type(content: np.ndarray, itemsize: int) -> tuple[str, np.ndarray]:
    """The type of that size in which these bytes make the smoothest image, by its name, and the values in it."""
    best = math.inf, _TYPES[itemsize][0], content.view(_TYPES[itemsize][0])
    for order, name in itertools.product("<>" if itemsize > 1 else "<", _TYPES[itemsize]):
        values = content.view(order + np.dtype(name).str[1:])
        first, second = _pairs(values, 1)
        sizes = abs(first[first != 0])
        if values.dtype.kind == "f":
            # Integers, and floats in the wrong byte order, read as floats of absurd sizes.
            if sizes.size and 1e-20 < sizes.min() <= sizes.max() < 1e20:
                return name + "be" * (order == ">"), values
            continue
        roughness = abs(first - second).mean() / (abs(first - np.median(first)).mean() or 1)
        # Labels are equally smooth in any type. Then small numbers are likelier than large ones.
        score = roughness * (1 + 0.01 * math.log2(2 + sizes.max(initial=0)))
        if score < 0.99 * best[0]:
            best = score, name + "be" * (order == ">"), values
    return best[1:]


def is_header(content: np.ndarray, spare: int) -> bool:
    """Whether the spare bytes are plainly at the start, and none at the end."""
    head, body = content[:spare], content[spare + (len(content) - spare) // 4 :][: 2**20][:-8]
    usual = np.unique(body)
    if np.isin(head, [9, 10, 13, *range(32, 127)]).all() and spare > 8:
        return bool(head[-1] == 10 and content[-1] != 10)
    if len(usual) > 64:
        return bool(np.mean(head == 0) > 0.5 > np.mean(content[-spare:] == 0) + 0.25 and content[-1] != 10)
    foreign = not np.isin(head, usual).all() or (spare >= 64 and not head.any() and content[-spare:].any())
    return bool(foreign and np.isin(content[-min(spare, 8) :], usual).all())
