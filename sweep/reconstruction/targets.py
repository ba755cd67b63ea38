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

_PAIRS = ("two_point", "two_point_diagonal")
"""The voxels between a pair do not matter, so a coarse stage reads every n-th lag of the sample's own function."""


def _thinned(name: str, step: int) -> str:
    """The name of a tally that sees every `step`-th voxel."""
    return name if step == 1 else f"{name}@{step}"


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

    def _at_own_porosity(self, name: str, curve: NDArray[np.float64]) -> NDArray[np.float64]:
        """Sections of one orientation have a porosity of their own, and its excess would pass for pore walls."""
        seen, porosity = curve[0], self.porosity
        if not 0 < seen < 1 or abs(seen - porosity) < 1e-9:
            return curve
        if name not in _PAIRS:
            return curve * porosity / seen if name == "lineal_path" else curve
        return porosity**2 + (curve - seen**2) * porosity * (1 - porosity) / (seen * (1 - seen))

    def pores_in(self, stage: Stage) -> int:
        return round(self.porosity * stage.voxels)

    def curve(self, name: str, stage: Stage, direction: int | None = None) -> NDArray[np.float64]:
        """`along_lines` at the lags and the resolution of a stage. NaN if the sample lacks the direction."""
        coarsening = stage.settings.coarsening
        if _thinned(name, coarsening) in self.arrays:
            curve = self.along_lines(_thinned(name, coarsening), stage.max_lag, direction)
        else:
            curve = self.along_lines(name, stage.max_lag * coarsening, direction)[::coarsening]
        return curve if direction is None else self._at_own_porosity(name, curve)

    def histogram(self, name: str, stage: Stage) -> NDArray[np.float64]:
        return self.arrays[_thinned(name, stage.settings.coarsening)]

    def plane_patterns(self, spacing: int, stage: Stage, across: int | None = None) -> NDArray[np.float64]:
        """The 512 frequencies on the planes across one axis, or on all. NaN if the sample lacks those planes."""
        name = _thinned("plane_patterns", spacing * stage.settings.coarsening)
        return self.arrays[f"pooled_{name}"] if across is None else self.arrays[name][across]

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
    lags: dict[str, int] = {}
    for stage in stages:
        coarsening = stage.settings.coarsening
        # The diagonals are always counted, since every run reports its anisotropy.
        for name in ("two_point_diagonal", *(TERMS[term].tally for term in stage.terms)):
            if name == "plane_patterns":
                needed = {_thinned(name, spacing * coarsening): 0 for spacing in stage.spacings}
            elif name in _PAIRS:
                needed = {name: stage.max_lag * coarsening}
            else:
                needed = {_thinned(name, coarsening): stage.max_lag}
            lags |= {key: max(lag, lags.get(key, 0)) for key, lag in needed.items()}
    return lags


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
