"""The report's tables of numbers, as text for the template to escape."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.plot.comparison import Comparison, spelled
from sweep.plot.ranking import quantity
from sweep.plot.style import units_of
from sweep.reconstruction.terms import TERMS

MOST_ROWS = 500

_QUANTITIES = {
    "porosity": "porosity",
    "specific_surface": "specific surface",
    "survival_time": "mean survival time τD",
    "mean_pore_size": "mean pore size ⟨δ⟩",
    "percolating_fraction": "percolating fraction",
    "formation_factor": "formation factor",
}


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


def mean_and_deviation(values: np.ndarray) -> Cell:
    """Over the values that are known. Four digits of the mean, or fewer if the deviation's second comes sooner."""
    values = values[~np.isnan(values)]
    if not values.size:
        return Cell("–")
    mean = values.mean()
    if math.isinf(mean):
        return Cell("∞" if np.isinf(values).all() else f"∞ in {np.isinf(values).sum()} of {values.size}")
    deviation = values.std(ddof=1) if np.ptp(values) else 0
    exponent = math.floor(math.log10(abs(mean))) if mean else 3
    if -4 < exponent < 6:
        decimals = max(0, min(3 - exponent, 1 - math.floor(math.log10(deviation)) if deviation else 9))
        words, suffix = [f"{number:.{decimals}f}" for number in (mean, deviation)], ""
    else:
        words, suffix = [f"{number / 10.0**exponent:.1f}" for number in (mean, deviation)], f"e{exponent}"
    if not deviation:
        return Cell(words[0] + suffix)
    return Cell(f"({words[0]} ± {words[1]}){suffix}" if suffix else f"{words[0]} ± {words[1]}")


def quantities_table(comparison: Comparison, order: Sequence[int]) -> Table | None:
    """The paper's table, with a row for each combination so that it can hold many."""
    size = _cell_size(comparison)
    own, columns = (_quantities(results, comparison, size) for results in (comparison.reference, comparison.runs))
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


def _cell_size(comparison: Comparison) -> int | None:
    has_cells = any("percolating_cells" in results for results in (comparison.reference, comparison.runs))
    return comparison.shared_cells("percolating_cells")[-1] if has_cells else None


def _quantities(results: xr.Dataset, comparison: Comparison, cell_size: int | None) -> dict[str, np.ndarray]:
    columns = {}
    for name, heading in _QUANTITIES.items():
        if name in results:
            values, units = quantity(results, name).values, units_of(results[name], comparison)
            if units == "µm⁻¹":
                values, units = values * 1000, "mm⁻¹"
            if name == "percolating_fraction":
                values, units = values * 100, "%"
            columns[f"{heading} [{units}]" if units else heading] = values
    if "percolating_cells" in results:
        columns[f"p(L = {cell_size})"] = results.percolating_cells.sel(cell_size=cell_size).values
    return columns


def annealing_table(comparison: Comparison, order: Sequence[int]) -> Table | None:
    runs = comparison.runs
    headings = {
        "energy": "energy",
        **{f"energy_{term}": f"E({term.replace('_', ' ')})" for term in TERMS},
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
