"""Running a study."""

import contextlib
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sweep.execution.backlog import Aim, Backlog, find_backlog
from sweep.results.activity import command_folder
from sweep.results.bundles import split_bundles
from sweep.results.manifest import manifest_of
from sweep.results.store import CHECKPOINT, ERROR, Store
from sweep.study.file import Study, read_study
from sweep.study.plan import Plan, describe, make_plan

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

logger = logging.getLogger(__name__)


class ClusterOverrides(NamedTuple):
    """What the caller asks for in place of the study's `[cluster]`."""

    workers: int | None
    scheduler: str | None
    client: "Client | None" = None


def run(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
) -> "xr.DataTree":
    """Run a study, or what is left of it, and return its results.

    Parameters
    ----------
    study : path
        The study file.
    out : path, optional
        The results folder. By default ``results/NAME`` beside the study file ``NAME.toml``.
    client : distributed.Client, optional
        Run on this client's cluster, and leave it open. By default the study's ``[cluster]`` is started.
    workers : int, optional
        The number of workers to start.
    scheduler : str, optional
        The address of a running scheduler to use.
    cluster : path, optional
        A file whose ``[cluster]`` table stands in for the study's.

    Returns
    -------
    xarray.DataTree
        As from `open_results`. A run that fails raises nothing: it is logged, and its ``status`` is "failed".

    Raises
    ------
    InputError
        If the study or a sample has faults.
    OSError
        If the results folder cannot be written, or the cluster is lost.
    """
    parsed = read_study(Path(study), Path(cluster) if cluster else None)
    tree, _ = run_study(parsed, Path(out or parsed.default_folder), ClusterOverrides(workers, scheduler, client))
    return tree


def run_study(study: Study, out: Path, overrides: ClusterOverrides) -> tuple["xr.DataTree", int]:
    """The results, and the number of failures."""
    from sweep.execution.clusters.mpi import mpi_ranks
    from sweep.execution.references import store_images

    with contextlib.nullcontext() if overrides.client or overrides.scheduler else mpi_ranks(study.cluster):
        store = Store(out.expanduser().absolute())
        store.check_replaceable()
        plan = make_plan(study)
        manifest = manifest_of(plan)
        store.begin(manifest)
        store_images(plan, store)
        backlog = _take_stock(plan, store)
        is_idle = not backlog.jobs and not backlog.sample_analyses
        failures = 0 if is_idle else _work_off(plan, backlog, store, overrides)
        from sweep.results.summary import write_summary

        return write_summary(store, manifest), failures


def _take_stock(plan: Plan, store: Store) -> Backlog:
    store.tidy()
    split_bundles(plan, store)
    backlog = find_backlog(plan, store)
    to_anneal = {job.run.id for job in backlog.jobs if job.needs_annealing}
    distinct = {run.id for run in plan.runs}
    for run_id in distinct:
        store.discard(run_id, ERROR)
        if run_id not in to_anneal:
            store.discard(run_id, CHECKPOINT)
    if backlog.damaged:
        logger.warning("Damaged files in %s, whose work is done again: %d", store.folder, backlog.damaged)
    done, to_analyse = len(distinct) - len(backlog.jobs), len(backlog.jobs) - len(to_anneal)
    logger.info("Runs: %d done, %d to anneal, %d only to analyse", done, len(to_anneal), to_analyse)
    return backlog


def _work_off(plan: Plan, backlog: Backlog, store: Store, overrides: ClusterOverrides) -> int:
    from sweep.execution.attempts import Site
    from sweep.execution.clusters.connect import connect
    from sweep.execution.clusters.preflight import checked_workers
    from sweep.execution.dashboard.feed import show_study
    from sweep.execution.dispatch import Dispatcher
    from sweep.execution.references import SampleWork

    with contextlib.ExitStack() as stack:
        site = Site(store, stack.enter_context(command_folder(store)), plan.study.execution.checkpoint_interval)
        samples = stack.enter_context(contextlib.closing(SampleWork(store)))
        targets = {}
        for aim in sorted({job.aim for job in backlog.jobs if job.aim}):
            reference = plan.references[aim.sample]
            recipes = [recipe for recipe in reference.recipes if Aim.of(aim.sample, recipe) == aim]
            targets[aim] = samples.targets(reference.sample, recipes)
        memory = max((job.run.recipe.memory_bytes() for job in backlog.jobs), default=0)
        cluster = connect(plan.study.cluster, **overrides._asdict(), memory_per_run=memory, log_folder=store.log_folder)
        connected = stack.enter_context(cluster)
        stack.enter_context(checked_workers(connected, store.folder))
        stack.callback(samples.close)
        samples.use_cluster_of(connected)
        labels = {run.id: describe(run.labels) for run in plan.runs}
        show_study(connected, labels, labels.keys() - {job.run.id for job in backlog.jobs})
        return Dispatcher(plan, backlog, site, connected, samples).run(targets)
