"""Running a study."""

import contextlib
import functools
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sweep.errors import InputError
from sweep.execution.driver.absent import plan_in
from sweep.execution.driver.backlog import Backlog, find_backlog
from sweep.execution.driver.finer import Records, lacking_steps, record_of, store_of, warn_of_closed, with_figures
from sweep.execution.driver.room import check_room
from sweep.execution.driver.seeds import SeedCounter, continued
from sweep.execution.rehearsals import Rehearsal, flow, for_run, rehearsing
from sweep.execution.worker.variants import open_on_workers
from sweep.reconstruction.annealer.outcome import FAR_FROM_TARGET, WHY_FAR
from sweep.reconstruction.constrained.recipe import under_constraint
from sweep.results.store.activity import command_folder
from sweep.results.store.changes import changed_methods
from sweep.results.store.constraints import with_stored_constraint
from sweep.results.store.folder import CHECKPOINT, ERROR, Store
from sweep.results.store.keeping import discard_outdated, keep, must_keep, show_in
from sweep.results.store.manifest import manifest_of
from sweep.results.store.status import has_begun
from sweep.results.store.volumes import discard_earlier_rounds
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.sample import Sample
from sweep.samples.sealing import SampleChangedError, held_fast
from sweep.study.file import Study, read_study, study_of
from sweep.study.finer import records_named
from sweep.study.plan import FinerStep, Plan, Run, count_runs, describe, make_plan
from sweep.threads import threads_at_most
from sweep.volumes.wording import first_few

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

logger = logging.getLogger(__name__)


class ClusterOverrides(NamedTuple):
    """What the caller asks for in place of the study's `[cluster]`."""

    workers: int | None
    scheduler: str | None
    client: "Client | None" = None

    @property
    def is_foreign(self) -> bool:
        """Whether the cluster is someone else's to start."""
        return bool(self.client or self.scheduler)


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    redo: bool = False,
) -> "xr.DataTree":
    """Run a study, or what is left of it, and return its results.

    Parameters
    ----------
    study : path or mapping
        The study file, or its tables as dictionaries. There, paths are relative to the working folder, and a boolean
        array may stand for a sample's table, and a callable for an entry of ``analysis.functions``.
    out : path, optional
        The results folder. By default ``results/NAME`` beside the study file ``NAME.toml``, or
        ``results/study`` for a mapping.
    client : distributed.Client, optional
        Run on this client's cluster, and leave it open. By default the study's ``[cluster]`` is started.
    workers : int, optional
        The number of workers to start.
    scheduler : str, optional
        The address of a running scheduler to use.
    cluster : path, optional
        A file whose ``[cluster]`` table stands in for the study's.
    redo : bool
        Do again what another release finished in `out` and would now come out otherwise. The earlier results are kept
        in ``earlier/1`` there, then ``earlier/2``, and so on.

    Returns
    -------
    xarray.DataTree
        As from `open_results`. A run that fails raises nothing: it is logged, and its ``status`` is "failed".

    Raises
    ------
    InputError
        If the study or a sample has faults, or a sample's file is replaced meanwhile; or, without `redo`, if finished
        runs would now come out otherwise.
    OSError
        If the results folder cannot be written, or the cluster is lost.

    Examples
    --------
    >>> import sweep
    >>> study = {
    ...     "samples": {"rock": {"generator": "grains", "shape": [32, 32, 32], "grain_size": 8}},
    ...     "reconstruction": {"shape": [16, 16, 16], "max_steps": 5000, "max_lag": 6},
    ...     "sweep": {"measures": ["S", "LS"], "seed": [0, 1]},
    ... }
    >>> sweep.run(study, "out", workers=1)["runs"].porosity.sizes["seed"]
    2
    """
    cluster_file = Path(cluster) if cluster else None
    parsed = study_of(study, cluster_file) if isinstance(study, Mapping) else read_study(Path(study), cluster_file)
    # Variants may share a sample.
    held = {key: _held_fast(one) for key, one in {id(one): one for one in parsed.samples.values()}.items()}
    parsed = replace(parsed, samples={name: held[id(sample)] for name, sample in parsed.samples.items()})
    overrides = ClusterOverrides(workers, scheduler, client)
    tree, _ = run_study(parsed, Path(out or parsed.default_folder), overrides, redo=redo)
    return tree


