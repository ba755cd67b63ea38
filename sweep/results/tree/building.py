"""Building the tree of results from the store."""

import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.measures.matrix import matrix_dataset
from sweep.measures.registry import MEASURES, finished, with_stand_ins
from sweep.results.store import constraint_facts
from sweep.results.store.earlier_formats import current_tree
from sweep.results.store.folder import FORMAT_VERSION, LAYERS, VOLUME, Store
from sweep.results.store.manifest import Manifest, sample_facts
from sweep.results.store.packing import FAILURE, Packed, pack_dataset, pack_mid_slice, unpack_voxels
from sweep.results.store.status import state_of
from sweep.results.tree.designs import with_design
from sweep.results.tree.lengths import with_lengths
from sweep.results.tree.stacking import ROW, Stack, as_labels
from sweep.samples.keys.depths import in_one_unit
from sweep.study.analyses import POROSITY_ERROR, SNAPSHOTS
from sweep.study.axes import Label, tells_variants, units_of
from sweep.study.functions import function_in
from sweep.study.variants import variant_name
from sweep.variables import Variable
from sweep.volumes.volume import periodic_volume

_DESCRIPTIONS = {
    "status": "done, failed, running, waiting or excluded",
    "error": "why the run failed",
    "run_id": "what the run is stored under",
    "voxel_size": "side of a voxel",
    "synthetic": "whether the sample was generated",
    "checksum": "SHA-256 of the sample's phases",
    "sample_shape": "shape of the sample's images",
    "depth": "depth in the well",
    "constraints": "the sample's keys that constrain its volumes",
    "phase_names": "the sample's phases, in the order of their numbers",
}
_STATED = {
    "segmentation_error": "standard error of the porosity from the segmentation",
    "given_porosity": "the porosity that the sample was brought to",
    "measured_permeability": "the laboratory's permeability",
    "measured_porosity": "the laboratory's porosity",
    "measured_formation_factor": "the laboratory's formation factor",
    **constraint_facts.LONG_NAMES,
}
_UNITS = {"voxel_size": "um", "measured_permeability": "um^2"}
_OF_ALL_PHASES = {POROSITY_ERROR, *(next(iter(one.variables)) for one in MEASURES.values() if one.of_all_phases)}
"""A variable by which the record of each such analysis is known."""
_OF_A_MOMENT = {
    "step": Variable("step, counted over all stages"),
    "stage": Variable("stage, from 1"),
    "temperature": Variable("temperature"),
    "energy": Variable("energy of the stage"),
}
_SNAPSHOT = Variable("snapshot, from the run's start to its end", ("snapshot",))
_FAILED = Variable("why a function of yours failed here")


class _Functions:
    """The values of the user's functions in the rows of one node, and why any of them failed."""

    def __init__(self, rows: int, names: Iterable[str]) -> None:
        self._rows, self._stacks = rows, {name: Stack(rows) for name in names if function_in(name)}
        self._errors: dict[int, list[str]] = defaultdict(list)

    def add(self, row: int, name: str, packed: Packed | None) -> None:
        if packed and FAILURE in packed:
            self._errors[row].append(packed[FAILURE]["values"].item())
        elif packed:
            self._stacks[name].add(row, packed)

    def beside(self, rows: xr.Dataset, reserved: Collection[Any]) -> xr.Dataset:
        for name, stack in self._stacks.items():
            values = stack.dataset()
            for variable in values.data_vars.values():
                variable.attrs["function"] = name
            rows = rows.merge(_kept_apart(values, rows, name, reserved))
        if self._errors:
            errors = np.array(["; ".join(self._errors.get(row, ())) for row in range(self._rows)], object)
            rows["error"] = (ROW, *_FAILED.holding(errors)[1:])
        return rows


