"""Seeds that are added until a variable's mean is known well enough.

A combination needs its first n seeds, where n is the first count at which their own values meet the rule. That rests
on the stored values in the seeds' order and on nothing else, so it is the same on any cluster and after any stop.
"""

import logging
import math
from collections import ChainMap, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweep.errors import InputError, did_you_mean
from sweep.results.store.folder import VOLUME, Store
from sweep.study.axes import SeedRange
from sweep.study.plan import Plan, Run, describe
from sweep.volumes.phases import pore_index

logger = logging.getLogger(__name__)


def uncertainty(values: Sequence[float], name: str = "") -> float:
    """Half the width of Student's 90 % interval of that variable's mean, over the mean."""
    from sweep.summaries.intervals.interval import students_t
    from sweep.summaries.quantities import addable, mean_of

    terms, mean = addable(name, values), mean_of(name, values)
    if not np.isfinite(terms).all():
        return math.inf
    if not np.ptp(terms):
        return 0.0
    half_width = students_t(mean.count - 1) * mean.deviation / math.sqrt(mean.count)
    return half_width / abs(mean.value) if mean.value else math.inf


@dataclass(frozen=True)
class _Combination:
    runs: list[Run]
    """All that it may have, in the order of their seeds."""
    needed: int
    uncertainty: float | None
    """None while a needed run lacks its value."""


class SeedCounter:
    """Of a plan that holds the most seeds that its study allows. Without a rule for them, all are needed."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self._plan, self._store, self._rule = plan, store, plan.study.grid.seed_rule
        self._values: dict[str, float] = {}

    @property
    def may_grow(self) -> bool:
        return self._rule is not None

    def needed(self) -> Plan:
        """The plan with the runs that are known to be needed so far."""
        return self._with(0)

    def ahead(self, threads: int) -> Plan:
        """With further seeds, which keep so many threads busy. Those that prove needless are stored, but not shown."""
        open_ones = sum(each.uncertainty is None for each in self._combinations())
        return self._with(math.ceil(threads / max(1, open_ones)) - 1)

    def warn_of_unmet(self) -> None:
        rule = self._rule
        for each in self._combinations():
            if rule and rule.until and each.uncertainty is not None and each.uncertainty > rule.until:
                labels = {axis: value for axis, value in each.runs[0].labels.items() if axis != "seed"}
                known = f"known only to {each.uncertainty:.1%}" if math.isfinite(each.uncertainty) else "not finite"
                logger.warning("%s: after %d seeds, the mean %s is %s", describe(labels), each.needed, rule.of, known)

    def _with(self, spare: int) -> Plan:
        if not (self._rule and self._plan.runs):
            return self._plan
        runs = [
            run
            for each in self._combinations()
            for run in each.runs[: each.needed + spare * (each.uncertainty is None)]
        ]
        last, grid = max(int(run.labels["seed"]) for run in runs), self._plan.study.grid
        grid = replace(grid, values=grid.values | {"seed": [seed for seed in grid.values["seed"] if seed <= last]})
        return replace(self._plan, study=replace(self._plan.study, grid=grid), runs=runs)

    def _combinations(self) -> list[_Combination]:
        by_labels = defaultdict(list)
        for run in self._plan.runs:
            by_labels[tuple(value for axis, value in run.labels.items() if axis != "seed")].append(run)
        return [self._combination(runs, self._rule) for runs in by_labels.values()] if self._rule else []

    def _combination(self, runs: list[Run], rule: SeedRange) -> _Combination:
        values: list[float] = []
        known = math.inf
        for count, run in enumerate(runs, start=1):
            if (value := self._value(run, rule.of)) is None:
                return _Combination(runs, max(count, rule.count), None)
            values.append(value)
            if count >= rule.count and (known := uncertainty(values, rule.of)) <= (rule.until or 0):
                break
        return _Combination(runs, len(values), known)

    def _value(self, run: Run, name: str) -> float | None:
        """In voxel units, and as tables show it: the mean over the axes."""
        if run.id not in self._values:
            stored = self._store.get(run.id, VOLUME)
            records = [self._store.get(run.id, analysis.id) for analysis in run.analyses]
            variables = dict(ChainMap(*filter(None, records), stored["summary"] if stored else {}))
            if stored is None or (name not in variables and None in records):
                return None
            self._values[run.id] = _single_value(name, variables)
        return self._values[run.id]


def _single_value(name: str, variables: dict) -> float:
    import xarray as xr

    from sweep.summaries.quantities import quantity

    if name not in variables:
        raise InputError(f"sweep.seed.of: the runs have no variable {name!r}. {did_you_mean(name, variables)}")
    values = quantity(xr.Dataset({name: (variables[name]["dims"], variables[name]["values"])}), name)
    if "phase" in values.dims:
        values = values.isel(phase=pore_index(variables["phase"]["values"].tolist()))
    if values.dtype.kind not in "biuf" or values.size > 1:
        raise InputError(f"sweep.seed.of: {name} is not one number a run")
    return float(values.item())