def _held_fast(sample: SampleSpec | Sample) -> SampleSpec | Sample:
    return replace(sample, images=tuple(map(held_fast, sample.images))) if isinstance(sample, Sample) else sample


class _Connection(contextlib.ExitStack):
    """To the study's cluster, which is started only when there is work for it."""

    def __init__(self, study: Study, overrides: ClusterOverrides, store: Store) -> None:
        super().__init__()
        self._spec, self._overrides, self._log_folder = study.cluster, overrides, store.log_folder
        self._client: Client | None = None

    @property
    def is_local(self) -> bool:
        return self._spec.kind == "local" and not self._overrides.is_foreign

    @property
    def has_local_workers(self) -> bool:
        """Whether it may use several cores of this machine."""
        return self.is_local and self.threads != 1

    @property
    def threads(self) -> int | None:
        return self._overrides.workers or self._spec.workers

    def client(self, memory_per_run: int = 0) -> "Client":
        """Workers of our own are started anew if they were started for less, before the runs were known."""
        from sweep.execution.clusters.connect import connect, has_room

        if not (self._client and has_room(self._client, self._spec, self._overrides.is_foreign, memory_per_run)):
            self.close()
            needs: dict[str, Any] = {"memory_per_run": memory_per_run, "log_folder": self._log_folder}
            self._client = self.enter_context(connect(self._spec, **self._overrides._asdict(), **needs))
        return self._client


def run_study(study: Study, out: Path, overrides: ClusterOverrides, *, redo: bool = False) -> tuple["xr.DataTree", int]:
    """The results, and the number of failures."""

    def planned(store: Store, connected: Callable[[], "Client"]) -> Plan:
        # A cluster writes logs, so none is started while the folder may yet be refused.
        may_start = redo or not changed_methods(store)
        opener = functools.partial(open_on_workers, connected, store) if may_start else None
        plan = plan_in(store, continued(study, store), opener)
        if must_keep(plan, store, redo):
            keep(store)
        return plan

    return run_planned(study, out, overrides, planned)


def run_planned(
    study: Study,
    out: Path,
    overrides: ClusterOverrides,
    planned: Callable[[Store, Callable[[], "Client"]], Plan],
) -> tuple["xr.DataTree", int]:
    """`planned` gives the study's plan, and makes way for it in the store. Under MPI, one rank alone calls it."""
    from sweep.execution.clusters.mpi import mpi_ranks

    with contextlib.nullcontext() if overrides.is_foreign else mpi_ranks(study.cluster):
        store = Store(out.expanduser().absolute())
        with _Connection(study, overrides, store) as connection:
            store.check_replaceable()
            check_room(whole := planned(store, connection.client), store, overrides.is_foreign)
            seeds, backlog = _begin(whole, store)
            failures = _work(seeds, backlog, store, connection)
        from sweep.results.tree.summary import write_summary

        seeds.warn_of_unmet()
        if backlog.jobs or backlog.sample_analyses:
            # A report may have been made meanwhile.
            discard_outdated(store)
        tree = write_summary(store, manifest_of(plan := seeds.needed()))
        return tree, failures + _count_missed_targets(plan, tree, store)


def _work(seeds: SeedCounter, backlog: Backlog, store: Store, connection: _Connection) -> int:
    """Returns the number of failures."""
    plan = seeds.needed()
    records: Records = {}
    _add_figures(records, plan, store, connection)
    backlog = with_figures(plan, backlog, records)
    if not plan.runs and connection.is_local:
        from sweep.execution.driver.references import analyse_here

        # Three axes do not share workers evenly, whereas threads share each solve.
        with threads_at_most(connection.threads):
            return analyse_here(plan, backlog, store)
    if not (backlog.jobs or backlog.sample_analyses):
        return 0
    rehearsals = _rehearsals(plan, backlog) if connection.has_local_workers else ()
    with rehearsing(rehearsals, beside_workers=True):
        failures = work_off(plan, backlog, store, connection.client(backlog.memory_bytes(plan)), connection.is_local)
    return failures + _add_runs(seeds, plan, backlog, store, connection, records)


