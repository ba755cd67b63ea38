"""One picture of an image as it is read: the stored slices, their classes over them, and the histogram."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from sweep.io.colours import bytes_of, is_colour
from sweep.samples.appearance import colours
from sweep.samples.appearance.excerpts import some_values
from sweep.samples.pipeline import Prepared
from sweep.samples.segmentation.method import Segmented
from sweep.volumes.colouring import OVERLAID_GUIDE, OVERLAID_PORE, OVERLAID_SOLIDS
from sweep.volumes.filters import mapped
from sweep.volumes.view import View
from sweep.volumes.volume import AXES

_SOLID, _MISSING = "#9a9a9a", "#ffd54a"
_MOST_PIXELS = 1200
_MOST_BARS = 24
_PANEL_INCHES = 4.4


def _cut(axis: int, index: int, shape: Sequence[int]) -> tuple[slice, slice, slice]:
    """One slice, thinned if it has more pixels than can be seen."""
    z, y, x = (
        slice(index, index + 1) if each == axis else slice(None, None, -(-length // _MOST_PIXELS))
        for each, length in enumerate(shape)
    )
    return z, y, x


def _shown(values: np.ndarray, limits: Sequence[float]) -> np.ndarray:
    """Red, green and blue from 0 to 1."""
    if is_colour(values.dtype):
        return bytes_of(values) / 255
    grey = ((values.astype(float) - limits[0]) / (limits[1] - limits[0] or 1)).clip(0, 1)
    return np.where(np.isnan(grey)[..., None], to_rgba(_MISSING)[:3], grey[..., None])


def _grey_limits(view: View) -> Sequence[float]:
    values = np.zeros(1) if is_colour(view.dtype) else some_values(view).astype(float)
    low, high = np.quantile(values, [0.002, 0.998]) if values.size else (0, 1)
    return (low, high) if low < high or not values.size else (values.min(), values.max())


def _extent(view: View, across: Sequence[int]) -> tuple[float, float, float, float]:
    rows, columns = (view.indices[axis] for axis in across)
    return columns.start, columns.stop, rows.stop, rows.start


def _across(axis: int) -> list[int]:
    return [each for each in range(3) if each != axis]


def _scale_bar(panel: Any, size: float | None) -> None:
    """`size` is the width of a stored voxel in micrometres."""
    quarter = np.ptp(panel.get_xlim()) * (size or 1) / 4
    power = 10.0 ** math.floor(math.log10(quarter))
    length = power * max(digit for digit in (1, 2, 5) if digit == 1 or digit * power <= quarter)
    unit, micrometres = ("nm", 1e-3) if length < 1 else ("µm", 1) if length < 1000 else ("mm", 1e3)
    label = f"{length / micrometres:g} {unit}" if size else f"{length:g} voxels"
    look = {"pad": 0.3, "sep": 3, "size_vertical": np.ptp(panel.get_ylim()) / 120}
    panel.add_artist(AnchoredSizeBar(panel.transData, length / (size or 1), label, "lower left", **look))


def _draw_stored(panel: Any, axis: int, stored: View, kept: View, limits: Sequence[float]) -> None:
    across, place = _across(axis), kept.indices[axis][kept.shape[axis] // 2]
    values = stored.part(_cut(axis, place, stored.shape)).read().squeeze(axis)
    panel.imshow(_shown(values, limits), extent=_extent(stored, across))
    title = "as stored" if stored.shape[0] == 1 else f"as stored, {AXES[axis]} = {place}"
    if kept.shape != stored.shape:
        left, right, bottom, top = _extent(kept, across)
        box = Rectangle((left, top), right - left, bottom - top, fill=False, color=OVERLAID_GUIDE, lw=2, clip_on=False)
        panel.add_patch(box)
        title += "; the box is kept"
    panel.set(title=title, xlabel=AXES[across[1]], ylabel=AXES[across[0]])


def _class_colours(segmented: Segmented) -> dict[Any, str]:
    """For each class that a threshold or a mark makes. A single solid is left as it is."""
    rule = segmented.rule
    if segmented.phases:
        unused = iter(OVERLAID_SOLIDS)
        colours_of = [OVERLAID_PORE if own == rule.labels else next(unused) for own in segmented.phases]
        return {each: colour for own, colour in zip(segmented.phases, colours_of, strict=True) for each in own}
    classes = range(len(rule.thresholds) + 1) if rule.thresholds else segmented.marks
    solids = [each for each in classes if each not in (rule.labels or ())]
    others = dict(zip(solids, itertools.cycle(OVERLAID_SOLIDS if len(solids) > 1 else [_SOLID])))
    return {each: others.get(each, OVERLAID_PORE) for each in classes}


def _draw_pores(panel: Any, axis: int, prepared: Prepared, limits: Sequence[float]) -> None:
    """The same slice, within the crop. The classes may be on another grid, so they are laid over by their extent."""
    kept, grid, across = prepared.kept, prepared.full.shape, _across(axis)
    middle, extent = kept.shape[axis] // 2, _extent(kept, across)

    def slice_of(view: View) -> np.ndarray:
        nearest = int((middle + 0.5) * view.shape[axis] / kept.shape[axis])
        return view.part(_cut(axis, nearest, view.shape)).read().squeeze(axis)

    panel.imshow(0.15 + 0.85 * _shown(slice_of(kept), limits), extent=extent)
    segmented, title, known = prepared.segmented, "pore in magenta", _class_colours(prepared.segmented)
    solids = {each: colour for each, colour in known.items() if colour in OVERLAID_SOLIDS}
    if prepared.phases:
        entries = {name: known[own[0]] for name, own in zip(prepared.phases, segmented.phases, strict=True)}
        palette = np.array([to_rgba(colour, 0 if colour == OVERLAID_PORE else 0.45) for colour in entries.values()])
        panel.imshow(palette[slice_of(prepared.full)], extent=extent)
        title = "phases"
    elif solids:
        classes = segmented.rule.classes(slice_of(segmented.numbers))
        layer = np.zeros((*classes.shape, 4))
        for each, colour in solids.items():
            layer[classes == each] = to_rgba(colour, 0.45)
        panel.imshow(layer, extent=extent)
        kind, title = "mark" if segmented.marks else "class", "classes"
        entries = {"pore": OVERLAID_PORE} | {f"{kind} {each}": colour for each, colour in solids.items()}
    if solids:
        handles = [Patch(color=colour) for colour in entries.values()]
        legend = panel.legend(handles, list(entries), loc="upper right", fontsize="small", framealpha=0.9)
        for text in legend.get_texts():
            text.set_parse_math(False)
    pore = prepared.rule.apply(slice_of(prepared.full))
    panel.imshow(np.where(pore[..., None], to_rgba(OVERLAID_PORE, 0.7), to_rgba(OVERLAID_PORE, 0)), extent=extent)
    rows, columns = (grid[each] / kept.shape[each] for each in across)
    panel.set(title=title, xlabel=AXES[across[1]], ylabel=AXES[across[0]], aspect=rows / columns)
    size = prepared.voxel_size and prepared.voxel_size / prepared.subsample * columns
    _scale_bar(panel, size)


def _bar_colours(segmented: Segmented | None, values: np.ndarray) -> list[str]:
    if segmented is None:
        return [_SOLID] * len(values)
    known, rule = _class_colours(segmented), segmented.rule
    pairs = zip(rule.classes(values).tolist(), rule.apply(values), strict=True)
    return [OVERLAID_PORE if is_pore else known.get(each, _SOLID) for each, is_pore in pairs]


def _draw_histogram(axes: Any, stored: View, prepared: Prepared | None) -> None:
    segmented = prepared.segmented if prepared else None
    numbers, quantity = (segmented.numbers, segmented.quantity) if segmented else (stored, "value")
    if is_colour(numbers.dtype):
        numbers, quantity = mapped(numbers, colours.brightness, np.float32), "brightness"
    thresholds = segmented.rule.thresholds if segmented else ()
    median = prepared.median if prepared and thresholds else None
    values = some_values(numbers, median)
    levels, counts = np.unique(values, return_counts=True)
    axes.set(xlabel=quantity, ylabel="voxels (%)", title="histogram after the median filter" if median else "histogram")
    if len(levels) <= _MOST_BARS and not thresholds:
        names = [colours.name_of(level) if segmented and segmented.are_colours else str(level) for level in levels]
        bars = axes.bar(names, 100 * counts / counts.sum(), color=_bar_colours(segmented, levels))
        axes.bar_label(bars, fmt="%.1f")
        axes.tick_params("x", labelrotation=90 if len(levels) > 6 else 0)
        return
    low, high = np.quantile(values.astype(float), [0.0005, 0.9995])
    whole = values.dtype.kind in "biu"
    width = max(1, math.ceil((high - low) / 128)) if whole else (high - low) / 128 or 1
    edges = np.arange(low - 0.5 if whole else low, high + 1.01 * width, width)
    shares = 100 * np.histogram(levels.astype(float), edges, weights=counts)[0] / counts.sum()
    centres = edges[1:] - width / 2
    axes.bar(centres, shares, width, color=_bar_colours(segmented, centres))
    axes.set_yscale("log" if shares.max() > 20 or len(thresholds) > 1 else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    lines = [axes.axvline(threshold, color="black", linestyle="--") for threshold in thresholds]
    if lines:
        label = ("thresholds " if len(lines) > 1 else "threshold ") + ", ".join(
            f"{threshold:g}" for threshold in thresholds
        )
        axes.legend(lines[:1], [label], framealpha=1)


def draw(stored: View, prepared: Prepared | None, notes: Sequence[str]) -> Figure:
    """Without `prepared`, only the stored values. `notes` are written beneath."""
    stored, kept = (prepared.stored, prepared.kept) if prepared else (stored, stored)
    normals = [kept.shape.index(1)] if 1 in kept.shape else [0, 1, 2]
    stages = ["stored", "pore"] if prepared else ["stored"]
    layout: Any
    if len(normals) == 1:
        layout, widths = [[*(f"{stage}{normals[0]}" for stage in stages), "histogram"]], [1.5] * len(stages) + [0.9]
    else:
        layout = [[*(f"{stage}{axis}" for axis in normals), "histogram"] for stage in stages]
        layout[-1][-1], widths = "." if prepared else "histogram", [0.9] * 4
    lines = [line for note in notes for line in textwrap.wrap(note, int(13 * _PANEL_INCHES * sum(widths)))]
    heights = [_PANEL_INCHES * (1.2 if len(normals) == 1 else 0.9) * len(layout), 0.19 * len(lines) + 0.15]
    figure = Figure((_PANEL_INCHES * sum(widths), sum(heights)), dpi=110, layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=heights)
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    below.text(0.01, 0.95, "\n".join(lines), va="top", parse_math=False)
    panels, limits = above.subplot_mosaic(layout, width_ratios=widths), _grey_limits(kept)
    for axis in normals:
        _draw_stored(panels[f"stored{axis}"], axis, stored, kept, limits)
        if prepared:
            _draw_pores(panels[f"pore{axis}"], axis, prepared, limits)
    _draw_histogram(panels["histogram"], stored, prepared)
    return figure
