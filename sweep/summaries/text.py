"""Numbers and tables as text. The terminal and the pages share them."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Spelling(NamedTuple):
    """Of what is no finite number."""

    missing: str
    infinite: str


IN_TERMINAL, ON_PAGE, IN_PROSE = Spelling("-", "inf"), Spelling("–", "∞"), Spelling("unknown", "infinite")


def number(value: float, digits: int = 4, step: float = 0.0, spelling: Spelling = IN_TERMINAL) -> str:
    """So many significant digits, up to six, without an exponent below a million.

    With the `step` to which it is known, it ends at the first digit that counts no more than that, even if that is 0.
    """
    if not math.isfinite(value):
        return spelling.missing if math.isnan(value) else f"{'-' if value < 0 else ''}{spelling.infinite}"
    if value and 0 < step < math.inf:
        decade = math.floor(math.log10(abs(value)))
        digits = max(1, min(decade - math.floor(math.log10(step)) + 1, digits))
        if (decimals := digits - 1 - decade) > 0 and abs(value) >= 1e-4:
            return f"{value:.{decimals}f}"
    return f"{float(f'{value:.{digits}g}'):g}"


def percent(share: float) -> str:
    """For a page."""
    return f"{share:.{1 if share < 0.0995 else 0}%}" if math.isfinite(share) else number(share, spelling=ON_PAGE)


def with_unit(heading: str, unit: str) -> str:
    return f"{heading} [{unit}]" if unit else heading


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
