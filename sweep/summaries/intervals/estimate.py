"""One sample's porosity, permeability and formation factor, each with all that we know of its error."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import xarray as xr

from sweep.measures.scale import pore_chord, unresolved
from sweep.reconstruction.definitions import REMOVED_RECIPES
from sweep.summaries.combinations import Comparison
from sweep.summaries.intervals.error_model import ERROR_MODELS, ErrorModel
from sweep.summaries.intervals.interval import PARTS, Interval, Part
from sweep.summaries.notes import has_few_grains, withheld_notes
from sweep.summaries.quantities import addable, mean_of, quantity

PREDICTED = ("permeability", "formation_factor")
LIKELIEST_RECIPES = ("auto", *REMOVED_RECIPES)
"""Those whose error we have measured."""
OTHER_STARTS = ("auto-second", "auto-third")

_THINNEST_SCAN = 64
_KOZENY = 5.0

Material = Literal["grains", "other", "barely spans", "scan"]


@dataclass(frozen=True)
class Estimate:
    name: str
    sample: str
    """Its name, of which the first may be a variant."""
    intervals: dict[str, Interval]
    """Lengths are micrometres, or voxels. A figure that the study lacks is left out."""
    material: Material
    has_micrometres: bool
    kozeny_carman: float
    measured_permeability: float
    """Both in the unit of the permeability, and NaN if not known."""
    solved_with: Mapping[str, str] = field(default_factory=dict)
    """The walls and the sides."""
    withheld: str = ""
    """Why it has no flow, though that was asked for."""
    assumed: tuple[str, ...] = ()
    """The parts of the flow's uncertainty that the study could not measure, in the order of `PARTS`."""
    combination: int | None = None
    """Whose runs it is from. None for a scan."""
    vertical: float = math.nan
    horizontal: float = math.nan
    """The permeability along z, and its mean along x and y. Unless the sample has axes, they differ only by chance."""
    is_from_scan: bool = False
    """Whether it was solved in one, or reconstructed from one."""


def is_whole_scan(shape: Sequence[int]) -> bool:
    """Whether flow is solved in it as it is. A few adjacent slices are too thin for that, and are reconstructed."""
    return min(shape) >= _THINNEST_SCAN or (min(shape) > 1 and 2 * min(shape) >= max(shape))


def kozeny_carman(porosity: float, specific_surface: float) -> float:
    return porosity**3 / (_KOZENY * specific_surface**2) if specific_surface else math.nan


def porosity_error(results: xr.Dataset) -> float:
    """Of the sample, from the small area of its images. Only some recipes work it out, but it holds for all."""
    return _fact(results, "porosity_error")


def estimate(comparison: Comparison, models: Mapping[str, ErrorModel] = ERROR_MODELS) -> Estimate | None:
    """From the first combination of `auto` that was solved. None if there is none.

    A scan needs none, as it is solved as it is.
    """
    sample, runs = comparison.reference, comparison.runs
    # The error model is that of the pores of two-phase rock.
    if comparison.phase or math.isnan(porosity := _fact(sample, "porosity")):
        return None
    names = [name for name in PREDICTED if name in runs]
    likeliest = _likeliest(comparison, names)
    if likeliest is None and (comparison.labels or not is_whole_scan(_sides(sample))):
        return None
    material = "scan" if likeliest is None else _material(sample, runs.isel(combination=likeliest))
    if material == "scan":
        likeliest = None
    of_area = porosity_error(runs if comparison.labels else sample)
    errors = _PorosityErrors(porosity, np.nan_to_num(of_area), sample)
    intervals = {"porosity": Interval(porosity, errors.parts(1 / porosity, 0), most=1)}
    chord, judged = _chord(sample), sample if likeliest is None else runs.isel(combination=likeliest)
    withheld = next(iter(withheld_notes(judged, "a volume that holds", "")), "")
    if reason := unresolved(chord):
        withheld = f"No flow is predicted: {reason}"
    assumed: set[str] = set()
    for name in names:
        parts: dict[str, Part] = {}
        if withheld:
            median = math.nan
        elif likeliest is None:
            median = float(quantity(sample, name))
        else:
            median, parts = _of_runs(name, comparison, likeliest)
        if 0 < median < math.inf:
            usual = {"seeds": Part(models[name].usual_seeds), "start": Part(models[name].usual_start)}
            if material != "scan":
                assumed |= usual.keys() - parts.keys()
                parts = usual | parts
            if math.isnan(of_area):
                assumed.add("area")
            parts |= errors.parts(_per_porosity(name, median, porosity), models[name].beside_porosity)
            parts["resolution"] = Part(models[name].of_resolution(chord, porosity))
            parts["method"] = Part(models[name].of_scans) if material == "scan" else models[name].method[material]
        intervals[name] = Interval(median, parts, least=1.0 if name == "formation_factor" else 0.0)
    simple = math.nan if withheld else kozeny_carman(porosity, _fact(sample, "specific_surface"))
    measured, attrs = _fact(sample, "measured_permeability"), runs[names[0]].attrs if names else {}
    solved_with = {key: attrs[key] for key in ("walls", "sides") if key in attrs}
    return Estimate(
        comparison.name,
        sample.sample.item(),
        intervals,
        material,
        comparison.has_micrometres,
        simple,
        measured,
        solved_with,
        withheld,
        tuple(part for part in PARTS if part in assumed),
        likeliest,
        *(_by_direction(judged) if "permeability" in names and not withheld else (math.nan, math.nan)),
        is_from_scan=_sides(sample)[0] > 1,
    )


