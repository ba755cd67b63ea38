"""The look that all figures share, and the only ways by which users' text enters one.

Bokeh reads `$$` in a title or label as TeX, a legend's label as a column's name, and `@` in a tooltip as a field. So
text goes in as `PlainText`, as a `value`, or as the content of a column.
"""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from bokeh.core.property.vectorization import value
from bokeh.models import (
    CustomJS,
    CustomJSHover,
    GlyphRenderer,
    HoverTool,
    Label,
    Legend,
    LegendItem,
    NoOverlap,
    PlainText,
    Title,
)
from bokeh.plotting import figure

from sweep.summaries.combinations import Comparison
from sweep.summaries.phase_words import worded_for
from sweep.summaries.quantities import mean_of
from sweep.summaries.text import with_unit

Entry = tuple[str, list[GlyphRenderer]]
"""Of a legend."""


@dataclass(frozen=True)
class Style:
    colour: str
    marker: str
    dash: str


# Okabe and Ito's colours, which colour-blind readers tell apart. Markers and dashes say the same without colour.
HIGHLIGHTS = (
    Style("#0072B2", "circle", "solid"),
    Style("#D55E00", "square", "dashed"),
    Style("#009E73", "triangle", "dotted"),
    Style("#CC79A7", "diamond", "dashdot"),
    Style("#E69F00", "inverted_triangle", "solid"),
    Style("#56B4E9", "star", "dashed"),
)
SAMPLE_COLOUR = "#000000"
REST_COLOUR = "#B5B5B5"
MOST_IN_GREY = 300

_LONGEST_LABEL = 68
_WIDTH = 520
_LINE = 40
"""So many letters fit along a plot on a telephone."""
_SYMBOL = 7
"""The width of a legend's symbol, in letters."""
_FOUR_DIGITS = """
if (!Number.isFinite(value)) return "–";
const rounded = Number(value.toPrecision(4));
return rounded && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
"""
# Bokeh 3.5 keeps every touch from the browser. Later ones have `touch_action`, and do so only for a tool that drags.
_ALLOW_SCROLLING = """
setTimeout(() => {
    const canvas = globalThis.Bokeh?.index?.find_one?.(cb_obj)?.canvas_view;
    if (canvas?.events_el && !canvas.touch_action) canvas.events_el.style.touchAction = "pan-y pinch-zoom";
});
"""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "^")


def styles_for(order: Sequence[int]) -> dict[int, Style]:
    """Styles for the first of `order`. If all get one, they go by position, and so agree from sample to sample."""
    return dict(zip(sorted(order) if len(order) <= len(HIGHLIGHTS) else order, HIGHLIGHTS, strict=False))


def shortened(text: str, longest: int = _LONGEST_LABEL) -> str:
    """One line of limited length. The middle gives way, as labels differ most at their ends."""
    text = " ".join(text.split())
    return text if len(text) <= longest else f"{text[: longest // 2 - 1]}…{text[-(longest // 2) :]}"


def in_lines(text: str, width: int = _LINE) -> list[str]:
    """At most four or so, as Bokeh cuts off what is too long for a figure."""
    return textwrap.wrap(shortened(text, 3 * width), width, break_on_hyphens=False) or [""]


def wrapped(text: str, width: int = _LINE) -> PlainText:
    return PlainText(text="\n".join(in_lines(text, width)))


def rest_label(count: int) -> str:
    return f"{count} more" if count <= MOST_IN_GREY else f"the next {MOST_IN_GREY} of {count} more"


def drawable(values: np.ndarray, log: bool) -> np.ndarray:
    """NaN for what has no place on the axis. Curves travel as float32, so that sets the smallest logarithm."""
    return np.where(np.isfinite(values) & ((values > np.finfo(np.float32).tiny) | (not log)), values, np.nan)


def mean_and_range(name: str, values: np.ndarray, log: bool) -> dict[str, float]:
    """Of the seeds, for a point with a bar. One that has no place on the axis, being closed, counts in the mean."""
    mean, shown = mean_of(name, values), drawable(values, log)
    ends = np.append(shown[~np.isnan(shown)], mean.value)
    return {"mean": mean.value, "min": ends.min(), "max": ends.max(), "count": mean.count}


