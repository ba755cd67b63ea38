"""One reconstruction, from a sample to a file: in this process if it is small, or else as a study of one run."""

import contextlib
import dataclasses
import functools
import importlib
import logging
import math
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from sweep.errors import InputError
from sweep.execution.rehearsals import flow, for_run, rehearsing
from sweep.io.write import check_space, meaning_of_values, write_volume
from sweep.measures.grain_count import FEWEST_GRAINS
from sweep.measures.registry import measure_named
from sweep.progress import busy
from sweep.reconstruction.annealer.outcome import FAR_FROM_TARGET, WHY_FAR
from sweep.reconstruction.auto.recipe import AutoRecipe
from sweep.reconstruction.resolver import resolve_arguments
from sweep.reconstruction.sizing import side_with_grains
from sweep.samples.sample import Sample
from sweep.threads import threads_at_most
from sweep.transport.memory import memory_of
from sweep.transport.options import SIDES, WALLS
from sweep.variables import in_units
from sweep.volumes.volume import Volume

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from sweep.execution.driver.references import SampleWork

logger = logging.getLogger(__name__)

# A smaller volume is done so soon that neither a cluster nor checkpoints would pay.
_MOST_VOXELS_WITHOUT_CLUSTER, _MOST_OF_AUTO = 200**3, 256**3
_COMPARED_SIDE = 160
"""Of the central block on which the closing table is taken, if that holds enough grains."""
_OF_THE_BLOCK = ("mean_chord_length", "percolating_fraction", "formation_factor", "permeability")

Measurer = Callable[[Sample, "Client | None"], "xr.Dataset"]


class RunFailedError(Exception):
    pass