def build_tree(store: Store, manifest: Manifest, active: Collection[str] = ()) -> xr.DataTree:
    """The results as they stand. `active` holds the runs that are being worked on."""
    variants = manifest.variants()
    count = len(variants)
    places = math.prod(map(len, manifest.dimensions.values()))
    # Samples and runs are stacked together, samples first, so that they get the same lags, cell sizes and so on.
    shared = Stack(count + places)
    has_phases = any(sample and sample.get("phases") for sample in variants)
    of_samples = _Functions(count, _names_in(filter(None, variants)))
    for row, sample in enumerate(variants):
        if not sample:
            continue
        for name, kind in sample["analyses"].items():
            if function_in(name):
                of_samples.add(row, name, store.get(sample["checksum"], kind))
            else:
                shared.add(row, _measured(store.get(sample["checksum"], kind), has_phases))
        if layers := store.get(sample["checksum"], LAYERS):
            shared.add(row, pack_mid_slice(periodic_volume(unpack_voxels(layers), sample.get("phases", ()))))
    _add_matrices(store, manifest, shared, count)
    own, functions = _gather_runs(store, manifest, active, shared, count, places, has_phases)

    measured = with_stand_ins(shared.dataset())
    reference = measured.isel({ROW: slice(count)}, missing_dims="ignore")
    runs = own.merge(_unsampled(measured.isel({ROW: slice(count, None)}, missing_dims="ignore")))
    # What is taken among the runs is so everywhere, so that a function's value has one name.
    reserved = [*manifest.coordinates, *_DESCRIPTIONS, "meets_aim", "search_mean", *runs.variables, *runs.dims]
    described, stated = _sample_coordinates(manifest, variants), _stated(manifest, variants)
    runs = functions.beside(runs, reserved)
    reference = of_samples.beside(reference, [*reserved, *described, *_STATED, "phase_number"])
    nodes = {
        "/": xr.Dataset(attrs=_provenance(manifest)),
        "reference": _on_grid(reference, manifest, manifest.sample_dimensions, described).assign(stated),
        "runs": with_design(_on_grid(runs, manifest, manifest.dimensions, described), manifest),
    }
    if snapshots := _snapshots(store, manifest, described, reserved, has_phases):
        nodes[SNAPSHOTS] = snapshots
    return with_source(current_tree(xr.DataTree.from_dict(nodes)), store)


def with_source(tree: xr.DataTree, store: Store) -> xr.DataTree:
    """Note where the tree came from, as xarray does, so that plots can reach the volumes."""
    tree.encoding["source"] = str(store.folder.resolve())
    return tree


def _add_matrices(store: Store, manifest: Manifest, shared: Stack, first_run: int) -> None:
    """The figures of the unresolved phases themselves, to each variant and to its runs."""
    packed = {
        id(sample): pack_dataset(matrix_dataset(store.unresolved_figures(sample)))
        for sample in manifest.samples.values()
        if "unresolved" in sample
    }
    if not packed:
        return
    of_runs = (manifest.samples[variant_name(run["labels"])] for run in manifest.runs)
    rows = (first_run + place for place in manifest.places())
    for row, sample in (*enumerate(manifest.variants()), *zip(rows, of_runs, strict=True)):
        shared.add(row, packed.get(id(sample), {}))


def _gather_runs(
    store: Store,
    manifest: Manifest,
    active: Collection[str],
    shared: Stack,
    first_row: int,
    places: int,
    has_phases: bool,
) -> tuple[xr.Dataset, _Functions]:
    """Add the runs' built-in analyses to `shared`. Returns what only runs have, and each user function's values."""
    annealing = Stack(places)
    functions = _Functions(places, _names_in(manifest.runs))
    texts = {
        name: np.full(places, fill, object) for name, fill in (("status", "excluded"), ("error", ""), ("run_id", ""))
    }
    for place, run in zip(manifest.places(), manifest.runs, strict=True):
        stored = store.get(run["id"], VOLUME)
        analyses = {name: store.get(run["id"], kind) for name, kind in run["analyses"].items()}
        complete = None if None in analyses.values() else stored
        texts["status"][place], texts["error"][place] = state_of(run["id"], complete, active, store)
        texts["run_id"][place] = run["id"]
        if stored:
            shared.add(first_row + place, stored["slice"])
            annealing.add(place, stored["summary"])
        for name, packed in analyses.items():
            if function_in(name):
                functions.add(place, name, packed)
            elif not name.startswith(SNAPSHOTS):
                shared.add(first_row + place, _measured(packed, has_phases))
    states = xr.Dataset({name: _described(name, ROW, values) for name, values in texts.items()})
    return states.merge(annealing.dataset()), functions