def _by_direction(results: xr.Dataset) -> tuple[float, float]:
    values = results["permeability"].transpose("axis", ...)
    along = dict(zip(values["axis"].values.tolist(), values.values, strict=True))
    vertical, horizontal = along.get("z", math.nan), [along[axis] for axis in "xy" if axis in along]
    return mean_of("permeability", vertical).value, mean_of("permeability", horizontal).value


def _chord(sample: xr.Dataset) -> float:
    """Of its pores, in voxels. Infinite if the study has neither their two-point function nor their surface."""
    porosity, pairs = _fact(sample, "porosity"), sample.get("two_point", xr.DataArray([])).values
    pairs = pairs[np.isfinite(pairs)]
    if len(pairs) > 1 and 0 < porosity < 1:
        return pore_chord(np.arange(len(pairs)), (pairs - porosity**2) / (porosity * (1 - porosity)), porosity)
    surface = _fact(sample, "specific_surface") * np.nan_to_num(_fact(sample, "voxel_size"), nan=1)
    return 4 * porosity / surface if surface > 0 else math.inf


def _likeliest(comparison: Comparison, names: list[str]) -> int | None:
    if not (names and comparison.labels):
        return None
    runs = comparison.runs
    solved = quantity(runs, names[0]).notnull() | runs.get("grain_count", xr.DataArray(math.nan)).notnull()
    places = np.flatnonzero(solved.any("seed").values).tolist()
    return next((at for at in places if comparison.settings[at].get("recipe") in LIKELIEST_RECIPES), None)


def _fact(results: xr.Dataset, name: str) -> float:
    return float(results[name].max()) if name in results and results[name].size else math.nan


def _sides(sample: xr.Dataset) -> list[int]:
    """Of its first image; 0 for tables."""
    return [int(sample[f"side_{axis}"]) for axis in "zyx"]


def _material(sample: xr.Dataset, runs: xr.Dataset) -> Material:
    is_solved = all(name in sample and sample[name].notnull().all() for name in PREDICTED if name in runs)
    if is_whole_scan(_sides(sample)) and (is_solved or has_few_grains(sample)):
        return "scan"
    if _fact(runs, "barely_spans") > 0:
        return "barely spans"
    return "grains" if "chosen_start" in runs and (runs.chosen_start == "grains").any() else "other"


def _per_porosity(name: str, value: float, porosity: float) -> float:
    """|d ln value / d porosity|: by Kozeny and Carman, k ∝ φ³ / (1 − φ)²; by Archie, F = φ^−m with the m of `value`."""
    if not 0 < porosity < 1:
        return math.nan
    if name == "permeability":
        return 3 / porosity + 2 / (1 - porosity)
    return -math.log(value) / math.log(porosity) / porosity


@dataclass(frozen=True)
class _PorosityErrors:
    porosity: float
    of_area: float
    sample: xr.Dataset

    def parts(self, per_porosity: float, beside_porosity: float) -> dict[str, Part]:
        """`per_porosity` is |d ln figure / d porosity|. A porosity that was given has no error of its own."""
        through_porosity = 0.0 if _fact(self.sample, "given_porosity") > 0 else per_porosity
        relative = self.of_area / min(self.porosity, 1 - self.porosity)
        of_segmentation = float(np.nan_to_num(_fact(self.sample, "segmentation_error")))
        return {
            "area": Part(math.hypot(through_porosity * self.of_area, beside_porosity * relative)),
            "segmentation": Part(per_porosity * of_segmentation),
        }


def _of_runs(name: str, comparison: Comparison, likeliest: int) -> tuple[float, dict[str, Part]]:
    """The figure, and those parts of its uncertainty that the runs show."""
    figures = quantity(comparison.runs, name).values
    mean, values, parts = mean_of(name, figures[likeliest]), addable(name, figures), {}
    if not 0 < mean.value < math.inf:
        return mean.value, {}
    if mean.count > 1:
        parts["seeds"] = Part(mean.deviation / mean.value / math.sqrt(mean.count), mean.count - 1)
    # The same seed lays down nearly the same grains, so runs are compared seed by seed.
    others = [_paired_change(values[at], values[likeliest]) for at in _other_starts(comparison, likeliest)]
    changes = [0.0, *(change for change in others if not math.isnan(change))]
    if len(changes) > 1:
        # The starts mark the ends of what the images leave open, and anything between is taken as equally likely.
        parts["start"] = Part(float(np.ptp(changes)) / math.sqrt(12))
    return mean.value, parts


def _other_starts(comparison: Comparison, likeliest: int) -> list[int]:
    wanted = [comparison.settings[likeliest] | {"recipe": recipe} for recipe in OTHER_STARTS]
    return [at for at, settings in enumerate(comparison.settings) if settings in wanted]


def _paired_change(values: np.ndarray, base: np.ndarray) -> float:
    """Twice the difference over the sum: the logarithm of a moderate ratio, and finite if one volume is blocked."""
    both = ~np.isnan(values + base)
    total = values[both].sum() + base[both].sum()
    return float(2 * (values[both].sum() - base[both].sum()) / total) if total else math.nan
