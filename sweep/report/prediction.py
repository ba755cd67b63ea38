"""What the runs of a 2D or tabulated sample predict of its flow, or a scan that has no runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.plot.style import spelled_unit
from sweep.report.tables import Cell, Table, finished_runs, rows_of, with_deviation
from sweep.report.verdict import percent
from sweep.summaries.combinations import Comparison
from sweep.summaries.intervals.estimate import LIKELIEST_RECIPES, Estimate, estimate
from sweep.summaries.intervals.wording import advice, assumed_sentence, figure_and_span
from sweep.summaries.prediction import PREDICTED, Prediction, is_predicted, is_volume, porosity_error, predict
from sweep.summaries.quantities import FLOW, Quantity, columns_for
from sweep.summaries.withheld import study_notes


@dataclass(frozen=True)
class Forecast:
    comparison: Comparison
    withheld: list[str]
    """Why some or all runs have no permeability, or none to trust."""
    label: str = ""
    figures: dict[str, str] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)
    table: Table | None = None
    intervals: dict[str, str] = field(default_factory=dict)
    """Of the figures, where the recipe's own error is known."""


def forecast(comparison: Comparison, order: Sequence[int], usual: Estimate | None) -> Forecast | None:
    """`usual` is its estimate from the first combination of `auto`."""
    sample, runs = comparison.reference, comparison.runs
    if not comparison.labels:
        of_scan = Forecast(comparison, [], sentences=["Solved in the scan as it is."])
        return _with_intervals(of_scan, usual) if usual else None
    columns = columns_for([name for name in PREDICTED if is_predicted(name, sample, runs)], sample, runs)
    withheld = [] if is_volume(sample) else study_notes(sample, runs)
    if not columns:
        return Forecast(comparison, withheld) if withheld else None
    # Of the permeability's two units, the last is the one that the field speaks.
    main = list({column.name: column for column in columns}.values())
    values = {column: column.of(runs).values for column in columns}
    solved = [index for index in order if not np.isnan(values[main[0]][index]).all()]
    # Matching a section's statistics best does not make a recipe's flow right, so the one that is tested for it leads.
    for recipe in reversed(LIKELIEST_RECIPES):
        solved.sort(key=lambda index: comparison.settings[index].get("recipe") != recipe)

    def of(column: Quantity, index: int) -> Prediction:
        return predict(column.name, values[column][index], sample, runs)

    def cells(index: int) -> list[Cell]:
        row = [finished_runs(comparison, index)]
        for column in main:
            found, by_axis = of(column, index), runs[column.name][index].mean("seed").values * column.unit.factor
            row.append(Cell(with_deviation(found.mean, found.deviation), "strong"))
            row += [Cell("–" if math.isnan(share) else f"±{percent(share)}") for share in (found.seeds, found.porosity)]
            row.append(Cell(", ".join(with_deviation(value, 0, 3) for value in by_axis)))
        return row

    headings = ["runs"]
    for column in main:
        unit = f" [{spelled_unit(column.unit.name)}]" * bool(column.unit.name)
        headings += [FLOW[column.name][1] + unit, "from seeds", "from porosity", "along z, y, x"]
    figures: dict[str, str] = {}
    for column in reversed(columns):
        found = of(column, solved[0])
        _add(figures, column, with_deviation(found.mean, found.deviation))
    table = Table(headings, rows_of(comparison, solved, cells), len(solved))
    sentences, label = _sentences(comparison, of(main[0], solved[0])), comparison.labels[solved[0]]
    plain = Forecast(comparison, withheld, label, dict(reversed(figures.items())), sentences, table)
    has_choice = sum(settings.get("recipe") in LIKELIEST_RECIPES for settings in comparison.settings) > 1
    whole = estimate(comparison, solved[0]) if has_choice else usual
    return _with_intervals(plain, whole) if whole else plain


def _add(texts: dict[str, str], column: Quantity, number: str) -> None:
    """A figure's second unit follows in brackets."""
    name, text = FLOW[column.name][1].capitalize(), f"{number} {spelled_unit(column.unit.name)}".strip()
    texts[name] = f"{texts[name]} ({text})" if name in texts else text


def _with_intervals(plain: Forecast, whole: Estimate) -> Forecast:
    comparison = plain.comparison
    if whole.withheld:
        return Forecast(comparison, [*plain.withheld, whole.withheld])
    names = [name for name in PREDICTED if name in whole.intervals and not math.isnan(whole.intervals[name].median)]
    figures: dict[str, str] = {}
    intervals: dict[str, str] = {}
    for name in names:
        interval = whole.intervals[name]
        for column in reversed(columns_for([name], comparison.reference, comparison.runs)):
            figure, span = figure_and_span(interval.bounds, column.unit.factor)
            _add(figures, column, figure)
            if 0 < interval.median < math.inf and FLOW[name][1].capitalize() not in intervals:
                _add(intervals, column, span)
    remarks = [advice(whole), assumed_sentence(whole.assumed)] if intervals else []
    return replace(plain, figures=figures, intervals=intervals, sentences=[*plain.sentences, *filter(None, remarks)])


def _sentences(comparison: Comparison, leading: Prediction) -> list[str]:
    sample, sentences = comparison.reference, []
    if not 0 < leading.mean < math.inf:
        return ["The pores of its volumes do not all join opposite faces: try larger volumes, or another recipe."]
    if leading.count == 1:
        sentences.append("With a single seed, the spread between volumes is unknown.")
    elif leading.count == 2:
        sentences.append("Two seeds say little about the spread between volumes; run more.")
    if math.isnan(leading.porosity):
        sentences.append("The sampling error of the porosity is unknown, and is not included.")
    else:
        porosity = with_deviation(float(sample.porosity), porosity_error(comparison.runs))
        sentences.append(f"The images give a porosity of {porosity}.")
    if not comparison.has_micrometres and "permeability" in comparison.runs:
        sentences.append("Give the sample a voxel_size to have the permeability in millidarcy.")
    return sentences
