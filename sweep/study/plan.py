"""The plan: a study's runs, each identified by what determines it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from sweep.errors import InputError
from sweep.faults import Faults
from sweep.reconstruction.settings import Settings
from sweep.reconstruction.stage import BUILT_IN_STARTS, Stage
from sweep.samples.sample import Sample, open_sample
from sweep.study.analyses import Analysis, built_in_analyses
from sweep.study.axes import SCHEDULE_AXES, WEIGHT_AXES, Label, label
from sweep.study.file import Study
from sweep.study.grid import Point
from sweep.study.identity import digest


def count_runs(count: int) -> str:
    return f"{count} run{'s' * (count != 1)}"


def describe(labels: Mapping[str, Label]) -> str:
    return ", ".join(f"{axis}={value}" for axis, value in labels.items())


@dataclass(frozen=True)
class Run:
    id: str
    labels: dict[str, Label]
    recipe: Stage
    start: str | None
    """The checksum of the volume that it starts from, if it is given one."""
    analyses: tuple[Analysis, ...]

    @property
    def sample(self) -> str:
        return str(self.labels["sample"])


@dataclass(frozen=True)
class Reference:
    sample: Sample
    recipes: list[Stage]
    """Those of its runs, one for all seeds."""
    analyses: tuple[Analysis, ...]


@dataclass(frozen=True)
class Plan:
    study: Study
    references: dict[str, Reference]
    starts: dict[str, Sample]
    """By checksum."""
    runs: list[Run]


def make_plan(study: Study) -> Plan:
    """Open the study's samples and list its runs. An `InputError` lists all that stands in their way."""
    faults = Faults(study.path)
    points = list(study.grid.points())
    if not points:
        faults.add("sweep.exclude", "every run is excluded")
    samples = _open_samples(study, faults)
    keys = [tuple(value for axis, value in point.items() if axis != "seed") for point in points]
    variants = {
        key: _variant(study, point, samples, faults) for key, point in dict(zip(keys, points, strict=True)).items()
    }
    sound = [run for run in variants.values() if run]
    _check_cell_sizes(study, sound, faults)
    faults.raise_any()

    checksums = {name: sample.checksum for name, sample in samples.items()}
    runs = [
        _seeded(run, point["seed"], checksums[run.sample])
        for key, point in zip(keys, points, strict=True)
        if (run := variants[key])
    ]
    references = {name: _reference(study, name, samples[name], sound) for name in study.grid.values["sample"]}
    starts = {sample.checksum: sample for sample in samples.values()}
    return Plan(study, references, {run.start: starts[run.start] for run in sound if run.start}, runs)


def _open_samples(study: Study, faults: Faults) -> dict[str, Sample]:
    starts = study.grid.values.get("start", [study.settings.start])
    samples = {}
    for name in dict.fromkeys([*study.grid.values["sample"], *(s for s in starts if s not in BUILT_IN_STARTS)]):
        try:
            samples[name] = open_sample(study.samples[name], study.path.parent.absolute())
        except InputError as error:
            faults.add(f"samples.{name}", str(error))
    return samples


def _variant(study: Study, point: Point, samples: Mapping[str, Sample], faults: Faults) -> Run | None:
    """The run at `point`, as yet without an id; None if it has faults."""
    recipe = _recipe(study, point, faults)
    name = point["sample"]
    if recipe is None or name not in samples:
        return None
    for fault in recipe.faults(samples[name]):
        faults.add(f"samples.{name}", fault)
    start = None if recipe.settings.start in BUILT_IN_STARTS else samples.get(recipe.settings.start)
    if start and [image.shape for image in start.images] != [recipe.shape]:
        faults.add(f"samples.{recipe.settings.start}", f"a start must be one image of the runs' shape, {recipe.shape}")
    voxel_size = samples[name].voxel_size
    analyses = (
        *built_in_analyses(study.analysis, recipe.max_lag, study.analysis.sizes_within(recipe.shortest_side)),
        *(Analysis(str(function), {"voxel_size": voxel_size}, function) for function in study.functions),
    )
    labels = {axis: label(axis, value) for axis, value in point.items()}
    return Run("", labels, recipe, start.checksum if start else None, analyses)


def _recipe(study: Study, point: Point, faults: Faults) -> Stage | None:
    settings = study.settings.model_copy(update={axis: point[axis] for axis in point if axis in Settings.model_fields})
    swept = {WEIGHT_AXES[axis]: point[axis] for axis in point if axis in WEIGHT_AXES}
    weights = {term: swept.get(term, weight) for term, weight in study.measure_sets[point["measures"]].items()}
    if not any(weights.values()):
        faults.add(f"measures.{point['measures']}", "[sweep] sets all of its weights to zero; exclude that combination")
        return None
    schedule = study.schedules[point["schedule"]]
    if changes := {axis: point[axis] for axis in point if axis in SCHEDULE_AXES and hasattr(schedule, axis)}:
        schedule = faults.validate(f"schedules.{point['schedule']}", type(schedule), schedule.model_dump() | changes)
    return Stage(settings, weights, schedule, seed=0) if schedule else None


def _seeded(variant: Run, seed: int, checksum: str) -> Run:
    recipe = dataclasses.replace(variant.recipe, seed=seed)
    identity = recipe.identity() | {"sample": checksum}
    if variant.start:
        identity["start"] = variant.start
    return Run(digest(identity), variant.labels | {"seed": seed}, recipe, variant.start, variant.analyses)


def _check_cell_sizes(study: Study, variants: list[Run], faults: Faults) -> None:
    if variants and study.analysis.cell_sizes:
        side, largest = max(run.recipe.shortest_side for run in variants), max(study.analysis.cell_sizes)
        if largest > side:
            faults.add("analysis.cell_sizes", f"a cell of {largest} does not fit in a side of {side} voxels")


def _reference(study: Study, name: str, sample: Sample, variants: list[Run]) -> Reference:
    """The sample is analysed as far as its runs are."""
    recipes = [run.recipe for run in variants if run.sample == name]
    if not recipes:
        return Reference(sample, [], ())
    sizes: set[int] = set()
    if len(sample.images) == 1:
        (image,) = sample.images
        side = min(image.shape[1:] if image.is_2d else image.shape)
        # Square cells of an image say nothing about cubes.
        alike = [recipe for recipe in recipes if (recipe.shape[0] == 1) == image.is_2d]
        sizes = {size for recipe in alike for size in study.analysis.sizes_within(recipe.shortest_side) if size <= side}
    max_lag = max(recipe.max_lag for recipe in recipes)
    return Reference(sample, recipes, tuple(built_in_analyses(study.analysis, max_lag, sorted(sizes))))
