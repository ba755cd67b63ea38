"""Which combination matched a sample best, and where each falls short."""

import math
from dataclasses import dataclass, field

import numpy as np

from sweep.report.tables import Cell, Table, rows_of
from sweep.summaries.combinations import Comparison
from sweep.summaries.notes import OF_FLOW, SOLVED
from sweep.summaries.phase_words import worded_for
from sweep.summaries.quantities import closures, described
from sweep.summaries.ranking import Ranking, mean_error
from sweep.summaries.text import ON_PAGE, percent

NOTABLE = 0.05
"""A relative error from which a criterion is said to fall short."""
_SHADES = (NOTABLE, 0.15, 0.4)
_MOST_SHORTFALLS = 3
_SIDES = ("low", "off", "high")


@dataclass(frozen=True)
class Verdict:
    best: str | None
    sentences: list[str]
    tables: list[Table] = field(default_factory=list)
    """The scores, and then the error by each criterion."""


def judge(comparison: Comparison, ranking: Ranking) -> Verdict:
    if not (comparison.runs.status == "done").any():
        return Verdict(None, ["No run of this sample has finished, so nothing can be ranked."])
    if not any(values.notnull().any() for values in comparison.reference.values() if values.dtype.kind == "f"):
        return Verdict(None, ["The sample itself has not been measured yet, so nothing can be ranked."])
    if not ranking.errors:
        return Verdict(None, ["The sample and its runs have no measure in common, so nothing can be ranked."])
    closed = closures(comparison.runs)
    tables = _tables(comparison, ranking, closed)
    if not ranking.scored:
        return Verdict(None, ["The combinations have no measure in common, so they cannot be ranked."], tables)
    best = ranking.order[0]
    shortfalls = _shortfalls(comparison, ranking, best, closed[best])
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
    return Verdict(comparison.labels[best], sentences, tables)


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


def _criterion(comparison: Comparison, name: str) -> str:
    return worded_for(comparison.phase, described(name).criterion)


def _unbounded(name: str, closed: str) -> str:
    """In place of an infinite error. That of a closed axis would belie the finite mean of the other tables."""
    return closed if closed and name in OF_FLOW else "infinite"


def _shortfalls(comparison: Comparison, ranking: Ranking, index: int, closed: str) -> str:
    found = [(name in SOLVED, *ranking.error(name, index), name) for name in ranking.errors]
    # Flow first, then by size.
    worst = sorted((one for one in found if one[1] >= NOTABLE), reverse=True)
    words = [
        f"{_criterion(comparison, name)} "
        + (f"({_unbounded(name, closed)})" if math.isinf(error) else f"({percent(error)} {_SIDES[side + 1]})")
        for _, error, side, name in worst[:_MOST_SHORTFALLS]
    ]
    return ", ".join(words) + (f" and {len(worst) - len(words)} more" if len(worst) > len(words) else "")


def _error_cell(error: float, side: int, unbounded: str) -> Cell:
    if math.isinf(error):
        return Cell(unbounded, f"words shade{len(_SHADES)}")
    if math.isnan(error):
        return Cell(ON_PAGE.missing)
    sign = ("−", "±", "+")[side + 1] if error >= 0.0005 else ""
    return Cell(sign + percent(error), f"shade{np.searchsorted(_SHADES, error, side='right')}")


def _tables(comparison: Comparison, ranking: Ranking, closed: list[str]) -> list[Table]:
    names = [
        _criterion(comparison, name) + ("" if name in ranking.scored else " (not scored)") for name in ranking.errors
    ]
    scores = ({} if ranking.flow is None else {"error in flow": ranking.flow}) | {"mismatch": ranking.mismatch}

    def of_scores(index: int) -> list[Cell]:
        means = [mean_error(values, index) for values in scores.values()]
        has_errors = not all(np.isnan(errors.values[index]).all() for errors in ranking.errors.values())
        shortfalls = _shortfalls(comparison, ranking, index, closed[index])
        return [
            Cell(comparison.finished(index)),
            *(Cell(percent(mean), "" if at else "strong") for at, mean in enumerate(means)),
            Cell(shortfalls or ("nothing" if has_errors else "no finished run"), "words"),
        ]

    def of_criteria(index: int) -> list[Cell]:
        return [_error_cell(*ranking.error(name, index), _unbounded(name, closed[index])) for name in ranking.errors]

    return [
        Table(headings, rows_of(comparison, ranking.order, cells), len(ranking.order))
        for headings, cells in ((["runs", *scores, "falls short on"], of_scores), (names, of_criteria))
    ]
