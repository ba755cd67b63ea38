"""Telling pore from solid by a rule, as the voxels are read."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.errors import InputError
from sweep.samples.appearance.excerpts import as_floats
from sweep.volumes.limits import check_memory
from sweep.volumes.view import View
from sweep.volumes.volume import Voxels
from sweep.volumes.wording import reading, setting


@dataclass(frozen=True)
class PoreRule:
    """Pore is one of `labels` or, with none, True. With `thresholds`, the labels number the classes between them."""

    labels: tuple[int | float, ...] | None = None
    thresholds: tuple[float, ...] = ()
    """Rising. A value at a threshold belongs to the class above it."""

    @classmethod
    def below(cls, threshold: float) -> "PoreRule":
        return cls((0,), (threshold,))

    @classmethod
    def from_level(cls, threshold: float) -> "PoreRule":
        return cls((1,), (threshold,))

    def classes(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "b":
            # Other programs store True as any byte but zero.
            values = values.view(np.uint8) != 0
        elif values.dtype.kind == "f" and np.isnan(values).any():
            raise InputError(
                "it holds NaN or missing values, which are neither pore nor solid; crop or replace them. If they "
                f"surround a plug, add {setting('crop', 'inscribed')}"
            )
        if not self.thresholds:
            return values
        classes = (values >= self.thresholds[0]).view(np.uint8)
        for threshold in self.thresholds[1:]:
            classes += values >= threshold
        return classes

    @property
    def wall(self) -> tuple[float, int] | None:
        """The one threshold that parts pore from solid, if one does, and the sign of the pores' side of it."""
        is_pore = [each in (self.labels or ()) for each in range(len(self.thresholds) + 1)]
        walls = [at for at in range(len(self.thresholds)) if is_pore[at] != is_pore[at + 1]]
        return (self.thresholds[walls[0]], -1 if is_pore[0] else 1) if len(walls) == 1 else None

    def apply(self, values: np.ndarray) -> Voxels:
        classes = self.classes(values)
        if self.labels is None:
            return classes
        pore = classes == self.labels[0]
        for label in self.labels[1:]:
            pore |= classes == label
        return pore


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """MATLAB's and NIfTI's order is turned a plane at a time, which stays in the processor's cache."""
    if abs(source.strides[2]) <= abs(source.strides[0]) or len(source) == 1:
        target[:] = source
        return
    for row in range(source.shape[1]):
        target[:, row] = source[:, row].copy("K")


@dataclass(frozen=True)
class Phases:
    """The pore space of a stored array, read on demand; without a rule, its values, which number the phases."""

    view: View
    rule: PoreRule | None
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
            voxels: np.ndarray = np.empty(shape, np.bool_ if self.rule else np.uint8)
            for block in part.regions() if voxels.size else ():
                values = part.part(block).read()
                _copy(self.rule.apply(values) if self.rule else values, voxels[block])
        return voxels[tuple(slice(None) if isinstance(key, slice) else 0 for key in keys)]


@dataclass(frozen=True)
class Greys:
    """How far each value lies on the pores' side of a threshold, read on demand."""

    view: View
    threshold: float
    sign: int
    keep_alive: object = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.view.shape

    def __getitem__(self, region: Any) -> np.ndarray:
        return (self.sign * (as_floats(self.view.part(region).read()) - self.threshold)).astype(np.float32, copy=False)
