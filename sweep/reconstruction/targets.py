"""What reconstructions aim at: a few kilobytes that stand in for the sample."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from sweep.measures.tally import Tally
from sweep.reconstruction.recipe import Recipe
from sweep.reconstruction.terms import TERMS

if TYPE_CHECKING:
    from sweep.volumes.sample import Sample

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

    def to_arrays(self) -> dict[str, NDArray[np.float64]]:
        return dict(self.arrays)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[np.float64]]) -> Self:
        return cls(dict(arrays))


def make_targets(sample: "Sample", recipes: Iterable[Recipe], tally: Counter) -> Targets:
    """The targets of all `recipes`. What one recipe reads from them does not depend on the others."""
    recipes = list(recipes)
    arrays = {"porosity": np.array(sample.porosity)}
    arrays |= {f"pooled_{name}": np.asarray(curve, np.float64) for name, curve in sample.tables.items()}
    if sample.images:
        max_lag = max(recipe.max_lag for recipe in recipes)
        # The diagonals are always counted, since every run reports its anisotropy.
        for name in {"two_point_diagonal", *(TERMS[term].tally for recipe in recipes for term in recipe.terms)}:
            counts = tally(name, max_lag)
            arrays[name] = counts.fraction()
            if counts.hits.ndim == 2:
                arrays[f"pooled_{name}"] = counts.pooled()
    for dimensions in {recipe.dimensions for recipe in recipes if recipe.settings.start == "grains"}:
        from sweep.reconstruction.pack_fit import fit_pack

        arrays[f"pack_{dimensions}d"] = np.array(fit_pack(sample, tally, dimensions))
    return Targets(arrays)
