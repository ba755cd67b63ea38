"""Figures of curves: a function against the sample's, and the traces of the annealing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, GlyphRenderer
from bokeh.plotting import figure

from sweep.errors import InputError
from sweep.plot.comparison import COMBINATION, Comparison
from sweep.plot.style import (
    HIGHLIGHTS,
    MOST_IN_GREY,
    REST_COLOUR,
    SAMPLE_COLOUR,
    Style,
    add_legend,
    add_tooltips,
    axis_label,
    new_figure,
    styles_for,
)

_MARKERS_ON_A_CURVE = 8
_MOST_SEEDS_TRACED = 10


@dataclass(frozen=True)
class Line:
    label: str
    x: np.ndarray
    y: np.ndarray


def curve_figure(comparison: Comparison, order: Sequence[int], name: str, log: bool) -> figure:
    """Each combination's mean over the seeds, in a band from the lowest seed to the highest, and the sample."""
    curves = comparison.runs[name] if name in comparison.runs else comparison.reference[name]
    title = comparison.title
    if "cell_size" in curves.dims and len(_own_dims(curves)) > 1:
        curves = curves.sel(cell_size=largest_shared_cell(comparison, name))
    if "cell_size" in curves.coords and curves.cell_size.ndim == 0:
        title += f", L = {curves.cell_size.item()} voxels"
    along = _only_dimension(curves)
    x = curves[along].values
    if x.dtype.kind not in "iuf":
        raise InputError(f"{name} is not a curve; choose one {along} and give it to sweep.plot.scalar")

    own = comparison.reference.get(name, xr.full_like(curves[along], np.nan, float))
    own = own.sel(cell_size=curves.cell_size) if "cell_size" in own.dims and along != "cell_size" else own
    seeds = curves.broadcast_like(comparison.runs.status).transpose(COMBINATION, "seed", along)
    shown = _up_to_the_last_value(np.vstack([own.values, seeds.values.reshape(-1, len(x))]), name)
    x, seeds = x[shown], seeds.isel({along: shown}).astype(float)
    mean, low, high = (
        _drawable(part.values, log) for part in (seeds.mean("seed"), seeds.min("seed"), seeds.max("seed"))
    )
    if log:
        # A seed that is zero has no place on the axis; the band then ends at the mean.
        low = np.where(np.isnan(low), mean, low)

    plot = new_figure(title, axis_label(curves[along], comparison), axis_label(curves, comparison), log_y=log)
    lines = {index: [Line(comparison.labels[index], x, mean[index])] for index in order}
    entries = _draw_sample(plot, x, _drawable(own.values[shown], log))
    for index, style, renderers in _draw_combinations(plot, lines, styles_for(order), entries):
        known = np.isfinite(low[index] + high[index])
        if np.any(high[index][known] > low[index][known]):
            band = plot.varea(x[known], low[index][known], high[index][known], fill_color=style.colour, fill_alpha=0.15)
            band.level = "underlay"
            renderers.insert(0, band)
    add_legend(plot, entries)
    return plot


def trace_figure(comparison: Comparison, order: Sequence[int], name: str, log: bool) -> figure:
    """A line for each run; for a combination in grey, its first run alone."""
    runs = comparison.runs
    plot = new_figure(comparison.title, "step", name.removesuffix("_trace"), log_x=True, log_y=log)
    entries: list[tuple[str, list[GlyphRenderer]]] = []
    if name in runs:
        steps, values = _drawable(runs.step_trace.values, True), _drawable(runs[name].values, log)
        lines = {
            index: [
                Line(f"{comparison.labels[index]}, seed={seed}", steps[index, at], values[index, at])
                for at, seed in enumerate(runs.seed.values.tolist())
                if np.isfinite(steps[index, at]).any()
            ][:_MOST_SEEDS_TRACED]
            for index in order
        }
        _draw_combinations(plot, lines, styles_for(order), entries, comparison.labels)
    add_legend(plot, entries)
    return plot


def _own_dims(values: xr.DataArray) -> list[str]:
    return [str(dim) for dim in values.dims if dim not in (COMBINATION, "seed")]


def _only_dimension(curves: xr.DataArray) -> str:
    dims = _own_dims(curves)
    if not dims or curves.dtype.kind not in "biuf":
        raise InputError(f"{curves.name} is not a curve; sweep.plot.scalar plots single numbers")
    if len(dims) > 1:
        raise InputError(f"{curves.name} has the dimensions {' and '.join(dims)}; give a value for all but one")
    return dims[0]


