"""`sweep.reconstruct`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from sweep.errors import InputError
from sweep.reconstruction.arguments import DEFAULT_SHAPE, recipe_from, sized_recipe
from sweep.reconstruction.in_process import reconstruct_here
from sweep.reconstruction.recipes.recipe import GIVEN
from sweep.reconstruction.recipes.settings import is_auto
from sweep.reconstruction.starts.plain import GivenStart
from sweep.samples.arrays import as_data_array, as_volume
from sweep.samples.keys.spec import make_spec
from sweep.samples.sample import Sample, open_sample


def _sample_of(sample: Any, **options: Any) -> Sample:
    stated = {key: value for key, value in options.items() if value is not None}
    if isinstance(sample, Mapping) and not isinstance(sample, xr.Dataset):
        return open_sample(make_spec(**{**stated, **sample}), Path())
    if isinstance(sample, list | tuple) and sample and all(isinstance(each, str | Path) for each in sample):
        return open_sample(make_spec(path=list(map(str, sample)), **stated), Path())
    image = as_volume(sample, **options)
    return Sample((image,), voxel_size=image.voxel_size)


def reconstruct(
    sample: Any,
    shape: tuple[int, ...] | Literal["auto"] | None = None,
    *,
    recipe: str | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    measures: str | Mapping[str, float] | None = None,
    schedule: str | Mapping[str, Any] | None = None,
    seed: int = 0,
    start: Any = None,
    periodic: bool | None = None,
    voxel_size: float | str | None = None,
    pore: Any = None,
    threshold: float | Sequence[float] | str | None = None,
    phases: Mapping[str, Any] | str | None = None,
    **settings: Any,
) -> xr.DataArray:
    """One reconstruction by simulated annealing, in this process: the volume that a study gives for the same settings.

    Parameters
    ----------
    sample : array_like, path, list of paths or mapping
        A NumPy, Dask, zarr or xarray array on (z, y, x) or (y, x), True = pore; a file; several 2D images; or the
        keys of a study's `[samples.NAME]`, such as ``{"xy": "top.png", "xz": "side.png", "pore": 0}``.
    shape : tuple of int or "auto", optional
        Of the reconstruction, 2D or 3D. The default is the sample's, or 128³ for several images or tables. "auto"
        thins the sample and chooses a cube, so that throats are resolved and the volume holds enough grains.
    recipe : str, mapping or list of mappings, optional
        "auto" (the best we can do) or another built-in one; the keys of a study's `[recipes.NAME]`; or a list of
        stages. The arguments below must not contradict it. Without one, they default to the paper's LS. More than
        two phases take "auto".
    measures : str or mapping, optional
        "S", "LS", "PS", "connected", or the weight of each term.
    schedule : str or mapping, optional
        A built-in name, such as "fast", "slow" or "quench", or the keys of a study's `[schedules.NAME]`.
    seed : int
    start : str or array_like, optional
        A built-in name, such as "random" or "grains", or a boolean volume of the reconstruction's shape.
    periodic, voxel_size, pore, threshold, phases : optional
        Of the sample, as for `read_volume`.
    **settings
        The other keys of a study's `[reconstruction]`, such as `max_lag`, `max_steps`, `moves` and `per_axis`.

    Returns
    -------
    xarray.DataArray
        Booleans on (z, y, x), or the numbers of the phases; periodic.
        The attributes hold `stop_reason`, `steps`, `anneal_seconds`, `anisotropy`,
        `energy` and each term's `energy_NAME`; from "auto" also `choice`, `porosity_error` and `barely_spans`.

    References
    ----------
    Manwart, Torquato & Hilfer, Phys. Rev. E 62, 893 (2000).

    Examples
    --------
    >>> import numpy as np
    >>> blocks = np.kron(np.random.default_rng(0).random((8, 8, 8)) < 0.3, np.ones((2, 2, 2))) > 0
    >>> volume = reconstruct(blocks, recipe="S")
    >>> bool(volume.sum() == blocks.sum()), volume.energy < 1e-3
    (True, True)
    """
    reference = _sample_of(
        sample, voxel_size=voxel_size, periodic=periodic, pore=pore, threshold=threshold, phases=phases
    )
    given = None if start is None or isinstance(start, str) else as_volume(start)
    if shape is None:
        shape = given.shape if given else reference.images[0].shape if len(reference.images) == 1 else DEFAULT_SHAPE
    keys = {"measures": measures, "schedule": schedule, "start": GIVEN if given else start, **settings}
    keys = {key: value for key, value in keys.items() if value is not None}
    if recipe is None and len(reference.phases) > 2 and not {"measures", "schedule", "start", "moves"} & set(keys):
        recipe = "auto"
    if not is_auto(shape):
        made = recipe_from(recipe, keys, shape, seed, GivenStart(volume=given) if given else None)
    elif given:
        raise InputError('a start volume has a shape and a voxel of its own, so leave out shape="auto"')
    else:
        reference, made, _ = sized_recipe(reference, recipe, keys, seed)
    if reasons := made.faults(reference):
        raise InputError("; ".join(reasons))
    volume, summary = reconstruct_here(reference, made)
    facts = {str(name): value.item() for name, value in summary.data_vars.items() if not value.dims}
    return as_data_array(volume).assign_attrs(facts)
