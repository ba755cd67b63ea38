"""The targets of a group of runs. A study counts and fits them on a worker, as it may be run on a login node."""

import contextlib
import copy
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from distributed import Client

from sweep.execution.worker.attempts import TaskContext, attempting
from sweep.execution.worker.subtasks import sharing_out
from sweep.files import await_files
from sweep.measures.tally import TALLY_VERSION, Tally
from sweep.reconstruction.recipes.recipe import Recipe
from sweep.reconstruction.recipes.start import Fitted, SampleFit
from sweep.reconstruction.targets.fitting import prepare
from sweep.reconstruction.targets.fractions import Targets
from sweep.results.store.folder import Store, StoreError
from sweep.results.store.packing import pack_voxels, unpack_voxels
from sweep.results.store.records import read_record, write_record
from sweep.samples.sample import Sample
from sweep.study.identity import digest
from sweep.threads import borrowing
from sweep.volumes.limits import SMALL_VOLUME

Cluster = Callable[[], contextlib.AbstractContextManager[Client]]

_NONE = np.empty((0, 0, 0), np.bool_)


def _kind(recipes: list[Recipe]) -> str:
    return f"targets-{digest([TALLY_VERSION, *sorted({digest(recipe.identity()) for recipe in recipes})])}"


def note_name(sample: Sample, recipes: list[Recipe]) -> str:
    """That of the note which the task keeps while it works."""
    return f"{sample.checksum}-{_kind(recipes)}"


def stored_targets(store: Store, sample: Sample, recipes: list[Recipe]) -> Targets | None:
    stored = store.get(sample.checksum, _kind(recipes))
    return stored and Targets(stored)


def targets_task(context: TaskContext, sample: Sample, recipes: list[Recipe], threads: int) -> Callable[[], Targets]:
    """It may be `borrowing` so many `threads`.

    Images that are in memory travel through the command's folder, which spares the scheduler.
    """
    path, held = _images_path(context, sample), [image.in_memory for image in sample.images]
    if not path.exists():
        with context.store.writing():
            write_record(
                path, [pack_voxels(image.read_stored()) if image.in_memory else None for image in sample.images]
            )
    return functools.partial(
        _make_targets, context, _with_voxels(sample, [_NONE if is_held else None for is_held in held]), recipes, threads
    )


def _images_path(context: TaskContext, sample: Sample) -> Path:
    return context.notes / f"{sample.checksum}.images"


def _with_voxels(sample: Sample, voxels: list[np.ndarray | None]) -> Sample:
    """A copy keeps the sample's checksum and porosity, which take a pass over all of it."""
    changed = copy.copy(sample)
    pairs = zip(sample.images, voxels, strict=True)
    light = (replace(image if own is None else image.with_stored(own), greys=None) for image, own in pairs)
    vars(changed)["images"] = tuple(light)
    return changed


def _make_targets(context: TaskContext, light: Sample, recipes: list[Recipe], threads: int) -> Targets:
    store = context.store
    if targets := stored_targets(store, light, recipes):
        return targets
    with attempting(context, note_name(light, recipes), "the fit to its sample", 0), borrowing(threads):
        await_files([path := _images_path(context, light)])
        packed = read_record(path)
        if packed is None:
            raise StoreError(f"a worker cannot read the sample from {context.notes}")
        sample = _with_voxels(light, [each and unpack_voxels(each) for each in packed])
        return store_targets(store, sample, recipes, sharing_out)


def store_targets(store: Store, sample: Sample, recipes: list[Recipe], cluster: Cluster) -> Targets:
    """`cluster` gives a client for counting a sample that is too large to hold."""
    tally = functools.cache(functools.partial(_tally, store, sample, cluster))

    def fitter(fit: SampleFit, dimensions: int) -> Fitted:
        fit_kind = f"fit-{fit.key(dimensions)}-{fit.version}"
        if not store.has(sample.checksum, fit_kind):
            store.put(sample.checksum, fit_kind, dict(fit.run(sample, dimensions, tally)))
        return store.get(sample.checksum, fit_kind)

    targets = prepare(sample, recipes, tally, fitter)
    store.put(sample.checksum, _kind(recipes), dict(targets.arrays))
    return targets


def _tally(store: Store, sample: Sample, cluster: Cluster, name: str, max_lag: int) -> Tally:
    from sweep.measures.counts import tally_sample

    kind = f"tally-{digest([name, max_lag, TALLY_VERSION])}"
    if stored := store.get(sample.checksum, kind):
        return Tally(**stored)
    is_small = all(image.in_memory or math.prod(image.shape) <= SMALL_VOLUME for image in sample.images)
    client: Client | None
    with contextlib.nullcontext() if is_small else cluster() as client:
        tally = tally_sample(name, sample, max_lag, client)
    store.put(sample.checksum, kind, {"hits": tally.hits, "trials": tally.trials})
    return tally
