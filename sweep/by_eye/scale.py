"""The pixel size, as it was typed or measured. What cannot be read is kept too, so that it stops a Save."""

import math
from dataclasses import dataclass

from sweep.errors import InputError
from sweep.volumes.units import parse_length


@dataclass(frozen=True)
class Scale:
    stated: float | None
    """By the file or the keys. It holds while nothing else is given."""
    pixel: str = ""
    bar: str = ""
    """The length of the scale bar. While there is one, it overrules `pixel`."""
    line: tuple[tuple[float, float], ...] = ()
    """The ends of the bar."""

    @property
    def pixels(self) -> float:
        return math.dist(*self.line) if self.line else 0

    def size(self) -> float | None:
        """In micrometres."""
        if not self.bar.strip():
            return _read(self.pixel, "the pixel size") if self.pixel.strip() else self.stated
        length = _read(self.bar, "the scale bar's length")
        if not self.pixels:
            raise InputError("the bar is not measured yet: choose Scale bar and drag along it, or clear its length")
        return float(f"{length / self.pixels:.6g}")


def _read(text: str, what: str) -> float:
    try:
        return parse_length(text)
    except InputError as error:
        raise InputError(f"{what} cannot be read: {error.without_hint}") from None
