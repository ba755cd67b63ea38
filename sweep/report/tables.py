"""The report's tables of numbers, as text for the template to escape."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.plot.style import spelled_unit
from sweep.reconstruction.terms.phases import SQUARES
from sweep.reconstruction.terms.registry import TERMS
from sweep.summaries.combinations import Comparison, spelled
from sweep.summaries.quantities import FLOW, STRUCTURE, columns_for

MOST_ROWS = 500


@dataclass(frozen=True)
class Cell:
    text: str
    look: str = ""
    """A class of the style sheet."""


@dataclass(frozen=True)
class Row:
    label: str
    settings: str
    cells: list[Cell]


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[Row]
    combinations: int
    sample: Row | None = None


def rows_of(comparison: Comparison, order: Sequence[int], cells: Callable[[int], list[Cell]]) -> list[Row]:
    return [Row(comparison.labels[at], spelled(comparison.settings[at]), cells(at)) for at in order[:MOST_ROWS]]


def finished_runs(comparison: Comparison, index: int) -> Cell:
    status = comparison.runs.status.values[index]
    return Cell(f"{np.sum(status == 'done')}/{np.sum(status != 'excluded')}")


def with_deviation(mean: float, deviation: float, digits: int = 4) -> str:
    """So many digits of the mean, or fewer if the deviation's second comes sooner. One of 0 or NaN is left out."""
    if not math.isfinite(mean):
        return "–" if math.isnan(mean) else "∞"
    deviation = deviation if math.isfinite(deviation) else 0
    exponent = math.floor(math.log10(abs(mean))) if mean else digits - 1
    if -4 < exponent < 6:
        decimals = min(digits - 1 - exponent, 1 - math.floor(math.log10(deviation)) if deviation else 9)
        words, suffix = [f"{round(number, decimals):.{max(decimals, 0)}f}" for number in (mean, deviation)], ""
    else:
        words, suffix = [f"{number / 10.0**exponent:.1f}" for number in (mean, deviation)], f"e{exponent}"
    if not deviation:
        return words[0] + suffix
    return f"({words[0]} ± {words[1]}){suffix}" if suffix else f"{words[0]} ± {words[1]}"


def mean_and_deviation(values: np.ndarray) -> Cell:
    """Over the values that are known."""
    values = values[~np.isnan(values)]
    if not values.size:
        return Cell("–")
    if math.isinf(mean := values.mean()):
        return Cell("∞" if np.isinf(values).all() else f"∞ in {np.isinf(values).sum()} of {values.size}")
    return Cell(with_deviation(mean, values.std(ddof=1) if np.ptp(values) else 0))


def quantities_table(comparison: Comparison, order: Sequence[int], of_flow: bool = False) -> Table | None:
    """The paper's table, or that of flow and throats, with a row for each combination so that it can hold many."""
    own, columns = (_quantities(results, comparison, of_flow) for results in (comparison.reference, comparison.runs))
    headings = [
        name for name in own | columns if any(name in one and not np.isnan(one[name]).all() for one in (own, columns))
    ]
    if not headings:
        return None
    missing = np.full(comparison.runs.status.shape, np.nan)
    sample = [mean_and_deviation(np.atleast_1d(own.get(name, np.nan))) for name in headings]
    rows = rows_of(
        comparison, order, lambda at: [mean_and_deviation(columns.get(name, missing)[at]) for name in headings]
    )
    return Table(headings, rows, len(order), Row("the sample", "", sample))


def _quantities(results: xr.Dataset, comparison: Comparison, of_flow: bool) -> dict[str, np.ndarray]:
    columns, headings = {}, FLOW if of_flow else STRUCTURE
    for column in columns_for(headings, comparison.reference, comparison.runs):
        if column.name in results:
            unit = f" [{spelled_unit(column.unit.name)}]" * bool(column.unit.name)
            columns[headings[column.name][1] + column.qualifier + unit] = column.of(results).values
    if "percolating_cells" in results and not of_flow:
        size = comparison.shared_cells("percolating_cells")[-1]
        columns[f"p(L = {size})"] = results.percolating_cells.sel(cell_size=size).values
    return columns


def annealing_table(comparison: Comparison, order: Sequence[int]) -> Table | None:
    runs = comparison.runs
    headings = {
        "energy": "energy",
        **{f"energy_{term}": f"E({term.replace('_', ' ')})" for term in TERMS},
        f"energy_{SQUARES}": "E(phase contacts)",
        "anisotropy": "anisotropy",
        "steps": "steps",
        "anneal_seconds": "seconds",
    }
    columns = {
        heading: runs[name].values for name, heading in headings.items() if name in runs and runs[name].notnull().any()
    }
    if not columns:
        return None

    def cells(index: int) -> list[Cell]:
        reasons = Counter(filter(None, runs.stop_reason.values[index].tolist()))
        stops = ", ".join(reason if len(reasons) == 1 else f"{reason} ({count})" for reason, count in reasons.items())
        return [*(mean_and_deviation(values[index].astype(float)) for values in columns.values()), Cell(stops or "–")]

    return Table([*columns, "stopped by"], rows_of(comparison, order, cells), len(order))
