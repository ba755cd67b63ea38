"""What folders of formats 1 to 3 did not record, as their releases had it.

Nothing else knows how those differed, and nothing else reads facts out of their words.
"""

import contextlib
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.measures.correlations import with_diagonal_distance
from sweep.measures.registry import MEASURES
from sweep.reconstruction.annealer.outcome import RUN_VARIABLES
from sweep.results.store.manifest import sample_facts
from sweep.results.store.packing import Packed
from sweep.study.versions import method_versions
from sweep.variables import Variable

if TYPE_CHECKING:
    import xarray as xr

_NEW_IN_FORMAT_3 = {"auto": 2, "segmentation": 2, "measure drainage": 2}
_WITH_WALLS = ("local_thickness", "drainage", "formation_factor", "permeability", "permeability_tensor")
_STARTS = {
    "a pack of grains": "grains",
    "bubbles": "bubbles",
    "fibres": "fibres",
    "noise": "noise",
    "all phases grown from noise": "noise",
    "nested phases": "nested",
}
"""By the words with which a run's `choice` began."""


def methods_of_format(version: int) -> dict[str, int]:
    return dict.fromkeys(method_versions(), 1) | (_NEW_IN_FORMAT_3 if version == 3 else {})


def current_manifest(manifest: dict[str, Any]) -> dict[str, Any]:
    """A manifest's content, as format 4 has it."""
    # Release 0.3 went on in an earlier folder by the earlier methods, and then noted "auto-0.2".
    began_as = 3 if manifest["versions"].get("auto") == "auto-0.3" else 2
    samples = {name: {"shapes": _shapes_in(one["shape"])} | one for name, one in manifest["samples"].items()}
    return {"methods": methods_of_format(began_as)} | manifest | {"samples": samples}


def current_tree(tree: "xr.DataTree") -> "xr.DataTree":
    """A tree of results of any release, however it was loaded, with all that today's have. `tree` stays as it is."""
    reference, runs = (tree[name].to_dataset().copy() for name in ("reference", "runs"))
    if "sample_kind" not in reference.coords:
        reference = reference.assign_coords(_sample_facts(reference))
    if "choice" in runs and "chosen_start" not in runs:
        starts = np.vectorize(_start_in, [object])(runs.choice.values)
        # A user's function may have given the variable, in a study without `auto`.
        if (starts != "").any():
            runs["chosen_start"] = replace(RUN_VARIABLES["chosen_start"], dims=runs.choice.dims).holding(starts)
    # A user's function may have given a variable of such a name.
    measured = [name for name in reference if "function" not in reference.variables[name].attrs]
    had = {name: own for name, own in boundaries(tree.attrs.get("study", "")).items() if name in measured}
    current = tree.copy()
    for path, node in (("reference", reference), ("runs", runs)):
        for name, variable in node.variables.items():
            variable.attrs = had.get(str(name), {}) | _units_in(variable.attrs.get("units")) | variable.attrs
        current[path].dataset = _combinable(with_diagonal_distance(node))
    if "snapshots" in tree.children:
        current["snapshots"].dataset = _combinable(with_diagonal_distance(tree["snapshots"].to_dataset()))
    return current


def _combinable(results: "xr.Dataset") -> "xr.Dataset":
    """Fit for `xr.merge` and `xr.concat`, which pad a dimension only by its labels, and text only if it is objects."""
    texts = {name: values.astype(object) for name, values in results.variables.items() if values.dtype.kind in "TU"}
    labels = {name: texts.pop(name) for name in list(texts) if name in results.coords}
    numbered = {
        dim: Variable(str(dim).replace("_", " "), (str(dim),)).holding(np.arange(size))
        for dim, size in results.sizes.items()
        if dim not in results.variables
    }
    if labels or numbered:
        results = results.assign_coords(labels | numbered)
    return results.assign(texts) if texts else results


def _units_in(words: object) -> dict[str, str]:
    mixed = re.fullmatch(r"(?P<units_scaled>\S+) \((?P<units_unscaled>\S+) where voxel_size is NaN\)", str(words))
    return mixed.groupdict() if mixed else {}


def _shapes_in(words: str) -> list[list[int]]:
    """From such as "1x90x90, 1x80x80"."""
    return [[int(side) for side in shape.split("x")] for shape in words.split(",") if shape]


def _sample_facts(reference: "xr.Dataset") -> dict[str, Any]:
    names = reference.coords.get("phase_names", "")
    columns = np.broadcast_arrays(reference.checksum.values, reference.sample_shape.values, np.asarray(names))
    variants = [
        {"shapes": _shapes_in(shapes), "phases": phases.split(",") if phases else []} if checksum else None
        for checksum, shapes, phases in zip(*(column.ravel().tolist() for column in columns), strict=True)
    ]
    return sample_facts(reference.checksum.sizes, variants)


def _start_in(choice: object) -> str:
    return next((start for words, start in _STARTS.items() if str(choice).startswith(words)), "")


def stored_tables(text: str) -> dict[str, Any]:
    """Of a stored study, unchecked, as it may hold keys that are no more. Empty if they cannot be read."""
    # In a typed path, a lone backslash stands for itself.
    for spelling in (text, text.replace("\\", "/")):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(spelling.replace("\xa0", " "))
    return {}


def boundaries(text: str) -> dict[str, dict[str, str]]:
    """By variable, the `walls` and `sides` that the study `text` had when its figures did not yet carry them."""
    analysis = stored_tables(text).get("analysis", {})
    of_balls = {"walls": analysis.get("walls", "voxels")}
    of_solves = of_balls | {"sides": analysis.get("flow_sides", "no-slip")}
    return {"effective_conductivity": {"walls": "voxels", "sides": "no-slip"}} | {
        variable: of_solves if measure.is_solve else of_balls
        for measure in map(MEASURES.__getitem__, _WITH_WALLS)
        for variable in (*measure.variables, *measure.in_blocks)
        if variable != "grain_count"
    }


def version_in(record: Packed, name: str, methods: Mapping[str, int], text: str) -> int:
    """The latest version of the measure `name` that, between the same walls and sides, finds what `record` holds.

    `methods` and `text` are those of its folder's study.
    """
    measure, version = MEASURES[name], methods.get(f"measure {name}", 1)
    # A volume that is solved whole has the same figures in versions 1 and 2.
    if version == 1 and measure.of_flow and record.keys().isdisjoint(measure.in_blocks):
        version = 2
    if (name, version) != ("formation_factor", 2):
        return version
    # Version 3 differs only in which cut voxels conduct, and steps cut none.
    return 3 if (record[name]["attrs"].get("walls") or boundaries(text)[name]["walls"]) == "voxels" else 2
