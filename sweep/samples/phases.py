"""Telling pore from solid, and refusing to guess which is which."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.volumes.limits import check_memory
from sweep.volumes.view import View
from sweep.volumes.volume import Voxels
from sweep.volumes.wording import first_few, reading, setting

_MOST_LABELS = 64


@dataclass(frozen=True)
class PoreRule:
    """Pore is one of `labels`, or below `threshold`, or, with neither, True."""

    labels: tuple[int | float, ...] | None = None
    threshold: float | None = None

    def apply(self, values: np.ndarray) -> Voxels:
        if values.dtype.kind == "b":
            # Other programs store True as any byte but zero.
            values = values.view(np.uint8) != 0
        elif values.dtype.kind == "f" and np.isnan(values).any():
            raise InputError("it holds NaN or missing values, which are neither pore nor solid; crop or replace them")
        if self.threshold is not None:
            return values < self.threshold
        if self.labels is None:
            return values
        pore = values == self.labels[0]
        for label in self.labels[1:]:
            pore |= values == label
        return pore

    def check(self, view: View, remark: str = "") -> None:
        """Refuse values that this rule cannot split. It reads only until every label has been seen."""
        if view.dtype.kind not in "biuf":
            raise InputError(f"its values are of the type {view.dtype}, not booleans or real numbers")
        if self.threshold is not None or (view.dtype.kind == "b" and set(self.labels or ()) <= {0, 1}):
            return
        if self.labels is None:
            found, advice = _census(view)
            raise InputError(f"which phase is pore? It holds {found}{remark and f'; {remark}'}. Add {advice}")
        missing = list(self.labels)
        for values in _values(view):
            missing = [label for label in missing if not (values == label).any()]
            if not missing:
                return
        raise InputError(
            f"{setting('pore')} names {first_few(missing)}, which does not occur: it holds {_census(view)[0]}"
        )


def _values(view: View) -> Iterator[np.ndarray]:
    return (view.part(region).read() for region in view.regions())


def _census(view: View) -> tuple[str, str]:
    """The values with their shares, and the setting that would split them."""
    counts: Counter[Any] = Counter()
    lowest, highest = np.inf, -np.inf
    for values in _values(view):
        values = values[~np.isnan(values)] if values.dtype.kind == "f" else values
        if values.size:
            lowest, highest = min(lowest, float(values.min())), max(highest, float(values.max()))
        if len(counts) <= _MOST_LABELS:
            # Counting the usual few labels is far quicker than sorting.
            for label in np.unique(values.ravel()[::1009])[:4]:
                rest = values[values != label]
                counts[label] += values.size - rest.size
                values = rest
            found, times = np.unique(values, return_counts=True)
            counts.update(dict(zip(found[: _MOST_LABELS + 1], times.tolist(), strict=False)))
    if len(counts) > _MOST_LABELS:
        example = setting("threshold", _number(f"{(lowest + highest) / 2:.3g}"))
        return f"grey values from {lowest:g} to {highest:g}", f"a threshold below which is pore, such as {example}"
    total = math.prod(view.shape)
    # str() keeps a float32's own digits, which compare equal to it again.
    labels = {value: _number(str(value + 0)) for value in sorted(counts)}
    shares = [f"{label} ({100 * counts[value] / total:.1f} %)" for value, label in labels.items()]
    if counts.total() < total:
        shares.append(f"NaN ({100 * (1 - counts.total() / total):.1f} %)")
    choices = " or ".join(setting("pore", label) for label in list(labels.values())[:3]) or setting("pore")
    several = f" (a list is allowed), or {setting('threshold')}" if len(labels) > 2 else ""
    return f"the values {first_few(shares, 16)}", choices + several


def _number(text: str) -> int | float:
    return int(float(text)) if float(text).is_integer() else float(text)


@dataclass(frozen=True)
class Phases:
    """The pore space of a stored array, read on demand."""

    view: View
    rule: PoreRule
    name: str
    keep_alive: object = None
    """What must outlive the reads: the folder that an archive was unpacked to."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.view.shape

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.view.chunks

    def __getitem__(self, region: Any) -> Voxels:
        keys = [*region] if isinstance(region, tuple) else [] if region is ... else [region]
        keys += [slice(None)] * (3 - len(keys))
        cuts = [key if isinstance(key, slice) else slice(key, key + 1 or None) for key in keys]
        shape = [len(range(length)[cut]) for length, cut in zip(self.shape, cuts, strict=True)]
        part = self.view.part(cuts)
        with reading(self.name):
            check_memory(math.prod(shape))
            voxels = np.empty(shape, np.bool_)
            for block in part.regions() if voxels.size else ():
                voxels[block] = self.rule.apply(part.part(block).read())
        return voxels[tuple(slice(None) if isinstance(key, slice) else 0 for key in keys)]
