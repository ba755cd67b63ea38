"""Results of release 0.1, which kept all of a volume's measures in one record.

Now each measure that is taken on request has its own. What a study lacks is copied out of such a bundle if it is there,
so that nothing is measured twice. The bundle stays, for whoever still reads it.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sweep.measures.registry import MEASURES
from sweep.results.store.folder import Store
from sweep.results.store.packing import Packed
from sweep.study.analyses import ANALYSIS_VERSION, USUAL, Analysis
from sweep.study.plan import Plan

_LAST_VERSION_BUNDLED = 1


def split_bundles(plan: Plan, store: Store) -> None:
    if ANALYSIS_VERSION > _LAST_VERSION_BUNDLED:
        return
    bundles = defaultdict(list)
    for path in store.root.glob(f"records/??/*.{USUAL}-*"):
        owner, _, kind = path.name.partition(".")
        bundles[owner].append(kind)
    for owner, analysis, sample in _wanted(plan):
        if bundles[owner] and analysis.measure_names and not store.path(owner, analysis.id).exists():
            for kind in bundles[owner]:
                if part := _part(store.get(owner, kind) or {}, analysis, plan.references[sample].sample.porosity):
                    store.put(owner, analysis.id, part)
                    break


def _wanted(plan: Plan) -> Iterator[tuple[str, Analysis, str]]:
    for name, reference in plan.references.items():
        yield from ((reference.sample.checksum, analysis, name) for analysis in reference.analyses)
    for run in plan.runs:
        yield from ((run.id, analysis, run.sample) for analysis in run.analyses)


def _part(bundle: Packed, analysis: Analysis, porosity: float) -> Packed | None:
    """`porosity` stands in for the volume's own where that was not measured. A run has its sample's."""
    if "formation_factor" in bundle:
        factors = bundle["formation_factor"]["values"]
        porosity = bundle["porosity"]["values"] if "porosity" in bundle else porosity
        described = MEASURES["formation_factor"].variables["tortuosity"]
        tortuosity = described.holding(np.where(np.isinf(factors), 1, porosity) * factors)
        bundle = bundle | {"tortuosity": dict(zip(("dims", "values", "attrs"), tortuosity, strict=True))}
    names = [variable for name in analysis.measure_names for variable in MEASURES[name].variables]
    if not bundle.keys() >= set(names):
        return None
    dims = list(dict.fromkeys(dim for name in names for dim in bundle[name]["dims"]))
    if "lag" in dims and len(bundle["lag"]["values"]) != analysis.settings["max_lag"] + 1:
        return None
    is_sampled = any("sampled" in bundle[name]["attrs"] for name in names)
    return {name: bundle[name] for name in (*names, *dims, *["sampled_share"] * is_sampled)}
