"""What is recorded of a finished run, with the verdict on whether it has met its target. It loads no kernel."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.errors import InputError
from sweep.reconstruction.recipes.recipe import StagedRecipe
from sweep.reconstruction.recipes.schedules import STEP_COUNTS, Exponential, Staircase
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.targets.fractions import Targets
from sweep.reconstruction.terms.lines import LinealPathFunction, TwoPointFunction
from sweep.reconstruction.terms.phases import SQUARES, SQUARES_LONG_NAME
from sweep.reconstruction.terms.registry import TERMS
from sweep.variables import Variable
from sweep.volumes.volume import Volume

if TYPE_CHECKING:
    import xarray as xr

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
    "stage_trace": Variable("stage, from 1", _TRACE),
    "volume_share": Variable("share of the constraint's whole volume that the run covers"),
    "choice": Variable("what the recipe chose for this sample"),
    "chosen_start": Variable("the start that it chose: grains, bubbles, fibres, noise or nested"),
    "porosity_error": Variable("standard error of the sample's porosity"),
    "barely_spans": Variable("1 where the sample's pores barely span, so that no flow can be predicted"),
    "coarse_ratio": Variable("the coarse scan's voxel, in the sample's"),
    "coarse_segmented": Variable("1 where the coarse scan was taken as phases, and 0 where as greys"),
    "coarse_chord": Variable("mean chord of the images' pores, in coarse voxels"),
    "coarse_resolved": Variable("share of the pores' variance that the coarse scan keeps"),
    "coarse_porosity": Variable("porosity found for the part of the coarse scan that the run covers"),
    "coarse_whole_porosity": Variable("porosity found for the whole coarse scan"),
    "coarse_porosity_error": Variable("standard error of that porosity, given the scan and the images"),
    "coarse_pore_grey": Variable("the coarse scan's grey of pure pore"),
    "coarse_solid_grey": Variable("the coarse scan's grey of pure solid"),
    "coarse_blur": Variable("standard deviation of the coarse scan's blur, in its voxels"),
    "coarse_noise": Variable("standard deviation of the coarse scan's noise, over its contrast"),
}

StageSummary = Mapping[str, Any]
"""Values of `RUN_VARIABLES`, as a record can hold them."""

FAR_FROM_TARGET = "far_from_target"
"""The `stop_reason` of a run that has failed, though it has a volume."""
WHY_FAR = (
    "the annealing ran to its end far from its target, so the volume is unlike the sample. No volume of this shape "
    "seems to have these functions: check any table, or try a larger shape or a smaller max_lag"
)

_LARGEST_MISFIT = 0.5
"""Noise has a misfit of nearly 1, and most runs end below 0.01. Those from an image of one or two pores reach 0.4."""


def anisotropy_of(volume: Volume, targets: Targets, stage: Stage, client: "Client | None" = None) -> float:
    """NaN if the sample is a table, which has no diagonals."""
    from sweep.measures.counts import tally

    if "two_point_diagonal" not in targets.arrays:
        return np.nan
    own = tally("two_point_diagonal", volume, stage.max_lag, client).pooled()
    return float(np.nansum((own - targets.curve("two_point_diagonal", stage)) ** 2))


def run_summary(stages: Sequence[StageSummary], facts: Mapping[str, Any], **further: Any) -> "xr.Dataset":
    """Steps and seconds add up, traces follow one another, and the rest is the last stage's."""
    import xarray as xr

    values = {**stages[-1], **facts}
    if len(stages) > 1:
        values |= {name: sum(stage[name] for stage in stages) for name in ("steps", "anneal_seconds")}
        traces = [name for name in stages[-1] if _variable(name).dims == _TRACE]
        values |= {name: np.concatenate([stage[name] for stage in stages]) for name in traces}
        index = np.repeat(np.arange(len(stages)), [len(stage["step_trace"]) for stage in stages])
        values["step_trace"] += np.cumsum([0, *(stage["steps"] for stage in stages)])[index]
        values["stage_trace"] = index + 1.0
    return xr.Dataset({name: _variable(name).holding(value) for name, value in values.items()} | further)


def _variable(name: str) -> Variable:
    """Any that is not listed is the energy of a user's term."""
    return RUN_VARIABLES.get(name) or Variable(f"final squared error of the term {name.removeprefix('energy_')}")


class FarFromTargetError(InputError):
    """`volume` is what the run has made all the same."""

    def __init__(self, message: str, volume: Any = None) -> None:
        super().__init__(message)
        self.volume = volume


def outcome_of(summaries: Sequence[StageSummary], recipe: StagedRecipe, targets: Targets) -> "xr.Dataset":
    last, stage = summaries[-1], recipe.stages[-1]
    if _ran_its_course(recipe, last["stop_reason"]) and misfit(stage, targets, last) > _LARGEST_MISFIT:
        last = {**last, "stop_reason": FAR_FROM_TARGET}
    used = {
        f"{key}_used": Variable(f"{key} of the last stage, after any scaling with its size").holding(float(steps))
        for key in STEP_COUNTS
        if hasattr(stage.schedule, key) and (steps := getattr(stage.cooling, key))
    }
    return run_summary([*summaries[:-1], last], recipe.facts, **used)


def misfit(stage: Stage, targets: Targets, summary: StageSummary) -> float:
    """The error of the functions of the lag over their distance from those of noise, as roots of weighted squares.

    It is 0 for a stage with other terms too, or a constraint, since those may rightly win over these.
    """
    error = distance = 0.0
    for term, weight in stage.terms.items():
        if stage.phases or stage.hold or not isinstance(term, TwoPointFunction | LinealPathFunction):
            return 0.0
        wanted = term.wanted(stage, targets)
        share = wanted[0]
        # At lag 0 this leaves the variance, so that a sample of noise has a distance too.
        noise = share ** np.maximum(np.arange(len(wanted)) + 1, 2) if term.unbroken else share**2
        error += weight * summary[f"energy_{term.name}"]
        distance += weight * np.nansum(np.array(term.entry_weights or 1.0) * (wanted - noise) ** 2)
    return math.sqrt(error / distance) if distance else 0.0


def _ran_its_course(recipe: StagedRecipe, stop_reason: str) -> bool:
    """Whether it was neither cut short by a setting, nor left warm or brief by a schedule of the user's."""
    stage = recipe.stages[-1]
    if stop_reason == "max_rejections":
        return stage.settings.max_rejections >= Settings().max_rejections
    ends_cold = bool(recipe.facts) or isinstance(stage.schedule, Exponential | Staircase)
    return stop_reason == "max_steps" and stage.settings.max_steps is None and ends_cold
