"""The report's tables of numbers, as text for the template to escape."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sweep.plot.style import spelled_unit
from sweep.reconstruction.terms.phases import SQUARES
from sweep.reconstruction.terms.registry import TERMS
from sweep.summaries.combinations import Comparison, spelled
from sweep.summaries.quantities import Mean, Quantity, mean_of
from sweep.summaries.text import ON_PAGE, with_unit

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


def mean_cell(mean: Mean, look: str = "") -> Cell:
    return Cell(mean.text(ON_PAGE), look)


def heading_of(quantity: Quantity) -> str:
    return with_unit(quantity.column.long, spelled_unit(quantity.unit.name))


def quantities_tables(comparison: Comparison, order: Sequence[int], found: Sequence[Quantity]) -> list[Table]:
    """That of flow and throats, and the paper's, with a row for each combination so that they can hold many."""

    def table(columns: list[Quantity]) -> Table:
        rows = rows_of(comparison, order, lambda at: [mean_cell(one.mean(at)) for one in columns])
        sample = Row("the sample", "", [mean_cell(one.mean()) for one in columns])
        return Table([heading_of(one) for one in columns], rows, len(order), sample)

    by_table = ([one for one in found if one.column.table == name] for name in ("flow", "structure"))
    return [table(columns) for columns in by_table if columns]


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
    columns = {name: runs[name].values for name in headings if name in runs and runs[name].notnull().any()}
    if not columns:
        return None

    def cells(index: int) -> list[Cell]:
        reasons = Counter(filter(None, runs.stop_reason.values[index].tolist()))
        stops = ", ".join(reason if len(reasons) == 1 else f"{reason} ({count})" for reason, count in reasons.items())
        return [*(mean_cell(mean_of(name, values[index])) for name, values in columns.items()), Cell(stops or "–")]

    return Table([*(headings[name] for name in columns), "stopped by"], rows_of(comparison, order, cells), len(order))
