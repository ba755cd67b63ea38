"""Which finished work in a results folder this release would do otherwise, and why."""

import functools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep.measures.flow import ALLOW_FEW_GRAINS
from sweep.measures.grain_count import FEWEST_GRAINS, grain_count
from sweep.measures.phases import CONDUCTIVITIES
from sweep.measures.registry import MEASURES
from sweep.reconstruction.auto.starts import FittedModel
from sweep.reconstruction.recipes.recipe import StagedRecipe
from sweep.reconstruction.recipes.settings import is_auto
from sweep.reconstruction.starts.plain import given_start
from sweep.reconstruction.terms.registry import TERMS
from sweep.results.store.earlier_formats import boundaries, stored_tables, version_in
from sweep.results.store.folder import VOLUME, Store
from sweep.results.store.manifest import Manifest
from sweep.results.store.packing import Packed
from sweep.results.store.volumes import run_volume
from sweep.study.absent import AbsentVoxels
from sweep.study.analyses import USUAL, Analysis
from sweep.study.finer import records_named
from sweep.study.plan import Plan, Run
from sweep.study.versions import method_versions
from sweep.volumes.volume import Volume


@dataclass
class Changes:
    runs: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The ids of finished runs that would come out otherwise, by the reason."""
    samples: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """Likewise, the checksums of samples whose own figures would."""
    leaves_out: bool = False
    """Whether the plan no longer names something that is finished, be it by the user's own edit."""


def changed_methods(store: Store) -> set[str]:
    """Those of which the folder has another version than this release."""
    stored = store.methods()
    return {name for name, version in method_versions().items() if stored.get(name, version) != version}


def find_changes(plan: Plan, store: Store) -> Changes:
    manifest = store.stored_manifest() or _stand_in(plan, store)
    judge, changes = _Judge(plan, store, manifest), Changes()
    planned: dict[str, list[Analysis]] = defaultdict(list)
    for run in plan.runs:
        planned[run.id] += run.analyses
    for reference in plan.references.values():
        planned[reference.sample.checksum] += reference.analyses

    def compare(owner: str, kinds: Mapping[str, str], volume: Callable[[], Volume], found: dict[str, set[str]]) -> None:
        grains = functools.cache(lambda: _grains_in(volume()))
        for kind in sorted(set(kinds.values()) - {analysis.id for analysis in planned[owner]}):
            if record := store.get(owner, kind):
                changes.leaves_out = True
                for reason in judge.of_record(kind, record, planned[owner], grains):
                    found[reason].add(owner)

    for stored in manifest.runs:
        owner = stored["id"]
        if not (record := store.get(owner, VOLUME)):
            continue
        if owner in planned:
            compare(owner, stored["analyses"], functools.partial(run_volume, store, owner), changes.runs)
            continue
        changes.leaves_out = True
        for reason in judge.of_volume(stored["labels"], record):
            changes.runs[reason].add(owner)
    samples = [reference.sample for reference in plan.references.values()]
    images = {sample.checksum: sample.images for sample in samples}
    scaled = {(sample.checksum, sample.voxel_size) for sample in samples}
    for stored in manifest.samples.values():
        owner, kinds = stored["checksum"], stored["analyses"]
        if images.get(owner):
            compare(owner, kinds, functools.partial(images[owner].__getitem__, 0), changes.samples)
        if (owner, stored["voxel_size"]) not in scaled:
            changes.leaves_out |= any(store.has(owner, kind) for kind in kinds.values())
    return changes


def _grains_in(volume: Volume) -> float:
    return math.nan if volume.is_2d or isinstance(volume.stored, AbsentVoxels) else grain_count(volume)


def _family(kind: str) -> str:
    """Of a kind of record. For an `Analysis.id` it is the analysis's name, or "function" for any of the user's."""
    return kind.partition("-")[0]


