"""What a reader is asked, and what it gives back."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError, Message, did_you_mean
from sweep.io.microscopes import Micrograph
from sweep.io.spacing import Spacing
from sweep.io.values import Coding, decoded
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import dimensions, first_few, setting

logger = logging.getLogger(__name__)


class Scratch:
    """A temporary folder, made on first use and removed with this object. A pickled copy owns nothing."""

    def __init__(self) -> None:
        self.root: Path | None = None

    def new_folder(self) -> Path:
        if self.root is None:
            self.root = Path(tempfile.mkdtemp(prefix="sandsweep-"))
            weakref.finalize(self, shutil.rmtree, self.root, ignore_errors=True)
        return Path(tempfile.mkdtemp(dir=self.root))


@dataclass(frozen=True)
class Request:
    """What the user says of a file that does not describe itself."""

    shape: tuple[int, int, int] | None = None
    dtype: str | None = None
    offset: int = 0
    dataset: str | None = None
    colour: bool = False
    """Whether a picture must give colours, even if it has a palette or looks grey."""
    one_slice: bool = False
    """Whether the file is one of a stack, and so must be a 2D image."""
    scratch: Scratch = field(default_factory=Scratch)
    quiet: bool = False
    """Whether warnings are left out, as the first slice of the stack has given them."""
    force_shape: bool = False
    """Whether the shape holds even if the values speak against it."""
    has_channel: bool = False
    """Whether one channel will be chosen, so that a TIFF must give its channels as an axis, named "c"."""

    def warn(self, path: Path, doubt: str) -> None:
        if doubt and not self.quiet:
            logger.warning(Message(doubt, path.name))


@dataclass(frozen=True)
class Scan:
    """The values in a file, not yet split into phases."""

    values: Any
    """Has `shape` and `dtype`, is indexed by a tuple of slices, and pickles small unless it is a NumPy array."""
    spacing: Spacing = field(default_factory=Spacing)
    axis_names: Sequence[object] = ()
    periodic: bool = False
    random_access: bool = True
    """Whether a part can be read for about its share of the cost."""
    remark: str = ""
    """What the user should know to choose the pore phase."""
    lossy: bool = False
    data_bar: int = 0
    """How many rows at the bottom of each plane are the instrument's lettering."""
    preparation: tuple[str, ...] = ()
    """What was done to the values, by the reader or before they were stored."""
    one_is_pore: bool = False
    """Whether the file says so, as those that we write do."""
    phases: tuple[str, ...] = ()
    """The names of the values 0, 1, 2 and so on, in a file of ours."""
    meaning: object = None
    """What the slices of one stack must share for a value to mean the same in each."""
    opaque: tuple[slice, slice] | None = None
    """The rows and columns inside a transparent rim, which is no part of the sample. None if there is no such rim."""
    is_bare: bool = False
    """Whether it is an array in a file that could not say so if its last axis were red, green and blue."""
    has_alpha: bool = False
    """Whether the file can hold transparency, so that the other slices of its stack may have a rim."""
    is_padded: bool = False
    """Whether 0 was put around its only segment, up to the extent that it states. Unless 0 is pore, that is rock."""
    is_framed: bool = False
    """Whether it was settled, before we stored it, that all of it is sample."""

    def with_micrograph(self, stated: Micrograph | None) -> "Scan":
        """With a microscope's data bar, and its pixel size in place of any other."""
        if stated is None:
            return self
        depth = self.spacing.lengths[:-2] if self.spacing.has_unit else (None,) * (len(self.values.shape) - 2)
        depth = (stated.depth,) if stated.depth and depth else depth
        pixel = tuple(length and float(f"{length:.9g}") for length in stated.pixel)
        spacing = Spacing((*depth, *pixel), True) if any(pixel) else self.spacing
        return replace(self, spacing=spacing, data_bar=stated.data_bar)

    def with_period(self, stated: object) -> "Scan":
        """Periodic if a file of ours says so. Other programs may keep that note when they crop, so it is a shape."""
        return replace(self, periodic=stated == period_note(self.values.shape))

    def decoded(self, coding: Coding) -> "Scan":
        """With the real values in place of the stored ones."""
        line = f"real values are the stored ones times {coding.scale:g}, plus {coding.offset:g}"
        lines = (*self.preparation, line) if coding.scales else self.preparation
        return replace(self, values=decoded(self.values, coding), preparation=lines)


def period_note(shape: Sequence[int]) -> str:
    return "x".join(str(length) for length in shape)


def choose_array(shapes: Mapping[str, Sequence[int]], wanted: str | None) -> str:
    """The array that `dataset` names, or else the only 3D one, or else the only 2D one."""
    if wanted is not None:
        if wanted.strip("/") not in shapes:
            raise InputError(f"it holds no array {wanted!r}. {did_you_mean(wanted, shapes)}")
        return wanted.strip("/")
    ranks = {name: sum(length > 1 for length in shape) for name, shape in shapes.items()}
    names = [name for name, rank in ranks.items() if rank >= 3] or [name for name, rank in ranks.items() if rank == 2]
    if not names:
        raise InputError("it holds no 2D or 3D array")
    if len(names) > 1:
        listed = first_few(f"{name} ({dimensions(shapes[name])})" for name in names)
        raise InputError(f"it holds several arrays: {listed}. Choose one, as in {setting('dataset', names[0])}")
    return names[0]


@dataclass(frozen=True)
class DecodedPlanes:
    decode: Callable[[range], Iterator[np.ndarray]]
    """Yields the planes at the given z; a partial of a module's function, so that it pickles."""
    shape: tuple[int, int, int]
    dtype: np.dtype

    def __getitem__(self, region: Any) -> np.ndarray:
        check_memory(self.shape[1] * self.shape[2] * self.dtype.itemsize)
        depths, rows, columns = (range(length)[cut] for length, cut in zip(self.shape, region, strict=True))
        values = np.empty((len(depths), len(rows), len(columns)), self.dtype)
        for index, plane in enumerate(self.decode(depths)):
            values[index] = plane[region[1:]]
        return values
