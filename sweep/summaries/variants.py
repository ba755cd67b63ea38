"""The results of each sample, or of each of its variants where sample keys are axes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.measures.registry import MEASURES
from sweep.study.axes import SAMPLE_AXES, tells_variants
from sweep.study.variants import variant_name
from sweep.volumes.phases import TWO_PHASES

_OF_ONE_PHASE = [
    "percolating_cells",
    *(name for measure in MEASURES.values() if not measure.of_all_phases for name in measure.variables),
]


def variant_labels(sample: xr.Dataset) -> dict[str, object]:
    """Of one variant's reference."""
    return {axis: sample[axis].item() for axis in ("sample", *SAMPLE_AXES) if axis in sample.coords}


def by_variant(reference: xr.Dataset, runs: xr.Dataset) -> Iterator[tuple[str, xr.Dataset, xr.Dataset]]:
    """Its name, its own measures and its runs. A variant that no run has was never prepared, and is left out.

    One with phases comes once for each.
    """
    dims = [dim for dim in reference.dims if tells_variants(dim)]
    for place in np.ndindex(*(reference.sizes[dim] for dim in dims)):
        index = dict(zip(dims, place, strict=True))
        sample = reference.isel(index)
        if sample.checksum.item():
            yield from _by_phase(variant_name(variant_labels(sample)), sample, runs.isel(index))


def phases_of(sample: xr.Dataset) -> list[str]:
    """Of one variant's reference; none unless it was split by `phases`."""
    return list(filter(None, sample.phase_names.item().split(","))) if "phase_names" in sample.coords else []


def _by_phase(name: str, sample: xr.Dataset, runs: xr.Dataset) -> Iterator[tuple[str, xr.Dataset, xr.Dataset]]:
    if "phase" not in runs.coords or "phase" not in sample.coords:
        yield name, sample, runs
        return
    unions, own = np.atleast_1d(runs.phase.values).tolist(), phases_of(sample)
    for union in unions:
        chosen = {"phase": union} if "phase" in runs.dims else {}
        if set(union.split("+")) <= set(own or TWO_PHASES[: 1 + _has_solid(runs)]):
            yield f"{name}: {union}" if own or union != "pore" else name, sample.sel(chosen), runs.sel(chosen)


def _has_solid(runs: xr.Dataset) -> bool:
    """Whether `[analysis]` asked for the solid of a sample without phases."""
    names = [name for name in _OF_ONE_PHASE if name in runs and "phase" in runs[name].dims]
    is_solid = runs.phase.isin(["solid", "pore+solid", "solid+pore"])
    return "phase" not in runs.dims or any(bool((runs[name].notnull() & is_solid).any()) for name in names)
