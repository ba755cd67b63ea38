"""Whether several results folders made their figures alike, so that one tree may hold them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sweep.faults import Faults
from sweep.measures.flow import ALLOW_FEW_GRAINS
from sweep.measures.registry import MEASURES
from sweep.reconstruction.auto.starts import FittedModel
from sweep.reconstruction.definitions import STARTS
from sweep.reconstruction.terms.registry import TERMS
from sweep.results.store.earlier_formats import boundaries, version_in
from sweep.results.store.folder import VOLUME
from sweep.results.store.joining import Source
from sweep.study.analyses import SNAPSHOTS, USUAL
from sweep.study.functions import function_in
from sweep.study.tables import AnalysisSpec

_Found = dict[str, dict[Any, Source]]
"""By name, each value and a folder that has it."""


def common_methods(sources: Sequence[Source], faults: Faults) -> dict[str, int]:
    """The version of each. Folders may differ in a method, unless it has made results in both."""
    versions = defaultdict(set)
    for source in sources:
        for name, version in source.manifest.methods.items():
            versions[name].add(version)
    used: _Found = defaultdict(dict)
    if differing := {name for name, own in versions.items() if len(own) > 1}:
        shared = set.intersection(*({one["checksum"] for one in each.manifest.samples.values()} for each in sources))
        for source in sources:
            for name, version in _methods_used(source, shared):
                if name in differing:
                    used[name].setdefault(version, source)
    for name, found in used.items():
        if len(found) > 1:
            remedy = "run the earlier study again, with `--redo` or another `--out`"
            faults.add(name, f"one tree cannot hold its versions {_listed(found)}; {remedy}")
    # The earliest, so that a study that goes on there is checked for what has changed since.
    return {name: min(used.get(name) or own) for name, own in versions.items()}


def _methods_used(source: Source, shared_samples: set[str]) -> Iterator[tuple[str, int]]:
    store, manifest = source.store, source.manifest
    names: set[str] = set()
    for run in manifest.runs:
        if record := store.get(run["id"], VOLUME):
            start = run["labels"].get("start", source.tables.get("reconstruction", {}).get("start"))
            names.update(_methods_of_run(record["summary"], start))
    if any(one.get("preparation") and one["checksum"] not in shared_samples for one in manifest.samples.values()):
        names.add("segmentation")
    for owner, name, kind in _analyses(source):
        record = None if function_in(name) else store.get(owner, kind)
        if record and name == "cells":
            names.add("cells")
        for measure in MEASURES.values():
            if record and name in (USUAL, measure.name) and next(iter(measure.variables)) in record:
                yield f"measure {measure.name}", version_in(record, measure.name, manifest.methods, manifest.text)
    yield from ((name, version) for name, version in manifest.methods.items() if name in names)


def _methods_of_run(summary: Mapping[str, Any], start: object) -> Iterator[str]:
    yield "annealing"
    if "choice" in summary or isinstance(STARTS.get(str(start)), FittedModel):
        yield "auto"
    # A summary names only the terms of the last stage. The version of `auto` covers those of its others.
    has_others = "choice" not in summary and "stage_trace" in summary and (summary["stage_trace"]["values"] > 1).any()
    yield from (f"term {name}" for name in TERMS if has_others or f"energy_{name}" in summary)


def _analyses(source: Source) -> Iterator[tuple[str, str, str]]:
    """The owner, the name and the kind of each that the folder's study asks for."""
    owned = [(run["id"], run) for run in source.manifest.runs]
    owned += [(sample["checksum"], sample) for sample in source.manifest.samples.values()]
    for owner, entry in owned:
        yield from ((owner, name.partition(" ")[0], kind) for name, kind in entry["analyses"].items())


def common_options(sources: Sequence[Source], faults: Faults) -> dict[str, Any]:
    """The keys of `[analysis]` that the figures depend on. Nothing in a tree could tell two values of one apart."""
    options: dict[str, Any] = {}
    found: _Found = defaultdict(dict)
    for source in sources:
        for key, value in _options_used(source).items():
            if options.setdefault(key, value) != value or not found[key]:
                found[key]["unset" if value is None else repr(value)] = source
    for key, values in found.items():
        if len(values) > 1:
            remedy = "give both studies the same and run them again, which keeps their volumes"
            faults.add(f"analysis.{key}", f"it is {_listed(values)}; {remedy}")
    return {key: value for key, value in options.items() if value is not None}


def _options_used(source: Source) -> dict[str, Any]:
    stated = source.tables.get("analysis", {})
    if source.manifest.methods["defaults"] == 1:
        had = boundaries(source.manifest.text)["permeability"]
        stated = stated | {"walls": had["walls"], "flow_sides": had["sides"]}
    names = {name for _, name, _ in _analyses(source)}
    used = {
        option.name: option.parse(stated[option.name]) if option.name in stated else option.default
        for measure in MEASURES.values()
        if measure.name in names or (measure.by_default and USUAL in names)
        for option in measure.options
        # That one decides only whether there is a figure.
        if option.in_studies and option is not ALLOW_FEW_GRAINS
    }
    if "cells" in names:
        used["cell_stride"] = stated.get("cell_stride", AnalysisSpec.model_fields["cell_stride"].default)
    if SNAPSHOTS in names:
        used[SNAPSHOTS] = stated.get(SNAPSHOTS)
    return used


def _listed(found: Mapping[Any, Source]) -> str:
    return " and ".join(f"{value} in {source}" for value, source in found.items())
