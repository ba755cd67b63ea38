"""Putting the page together, and writing it."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from sweep.plot.api import folder_of
from sweep.plot.crossplot import crossplots
from sweep.plot.cubes import Picture, cube_pictures
from sweep.plot.style import HIGHLIGHTS
from sweep.report.figures import Topic, sensitivity_figures, topics
from sweep.report.html import check_replaceable, filled, write_page
from sweep.report.laboratory import laboratory
from sweep.report.prediction import Forecast, forecast
from sweep.report.tables import Table, annealing_table, quantities_table
from sweep.report.verdict import NOTABLE, Verdict, judge
from sweep.results.api import open_results
from sweep.results.intervals.calibration import calibrate
from sweep.results.intervals.estimate import estimate
from sweep.results.store.status import STATES
from sweep.results.tables.combinations import Comparison, comparisons
from sweep.results.tables.imaged_flow import imaged_flow_notes
from sweep.results.tables.quantities import partial_notes
from sweep.results.tables.ranking import rank
from sweep.results.tables.withheld import study_notes, without_few_grains
from sweep.volumes.colouring import colour_key


@dataclass(frozen=True)
class Section:
    comparison: Comparison
    order: list[int]
    forecast: Forecast | None
    verdict: Verdict
    cubes: list[Picture]
    quantities: Table | None
    flow: Table | None
    annealing: Table | None
    choices: dict[str, str]
    """What each combination that adapts to its sample chose."""
    topics: list[Topic]
    notes: list[str]
    """On what is withheld, was sampled, or solved in blocks."""


def write_report(folder: Path) -> Path:
    """Write `report.html` in a study's results folder, or beside a `results.zarr`. Returns its path."""
    tree = open_results(folder)
    is_summary = (folder / ".zattrs").exists()
    target = (folder.resolve().parent if is_summary else folder) / "report.html"
    check_replaceable(target)
    return write_page(render(tree), target)


def render(tree: xr.DataTree) -> str:
    sections = [_section(one, folder_of(tree)) for one in comparisons(tree)]
    estimates = [found for section in sections if (found := estimate(section.comparison))]
    counts = Counter(tree["runs"].status.values.ravel().tolist())
    return filled(
        "page.html",
        study=tree.attrs,
        counts={state: counts[state] for state in STATES if counts[state]},
        sections=sections,
        flow_notes=imaged_flow_notes(tree["reference"].to_dataset(), tree["runs"].to_dataset()),
        crossplots=crossplots([(section.comparison, section.order) for section in sections]),
        laboratory=laboratory(estimates, calibrate(estimates)),
        sensitivities=sensitivity_figures(tree),
        failures=_failures([section.comparison for section in sections]),
        checksums=json.loads(tree.attrs["checksums"]),
        preparation=json.loads(tree.attrs.get("preparation", "{}")),
        versions=json.loads(tree.attrs["versions"]),
        own_version=version("sandsweep"),
        colour_key=colour_key,
        notable=NOTABLE,
        most_coloured=len(HIGHLIGHTS),
    )


def _section(comparison: Comparison, folder: Path | None) -> Section:
    sample, runs = without_few_grains(comparison.reference), without_few_grains(comparison.runs)
    comparison = replace(comparison, reference=sample, runs=runs)
    ranking = rank(comparison)
    return Section(
        comparison,
        ranking.order,
        forecast(comparison, ranking.order),
        judge(comparison, ranking),
        cube_pictures(comparison, ranking.order, folder),
        quantities_table(comparison, ranking.order),
        quantities_table(comparison, ranking.order, of_flow=True),
        annealing_table(comparison, ranking.order),
        _choices(comparison),
        list(topics(comparison, ranking, folder)),
        study_notes(sample, runs) + partial_notes(sample, "The sample was") + partial_notes(runs, "Each run was"),
    )


def _choices(comparison: Comparison) -> dict[str, str]:
    if "choice" not in comparison.runs:
        return {}
    chosen = (next(filter(None, seeds), "") for seeds in comparison.runs.choice.values.tolist())
    return {label: choice for label, choice in zip(comparison.labels, chosen, strict=True) if choice}


def _failures(samples: list[Comparison]) -> dict[str, list[str]]:
    """The failed runs, by their error."""
    failures: dict[str, list[str]] = defaultdict(list)
    for one in samples:
        errors, seeds = one.runs.error.values, one.runs.seed.values
        for index, at in zip(*(one.runs.status.values == "failed").nonzero(), strict=True):
            failures[errors[index, at]].append(f"{one.variant}, {one.labels[index]}, seed={seeds[at]}")
    return {error: list(dict.fromkeys(runs)) for error, runs in failures.items()}
