"""What reconstructions aim at: a few kilobytes that stand in for the sample."""

from collections.abc import Mapping, Sequence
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

    def pack(self, dimensions: int) -> list[float]:
        """The parameters of the grain pack that was fitted for reconstructions in 2D or 3D."""
        return self.arrays[f"pack_{dimensions}d"].tolist()

    def with_pack(self, dimensions: int, pack: Sequence[float], two_point: NDArray[np.float64]) -> Self:
        """`two_point` is the sample's, at the lags that the fit used whatever the recipes' are."""
        return type(self)({**self.arrays, f"pack_{dimensions}d": np.array(pack), "pack_two_point": two_point})

    def to_arrays(self) -> dict[str, NDArray[np.float64]]:
        return dict(self.arrays)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[np.float64]]) -> Self:
        return cls(dict(arrays))
