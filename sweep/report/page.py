"""Putting the page together, and writing it."""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from sweep.errors import InputError, did_you_mean
from sweep.plot.api import folder_of
from sweep.plot.crossplot import crossplots
from sweep.plot.cubes import Picture, cube_pictures, cube_png
from sweep.plot.style import HIGHLIGHTS
from sweep.plot.thumbnails import SmallPicture, sample_pictures
from sweep.report.figures import Part, design_figures, parts, sensitivity_figures, snapshot_part
from sweep.report.html import bokeh_scripts, check_replaceable, filled, write_page
from sweep.report.prediction import Forecast, forecast, laboratory
from sweep.report.tables import Table, quantities_tables
from sweep.report.verdict import NOTABLE, Verdict, judge
from sweep.results.api import open_results
from sweep.results.store.folder import Store
from sweep.results.store.keeping import REPORT
from sweep.results.store.status import STATES
from sweep.results.store.volumes import sample_views
from sweep.summaries.combinations import Comparison, comparisons, of_snapshots
from sweep.summaries.intervals.calibration import Calibration, calibrate
from sweep.summaries.intervals.estimate import Estimate, estimate
from sweep.summaries.notes import imaged_flow_notes, study_notes
from sweep.summaries.quantities import quantities
from sweep.summaries.ranking import rank
from sweep.summaries.searches import searches_in
from sweep.summaries.titles import title_of
from sweep.volumes.colouring import colour_key
from sweep.volumes.wording import first_few

_MOST_DRAWN, _DRAWN_OF_MANY = 20, 3
"""Samples. The plots of each take two seconds to make."""
_PHOTOGRAPH_PIXELS, _MOST_PHOTOGRAPHS = 480, 3
_UNNAMED = "study"
"""What every prediction's study is called, and one that has no file."""


@dataclass(frozen=True)
class Section:
    comparison: Comparison
    order: list[int]
    forecast: Forecast | None
    verdict: Verdict | None
    """None for a sample that is only measured."""
    is_drawn: bool
    photographs: list[SmallPicture]
    """And the pores that were found in them."""
    cubes: list[Picture]
    tables: list[Table]
    choices: dict[str, str]
    """What each combination that adapts to its sample chose."""
    parts: list[Part]
    notes: list[str]


@dataclass(frozen=True)
class _Study:
    """What a section needs to know of the whole."""

    folder: Path | None
    calibration: Calibration | None
    preparation: dict[str, list[str]]
    first_phases: dict[str, str]
    """Both by variant."""
    snapshots: dict[str, Comparison]
    """By the name of the runs' own comparison."""


def write_report(folder: Path, out: Path | None = None, drawn: Sequence[str] = ()) -> Path:
    """Write the page, and return its path.

    `out` is a file ending in .html, or a folder for `report.html`; by default the results folder, or that which holds
    a `results.zarr`. `drawn` names the samples that get plots, in place of the first few.
    """
    tree, folder = open_results(folder), folder.expanduser()
    place = out.expanduser() if out else folder.resolve().parent if (folder / ".zattrs").exists() else folder
    target = place if out and place.suffix.lower() in (".html", ".htm") else place / REPORT
    check_replaceable(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}, as its folder is read-only; name another place with `--out`")
    return write_page(render(tree, drawn), target)


def render(tree: xr.DataTree, drawn: Sequence[str] = ()) -> str:
    names = tree["reference"].sample.values.ravel().tolist()
    if unknown := [name for name in drawn if name not in names]:
        raise InputError(f"the study has no sample {unknown[0]!r}. {did_you_mean(unknown[0], names)}")
    samples = comparisons(tree, with_unrun=True)
    first = _DRAWN_OF_MANY if len(samples) > _MOST_DRAWN else _MOST_DRAWN
    shown = [one.reference.sample.item() in drawn if drawn else at < first for at, one in enumerate(samples)]
    found = [estimate(one) for one in samples]
    estimates = [one for one in found if one]
    calibration, preparation = calibrate(estimates), json.loads(tree.attrs.get("preparation", "{}"))
    first_phases = {one.variant: one.phase for one in reversed(samples)}
    moments = comparisons(of_snapshots(tree)) if "snapshots" in tree.children else []
    study = _Study(folder_of(tree), calibration, preparation, first_phases, {one.name: one for one in moments})
    sections = [_section(study, *each) for each in zip(samples, found, shown, strict=True)]
    counts = Counter(tree["runs"].status.values.ravel().tolist())
    return filled(
        "page.html",
        bokeh=bokeh_scripts(),
        title=_title(tree, names),
        study=tree.attrs,
        counts={state: counts[state] for state in STATES if counts[state]},
        sections=sections,
        flow_notes=imaged_flow_notes(tree["reference"].to_dataset(), tree["runs"].to_dataset()),
        crossplots=crossplots([(section.comparison, section.order) for section in sections]),
        laboratory=laboratory(estimates, calibration),
        searches=searches_in(tree["runs"].to_dataset()),
        design=design_figures(tree, samples),
        sensitivities=sensitivity_figures(tree, samples),
        failures=_failures([section.comparison for section in sections]),
        checksums=json.loads(tree.attrs["checksums"]),
        preparation=preparation,
        versions=json.loads(tree.attrs["versions"]),
        own_version=version("sandsweep"),
        colour_key=colour_key,
        notable=NOTABLE,
        most_coloured=len(HIGHLIGHTS),
    )


def _title(tree: xr.DataTree, names: list[str]) -> str:
    titles = (tree.attrs["study_name"], title_of(tree))
    return next((title for title in titles if title != _UNNAMED), first_few(names))


def _section(study: _Study, comparison: Comparison, found: Estimate | None, is_drawn: bool) -> Section:
    ranking, columns = rank(comparison), quantities(comparison)
    calibrated = study.calibration.samples.get(found.name) if study.calibration and found else None
    is_first_phase = study.first_phases[comparison.variant] == comparison.phase
    pictured = study.folder if is_drawn and is_first_phase else None
    drawn = list(parts(comparison, ranking, study.folder, is_first_phase)) if is_drawn and comparison.labels else []
    if drawn and (moments := study.snapshots.get(comparison.name)):
        drawn.append(snapshot_part(moments, ranking.order))
    return Section(
        comparison,
        ranking.order,
        forecast(comparison, ranking.order, found, columns, calibrated),
        judge(comparison, ranking) if comparison.labels else None,
        is_drawn,
        _photographs(comparison, study.preparation.get(comparison.variant, []), pictured) if pictured else [],
        _cubes(comparison, ranking.order, pictured) if pictured else [],
        quantities_tables(comparison, ranking.order, columns, found),
        _choices(comparison),
        drawn,
        study_notes(comparison.reference, comparison.runs),
    )


def _photographs(comparison: Comparison, preparation: list[str], folder: Path) -> list[SmallPicture]:
    checksum = comparison.reference.checksum.item()
    pictures = sample_pictures(Store(folder), checksum, preparation, _PHOTOGRAPH_PIXELS, _MOST_PHOTOGRAPHS)
    # The pores alone are among the cubes.
    return pictures if any(one.kind == "photograph" for one in pictures) else []


def _cubes(comparison: Comparison, order: list[int], folder: Path) -> list[Picture]:
    if comparison.labels:
        return cube_pictures(comparison, order, folder)
    views = sample_views(Store(folder), comparison.reference.checksum.item()).values()
    return [Picture(comparison.whole_title, "the sample", cube_png(view, max(view.shape))) for view in views]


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