def _stand_in(plan: Plan, store: Store) -> Manifest:
    """For a manifest that is lost: whatever the records tell, without labels."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for owner, kind in store.records():
        kinds[owner] |= {kind: kind} if _family(kind) in (*MEASURES, USUAL, "cells") else {}
    runs = [
        {"id": owner, "labels": {}, "analyses": own}
        for owner, own in kinds.items()
        if "summary" in (store.get(owner, VOLUME) or {})
    ]
    samples = {
        name: {"checksum": sample.checksum, "voxel_size": sample.voxel_size, "analyses": kinds[sample.checksum]}
        for name, sample in ((name, reference.sample) for name, reference in plan.references.items())
    }
    try:
        text = json.loads((store.summary / ".zattrs").read_bytes())["study"]
    except (OSError, ValueError, KeyError, TypeError):
        text = plan.study.text
    return Manifest("", text, {}, {}, {}, samples, runs, store.methods())


class _Judge:
    """Gives the reasons that lie with the release. Where there is none, the user has edited the study."""

    def __init__(self, plan: Plan, store: Store, manifest: Manifest) -> None:
        self._plan, self._manifest, self._changed = plan, manifest, changed_methods(store)
        self._boundaries = boundaries(manifest.text)
        self._earlier_steps = records_named(sample.get("unresolved", {}) for sample in manifest.samples.values())
        then, now = stored_tables(manifest.text), stored_tables(plan.study.text)
        self._has_same_keys = all(then.get(table) == now.get(table) for table in ("samples", "sweep"))
        self._names_recipe = "recipe" in (tables := stored_tables(plan.study.text)).get("sweep", {})
        self._names_recipe |= "recipes" in tables
        self._axes = [axis for axis in manifest.coordinates if axis in plan.study.grid.values and axis != "seed"]
        self._successors = {self._place(run.labels): run for run in plan.runs}

    def _place(self, labels: Mapping[str, Any]) -> tuple[Any, ...]:
        return tuple(labels[axis] for axis in self._axes)

    def of_volume(self, labels: Mapping[str, Any], record: Mapping[str, Any]) -> Iterator[str]:
        """Of a finished run whose id the plan does not have."""
        if not labels:
            yield "the folder's list of runs is lost, and the study no longer gives these volumes"
            return
        run = self._successors.get(self._place(labels))
        if "annealing" in self._changed:
            yield "annealing has changed"
        # A summary names only the terms of the last stage.
        stages = run.recipe.stages if run and isinstance(run.recipe, StagedRecipe) else ()
        for name in TERMS:
            is_used = f"energy_{name}" in record["summary"] or any(name in stage.weights for stage in stages)
            if is_used and f"term {name}" in self._changed:
                yield f"the term {name} has changed"
        is_fitted = "choice" in record["summary"] or (run and isinstance(run.recipe.start, FittedModel))
        if "auto" in self._changed and is_fitted:
            yield 'the recipe "auto" and its fitted starts have changed'
        if not run:
            return
        constraint = self._plan.references[run.sample].sample.constraint
        for key in constraint.keys if constraint else ():
            if self._changed & {"constraints", f"constraint {key}"}:
                yield f"annealing under `{key}` has changed"
        if "defaults" in self._changed and "recipe" in run.labels.keys() - labels.keys() and not self._names_recipe:
            remedy = f'`measures = "{labels["measures"]}"` in [sweep] keeps the method'
            yield f'a study that names no method now has the recipe "auto"; {remedy}'
        yield from self._of_inputs(run, (record.get("blocks") or record["voxels"])["shape"])

    def _of_inputs(self, run: Run, shape: list[int]) -> Iterator[str]:
        study, stored = self._plan.study, self._manifest.checksums
        sample, start = self._plan.references[run.sample].sample, given_start(run.recipe)
        checksums = {run.sample: sample.checksum} | ({start.name: start.checksum} if start else {})
        altered = [name for name, checksum in checksums.items() if stored.get(name, checksum) != checksum]
        stated = run.labels.get("shape", study.shared.get("shape"))
        # The automatic size may also thin the sample.
        is_automatic = is_auto(stated) or (stated is None and any(image.is_2d for image in sample.images))
        is_resized = list(run.recipe.shape) != shape or (is_automatic and run.sample in altered)
        if is_resized and stated is None and "defaults" in self._changed:
            yield f"a study that names no shape now has another; `shape = {shape}` in [reconstruction] keeps it"
        elif is_resized and is_automatic and "sizing" in self._changed:
            yield "the automatic size has changed"
        elif altered and "segmentation" in self._changed:
            remedy = 'if it is now cropped or flattened unasked, `crop = "none"` and `flatten = false` keep them'
            yield f"the sample {altered[0]!r} now has other pores; {remedy}"

    def of_record(
        self, kind: str, record: Packed, planned: list[Analysis], grains: Callable[[], float]
    ) -> Iterator[str]:
        """Of an analysis whose id the plan does not have, though it has the volume."""
        if _family(kind) == "cells" and "cells" in self._changed and any(one.name == "cells" for one in planned):
            yield "the measures of local porosity have changed"
        for analysis in () if _family(kind) == "function" else planned:
            for name in analysis.measure_names:
                if (variable := next(iter(MEASURES[name].variables))) not in record:
                    continue
                had = self._boundaries.get(variable, {}) | record[variable]["attrs"]
                yield from self._of_boundaries(name, had, analysis)
                if self._has_other_step(analysis):
                    yield "the image of an unresolved phase would now give other figures"
                if f"measure {name}" not in self._changed:
                    continue
                if version_in(record, name, self._manifest.methods, self._manifest.text) != MEASURES[name].version:
                    yield f"the measure {name} has changed"
                may_be_withheld = MEASURES[name].is_solve and not ALLOW_FEW_GRAINS.of(analysis.settings)
                if may_be_withheld and not np.isnan(record[variable]["values"]).all() and grains() < FEWEST_GRAINS:
                    remedy = "`allow_few_grains = true` in [analysis] keeps it"
                    yield f"a volume of under {FEWEST_GRAINS} grains is now given no flow; {remedy}"

    def _has_other_step(self, analysis: Analysis) -> bool:
        """Though its image and the keys are the same."""
        images = {owner for owner, _ in self._earlier_steps}
        steps = records_named([analysis.settings.get("unresolved", {})])
        return self._has_same_keys and any(step[0] in images and step not in self._earlier_steps for step in steps)

    def _of_boundaries(self, name: str, had: Mapping[str, str], analysis: Analysis) -> Iterator[str]:
        if "sides" not in had or "defaults" not in self._changed:
            return
        stated, flow = self._plan.study.analysis.model_fields_set, analysis.flow
        if name == "effective_conductivity":
            # It follows the study's walls and sides only now, and only where all that conducts does so alike.
            if len(set(CONDUCTIVITIES.of(analysis.settings).values()) - {0}) > 1:
                return
            if ("walls" in stated and flow.walls != had["walls"]) or flow.sides == "periodic" != had["sides"]:
                yield f"{name} now follows the walls and sides that [analysis] names"
        if "walls" not in stated and flow.walls != had["walls"]:
            yield f'the default walls are now "{flow.walls}"; `walls = "{had["walls"]}"` in [analysis] keeps them'
        # To conduction, and to the tensor, sides that drag are like sides that do not.
        if name == "permeability" and "flow_sides" not in stated and flow.sides != had["sides"]:
            yield f'the default sides are now "{flow.sides}"; `flow_sides = "{had["sides"]}"` in [analysis] keeps them'
