"""The results of each sample, or of each of its variants where sample keys are axes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.study.axes import SAMPLE_AXES, tells_variants
from sweep.study.variants import variant_name


def variant_labels(sample: xr.Dataset) -> dict[str, object]:
    """Of one variant's reference."""
    return {axis: sample[axis].item() for axis in ("sample", *SAMPLE_AXES) if axis in sample.coords}


def by_variant(reference: xr.Dataset, runs: xr.Dataset) -> Iterator[tuple[str, xr.Dataset, xr.Dataset]]:
    """Its name, its own measures and its runs. A variant that no run has was never prepared, and is left out."""
    dims = [dim for dim in reference.dims if tells_variants(dim)]
    for place in np.ndindex(*(reference.sizes[dim] for dim in dims)):
        index = dict(zip(dims, place, strict=True))
        sample = reference.isel(index)
        if sample.checksum.item():
            yield variant_name(variant_labels(sample)), sample, runs.isel(index)
