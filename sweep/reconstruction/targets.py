"""What reconstructions aim at: a few kilobytes that stand in for the sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Targets:
    """Fractions by the name of their tally. Those with directions are also kept pooled, under `pooled_NAME`."""

    arrays: Mapping[str, NDArray[np.float64]]

    @property
    def porosity(self) -> float:
        return float(self.arrays["porosity"])

    def along_lines(self, name: str, max_lag: int, direction: int | None = None) -> NDArray[np.float64]:
        """A function of the lag, for one direction or pooled."""
        curve = self.arrays[f"pooled_{name}"] if direction is None else self.arrays[name][direction]
        return curve[: max_lag + 1]

    def including(self, name: str, part: "Targets") -> Self:
        return type(self)({**self.arrays, **{f"{name}/{key}": array for key, array in part.arrays.items()}})

    def part(self, name: str) -> Self:
        prefix = f"{name}/"
        return type(self)({key.removeprefix(prefix): self.arrays[key] for key in self.arrays if key.startswith(prefix)})

    def to_arrays(self) -> dict[str, NDArray[np.float64]]:
        return dict(self.arrays)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[np.float64]]) -> Self:
        return cls(dict(arrays))
