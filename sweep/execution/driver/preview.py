"""What a study would do, for `--dry-run` and before it is submitted. Nothing is written."""

from pathlib import Path

from sweep.execution.driver.backlog import annealing_bytes, find_backlog
from sweep.execution.driver.seeds import SeedCounter
from sweep.results.store.folder import Store
from sweep.results.store.keeping import must_keep, next_kept
from sweep.study.cluster import QUEUE_KINDS
from sweep.study.file import Study
from sweep.study.plan import Plan, analysis_memory, count_runs, make_plan
from sweep.summaries.text import aligned
from sweep.volumes.wording import first_few


def foresee(study: Study, store: Store, redo: bool) -> tuple[Plan, bool]:
    """The runs that are needed so far, and whether earlier results must be kept. It refuses what running would."""
    store.check_replaceable()
    whole = make_plan(study)
    keeps = must_keep(whole, store, redo)
    return SeedCounter(whole, store).needed(), keeps


def preview(study: Study, out: Path, workers: int | None, redo: bool = False) -> str:
    store = Store(out.expanduser().absolute())
    plan, keeps = foresee(study, store, redo)
    backlog = find_backlog(plan, store)
    to_do = {job.run.id: "anneal" if job.needs_annealing else "analyse" for job in backlog.jobs}
    porosities = {name: reference.sample.porosity for name, reference in plan.references.items()}
    needs = [run.memory_bytes(porosities[run.sample]) for run in plan.runs]
    rows = [[*study.grid.values, "memory", "to do"]]
    rows += [
        [*map(str, run.labels.values()), _size(need), to_do.get(run.id, "nothing")]
        for run, need in zip(plan.runs, needs, strict=True)
    ]
    memory = max([*needs, backlog.memory_bytes(plan), analysis_memory((), (), 0)])
    annealed = sum(work == "anneal" for work in to_do.values())
    lines = [
        aligned(rows),
        f"\n{count_runs(len(plan.runs))}: {annealed} to anneal, {len(to_do) - annealed} only to analyse."
        f" A worker needs about {_size(memory)} of memory. The results go to {out}.",
    ]
    if unrun := study.grid.measure_only:
        lines.append(f"Only measured, with no runs: {first_few(unrun)}.")
    if keeps:
        lines.append(f"The earlier results will be kept in {next_kept(Store(out))}.")
    if rule := study.grid.seed_rule:
        lines.append(f"Seeds may be added, up to {rule.greatest_count} a combination, until the {rule.of} is known.")
    if study.cluster.kind in QUEUE_KINDS:
        from sweep.execution.clusters.connect import job_script

        least = annealing_bytes(plan.runs)
        script = job_script(study.cluster, workers=workers, memory_per_run=least, log_folder=store.log_folder)
        lines.append(f"\nJob script:\n{script}")
    return "\n".join(lines)


def _size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
