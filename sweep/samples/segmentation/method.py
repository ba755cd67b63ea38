"""What every way to segment is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from sweep.samples.segmentation.rule import PoreRule
from sweep.volumes.view import View


@dataclass(frozen=True)
class Framed:
    """An image, and the part of it that is sample."""

    stored: View
    kept: View
    lossy: bool = False
    remark: str = ""
    """What the reader has to say of its values."""
    resample: Callable[..., View] | None = None
    """Puts values of the shape of `kept` on cubic voxels."""
    median: int | None = None
    """The width of the median filter that will follow."""
    asked: View | None = None
    """What was kept before anything was cut off unasked."""

    def on_cubes(self, numbers: View, are_labels: bool = False) -> View:
        return self.resample(numbers, are_labels=are_labels) if self.resample else numbers


@dataclass(frozen=True)
class Segmented:
    numbers: View
    rule: PoreRule
    """Applied to `numbers`, it gives the classes and the pore space."""
    lines: tuple[str, ...] = ()
    """For the record of the preparation."""
    doubt: str = ""
    quantity: str = "value"
    """What `numbers` are, for the axis of their histogram."""
    median: int | None = None
    """The width of a median filter that the method asks for."""
    marks: tuple[int, ...] = ()
    """The classes, if `numbers` are those of a classifier."""
    phases: tuple[tuple[float, ...], ...] = ()
    """The classes of each, if they have names."""
    is_flattened: bool = False
    misses_porosity: bool = False
    """Whether no threshold gives the one that is asked for, so that the walls must move too."""


class Method(Protocol):
    def segment(self, image: Framed) -> Segmented:
        """Greys are put on cubes first. Labels cannot be interpolated, so they are left on the stored voxels."""