def _names_in(entries: Iterable[Mapping[str, Any]]) -> list[str]:
    """Of the analyses that any of these samples or runs has."""
    return list(dict.fromkeys(name for entry in entries for name in entry["analyses"]))


def _snapshots(
    store: Store, manifest: Manifest, described: Mapping[str, xr.Variable], reserved: list[Any], has_phases: bool
) -> xr.Dataset | None:
    """A node of their own, so that the runs' variables and coordinates are as without them."""
    of_runs = {
        place: record["moments"]
        for place, run in zip(manifest.places(), manifest.runs, strict=True)
        if SNAPSHOTS in run["analyses"] and (record := store.get(run["id"], run["analyses"][SNAPSHOTS]))
    }
    if not of_runs:
        return None
    count = max(map(len, of_runs.values()))
    dimensions: dict[str, list[Label]] = {**manifest.dimensions, "snapshot": list(range(count))}
    size = math.prod(map(len, dimensions.values()))
    measures, functions = Stack(size), _Functions(size, _names_in(manifest.runs))
    for place in list(of_runs):
        for row, moment in enumerate(of_runs.pop(place), start=place * count):
            held = {name: one.holding(moment["state"][name]) for name, one in _OF_A_MOMENT.items()}
            measures.add(
                row, {name: dict(zip(("dims", "values", "attrs"), one, strict=True)) for name, one in held.items()}
            )
            for name, packed in moment["analyses"].items():
                if function_in(name):
                    functions.add(row, name, packed)
                else:
                    measures.add(row, _measured(packed, has_phases))
    rows = functions.beside(with_stand_ins(measures.dataset()), [*reserved, "snapshot"])
    return _on_grid(rows, manifest, dimensions, described).assign_coords(snapshot=_SNAPSHOT.holding(np.arange(count)))


def _measured(packed: Packed | None, has_phases: bool) -> Packed:
    """Beside samples with phases, the measures of one without them are those of its phase "pore"."""
    if not (packed and has_phases) or "phase" in packed or packed.keys() & _OF_ALL_PHASES:
        return packed or {}
    own = {
        name: item
        if list(item["dims"]) == [name]
        else item | {"dims": ["phase", *item["dims"]], "values": item["values"][None]}
        for name, item in packed.items()
    }
    return own | {"phase": {"dims": ["phase"], "values": np.array(["pore"]), "attrs": {}}}


def _unsampled(runs: xr.Dataset) -> xr.Dataset:
    """Without what only came from a sample that was stacked with them, such as the notes on sampling and on blocks."""
    notes = ["sampled_share", POROSITY_ERROR, "unresolved_fraction", "unresolved_fraction_error"]
    notes += [name for measure in MEASURES.values() for name in measure.in_blocks]
    runs = runs.drop_vars([name for name in notes if name in runs and runs[name].isnull().all()]).copy()
    if "sampled_share" in runs:
        return runs
    for variable in runs.variables.values():
        variable.attrs.pop("sampled", None)
    return runs


def _kept_apart(values: xr.Dataset, runs: xr.Dataset, function: str, reserved: Collection[str]) -> xr.Dataset:
    """Put the function's name before those of its names that are taken. A dimension with equal labels is shared."""
    taken = {*runs.variables, *runs.dims, *reserved} - {ROW}
    taken -= {dim for dim, index in values.indexes.items() if dim in runs.indexes and index.equals(runs.indexes[dim])}
    own = {*values.variables, *values.dims}
    renames = {}
    for name in own & taken:
        new = f"{function_in(function)}_{name}"
        while new in taken or new in own:
            new += "_"
        renames[name] = new
    return values.rename(renames)