def reconstruct_to_file(
    sample: Sample,
    target: Path,
    shape: tuple[int, ...] | str | None,
    recipe: str = "auto",
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> str:
    """Write the volume, and return a table that compares it with the sample."""
    sample, (request, made, sizing) = resolve_arguments(sample, recipe, settings, shape, seed)
    check_space(target, made.shape)
    # The size that `auto` chooses is the least that holds enough grains, so none of it is left out.
    side = max(_COMPARED_SIDE, max(made.shape) if sizing else side_with_grains(sample, _COMPARED_SIDE))
    measure = functools.partial(measure_for_comparison, side=side)
    shape = made.outline.settings.shape
    logger.info("Reconstructing %s voxels with the recipe %s", " x ".join(map(str, shape)), recipe)
    rehearsals = [flow(), *for_run(sample, made)] if made.dimensions == 3 else for_run(sample, made)
    most = _MOST_OF_AUTO if isinstance(made, AutoRecipe) else _MOST_VOXELS_WITHOUT_CLUSTER
    if workers is None and not scheduler and made.voxels <= most:
        with rehearsing(rehearsals):
            from sweep.reconstruction.in_process import reconstruct_here

            volume, summary = reconstruct_here(sample, made, meanwhile=_import_for_comparison)
            if summary.stop_reason == FAR_FROM_TARGET:
                _write_and_fail(volume, target)
            return _write_and_compare(volume, target, measure, functools.partial(measure, sample, None), None)
    tables = {
        # Its elongation has been judged already.
        "samples": {"sample": dataclasses.replace(sample, isotropic=True)},
        "reconstruction": dict(request.keys),
        "sweep": {"recipe": recipe, "seed": seed},
        "analysis": {"measures": [], "cell_sizes": []},
    }
    with _work_folder(target) as folder, rehearsing([] if scheduler or workers == 1 else rehearsals):
        return _on_cluster(tables, folder, target, side, workers, scheduler)


@contextlib.contextmanager
def _work_folder(target: Path) -> Iterator[Path]:
    """Beside the target, where the same command finds it again. It goes once the target is there."""
    folder = target.absolute().with_name(f"{target.name}.unfinished")
    if folder.exists() and not (folder / "run-store").is_dir():
        raise InputError(f"{folder} is in the way of the unfinished work; move it, or choose another target")
    try:
        yield folder
    finally:
        if target.exists():
            shutil.rmtree(folder, ignore_errors=True)
        elif folder.exists():
            logger.warning("The work so far is in %s. The same command goes on from there.", folder)


def _on_cluster(
    tables: dict[str, Any], folder: Path, target: Path, side: int, workers: int | None, scheduler: str | None
) -> str:
    from sweep.execution.api import begin_study, work_off
    from sweep.execution.clusters.connect import connect
    from sweep.execution.driver.references import SampleWork
    from sweep.execution.worker.targets import store_targets, stored_targets
    from sweep.results.store.folder import ERROR, VOLUME, Store
    from sweep.results.store.status import is_far_from_target
    from sweep.results.store.volumes import run_volume
    from sweep.study.file import study_of
    from sweep.tiling.mapping import thread_count

    store = Store(folder)
    seeds, backlog = begin_study(study_of(tables, name="reconstruct"), store)
    plan = seeds.needed()
    (run,), sample = plan.runs, plan.references["sample"].sample
    measure, memory = functools.partial(measure_for_comparison, side=side), run.recipe.memory_bytes()
    if side > _COMPARED_SIDE and not scheduler:
        memory += round(memory_of("permeability", WALLS, SIDES)(side**3, sample.porosity))
    with (
        connect(workers=workers, scheduler=scheduler, memory_per_run=memory) as client,
        contextlib.closing(SampleWork(store, client)) as beside,
    ):
        # The sample is measured while it is being fitted, which cannot keep every core busy.
        of_sample = beside.submit(functools.partial(measure, sample))
        recipes = plan.references["sample"].recipes
        if run.recipe.fit and backlog.jobs and not scheduler and not stored_targets(store, sample, recipes):
            # Here the fit may use the cores of all the workers, which wait for it. On a worker it would have one.
            with _fitting(), threads_at_most(thread_count(client)):
                store_targets(store, sample, recipes, lambda: contextlib.nullcontext(client))
        if backlog.jobs and work_off(plan, backlog, store, client):
            raise RunFailedError(f"the reconstruction failed: {store.get(run.id, ERROR)['message']}")
        volume = dataclasses.replace(run_volume(store, run.id), voxel_size=sample.voxel_size, phases=sample.phases)
        if is_far_from_target(store.require(run.id, VOLUME)):
            _write_and_fail(volume, target)
        return _write_and_compare(volume, target, measure, of_sample.result, beside)


@contextlib.contextmanager
def _fitting() -> Iterator[None]:
    from sweep.execution.worker.attempts import explain

    try:
        with busy("Fitting a model to the sample"):
            yield
    except (InputError, OSError):
        raise
    except Exception as error:
        raise RunFailedError(f"the reconstruction failed: {explain(error)}") from error


def _import_for_comparison() -> None:
    import xarray as xr

    for module in ("sweep.measures.api", "sweep.summaries.closing"):
        importlib.import_module(module)
    xr.DataArray(0.0)  # Its first array makes xarray import Dask's.


def measure_for_comparison(sample: Sample, client: "Client | None", side: int) -> "xr.Dataset":
    """The rows of the closing table: the porosity and the surface of the whole, and the rest on a central block."""
    import xarray as xr

    from sweep.measures.api import measure_sample

    if sample.phases:
        each = [measure_for_comparison(sample.of_phases([phase]), client, side) for phase in range(len(sample.phases))]
        joined = xr.concat(each, "phase", data_vars="all").assign_coords(phase=list(sample.phases))
        return joined.rename(porosity="volume_fraction")
    # A volume that fits is taken as it is, with its greys, and so has the figures of `measure`.
    images = tuple(
        image if image.is_2d or max(image.shape) <= side else image.central_block(side) for image in sample.images
    )
    names = [measure_named(name) for name in _OF_THE_BLOCK]
    measured = measure_sample(dataclasses.replace(sample, images=images), names, 0, client)
    measured = measured.merge(measure_sample(sample, ["specific_surface"], 0, client)).assign(porosity=sample.porosity)
    is_3d = bool(images) and not images[0].is_2d
    blocks = math.prod(sample.images[0].shape) / math.prod(images[0].shape) if is_3d else 0
    rows = measured[["porosity", "specific_surface", *_OF_THE_BLOCK, "grain_count"]]
    return in_units(rows, sample.voxel_size).assign_attrs(
        side=side,
        is_3d=is_3d,
        tells_connections=is_3d or bool(sample.constraint and (sample.constraint.coarse or sample.constraint.sections)),
        is_cut=any(block.shape != image.shape for block, image in zip(images, sample.images, strict=True)),
        whole_would_do=float(measured.grain_count) * blocks >= FEWEST_GRAINS,
        has_micrometres=bool(sample.voxel_size),
    )


def _write_and_fail(volume: Volume, target: Path) -> NoReturn:
    write_volume(volume, target)
    raise RunFailedError(f"{WHY_FAR}. The volume is in {target}")


def _write_and_compare(
    volume: Volume, target: Path, measure: Measurer, of_sample: Callable[[], "xr.Dataset"], beside: "SampleWork | None"
) -> str:
    from sweep.summaries.closing import comparison_table
    from sweep.transport.iteration import NotConvergedError

    work = functools.partial(measure, Sample((volume,), voxel_size=volume.voxel_size))
    of_volume = beside.submit(work).result if beside else functools.partial(work, None)
    write_volume(volume, target)
    logger.info("Wrote %s (%s). Comparing it with the sample", target, meaning_of_values(volume, target))
    try:
        return comparison_table(of_sample(), of_volume())
    except (InputError, NotConvergedError) as error:
        return f"The volume is whole, but could not be compared with the sample: {error}"
