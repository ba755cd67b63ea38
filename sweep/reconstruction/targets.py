"""What reconstructions aim at: a few kilobytes that stand in for the sample."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from sweep.measures.tally import Tally
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.terms import TERMS

if TYPE_CHECKING:
    from sweep.samples.sample import Sample

Counter = Callable[[str, int], Tally]
"""Gives the sample's tally of a name, up to a lag."""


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


def tallies_needed(stages: Iterable[Stage]) -> dict[str, int]:
    """The name of each tally of the sample that the stages need, and up to which lag."""
    stages = list(stages)
    # The diagonals are always counted, since every run reports its anisotropy.
    names = {"two_point_diagonal", *(TERMS[term].tally for stage in stages for term in stage.terms)}
    return dict.fromkeys(sorted(names), max(stage.max_lag for stage in stages))


def targets_from(sample: "Sample", lags: Mapping[str, int], tally: Counter) -> Targets:
    """The sample's porosity and tables, and its tally of each name in `lags`."""
    arrays = {"porosity": np.array(sample.porosity)}
    arrays |= {f"pooled_{name}": np.asarray(curve, np.float64) for name, curve in sample.tables.items()}
    for name, max_lag in lags.items() if sample.images else ():
        counts = tally(name, max_lag)
        arrays[name] = counts.fraction()
        if counts.hits.ndim == 2:
            arrays[f"pooled_{name}"] = counts.pooled()
    return Targets(arrays)


def count_targets(sample: "Sample", stages: Iterable[Stage], tally: Counter) -> Targets:
    """The targets of all `stages`. What one stage reads from them does not depend on the others."""
    return targets_from(sample, tallies_needed(stages), tally)