def _on_grid(
    rows: xr.Dataset, manifest: Manifest, dimensions: Mapping[str, list[Label]], described: Mapping[str, xr.Variable]
) -> xr.Dataset:
    """In each variant's own lengths."""
    sizes = {dim: len(labels) for dim, labels in dimensions.items()}
    voxel_sizes, checksums = (described[name].set_dims(sizes).values.ravel() for name in ("voxel_size", "checksum"))
    # A variant that no run has holds no length, and must not count as one of unknown scale.
    exists = checksums != ""
    rows = with_lengths(rows, np.where(exists, voxel_sizes, voxel_sizes[exists][0]))
    variables = {
        name: ((*sizes, *values.dims[1:]), values.values.reshape(*sizes.values(), *values.shape[1:]), values.attrs)
        for name, values in rows.variables.items()
        if name in rows.data_vars
    }
    is_runs = "seed" in dimensions
    axes = {
        axis: (dim, as_labels(labels), {"long_name": axis.replace("_", " "), "units": units_of(axis)})
        for axis, (dim, labels) in manifest.coordinates.items()
        if is_runs or tells_variants(axis) or axis in dimensions
    }
    shown = {name: described[name] for name in described if not is_runs or name in ("voxel_size", "constraints")}
    on_grid = xr.Dataset(variables, {**axes, **rows.coords, **shown})
    return finished(on_grid, on_grid.voxel_size.notnull())


def _of_variants(manifest: Manifest, name: str, values: list[Any], dtype: type = object) -> xr.Variable:
    sizes = {dim: len(labels) for dim, labels in manifest.sample_dimensions.items()}
    return _described(name, tuple(sizes), np.array(values, dtype).reshape(*sizes.values()))


def _sample_coordinates(manifest: Manifest, variants: list[dict[str, Any] | None]) -> dict[str, xr.Variable]:
    absent: dict[str, Any] = {"voxel_size": math.nan, "synthetic": False, "checksum": "", "shape": ""}
    entries = [one or absent for one in variants]
    names = [",".join(one.get("phases", ())) for one in entries]
    described = {"phase_names": _of_variants(manifest, "phase_names", names)} if any(names) else {}
    if any(keys := [",".join(one.get("constraints", ())) for one in entries]):
        described["constraints"] = _of_variants(manifest, "constraints", keys)
    described |= {
        "voxel_size": _of_variants(manifest, "voxel_size", [one["voxel_size"] for one in entries], float),
        "synthetic": _of_variants(manifest, "synthetic", [one["synthetic"] for one in entries], bool),
        "checksum": _of_variants(manifest, "checksum", [one["checksum"] for one in entries]),
        "sample_shape": _of_variants(manifest, "sample_shape", [one["shape"] for one in entries]),
    }
    return described | sample_facts(described["checksum"].sizes, variants)


def _stated(manifest: Manifest, variants: list[dict[str, Any] | None]) -> dict[str, xr.Variable]:
    """What the keys and the preparation say of any variant, which its pores do not."""
    stated: list[dict[str, Any]] = [one.get("facts", {}) if one else {} for one in variants]
    variables = {
        name: _of_variants(manifest, name, [one.get(name, math.nan) for one in stated], float)
        for name in _STATED
        if any(name in one for one in stated)
    }
    if any("depth" in one for one in stated):
        depths, unit = in_one_unit([one.get("depth") for one in stated])
        variables["depth"] = _of_variants(manifest, "depth", depths, float)
        variables["depth"].attrs["units"] = unit
    return variables


def _described(name: str, dims: str | tuple[str, ...], values: np.ndarray) -> xr.Variable:
    long_name = _DESCRIPTIONS.get(name) or _STATED[name]
    return xr.Variable(dims, values, {"long_name": long_name, "units": _UNITS.get(name, "1")})


def _provenance(manifest: Manifest) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "study_name": manifest.name,
        "study": manifest.text,
        "checksums": json.dumps(manifest.checksums),
        "preparation": json.dumps({name: one.get("preparation", []) for name, one in manifest.samples.items()}),
        "versions": json.dumps(manifest.versions),
        "methods": json.dumps(manifest.methods),
    }
