"""The order of slices by the numbers in their names, which may count them or give their positions."""

import itertools
import re
import string
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.io.spacing import Distance
from sweep.volumes.units import micrometres_per
from sweep.volumes.wording import first_few

MOST_CHANNELS = 7
"""Of a composite in ImageJ. More planes than this are likelier to be slices, whatever they are called."""
_NUMBER = re.compile(
    r"(?P<sign>[-−+]*)(?P<whole>\d+)(?:[.,pd](?P<fraction>\d+))?(?:[ _]?(?P<unit>[nuµμm]m|microns?)(?![a-z]))?"
)
_JITTER = 0.05
"""By this share of a step, the positions that a stage reports may differ beyond their rounding."""


class Numbered(NamedTuple):
    files: list[Path]
    step: float
    """From one number to the next. It is 1 where they state a `distance`."""
    counted: str
    """What the number counts, by the word before it: "channels", "times" or "slices"."""
    distance: Distance | None


class _Reading(NamedTuple):
    """One way to take one of the numbers in each name."""

    values: np.ndarray
    rounding: float = 0
    """The last place of positions. Counts have none."""
    unit: str = ""

    def step(self) -> float:
        return float(f"{np.ptp(self.values) / (len(self.values) - 1):.9g}")

    def first_gap(self) -> int | None:
        """How many slices lie before it."""
        steps = np.diff(np.sort(self.values))
        slack = min(1.001 * self.rounding + _JITTER * steps.min(), 0.501 * steps.min()) if self.rounding else 0
        wide = np.flatnonzero(steps > steps.min() + slack)
        return int(wide[0]) + 1 if wide.size else None

    def distance(self) -> Distance:
        return Distance(self.step(), self.rounding / (len(self.values) - 1))


def without_numbers(name: str) -> str:
    return _NUMBER.sub("#", name)


def pattern_of(names: list[str]) -> str:
    """A glob for one series."""
    start, end = _shared_start(names), _shared_start([name[::-1] for name in names])[::-1]
    return f"{start}*{end}" if len(names) > 1 else names[0]


def _shared_start(names: list[str]) -> str:
    shared = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared).rstrip(string.digits)


def _signs(found: Sequence[re.Match[str]]) -> np.ndarray:
    """A hyphen that every name has only parts the number from a word, unless something else does so already."""
    hyphens = np.array([len(match["sign"].replace("+", "")) for match in found])
    if np.ptp(hyphens):
        return np.where(hyphens > hyphens.min(), -1, 1)
    is_parted = hyphens[0] > 1 or not found[0].string[: found[0].start()][-1:].isalnum()
    has_zero = any(not int(match["whole"] + (match["fraction"] or "")) for match in found)
    return np.full(len(found), -1 if hyphens[0] and is_parted and not has_zero else 1)


def _readings(found: Sequence[re.Match[str]]) -> Iterator[_Reading]:
    """The likeliest first. A point may also part two numbers, as in `core2.001.png`."""
    signs, fractions = _signs(found), [match["fraction"] or "" for match in found]
    wholes = signs * np.array([int(match["whole"]) for match in found], object)
    decimals = signs * np.array([float(f"{match['whole']}.{match['fraction'] or 0}") for match in found])
    places = np.array([10.0 ** -len(fraction) for fraction in fractions])
    if all(match["unit"] or not value for match, value in zip(found, decimals, strict=True)) and decimals.any():
        sizes = np.array([micrometres_per(match["unit"] or "m") for match in found], float)
        yield _Reading(decimals * sizes, (places * sizes).min(), " um")
        return
    if all(fractions) and len(set(wholes)) == 1 and signs.min() > 0:
        yield _Reading(np.array([int(fraction) for fraction in fractions], object))
    if len(set(fractions)) > 1:
        yield _Reading(decimals, places.min())
    yield _Reading(wholes)


def _counted(first: re.Match[str], count: int) -> str:
    """Microscopes export channels as `_ch01` or `C1-`, and times as `_t001`."""
    word = "" if first["unit"] or first["fraction"] else re.findall(r"([a-z]*)[ _]?$", first.string[: first.start()])[0]
    if word in ("c", "ch", "channel") and count <= MOST_CHANNELS:
        return "channels"
    return "times" if word in ("t", "time") else "slices"


def _gap(reading: _Reading, files: list[Path]) -> InputError:
    order, count = np.argsort(reading.values), reading.first_gap() or 0
    missing = reading.values[order[count - 1]] + np.diff(reading.values[order]).min()
    which = f"the slice at {missing:g}{reading.unit}" if reading.rounding else f"slice {missing}"
    last, following = (files[index].name for index in order[count - 1 : count + 1])
    return InputError(f"there is a gap in the numbering: {which} is missing between {last} and {following}")


def in_order(files: list[Path]) -> Numbered:
    """By the first number that differs in every name. Any that has a unit of length states how far apart they lie."""
    fields = [
        (found[0], distinct)
        for found in zip(*(_NUMBER.finditer(path.name.lower()) for path in files), strict=True)
        if (distinct := [reading for reading in _readings(found) if len(set(reading.values)) == len(files)])
    ]
    if not fields:
        raise InputError(f"no number in the names puts the slices in order: {first_few(path.name for path in files)}")
    first, readings = fields[0]
    if not (even := [reading for reading in readings if reading.first_gap() is None]):
        raise _gap(readings[0], files)
    order = np.argsort(even[0].values)
    positions = [
        each for _, (each, *_) in fields if each.unit and abs(np.sign(np.diff(each.values[order])).mean()) == 1
    ]
    step, distance = (1, positions[0].distance()) if positions else (even[0].step(), None)
    return Numbered([files[index] for index in order], step, _counted(first, len(files)), distance)
