"""What the user has chosen in the page, and the sample keys that say the same."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from sweep.by_eye.painting import Stroke
from sweep.errors import InputError
from sweep.volumes.phases import MOST_PHASES, check_name

Way = Literal["greys", "dye", "strokes", "labels"]
"""With "labels" the image is segmented already, by the keys that were given."""
Crop = tuple[tuple[int, int | None], ...]

_KEYS_OF_THE_WAY = ("pore", "phases", "threshold", "dye_depth", "segmentation", "marks")
_WORDS_FOR_PORE = re.compile(r"(pore|void)(s|[ _-]?space)?|porosity", re.IGNORECASE)


def phase_names(typed: Iterable[str]) -> tuple[str, ...]:
    """Capitals make no other phase, and the pores get the one name by which a study knows them."""
    spellings: dict[str, str] = {}
    names = (name.strip() for name in typed)
    return tuple(
        "pore" if _WORDS_FOR_PORE.fullmatch(name) else spellings.setdefault(name.casefold(), name) for name in names
    )


@dataclass(frozen=True)
class Choices:
    way: Way
    given: dict[str, Any]
    """The keys that the page does not set."""
    thresholds: tuple[float, ...] = ()
    """The user's own. As many more are guessed as `classes` needs."""
    classes: int = 2
    dye: str = "blue"
    dye_level: float | None = None
    strokes: tuple[Stroke, ...] = ()
    """The examples from which the way "strokes" learns."""
    corrections: tuple[Stroke, ...] = ()
    """The strokes that overrule thresholds or a dye."""
    names: tuple[str, ...] = ("pore", *["solid"] * (MOST_PHASES - 1))
    """Of each class of grey, or of each mark from 1, as they were typed."""
    median: int | None = None
    flatten: bool = False
    crop: Crop | None = None
    is_exact: bool = False
    """Whether the study must keep just `crop`, or all of the image, and not look for the rock itself."""
    voxel_size: float | None = None
    edges: int = 1
    """How often `voxel_size` is written: a file that leaves an edge in doubt needs it for each."""

    @property
    def crop_key(self) -> list[str] | str | None:
        ranges = [":".join("" if end is None else str(end) for end in ends) for ends in self.crop or ()]
        return ([*ranges, "only"] if ranges else "none") if self.is_exact else ranges or None

    def named(self, classes: Iterable[int], first: int) -> dict[int, str]:
        """`first` is the class that has the first name."""
        names = phase_names(self.names)
        return {each: names[min(each - first, len(names) - 1)] for each in classes}

    def keys(self, marks: list[int]) -> dict[str, Any]:
        """All but `path` and the file of the `marks`, which are those that have been painted."""
        keys = self.given | {"crop": self.crop_key}
        keys["voxel_size"] = self.voxel_size and " x ".join([f"{self.voxel_size:.6g}"] * self.edges) + " um"
        if self.way != "labels":
            keys = {key: value for key, value in keys.items() if key not in _KEYS_OF_THE_WAY}
        # A way has just the settings that the page shows with it. Left unsaid, `flatten` would be chosen unseen.
        keys["median"] = None if self.way == "strokes" else self.median
        keys["flatten"] = self.flatten if self.way in ("greys", "strokes") else None
        if self.way == "greys":
            phases = _by_phase(self.named(range(len(self.thresholds) + 1), 0))
            if len(set(self.thresholds)) < len(self.thresholds):
                raise InputError("two thresholds are the same; move one, or choose fewer classes")
            is_plain = len(self.thresholds) == 1 and phases["pore"] == [0]
            keys["threshold"] = self.thresholds[0] if is_plain else sorted(self.thresholds)
            keys |= {"phases": phases} if len(phases) > 2 else {} if is_plain else {"pore": phases["pore"]}
        elif self.way == "dye":
            keys |= {"pore": self.dye, "dye_depth": self.dye_level}
        elif self.way == "strokes" and len(marks) > 1 and 1 in marks:
            phases = _by_phase(self.named(marks, 1))
            keys |= {"phases": phases} if len(phases) > 2 or phases["pore"] != [1] else {}
        return {key: value for key, value in keys.items() if value is not None}


def _by_phase(names: dict[int, str]) -> dict[str, list[int]]:
    phases: dict[str, list[int]] = {}
    for each, name in names.items():
        phases.setdefault(check_name(name), []).append(each)
    if len(phases) < 2 or "pore" not in phases:
        raise InputError('call one class "pore", and another something else')
    return phases
