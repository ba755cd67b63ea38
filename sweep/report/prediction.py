"""What is predicted of a sample's flow, and how that compares with the laboratory's plugs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from bokeh.models import LayoutDOM

from sweep.plot.crossplot import laboratory_figure
from sweep.plot.style import spelled_unit
from sweep.report.html import check_replaceable, filled, write_page
from sweep.report.tables import Cell, Table, heading_of, mean_cell, rows_of
from sweep.results.store.keeping import CROSSPLOT
from sweep.summaries.combinations import Comparison
from sweep.summaries.intervals.calibration import Calibration, flows
from sweep.summaries.intervals.estimate import PREDICTED, Estimate
from sweep.summaries.intervals.wording import (
    advice,
    area_notes,
    assumed_sentence,
    calibration_sentences,
    figure_and_span,
    range_warning,
)
from sweep.summaries.notes import flow_warnings
from sweep.summaries.quantities import Mean, Quantity, mean_along
from sweep.summaries.text import ON_PAGE, number


@dataclass(frozen=True)
class Figure:
    name: str
    text: str
    interval: str = ""
    """Where the recipe's own error is known."""


@dataclass(frozen=True)
class Forecast:
    comparison: Comparison
    withheld: list[str]
    """Why some or all runs have no permeability, or none to trust."""
    figures: list[Figure] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)
    label: str = ""
    """Of the combination that the figures are from."""
    table: Table | None = None


def forecast(
    comparison: Comparison, order: Sequence[int], whole: Estimate | None, found: Sequence[Quantity]
) -> Forecast | None:
    """From the runs of a 2D or tabulated sample, or from a scan that has no runs. `found` are its `quantities`."""
    sample, runs = comparison.reference, comparison.runs
    is_predicted = sample.sample_kind != "scan" if comparison.labels else whole is not None
    if not is_predicted:
        return None
    withheld = flow_warnings(sample, runs) if comparison.labels else []
    if whole and whole.withheld:
        return Forecast(comparison, [*withheld, whole.withheld])
    by_name: dict[str, list[Quantity]] = {}
    for one in found:
        if one.name in PREDICTED and _is_known(one, whole):
            by_name.setdefault(one.name, []).append(one)
    if not by_name:
        return Forecast(comparison, withheld) if withheld else None
    # Of the permeability's two units, the last is the one that the field speaks.
    main = [units[-1] for units in by_name.values()]
    solved = [index for index in order if main[0].mean(index).count]
    if whole:
        # Matching a section best does not make a recipe's flow right, so the one that is tested for it leads.
        solved.sort(key=lambda index: index != whole.combination)
    figures = [_figure(units[::-1], whole, solved) for units in by_name.values()]
    remarks = [advice(whole), assumed_sentence(whole.assumed)] if whole and any(one.interval for one in figures) else []
    if not comparison.labels:
        return Forecast(comparison, [], figures, ["Solved in the scan as it is.", *filter(None, remarks)])
    sentences = [*_sentences(comparison, main[0].mean(solved[0]), whole), *filter(None, remarks)]
    return Forecast(
        comparison, withheld, figures, sentences, comparison.labels[solved[0]], _table(comparison, solved, main)
    )


def _is_known(quantity: Quantity, whole: Estimate | None) -> bool:
    if whole:
        return quantity.name in whole.intervals and not math.isnan(whole.intervals[quantity.name].median)
    return not np.isnan(quantity.of_runs).all()


def _figure(units: Sequence[Quantity], whole: Estimate | None, solved: Sequence[int]) -> Figure:
    """With its interval, or else with the deviation of the leading combination. A second unit follows in brackets."""
    first, span = units[0], ""
    if whole:
        interval = whole.intervals[first.name]
        texts = [figure_and_span(interval.bounds, one.unit.factor)[0] for one in units]
        if 0 < interval.median < math.inf:
            span = _in_unit(figure_and_span(interval.bounds, first.unit.factor)[1], first)
    else:
        texts = [one.mean(solved[0]).text(ON_PAGE) for one in units]
    text, *others = map(_in_unit, texts, units)
    return Figure(first.column.long.capitalize(), " ".join([text, *(f"({other})" for other in others)]), span)


def _in_unit(text: str, quantity: Quantity) -> str:
    return f"{text} {spelled_unit(quantity.unit.name)}".strip()


def _table(comparison: Comparison, solved: Sequence[int], columns: Sequence[Quantity]) -> Table:
    by_axis = [one.unit.factor * mean_along(one.name, comparison.runs[one.name], "seed").values for one in columns]

    def cells(index: int) -> list[Cell]:
        row = [Cell(comparison.finished(index))]
        for one, values in zip(columns, by_axis, strict=True):
            along = ", ".join(number(value, 3, spelling=ON_PAGE) for value in values[index])
            row += [mean_cell(one.mean(index), "strong"), Cell(along)]
        return row

    headings = [heading for one in columns for heading in (heading_of(one), "along z, y, x")]
    return Table(["runs", *headings], rows_of(comparison, solved, cells), len(solved))


def _sentences(comparison: Comparison, leading: Mean, whole: Estimate | None) -> list[str]:
    sentences = []
    if not 0 < leading.value < math.inf:
        return ["The pores of its volumes do not all join opposite faces: try larger volumes, or another recipe."]
    if leading.count == 1:
        sentences.append("With a single seed, the spread between volumes is unknown.")
    elif leading.count == 2:
        sentences.append("Two seeds say little about the spread between volumes; run more.")
    sentences += [f"{note}." for note in area_notes(whole)]
    if not whole:
        sentences.append("The sampling error of the porosity is not included.")
    if not comparison.has_micrometres and "permeability" in comparison.runs:
        sentences.append("Give the sample a voxel_size to have the permeability in millidarcy.")
    return sentences


@dataclass(frozen=True)
class Laboratory:
    figure: LayoutDOM
    sentences: list[str]
    warning: str


def laboratory(estimates: Sequence[Estimate], calibration: Calibration | None) -> Laboratory | None:
    """None if no sample has a plug."""
    if not (plugs := [one for one in estimates if flows(one) and one.measured_permeability > 0]):
        return None
    words = (calibration_sentences(calibration), range_warning(calibration)) if calibration else ([], "")
    return Laboratory(laboratory_figure(plugs, calibration), *words)


def write_crossplot(estimates: Sequence[Estimate], calibration: Calibration | None, folder: Path) -> Path | None:
    check_replaceable(target := folder / CROSSPLOT)
    if not (section := laboratory(estimates, calibration)):
        target.unlink(missing_ok=True)
        return None
    return write_page(filled("crossplot.html", laboratory=section), target)