def plain_title(text: str, **style: Any) -> Title:
    return Title(text=PlainText(text=text), **style)


def spelled_unit(units: str) -> str:
    base, _, power = units.partition("^")
    if base in ("nm", "um", "mm", "voxel"):
        return base.replace("um", "µm") + power.translate(_SUPERSCRIPTS)
    return "" if units in ("1", "unknown") else units


def axis_label(variable: xr.DataArray, comparison: Comparison) -> str:
    """With its units for this sample, which differ where only some samples have a voxel size."""
    attrs = variable.attrs
    units = attrs.get("units_scaled" if comparison.has_micrometres else "units_unscaled", attrs.get("units", "1"))
    return with_unit(worded_for(comparison.phase, str(attrs.get("long_name", variable.name))), spelled_unit(str(units)))


def at_most(pixels: int) -> dict[str, Any]:
    """Styles by which a figure gives way to a narrow window, and to a narrow place on the page."""
    return {"width": f"min({pixels}px, 100vw - 16px)", "max-width": "100%"}


def leave_swipes_to_the_page(plot: figure) -> None:
    """A tool that drags would catch the finger that scrolls, so none does until it is chosen."""
    plot.toolbar.active_drag = None
    plot.js_on_change("inner_width", CustomJS(code=_ALLOW_SCROLLING))


def new_figure(title: str, x_label: str, y_label: str, *, log_x: bool = False, log_y: bool = False) -> figure:
    plot = figure(
        title=Title(text=wrapped(title, 36), text_font_size="13px"),
        width=_WIDTH,
        frame_height=270,
        min_border_left=60,
        min_border_right=14,
        styles=at_most(_WIDTH),
        toolbar_inner=True,
        x_axis_type="log" if log_x else "linear",
        y_axis_type="log" if log_y else "linear",
        tools="pan,box_zoom,wheel_zoom,reset,save",
    )
    plot.toolbar.update(logo=None, autohide=True)
    leave_swipes_to_the_page(plot)
    plot.xaxis.axis_label = wrapped(x_label, 46)
    plot.yaxis.axis_label = wrapped(y_label, 46)
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.axis_label_text_font_size = "12px"
    plot.xaxis.major_label_policy = NoOverlap(min_distance=8)
    for lines in plot.grid:
        lines.update(grid_line_color="#EEEEEE", level="image")
    return plot


def add_legend(plot: figure, entries: Sequence[Entry]) -> None:
    """A legend below the plot, where it hides no data. With no entries, say that there is nothing to show."""
    if not entries:
        plot.line([1, 10], [1, 10], line_alpha=0)
        plot.axis.major_label_text_alpha = 0
        plot.add_layout(Label(x=140, y=135, x_units="screen", y_units="screen", text="no values", text_align="center"))
        return
    # A long label goes on in items without a symbol.
    items = [
        LegendItem(label=value(line), renderers=[] if number else renderers)
        for text, renderers in entries
        for number, line in enumerate(in_lines(text))
    ]
    widths, room = [len(text) + _SYMBOL for text, _ in entries], _LINE + _SYMBOL
    legend = Legend(
        items=items,
        ncols=len(items) if sum(widths) <= room else max(1, room // max(widths)),
        location="top_left",
        click_policy="hide",
        border_line_color=None,
        label_text_font_size="11px",
        label_height=14,
        glyph_height=14,
        glyph_width=28,
        label_standoff=4,
        spacing=5,
        margin=2,
        padding=4,
    )
    plot.add_layout(legend, "below")


def add_tooltips(plot: figure, renderers: Sequence[GlyphRenderer], fields: Mapping[str, str]) -> None:
    """`fields` are by their names, with units. One such as `@mean{custom}` is a number of four digits."""
    if renderers:
        numbers = re.findall(r"([@$]\w+){custom}", " ".join(fields.values()))
        formatters: dict[Any, Any] = dict.fromkeys(numbers, CustomJSHover(code=_FOUR_DIGITS))
        tooltips = list(fields.items())
        plot.add_tools(HoverTool(renderers=list(renderers), tooltips=tooltips, formatters=formatters, visible=False))
