"""Why a volume of a few grains has no flow. Where earlier releases stored one, tables leave it out."""

import xarray as xr

from sweep.measures.grain_count import FEWEST_GRAINS, too_few
from sweep.measures.registry import MEASURES
from sweep.reconstruction.auto.trust import BARELY_SPANS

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
