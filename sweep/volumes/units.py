"""Lengths and permeabilities as people and file headers spell them."""

import math
import re
import unicodedata
from numbers import Real

from sweep.errors import InputError

_SPELLINGS = {
    1e-4: "å angstrom",
    1e-3: "nm nanometer nanometre",
    1.0: "um μm μ mum micron micrometer micrometre μmeter",
    1e3: "mm millimeter millimetre",
    1e4: "cm centimeter centimetre",
    25400.0: "in inch inches",
    1e6: "m meter metre",
}
_MICROMETRES = {word: size for size, words in _SPELLINGS.items() for word in words.split()}
MILLIDARCY_PER_UM2 = 1013.25
_MILLIDARCIES = {"nd": 1e-6, "ud": 1e-3, "μd": 1e-3, "md": 1.0, "millidarcy": 1.0, "d": 1e3, "darcy": 1e3}
_LENGTH = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)")


def micrometres_per(unit: str) -> float | None:
    """The size of a unit of length, or None if the word is not one."""
    # ImageJ escapes the micro sign; NFKC makes it the Greek letter.
    word = unicodedata.normalize("NFKC", re.sub(r"(?i)\\u00b5", "µ", unit)).strip().lower()
    return _MICROMETRES.get(word) or (_MICROMETRES.get(word.removesuffix("s")) if len(word) > 3 else None)


def parse_length(value: object) -> float:
    """Micrometres from text such as "5.345 um", "5,345 µm" or "0.005 mm". A bare number is in micrometres."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f'{value!r} is not a length such as "5.345 um"')
    match = _LENGTH.fullmatch(unicodedata.normalize("NFKC", str(value)).strip())
    if not match:
        raise InputError(f'{value!r} is not a length such as "5.345 um"')
    number, unit = match.groups()
    size = micrometres_per(unit) if unit else 1.0
    if size is None:
        raise InputError(f'{value!r} is not one number and a unit (nm, um, mm, cm or m), such as "5.345 um"')
    if size < 1 and re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        raise InputError(f"the comma in {value!r} may mark decimals or thousands; use a point, or leave it out")
    length = float(f"{float(number.replace(',', '.')) * size:.15g}")
    if not 0 < length < math.inf:
        raise InputError(f"a length must be above zero and finite, not {value!r}")
    if not unit and length < 1e-3:
        raise InputError(f'a bare number is in micrometres; if {value} is in metres, write "{number} m"')
    return length


def parse_permeability(value: object) -> float:
    """µm² from text such as "62 mD", "1,2 D" or "6e-14 m2". A bare number is in millidarcy."""
    match = _LENGTH.fullmatch(unicodedata.normalize("NFKC", str(value)).strip())
    if not match:
        raise InputError(f'{value!r} is not a permeability such as "62 mD"')
    number, unit = match[1], re.sub(r"(cys|cies)$", "cy", match[2].lower())
    area = re.fullmatch(r"(.+?)\s*\^?2", unit)
    if side := area and micrometres_per(area[1]):
        size = side**2
    elif (unit or "md") in _MILLIDARCIES:
        size = _MILLIDARCIES[unit or "md"] / MILLIDARCY_PER_UM2
    else:
        raise InputError(f'{value!r} is not one number and a unit (mD, D, um2 or m2), such as "62 mD"')
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        raise InputError(f"the comma in {value!r} may mark decimals or thousands; use a point, or leave it out")
    if not 0 < (amount := float(number.replace(",", "."))) < math.inf:
        raise InputError(f"a permeability must be above zero and finite, not {value!r}")
    if not unit and amount < 1e-8:
        raise InputError(f'a bare number is in millidarcy; if {value} is in square metres, write "{number} m2"')
    return float(f"{amount * size:.12g}")
