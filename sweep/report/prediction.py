"""What the runs of a 2D or tabulated sample predict of its flow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sweep.plot.style import spelled_unit
from sweep.report.tables import Cell, Table, finished_runs, rows_of, with_deviation
from sweep.report.verdict import percent
from sweep.results.intervals.estimate import LIKELIEST_RECIPES, estimate
from sweep.results.intervals.wording import advice, span
from sweep.results.tables.combinations import Comparison
from sweep.results.tables.prediction import PREDICTED, Prediction, is_predicted, is_volume, porosity_error, predict
from sweep.results.tables.quantities import FLOW, Quantity, columns_for
from sweep.results.tables.withheld import study_notes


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


def forecast(comparison: Comparison, order: Sequence[int]) -> Forecast | None:
    sample, runs = comparison.reference, comparison.runs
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
    whole = estimate(comparison, solved[0])
    if whole and whole.withheld:
        return Forecast(comparison, [*withheld, whole.withheld])
    for column in reversed(columns):
        found, name = of(column, solved[0]), FLOW[column.name][1].capitalize()
        text = with_deviation(found.mean, 0, 3) if whole else with_deviation(found.mean, found.deviation)
        text = f"{text} {spelled_unit(column.unit.name)}".strip()
        figures[name] = f"{figures[name]} ({text})" if name in figures else text
    table = Table(headings, rows_of(comparison, solved, cells), len(solved))
    sentences, intervals = _sentences(comparison, of(main[0], solved[0])), {}
    if whole and 0 < of(main[0], solved[0]).mean < math.inf:
        sentences.append(advice(whole))
        for column in main:
            text = f"{span(whole.intervals[column.name], column.unit.factor)} {spelled_unit(column.unit.name)}"
            intervals[FLOW[column.name][1].capitalize()] = text.strip()
    label = comparison.labels[solved[0]]
    return Forecast(comparison, withheld, label, dict(reversed(figures.items())), sentences, table, intervals)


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
