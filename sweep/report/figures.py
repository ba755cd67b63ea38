"""The figures of one sample, with their captions, and those of the whole sweep."""

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import xarray as xr
from bokeh.models import LayoutDOM

from sweep.errors import InputError
from sweep.plot.images import slice_panels
from sweep.plot.lines import curve_figure, trace_figure
from sweep.plot.points import scalar_figure
from sweep.plot.shares import shares_figure
from sweep.summaries.combinations import Comparison, telling_axes
from sweep.summaries.ranking import Ranking
from sweep.summaries.sensitivity import SEEDS, sensitivity
from sweep.summaries.withheld import has_few_grains
from sweep.volumes.colouring import colour_key

_MOST_AXES = 6
_OF_FLOW, _WITHOUT_FLOW = (
    ("permeability", "formation_factor", "effective_conductivity"),
    ("survival_time", "percolating_fraction"),
)


@dataclass(frozen=True)
class Topic:
    heading: str
    caption: str
    figures: list[LayoutDOM]


# For each heading, its caption and its figures: a variable, and whether the axis is logarithmic.
_CURVES = {
    "Two-point function": (
        "S₂ along the axes, and along the face diagonals, where anisotropy shows.",
        [("two_point", False), ("two_point_diagonal", False)],
    ),
    "Lineal path": (
        "The chance that a segment lies wholly in the pore space. The logarithmic axis shows the long segments.",
        [("lineal_path", False), ("lineal_path", True)],
    ),
    "Pore sizes": (
        "The density of the distance from a point of the pore space to the nearest wall.",
        [("pore_size", False), ("pore_size", True)],
    ),
    "Drainage": (
        "The share of the pore space that balls of each radius reach from the outer faces, as mercury would: a test of"
        " the throats. Then the share by the largest ball that fits, wherever it comes from, and the chords' lengths.",
        [("drainage", False), ("local_thickness", False), ("chord_length", False)],
    ),
    "Connectivity": (
        "The share of the cells of side L that percolate along every axis; then, at one L, how the cells' porosity is"
        " distributed, and how often a cell of each porosity percolates.",
        [("percolating_cells", False), ("local_porosity", False), ("local_percolation", False)],
    ),
}


def topics(comparison: Comparison, ranking: Ranking, folder: Path | None) -> Iterator[Topic]:
    """The paper's five figures and drainage, then the annealing and the axes. What nothing has is left out."""
    order = ranking.order
    if _has_values(comparison, "mid_slice"):
        caption = f"{colour_key(comparison.phases)}. All are to one scale; of a larger volume, the centre is shown."
        yield Topic("Slices", caption, [slice_panels(comparison, order, folder)])
    for heading, (caption, wanted) in _CURVES.items():
        figures = [curve_figure(comparison, order, name, log) for name, log in wanted if _has_values(comparison, name)]
        if figures:
            yield Topic(heading, caption, figures)
    if _has_values(comparison, "energy_trace"):
        caption = "The energies of different terms are different sums, so a lower one is not a better rock."
        figures = [trace_figure(comparison, order, f"{name}_trace", True) for name in ("energy", "acceptance")]
        yield Topic("Annealing", caption, figures)
    if ranking.scored and (axes := telling_axes(comparison.settings)[:_MOST_AXES]):
        score = "mismatch" if ranking.flow is None else "error in flow"
        mismatch = (100 * ranking.leading).assign_attrs(long_name=score, units="%")
        scored = dataclasses.replace(comparison, runs=comparison.runs.assign(mismatch=mismatch))
        caption = f"The {score} along each axis; lower is better. Bars span the seeds; colours are the other axes."
        yield Topic("Axes", caption, [scalar_figure([scored], order, "mismatch", axis, False) for axis in axes])


def sensitivity_figures(tree: xr.DataTree) -> list[LayoutDOM]:
    """Of flow or, where that is not shown, of its nearest kin. None for a sweep of seeds alone."""
    runs, figures = tree["runs"].to_dataset(), []
    # Of several phases, the first stands for all.
    labels = {"phase": runs.phase.values[0]} if "phase" in runs.dims else {}
    has_flow = any(name in runs for name in _OF_FLOW) and not has_few_grains(runs)
    for name in _OF_FLOW if has_flow else _WITHOUT_FLOW:
        # What was not measured, or does not vary, has no figure.
        with contextlib.suppress(InputError):
            if (shares := sensitivity(tree, name, **labels)).source[0] != SEEDS:
                figures.append(shares_figure(shares))
    return figures


def _has_values(comparison: Comparison, name: str) -> bool:
    """NaN, like a slice's padding, is not at or above zero."""
    return any(name in results and (results[name] >= 0).any() for results in (comparison.reference, comparison.runs))
