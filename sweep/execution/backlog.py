"""What is left to do: the plan, less what the store holds intact."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple, Self

from sweep.reconstruction.stage import Stage
from sweep.results.store import VOLUME, Store
from sweep.study.analyses import Analysis
from sweep.study.plan import Plan, Run

# Rough costs, in steps of annealing two_point alone. They only order the runs and weigh the progress bar.
_COLD_STEPS_PER_VOXEL = 12
_STEP_COST = {"pore_size": 5.0}
_INTERFACE_STEP_COST = 4.0
_ANALYSIS_COST_PER_VOXEL = 15


class Aim(NamedTuple):
    """Runs with the same aim share targets. Fitting a grain pack takes a while, which other runs need not wait for."""

    needs_pack: bool
    sample: str

    @classmethod
    def of(cls, sample: str, recipe: Stage) -> Self:
        return cls(recipe.settings.start == "grains", sample)


@dataclass(frozen=True)
class Job:
    """What one run still needs. `run.analyses` holds only those that are lacking."""

    run: Run
    needs_annealing: bool

    @property
    def aim(self) -> Aim | None:
        return Aim.of(self.run.sample, self.run.recipe) if self.needs_annealing else None

    @property
    def annealing_cost(self) -> float:
        return _annealing_cost(self.run.recipe) if self.needs_annealing else 0.0

    @property
    def cost(self) -> float:
        return self.annealing_cost + bool(self.run.analyses) * _ANALYSIS_COST_PER_VOXEL * self.run.recipe.voxels


@dataclass(frozen=True)
class Backlog:
    jobs: list[Job]
    """Longest first, so that no worker is left with a long one at the end."""
    sample_analyses: list[tuple[str, Analysis]]
    damaged: int
    """The number of records that failed their checksum."""


def find_backlog(plan: Plan, store: Store) -> Backlog:
    damaged = 0

    def lacks(owner: str, kind: str) -> bool:
        nonlocal damaged
        if store.has(owner, kind):
            return False
        damaged += store.path(owner, kind).exists()
        return True

    jobs = []
    for run in _distinct(plan.runs):
        analyses = tuple(analysis for analysis in run.analyses if lacks(run.id, analysis.id))
        job = Job(dataclasses.replace(run, analyses=analyses), lacks(run.id, VOLUME))
        if job.needs_annealing or analyses:
            jobs.append(job)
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


def _annealing_cost(recipe: Stage) -> float:
    steps = min(recipe.max_steps, recipe.cooling_steps + _COLD_STEPS_PER_VOXEL * recipe.voxels)
    step_cost = sum(_STEP_COST.get(term, 1.0) for term in recipe.terms)
    return recipe.voxels + steps * step_cost * (_INTERFACE_STEP_COST if recipe.settings.moves == "interface" else 1)
