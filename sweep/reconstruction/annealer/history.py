"""The summary of a whole run, from those of its stages."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.variables import Variable

if TYPE_CHECKING:
    import xarray as xr

StageSummary = Mapping[str, Any]
"""Values of `RUN_VARIABLES`, as a record can hold them."""

RECIPE_VARIABLES = {
    "choice": Variable("what the recipe chose for this sample"),
    "chosen_start": Variable("the start that it chose: grains, bubbles, fibres, noise or nested"),
    "porosity_error": Variable("standard error of the sample's porosity"),
    "barely_spans": Variable("1 where the sample's pores barely span, so that no flow can be predicted"),
    "stage_trace": Variable("stage, from 1", ("trace",)),
}


def stage_summary(summary: "xr.Dataset") -> StageSummary:
    return {str(name): values.values if values.dims else values.item() for name, values in summary.data_vars.items()}


def run_summary(stages: Sequence[StageSummary], facts: Mapping[str, Any]) -> "xr.Dataset":
    """Steps and seconds add up, traces follow one another, and the rest is the last stage's."""
    from sweep.reconstruction.annealer.summary import describe

    values, own = dict(stages[-1]), dict(facts)
    if len(stages) > 1:
        values |= {name: sum(stage[name] for stage in stages) for name in ("steps", "anneal_seconds")}
        values |= {
            name: np.concatenate([stage[name] for stage in stages]) for name in values if name.endswith("_trace")
        }
        index = np.repeat(np.arange(len(stages)), [len(stage["step_trace"]) for stage in stages])
        values["step_trace"] += np.cumsum([0, *(stage["steps"] for stage in stages)])[index]
        own["stage_trace"] = index + 1.0
    return describe(values).assign({name: RECIPE_VARIABLES[name].holding(value) for name, value in own.items()})
