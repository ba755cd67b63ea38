"""Depths in a well. One that comes without a unit keeps none."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

from sweep.errors import InputError

_METRES = {"m": 1.0, "ft": 0.3048}
_UNIT = re.compile(
    r"(?:(?P<m>m|met(?:er|re)s?)|(?P<ft>ft|feet|foot|['′’])|(?P<cm>cm))\.?"
    r"(?:[\s_-]?(?:md|tvd|r?kb|b?rt|df|ss|msl|bsl|bsf|bg[ls]?|below [\w ]+))*"
)
"""With the datum that may follow it, as in "mMD RKB"."""
_NUMBER = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_DEPTH = re.compile(rf"([+-]?{_NUMBER})(?:\s*(?:[-–—]|to)\s*({_NUMBER}))?\s*(.*)")


def depth_unit(words: str) -> str | None:
    """As "m", "ft" or "cm"; None if the words are none of them."""
    match = _UNIT.fullmatch(words.strip().lower())
    return match.lastgroup if match else None


def parse_depth(value: Any) -> str:
    """As "2104.5 m", "6904 ft" or "2104.5". An interval gives its middle."""
    match = _DEPTH.fullmatch(unicodedata.normalize("NFKC", str(value)).replace("−", "-").strip().lower())
    if not match or (unit := depth_unit(match[3]) if match[3] else "") is None:
        raise InputError(f'expected a depth in m or ft, such as "2104.5 m", not {value!r}')
    numbers = match[1], match[2] or match[1]
    if any(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", number) for number in numbers):
        raise InputError(f"{value!r} is ambiguous, as its comma may mark decimals or thousands; write it without one")
    top, base = (float(number.replace(",", ".")) for number in numbers)
    if not -math.inf < top <= base < math.inf:
        raise InputError(f"expected one depth, or an interval from its top to its base, not {value!r}")
    middle = (top + base) / 2
    return f"{middle / 100:.12g} m" if unit == "cm" else f"{middle:.12g} {unit}".strip()


def unit_of(depth: str) -> str:
    """Of what `parse_depth` gives."""
    return depth.partition(" ")[2]


def in_one_unit(depths: Sequence[str | None]) -> tuple[list[float], str]:
    """That which most have. NaN stands for None, and for a bare number among depths that have a unit."""
    units = Counter(unit_of(depth) for depth in depths if depth and unit_of(depth))
    common = max(units, key=units.__getitem__, default="")

    def converted(depth: str) -> float:
        number, own = float(depth.partition(" ")[0]), unit_of(depth)
        return number if own == common else round(number * _METRES.get(own, math.nan) / _METRES[common], 6)

    return [converted(depth) if depth else math.nan for depth in depths], common
