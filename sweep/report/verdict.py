"""Which combination matched a sample best, and where each falls short."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.report.tables import Cell, Table, rows_of
from sweep.summaries.combinations import Comparison
from sweep.summaries.notes import SOLVED
from sweep.summaries.quantities import described
from sweep.summaries.ranking import Ranking, mean_error
from sweep.summaries.text import ON_PAGE, percent

NOTABLE = 0.05
"""A relative error from which a criterion is said to fall short."""
_SHADES = (NOTABLE, 0.15, 0.4)
_MOST_SHORTFALLS = 3


@dataclass(frozen=True)
class Verdict:
    best: str | None
    sentences: list[str]
    table: Table | None


def judge(comparison: Comparison, ranking: Ranking) -> Verdict:
    if not (comparison.runs.status == "done").any():
        return Verdict(None, ["No run of this sample has finished, so nothing can be ranked."], None)
    if not any(values.notnull().any() for values in comparison.reference.values() if values.dtype.kind == "f"):
        return Verdict(None, ["The sample itself has not been measured yet, so nothing can be ranked."], None)
    if not ranking.errors:
        return Verdict(None, ["The sample and its runs have no measure in common, so nothing can be ranked."], None)
    table = _table(comparison, ranking)
    if not ranking.scored:
        return Verdict(None, ["The combinations have no measure in common, so they cannot be ranked."], table)
    best = ranking.order[0]
    shortfalls = _shortfalls(ranking, best)
    mismatch, leading = (percent(mean_error(values, best)) for values in (ranking.mismatch, ranking.leading))
    sentences = [
        f"Its mismatch is {mismatch}."
        if ranking.flow is None
        else f"Its error in flow is {leading}, and its mismatch {mismatch}.",
        f"It falls short on {shortfalls}." if shortfalls else f"Each criterion is within {NOTABLE:.0%} of the sample.",
        *_margin(comparison, ranking),
    ]
    if not any(name in SOLVED or described(name).tells_connectivity for name in ranking.scored):
        sentences.append("The ranking says nothing about connectivity, for which there is nothing to compare.")
    return Verdict(comparison.labels[best], sentences, table)


def _margin(comparison: Comparison, ranking: Ranking) -> list[str]:
    """Whether the lead over the runner-up is more than chance."""
    first, *others = (own[~np.isnan(own)] for own in ranking.leading.values[ranking.order[:2]])
    if not others or not others[0].size:
        return ["No other combination has a finished run to compare it with."]
    second = others[0]
    runner_up = (
        f"Next is {comparison.labels[ranking.order[1]]}, with {percent(mean_error(ranking.leading, ranking.order[1]))}"
    )
    runner_up += "" if ranking.flow is None else " in flow"
    if min(first.size, second.size) < 2:
        return [f"{runner_up}; with a single seed, the difference may be chance."]
    if first.max() >= second.min():
        return [f"{runner_up}; their seeds overlap, so the difference may be chance."]
    return [f"{runner_up}; each of its seeds is worse."]


def _shortfalls(ranking: Ranking, index: int) -> str:
    found = [(name in SOLVED, *ranking.error(name, index), described(name).criterion) for name in ranking.errors]
    # Flow first, then by size.
    worst = sorted((one for one in found if one[1] >= NOTABLE), reverse=True)
    words = [
        f"{name} (infinite)" if math.isinf(error) else f"{name} ({percent(error)} {('low', 'off', 'high')[side + 1]})"
        for _, error, side, name in worst[:_MOST_SHORTFALLS]
    ]
    return ", ".join(words) + (f" and {len(worst) - len(words)} more" if len(worst) > len(words) else "")


def _error_cell(error: float, side: int) -> Cell:
    if math.isnan(error):
        return Cell(ON_PAGE.missing)
    sign = ("−", "±", "+")[side + 1] if error >= 0.0005 else ""
    return Cell(sign + percent(error), f"shade{np.searchsorted(_SHADES, error, side='right')}")


def _table(comparison: Comparison, ranking: Ranking) -> Table:
    names = [described(name).criterion + ("" if name in ranking.scored else " (not scored)") for name in ranking.errors]
    scores = ({} if ranking.flow is None else {"error in flow": ranking.flow}) | {"mismatch": ranking.mismatch}

    def cells(index: int) -> list[Cell]:
        means = [mean_error(values, index) for values in scores.values()]
        errors = [ranking.error(name, index) for name in ranking.errors]
        has_errors = not all(math.isnan(error) for error, _ in errors)
        return [
            Cell(comparison.finished(index)),
            *(Cell(percent(mean), "" if at else "strong") for at, mean in enumerate(means)),
            Cell(_shortfalls(ranking, index) or ("nothing" if has_errors else "no finished run"), "words"),
            *(_error_cell(*error) for error in errors),
        ]

    return Table(
        ["runs", *scores, "falls short on", *names], rows_of(comparison, ranking.order, cells), len(ranking.order)
    )
