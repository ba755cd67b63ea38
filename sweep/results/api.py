"""Opening what a study has written."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError, did_you_mean
from sweep.results.store.activity import running
from sweep.results.store.folder import VOLUME, Store, store_at
from sweep.results.store.manifest import Manifest
from sweep.results.store.volumes import has_volume, run_volume
from sweep.results.tree.building import build_tree
from sweep.results.tree.summary import current_summary, lone_summary
from sweep.samples.arrays import as_data_array
from sweep.study.axes import label
from sweep.study.plan import describe
from sweep.study.variants import variant_name
from sweep.volumes.volume import Volume


def open_results(folder: str | os.PathLike[str]) -> xr.DataTree:
    """The results of a study as they stand, also while it runs or after a crash.

    Parameters
    ----------
    folder : path
        The study's results folder, or a ``results.zarr`` from one.

    Returns
    -------
    xarray.DataTree
        In memory. ``tree["reference"]`` holds the samples, and ``tree["runs"]`` the reconstructions, over the
        dimensions sample, recipe (or measures and schedule), seed and any other axis. What a run lacks is NaN;
        ``status`` says why.

    Examples
    --------
    On the results of the example of `sweep.run`:

    >>> import sweep
    >>> sweep.open_results("out")["runs"].seed.values.tolist()
    [0, 1]
    """
    store = store_at(Path(folder))
    if not store.root.exists():
        for path in (store.summary, store.folder):
            if path.suffix == ".zarr" and path.exists():
                return lone_summary(path)
    manifest, active = store.manifest(), running(store)
    summary = None if active else current_summary(store, manifest)
    return build_tree(store, manifest, active) if summary is None else summary


def open_reconstruction(folder: str | os.PathLike[str], /, **labels: Any) -> xr.DataArray:
    """One reconstructed volume.

    Parameters
    ----------
    folder : path
        The study's results folder.
    **labels
        The run's value along each axis, as in ``sample="berea", seed=0``. Give as many as single it out.

    Returns
    -------
    xarray.DataArray
        True for pore, or the numbers of the `phases`, on (z, y, x).
        One of more than 512³ voxels that was annealed in blocks
        is read from disk on demand.

    Examples
    --------
    On the results of the example of `sweep.run`:

    >>> import sweep
    >>> sweep.open_reconstruction("out", measures="LS", seed=1).shape
    (16, 16, 16)
    """
    store = store_at(Path(folder))
    manifest = store.manifest()
    runs = select_runs(manifest, labels)
    if len(runs) > 1:
        open_axes = [axis for axis in manifest.dimensions if len({run["labels"][axis] for run in runs}) > 1]
        raise InputError(f"{len(runs)} runs match; give {' and '.join(open_axes)} too")
    return as_data_array(stored_volume(store, manifest, runs[0]))


def select_runs(manifest: Manifest, wanted: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The runs with these labels; at least one."""
    labels = {}
    for axis, value in wanted.items():
        if axis not in manifest.coordinates:
            raise InputError(f"the study has no axis {axis!r}. {did_you_mean(axis, manifest.coordinates)}")
        labels[axis] = label(axis, value if isinstance(value, tuple | list) else np.asarray(value).tolist())
        _, choices = manifest.coordinates[axis]
        if labels[axis] not in choices:
            raise InputError(f"the study has no {axis} {value!r}. {did_you_mean(str(value), map(str, choices[:50]))}")
    runs = [run for run in manifest.runs if labels.items() <= run["labels"].items()]
    if not runs:
        raise InputError(f"the study excludes {describe(labels)}" if manifest.runs else "the study has no runs")
    return runs


def stored_volume(store: Store, manifest: Manifest, run: Mapping[str, Any]) -> Volume:
    if not has_volume(store, run["id"]):
        cause = "is damaged" if store.path(run["id"], VOLUME).exists() else "has no volume yet"
        raise InputError(f"the run {describe(run['labels'])} {cause}; run the study again")
    sample = manifest.samples[variant_name(run["labels"])]
    described = {"voxel_size": sample["voxel_size"], "phases": tuple(sample.get("phases", ()))}
    return dataclasses.replace(run_volume(store, run["id"]), **described)
