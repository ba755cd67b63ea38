"""What a user may choose about the flow solve. It imports nothing heavy, so that a study file is quick to check."""

import numbers
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from sweep.errors import InputError, did_you_mean

Sides = Literal["no-slip", "free-slip"]

CONDUCTION_ACCURACY, FLOW_ACCURACY = 1e-6, 1e-3
FINEST_ACCURACY, COARSEST_ACCURACY = 1e-6, 0.1
"""The solver works in single precision."""


@dataclass(frozen=True)
class FlowOptions:
    sides: Sides = "no-slip"
    accuracy: float = FLOW_ACCURACY
    fields: Path | None = None
    """A `.vti` name, from which that of each axis's file is made."""

    def __post_init__(self) -> None:
        if self.sides not in get_args(Sides):
            raise InputError(f"the sides cannot be {self.sides!r}. {did_you_mean(str(self.sides), get_args(Sides))}")
        if not isinstance(self.accuracy, numbers.Real) or not FINEST_ACCURACY <= self.accuracy <= COARSEST_ACCURACY:
            limits = f"from {FINEST_ACCURACY:g} to {COARSEST_ACCURACY:g}"
            raise InputError(f"the accuracy of the flow is a relative error {limits}, not {self.accuracy!r}")
