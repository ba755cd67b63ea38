"""The variables that describe a finished run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sweep.measures.counts import tally
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import Targets
from sweep.reconstruction.terms.phases import SQUARES, SQUARES_LONG_NAME
from sweep.reconstruction.terms.registry import TERMS
from sweep.variables import Variable
from sweep.volumes.volume import Volume

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

_TRACE = ("trace",)

RUN_VARIABLES = {
    "stop_reason": Variable("why the annealing ended"),
    "steps": Variable("swaps tried, or voxels looked at for a flip"),
    "anneal_seconds": Variable("time spent annealing, without compilation", units="s"),
    "energy": Variable("final energy, the weighted sum of the terms"),
    **{f"energy_{name}": Variable(f"final squared error of the {term.long_name}") for name, term in TERMS.items()},
    f"energy_{SQUARES}": Variable(f"final squared error of the {SQUARES_LONG_NAME}"),
    "anisotropy": Variable("squared error of the two-point function along the face diagonals"),
    "step_trace": Variable("step", _TRACE),
    "energy_trace": Variable("energy", _TRACE),
    "temperature_trace": Variable("temperature", _TRACE),
    "acceptance_trace": Variable("share of the steps accepted since the point before", _TRACE),
}


def anisotropy_of(volume: Volume, targets: Targets, stage: Stage, client: "Client | None" = None) -> float:
    """NaN if the sample is a table, which has no diagonals."""
    if "two_point_diagonal" not in targets.arrays:
        return np.nan
    own = tally("two_point_diagonal", volume, stage.max_lag, client).pooled()
    return float(np.nansum((own - targets.curve("two_point_diagonal", stage)) ** 2))


def describe(values: Mapping[str, Any]) -> xr.Dataset:
    return xr.Dataset({name: RUN_VARIABLES[name].holding(value) for name, value in values.items()})
