"""Why a volume of a few grains has no flow. Where earlier releases stored one, tables leave it out."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.measures.grain_count import FEWEST_GRAINS, too_few
from sweep.measures.registry import MEASURES
from sweep.reconstruction.auto.trust import BARELY_SPANS
from sweep.summaries.quantities import FLOW, STRUCTURE

ADVICE = 'Reconstruct with `--size auto`, or `shape = "auto"` in a study'
OF_FLOW = [
    name
    for measure in MEASURES.values()
    for name in measure.variables | measure.in_blocks
    if measure.is_solve and name != "grain_count"
]


def _few_grains(results: xr.Dataset) -> xr.DataArray:
    """The count where it is too low, and otherwise NaN. A mean over only some of the seeds would be biased."""
    counts = results.get("grain_count", xr.DataArray(float("nan")))
    counts = counts.min("seed") if "seed" in counts.dims else counts
    return counts.where(counts < FEWEST_GRAINS)


def has_few_grains(results: xr.Dataset) -> bool:
    return "grain_count" in results and bool((results.variables["grain_count"].values < FEWEST_GRAINS).any())


def without_few_grains(results: xr.Dataset) -> xr.Dataset:
    """With NaN for the flow of all seeds, if any has a few grains."""
    if not has_few_grains(results):
        return results
    stands = _few_grains(results).isnull()
    return results.assign({name: results[name].where(stands) for name in OF_FLOW if name in results})


def withheld_notes(results: xr.Dataset, whose: str, advice: str = ADVICE) -> list[str]:
    """Why `without_few_grains` leaves figures out, if it does."""
    if not has_few_grains(results):
        return []
    reason = too_few(float(_few_grains(results).max()))
    return [f"No flow is given for {whose} {reason}" + f". {advice}" * bool(advice)]


def study_notes(sample: xr.Dataset, runs: xr.Dataset) -> list[str]:
    of_runs = "the runs: each holds" if _few_grains(runs).notnull().all() else "some runs: the largest of them holds"
    notes = withheld_notes(sample, "the sample: it holds", "") + withheld_notes(runs, of_runs)
    barely_spans = "barely_spans" in runs and bool((runs.barely_spans > 0).any())
    return notes + [BARELY_SPANS[0].upper() + BARELY_SPANS[1:]] * barely_spans


IMAGED_FLOW = "The permeability is that of the imaged pore space. A laboratory plug's can be far lower."

_WALLS = {"smooth": "smooth walls", "voxels": "the voxels' stepped walls"}


def _walls_and_sides(attrs: Mapping[Any, Any]) -> str:
    """From a figure's attributes."""
    return f"{_WALLS[attrs['walls']]} and {attrs['sides']} sides"


def imaged_flow_notes(*results: xr.Dataset) -> list[str]:
    """For the figures of flow that a table gives of any of them."""
    shown = {
        str(name): values.attrs
        for one in results
        for name, values in without_few_grains(one).data_vars.items()
        if name in (*OF_FLOW, "effective_conductivity") and values.notnull().any()
    }
    notes = [IMAGED_FLOW] if "permeability" in shown else []
    shown = {name: attrs for name, attrs in shown.items() if "sides" in attrs}
    own = shown.pop("effective_conductivity", None)
    solves = [f"Flow and conduction are solved with {_walls_and_sides(attrs)}." for attrs in shown.values()]
    if own:
        solves.append(f"The effective conductivity is solved with {_walls_and_sides(own)}.")
    return [*dict.fromkeys(solves), *notes]


def partial_notes(results: xr.Dataset, whose: str) -> list[str]:
    """What was not taken on the whole volume at once, for one sample or its runs."""
    notes = []
    sampled = [
        short for name, (short, _) in (STRUCTURE | FLOW).items() if "sampled" in results.get(name, results).attrs
    ]
    if sampled and "sampled_share" in results and (share := float(results.sampled_share.min())) < 1:
        notes.append(f"{whose} sampled on {100 * share:.2g}% of it: {', '.join(sampled)}")
    for name in ("permeability", "formation_factor"):
        if f"{name}_blocks" in results and (blocks := float(results[f"{name}_blocks"].max())) > 1:
            with np.errstate(divide="ignore", invalid="ignore"):
                spread = float((results[f"{name}_spread"] / results[name]).mean())
            words = f"{whose} solved in {blocks:.0f} blocks: the {name.replace('_', ' ')} is that of them all"
            notes.append(words + (f", and they spread by {spread:.0%}" if math.isfinite(spread) else ""))
    return notes
