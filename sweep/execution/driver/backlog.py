"""What is left to do: the plan, less what the store holds intact."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

from sweep.execution.worker.moments import lacking_moments
from sweep.measures.registry import MEASURES
from sweep.reconstruction.recipes.recipe import Recipe
from sweep.results.store.folder import VOLUME, Store
from sweep.results.store.volumes import has_volume
from sweep.study.analyses import Analysis, Snapshots, solves_shared
from sweep.study.plan import Plan, Run, analysis_memory
from sweep.transport.options import SolveStore

_ANALYSIS_COST_PER_VOXEL = 15
"""Rough, in the unit of a recipe's cost. Costs only order the runs and weigh the progress bar."""


class TargetGroup(NamedTuple):
    """The runs that share one set of targets. A fit takes a while, which runs without it need not wait for."""

    fit: str
    sample: str

    @classmethod
    def of(cls, sample: str, recipe: Recipe) -> Self:
        return cls(recipe.fit.name if recipe.fit else "", sample)


@dataclass(frozen=True)
class Job:
    """What one run still needs. `run.analyses` holds only those that are lacking."""

    run: Run
    passes: int
    """How often it is to be annealed: once for its volume, and once for its snapshots."""

    @property
    def needs_annealing(self) -> bool:
        return bool(self.passes)

    @property
    def work(self) -> set[tuple[str, str]]:
        """The owner and the kind of each record that it may write."""
        return {(self.run.id, kind) for kind in (VOLUME, *(analysis.id for analysis in self.run.analyses))}

    @property
    def repeats(self) -> bool:
        """Whether it is annealed for its snapshots."""
        return self.needs_annealing and any(isinstance(analysis, Snapshots) for analysis in self.run.analyses)

    @property
    def group(self) -> TargetGroup | None:
        return TargetGroup.of(self.run.sample, self.run.recipe) if self.needs_annealing else None

    @functools.cached_property
    def annealing_cost(self) -> float:
        return self.run.recipe.cost * self.passes

    @functools.cached_property
    def cost(self) -> float:
        volumes = max((each.count if isinstance(each, Snapshots) else 1 for each in self.run.analyses), default=0)
        return self.annealing_cost + _ANALYSIS_COST_PER_VOXEL * self.run.recipe.voxels * volumes


@dataclass(frozen=True)
class Backlog:
    jobs: list[Job]
    """Longest first, so that no worker is left with a long one at the end."""
    sample_analyses: list[tuple[str, Analysis]]
    damaged: int
    """The number of records that failed their checksum."""
    follows_another: bool = False
    """If so, what the recipes chose has been told already."""
    causes: list[str] = dataclasses.field(default_factory=list)
    """Of the failures, as it is worked off."""

    def sample_work(self) -> Iterator[tuple[str, Analysis, SolveStore | None]]:
        """The samples' analyses in the order to do them in, each with where its solves leave figures for the next."""
        for name, own in itertools.groupby(self.sample_analyses, key=lambda pair: pair[0]):
            for analysis, on_the_way in solves_shared([analysis for _, analysis in own]):
                yield name, analysis, on_the_way

    def memory_bytes(self, plan: Plan) -> int:
        """About what a worker process needs for any of it."""
        cluster = plan.study.cluster
        if cluster.kind != "local" or cluster.memory_limit:
            return least_bytes((job.run for job in self.jobs), plan)
        samples = {name: reference.sample for name, reference in plan.references.items()}
        porosities = {name: sample.porosity for name, sample in samples.items()}
        needs = [job.run.memory_bytes(porosities[job.run.sample]) for job in self.jobs]
        needs += [
            analysis_memory([analysis], image.shape, porosities[name])
            for name, analysis in self.sample_analyses
            for image in samples[name].images
        ]
        return max(needs, default=0)


def least_bytes(runs: Iterable[Run], plan: Plan) -> int:
    """What a worker process needs to anneal and to measure any of them.

    Solves in blocks do not count: one that is too large says so itself, and the runs are not lost.
    """
    needs = []
    for run in runs:
        firm = [one for one in run.analyses if any(map(_must_fit, one.measure_names))]
        porosity = own.sample.porosity if (own := plan.references.get(run.sample)) else 0.5
        needs += [run.recipe.memory_bytes(), analysis_memory(firm, run.recipe.shape, porosity) if firm else 0]
    return max(needs, default=0)


def _must_fit(name: str) -> bool:
    return MEASURES[name].has_firm_need and not MEASURES[name].in_blocks


def find_backlog(plan: Plan, store: Store) -> Backlog:
    damaged = 0

    def lacks(owner: str, kind: str) -> bool:
        nonlocal damaged
        if has_volume(store, owner) if kind == VOLUME else store.has(owner, kind):
            return False
        damaged += store.path(owner, kind).exists()
        return True

    jobs = []
    for run in _distinct(plan.runs):
        analyses = tuple(analysis for analysis in run.analyses if lacks(run.id, analysis.id))
        if lacks(run.id, VOLUME):
            passes = 1 + any(isinstance(analysis, Snapshots) for analysis in analyses)
        else:
            passes = int(bool(lacking_moments(store, run.id, analyses)))
        if passes or analyses:
            jobs.append(Job(dataclasses.replace(run, analyses=analyses), passes))
    wanted = {
        (reference.sample.checksum, analysis.id): (name, analysis)
        for name, reference in plan.references.items()
        for analysis in reference.analyses
    }
    sample_analyses = [named for record, named in wanted.items() if lacks(*record)]
    return Backlog(sorted(jobs, key=lambda job: -job.cost), sample_analyses, damaged)


def _distinct(runs: list[Run]) -> list[Run]:
    """Combinations that mean the same are one run, with the analyses of them all."""
    by_id: dict[str, Run] = {}
    for run in runs:
        first = by_id.setdefault(run.id, run)
        if first is not run:
            analyses = {analysis.id: analysis for analysis in (*first.analyses, *run.analyses)}
            by_id[run.id] = dataclasses.replace(first, analyses=tuple(analyses.values()))
    return list(by_id.values())