def _add_figures(records: Records, plan: Plan, store: Store, connection: _Connection) -> None:
    """Of the images of unresolved phases. A finer step that the store lacks is taken, unless it has just failed."""
    unresolved = [reference.unresolved.stated for reference in plan.references.values()]
    if not (wanted := [record for record in records_named(unresolved) if record not in records]):
        return
    for step in lacking_steps(plan, store):
        if step.record in wanted:
            with command_folder(store):
                records[step.record] = _finer_step(step, plan.study, store, connection)
    records |= {record: store.get(*record) or {} for record in wanted if record not in records}
    warn_of_closed(unresolved, records)


def _finer_step(step: FinerStep, study: Study, store: Store, connection: _Connection) -> dict[str, Any]:
    """A study like any other, on the same cluster. Only figures that another try would not change are stored."""
    from sweep.results.tree.summary import write_summary

    own = store_of(step, store)
    plan = replace(step.plan, study=replace(step.plan.study, cluster=study.cluster, execution=study.execution))
    logger.info("The unresolved phase %s comes first, from its image. Its results go to %s", step.name, own.folder)
    own.check_replaceable()
    if must_keep(plan, own, redo=True):
        keep(own)
    seeds, backlog = _begin(plan, own)
    try:
        _work(seeds, backlog, own, connection)
    except SampleChangedError:
        raise
    except (InputError, MemoryError) as error:
        return {"cause": str(error) or "memory ran out"}
    tree = write_summary(own, manifest_of(plan))
    if backlog.causes:
        return {"cause": backlog.causes[0]}
    store.put(*step.record, record := record_of(step, tree))
    return record


def _count_missed_targets(plan: Plan, tree: "xr.DataTree", store: Store) -> int:
    """They are told every time, as they have failed though nothing is left to do for them."""
    runs = tree["runs"]
    far = runs.run_id.values[runs.stop_reason.values == FAR_FROM_TARGET] if "stop_reason" in runs else ()
    # One whose analysis has failed is counted already.
    missed = {run_id for run_id in far if not store.has(run_id, ERROR)}
    if labels := {run.id: describe(run.labels) for run in plan.runs if run.id in missed}:
        logger.warning("Failed: %s: %s", first_few((f"({words})" for words in labels.values()), 3), WHY_FAR)
    return len(labels)


def _rehearsals(plan: Plan, backlog: Backlog) -> Iterator[Rehearsal]:
    for job in backlog.jobs:
        if job.needs_annealing:
            yield from for_run(plan.references[job.run.sample].sample, job.run.recipe)
            yield from (flow(each.flow.walls) for each in job.run.analyses if each.name == "permeability")


def _add_runs(
    seeds: SeedCounter, first: Plan, done: Backlog, store: Store, connection: _Connection, records: Records
) -> int:
    """In waves, until no combination needs a run that has not been tried. Returns the number of failures."""
    from sweep.execution.driver.references import store_images

    tried, samples = {work for job in done.jobs for work in job.work}, first.references
    analysed = {(name, analysis.id) for name, analysis in done.sample_analyses}
    failures = 0
    while seeds.may_grow:
        needed, plan = seeds.needed(), seeds.ahead(sum(connection.client().nthreads().values()))
        if new := {name: reference for name, reference in plan.references.items() if name not in samples}:
            store_images(replace(plan, references=new), store)
            samples = samples | new
        left = find_backlog(plan, store)
        jobs = [job for job in left.jobs if not job.work <= tried]
        analyses = [(name, analysis) for name, analysis in left.sample_analyses if (name, analysis.id) not in analysed]
        if not analyses and {run.id for run in needed.runs}.isdisjoint(job.run.id for job in jobs):
            break
        store.begin(manifest_of(needed))
        design = plan.study.grid.design
        logger.info("Further %s: %s", "points" if design and design.aim else "seeds", count_runs(len(jobs)))
        for job in jobs:
            store.discard(job.run.id, ERROR)
        _add_figures(records, plan, store, connection)
        wave = with_figures(plan, Backlog(jobs, analyses, 0, follows_another=True), records)
        failures += work_off(plan, wave, store, connection.client())
        tried |= {work for job in jobs for work in job.work}
        analysed |= {(name, analysis.id) for name, analysis in analyses}
    return failures


