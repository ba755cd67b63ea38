"""The energy terms, and the built-in sets of them."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from sweep.errors import did_you_mean
from sweep.reconstruction.settings import Real


@dataclass(frozen=True)
class Term:
    long_name: str
    tally: str
    """The count that its target comes from."""
    builder: str
    """The function of `builders.py` that sets it up; named, so that planning needs no Numba."""
    window: Literal["line", "plane", "cube", "cell"] = "line"
    """What it looks at around a voxel. A section shows lines and planes, and a block's halo holds all but a cell."""
    bytes_per_voxel: float = 0.0
    step_cost: float = 1.0
    """Over that of `two_point`."""


# In the order of evaluation. The last term of a run is skipped when the others already doom the move.
TERMS = {
    "two_point": Term("two-point probability function", "two_point", "two_point"),
    "lineal_path": Term("lineal path function", "lineal_path", "lineal_path"),
    "solid_lineal_path": Term("lineal path function of the solid", "solid_lineal_path", "solid_lineal_path"),
    "two_point_diagonal": Term("two-point function along diagonals", "two_point_diagonal", "diagonal", "line", 2.5),
    "euler": Term("Euler characteristic per voxel", "patterns", "euler", "cube"),
    "patterns": Term("frequencies of 2×2×2 patterns", "patterns", "patterns", "cube"),
    "pore_size": Term("lattice pore-size distribution", "pore_size", "pore_size", "cell", 2.0, 5.0),
    "plane_patterns": Term(
        "frequencies of 3×3 patterns on planes", "plane_patterns", "plane_patterns", "plane", 3.0, 8.0
    ),
}


def _check_weights(weights: dict[str, float]) -> dict[str, float]:
    unknown = [f"unknown term {name!r}. {did_you_mean(name, TERMS)}" for name in weights if name not in TERMS]
    if unknown:
        raise ValueError(" ".join(unknown))
    if not any(weights.values()):
        raise ValueError("at least one term needs a weight above zero")
    return weights


Weights = Annotated[dict[str, Annotated[Real, Field(ge=0)]], AfterValidator(_check_weights)]

MEASURE_SETS: dict[str, dict[str, float]] = {
    "S": {"two_point": 1.0},
    "LS": {"two_point": 1.0, "lineal_path": 1.0},
    "PS": {"two_point": 1.0, "pore_size": 1.0},
    "connected": {"two_point": 1.0, "lineal_path": 1.0, "euler": 100.0, "patterns": 0.1, "pore_size": 0.01},
}
