"""What a reader is asked, and what it gives back."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweep.errors import InputError, did_you_mean
from sweep.io.spacing import Spacing
from sweep.volumes.wording import dimensions, first_few, setting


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
    scratch: Scratch = field(default_factory=Scratch)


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
