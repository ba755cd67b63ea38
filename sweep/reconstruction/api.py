"""`sweep.reconstruct`."""

from collections.abc import Mapping
from typing import Annotated, Any

import xarray as xr
from pydantic import Field

from sweep.errors import InputError
from sweep.faults import Faults
from sweep.measures.counts import tally_images
from sweep.reconstruction.annealing import Annealing
from sweep.reconstruction.preparation import make_targets
from sweep.reconstruction.schedules import SCHEDULES, Schedule
from sweep.reconstruction.settings import Settings, Whole
from sweep.reconstruction.stage import BUILT_IN_STARTS, Stage
from sweep.reconstruction.starts import starting_voxels
from sweep.reconstruction.terms import MEASURE_SETS, Weights
from sweep.samples.arrays import as_data_array, as_volume
from sweep.samples.sample import Sample
from sweep.volumes.limits import check_memory
from sweep.volumes.volume import Volume


def _built_in_or_own(key: str, given: Any, built_in: Mapping[str, Any], kind: Any, faults: Faults) -> Any:
    if not isinstance(given, str):
        return faults.validate(key, kind, given)
    if given not in built_in:
        faults.unknown(key, "name", given, built_in)
    return built_in.get(given)


def reconstruct(
    sample: Any,
    shape: tuple[int, ...] | None = None,
    *,
    measures: str | Mapping[str, float] = "LS",
    schedule: str | Mapping[str, Any] = "fast",
    seed: int = 0,
    start: Any = "random",
    periodic: bool | None = None,
    voxel_size: float | str | None = None,
    pore: Any = None,
    threshold: float | None = None,
    **settings: Any,
) -> xr.DataArray:
    """One reconstruction by simulated annealing, in this process: the volume that a study gives for the same settings.

    Parameters
    ----------
    sample : array_like or path
        A NumPy, Dask, zarr or xarray array on (z, y, x) or (y, x), True = pore.
    shape : tuple of int, optional
        Of the reconstruction, 2D or 3D. The default is the sample's.
    measures : str or mapping
        "S", "LS", "PS", "connected", or the weight of each term.
    schedule : str or mapping
        "fast", "slow", "quench", or the keys of a study's `[schedules.NAME]`.
    seed : int
    start : str or array_like
        "random", "grains", or a boolean volume of the reconstruction's shape.
    periodic, voxel_size, pore, threshold : optional
        Of the sample, as for `read_volume`.
    **settings
        The other keys of a study's `[reconstruction]`: `max_lag`, `max_steps`, `max_rejections`, `tolerance`, `moves`
        and `per_axis`.

    Returns
    -------
    xarray.DataArray
        Booleans on (z, y, x), periodic. The attributes hold `stop_reason`, `steps`, `anneal_seconds`, `anisotropy`,
        `energy` and each term's `energy_NAME`.

    References
    ----------
    Manwart, Torquato & Hilfer, Phys. Rev. E 62, 893 (2000).

    Examples
    --------
    >>> import numpy as np
    >>> blocks = np.kron(np.random.default_rng(0).random((8, 8, 8)) < 0.3, np.ones((2, 2, 2))) > 0
    >>> volume = reconstruct(blocks, measures="S")
    >>> bool(volume.sum() == blocks.sum()), volume.energy < 1e-3
    (True, True)
    """
    image = as_volume(sample, voxel_size=voxel_size, periodic=periodic, pore=pore, threshold=threshold)
    given = None if isinstance(start, str) else as_volume(start)
    faults = Faults("reconstruct")
    if given is None and start not in BUILT_IN_STARTS:
        faults.unknown("start", "start", start, BUILT_IN_STARTS)
    settings |= {"shape": (given or image).shape if shape is None else shape, "start": "given" if given else start}
    recipe = Stage(
        faults.validate("settings", Settings, settings),
        _built_in_or_own("measures", measures, MEASURE_SETS, Weights, faults),
        _built_in_or_own("schedule", schedule, SCHEDULES, Schedule, faults),
        faults.validate("seed", Annotated[Whole, Field(ge=0)], seed),
    )
    faults.raise_any()
    reference = Sample((image,))
    if reasons := recipe.faults(reference):
        raise InputError("; ".join(reasons))
    check_memory(recipe.memory_bytes())

    targets = make_targets(reference, [recipe], lambda name, max_lag: tally_images(name, reference.images, max_lag))
    annealing = Annealing(recipe, targets, starting_voxels(recipe, targets, given))
    annealing.finish()
    facts = {str(name): value.item() for name, value in annealing.summary().data_vars.items() if not value.dims}
    return as_data_array(Volume(annealing.volume().voxels, image.voxel_size, periodic=True)).assign_attrs(facts)