def begin_study(study: Study, store: Store) -> tuple[SeedCounter, Backlog]:
    """In a folder of unfinished work, which holds no results to keep."""
    store.check_replaceable()
    return _begin(make_plan(study), store)


def _begin(whole: Plan, store: Store) -> tuple[SeedCounter, Backlog]:
    """Make the study the one that the store shows, and find what is left to do."""
    from sweep.execution.driver.references import store_images

    seeds = SeedCounter(whole, store)
    plan = seeds.needed()
    if changed_methods(store) and (manifest := store.stored_manifest()):
        dropped = {run["id"] for run in manifest.runs} - {run.id for run in whole.runs}
        if begun := sum(has_begun(store, run_id) for run_id in dropped):
            logger.info("Runs that another release left unfinished, and that cannot go on from there: %d", begun)
    show_in(store, manifest_of(plan))
    store_images(plan, store)
    backlog = _take_stock(plan, store)
    if backlog.jobs or backlog.sample_analyses:
        discard_outdated(store)
    return seeds, backlog


def _take_stock(plan: Plan, store: Store) -> Backlog:
    store.tidy()
    backlog = find_backlog(plan, store)
    to_anneal = {job.run.id for job in backlog.jobs if job.needs_annealing}
    distinct = {run.id for run in plan.runs}
    for run_id in distinct:
        store.discard(run_id, ERROR)
        if run_id not in to_anneal:
            store.discard(run_id, CHECKPOINT)
            discard_earlier_rounds(store, run_id)
    if backlog.damaged:
        logger.warning("Damaged files in %s, whose work is done again: %d", store.folder, backlog.damaged)
    done, to_analyse = len(distinct) - len(backlog.jobs), len(backlog.jobs) - len(to_anneal)
    if distinct:
        logger.info("Runs: %d done, %d to anneal, %d only to analyse", done, len(to_anneal), to_analyse)
    if to_anneal and not done:
        logger.info("A run makes one volume, and anneals it: changes its voxels until its pores are like the sample's")
    return backlog


def _with_stored_constraints(plan: Plan, backlog: Backlog, store: Store) -> tuple[Plan, Backlog]:
    """A run's recipe holds its constraint, and goes with each task. So that is left in the store, to be read there."""
    references = dict(plan.references)
    for name, one in references.items():
        if one.sample.constraint:
            light = with_stored_constraint(one.sample, store)
            references[name] = replace(one, sample=light, recipes=[under_constraint(own, light) for own in one.recipes])

    def lightened(run: Run) -> Run:
        return replace(run, recipe=under_constraint(run.recipe, references[run.sample].sample))

    if not any(one.sample.constraint for one in references.values()):
        return plan, backlog
    jobs = [replace(job, run=lightened(job.run)) for job in backlog.jobs]
    return replace(plan, references=references), replace(backlog, jobs=jobs)


def work_off(plan: Plan, backlog: Backlog, store: Store, client: "Client", is_local: bool = False) -> int:
    """Returns the number of failures. If the workers are our own and local, a fit may use the cores of idle ones."""
    from sweep.execution.clusters.connect import checked_workers
    from sweep.execution.driver.dispatch import Dispatcher
    from sweep.execution.driver.references import SampleWork
    from sweep.execution.worker.attempts import TaskContext

    plan, backlog = _with_stored_constraints(plan, backlog, store)
    with contextlib.ExitStack() as stack:
        context = TaskContext(
            store, stack.enter_context(command_folder(store)), plan.study.execution.checkpoint_interval
        )
        stack.enter_context(checked_workers(client, store.folder))
        samples = stack.enter_context(contextlib.closing(SampleWork(store, client)))
        return Dispatcher(plan, backlog, context, client, samples, is_local).run()