def largest_shared_cell(comparison: Comparison, name: str) -> int:
    """The largest cell size among those that the most volumes have, the sample counting above all."""
    count = 0
    for weight, results in ((1, comparison.runs), (comparison.runs.status.size, comparison.reference)):
        if name in results:
            known = results[name].notnull()
            known = known.any([dim for dim in _own_dims(known) if dim != "cell_size"])
            count = count + (weight * known).sum([dim for dim in known.dims if dim != "cell_size"])
    counts = xr.DataArray(count)
    return int(counts.cell_size[counts == counts.max()].max())


def _up_to_the_last_value(curves: np.ndarray, name: str) -> slice:
    """A grid that serves all samples may reach far beyond this one. Keeps the point where a distribution ends."""
    ends_in_zero = name.startswith(("pore_size", "lattice_pore_size", "local_porosity"))
    used = np.flatnonzero((np.isfinite(curves) & ((curves != 0) | (not ends_in_zero))).any(axis=0))
    return slice(used[-1] + 2 if used.size else None)


def _drawable(values: np.ndarray, log: bool) -> np.ndarray:
    return np.where(np.isfinite(values) & ((values > 0) | (not log)), values, np.nan)


def _source(lines: Sequence[Line]) -> ColumnDataSource:
    xs, ys = ([np.asarray(getattr(line, key), np.float32) for line in lines] for key in "xy")
    return ColumnDataSource({"xs": xs, "ys": ys, "label": [line.label for line in lines]})


def _draw_sample(plot: figure, x: np.ndarray, y: np.ndarray) -> list[tuple[str, list[GlyphRenderer]]]:
    known = np.isfinite(y)
    if not known.any():
        return []
    renderers = [plot.line(x, y, line_color=SAMPLE_COLOUR, line_width=3)]
    if known.sum() == 1:
        renderers.append(plot.scatter(x[known], y[known], marker="x", color=SAMPLE_COLOUR, size=14, line_width=3))
    return [("the sample", renderers)]


def _draw_combinations(
    plot: figure,
    lines: dict[int, list[Line]],
    styles: dict[int, Style],
    entries: list[tuple[str, list[GlyphRenderer]]],
    labels: Sequence[str] | None = None,
) -> list[tuple[int, Style, list[GlyphRenderer]]]:
    """Draw the combinations that have a style in it and the rest in grey, and add them to the legend's `entries`."""
    lines = {index: own for index, own in lines.items() if any(np.isfinite(line.x + line.y).any() for line in own)}
    drawn, pointed_at = [], []
    for index, style in styles.items():
        if index in lines:
            look = {"line_color": style.colour, "line_dash": style.dash, "line_width": 1.5}
            renderers = [plot.multi_line("xs", "ys", source=_source(lines[index]), **look)]
            renderers.append(_draw_markers(plot, lines[index][0], style))
            pointed_at.append(renderers[0])
            entries.append((labels[index] if labels else lines[index][0].label, renderers))
            drawn.append((index, style, renderers))
    if rest := [own[0] for index, own in lines.items() if index not in styles]:
        grey = plot.multi_line(
            "xs", "ys", source=_source(rest[:MOST_IN_GREY]), line_color=REST_COLOUR, hover_line_color="#444444"
        )
        grey.level = "underlay"
        pointed_at.append(grey)
        entries.append((rest_label(len(rest)), [grey]))
    add_tooltips(plot, pointed_at, {"runs": "@label", "x": "$snap_x", "y": "$snap_y"})
    return drawn


def rest_label(count: int) -> str:
    return f"{count} more" if count <= MOST_IN_GREY else f"the next {MOST_IN_GREY} of {count} more"


def _draw_markers(plot: figure, line: Line, style: Style) -> GlyphRenderer:
    """A few, staggered from style to style, so that curves that coincide can all be seen."""
    known = np.flatnonzero(np.isfinite(line.x + line.y))
    every = max(1, len(known) // _MARKERS_ON_A_CURVE)
    chosen = known[HIGHLIGHTS.index(style) % every :: every]
    return plot.scatter(line.x[chosen], line.y[chosen], marker=style.marker, color=style.colour, size=8, fill_alpha=0.6)
