"""The figure of a sensitivity: a bar for each source of variance."""

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, FixedTicker, PlainText, Range1d
from bokeh.plotting import figure

from sweep.plot.style import HIGHLIGHTS, REST_COLOUR, add_legend, add_tooltips, new_figure

_BAR_PIXELS = 34


def shares_figure(shares: xr.DataArray) -> figure:
    shares = shares.dropna("source").sortby(shares.dropna("source"))
    percent = 100 * shares.values
    chance = np.minimum(100 * shares.by_chance.fillna(0).values, percent)
    names, rows = shares.source.values.tolist(), list(range(shares.size))
    source = ColumnDataSource({"row": rows, "name": names, "share": percent, "chance": chance})
    extremes = f"; runs that are closed or have no figure: {shares.extreme_runs}" if shares.extreme_runs else ""
    plot = new_figure(shares.long_name.removeprefix("share of the "), f"share [%]{extremes}", "")
    plot.update(frame_height=_BAR_PIXELS * max(2, len(rows)), x_range=Range1d(0, 100), min_border_left=130)
    plot.y_range, plot.yaxis.ticker = Range1d(-0.6, len(rows) - 0.4), FixedTicker(ticks=rows)
    plot.yaxis.major_label_overrides = {row: PlainText(text=name) for row, name in zip(rows, names, strict=True)}
    plot.ygrid.visible = False
    whole = plot.hbar("row", 0.7, right="share", source=source, color=HIGHLIGHTS[0].colour)
    seeds = plot.hbar("row", 0.7, right="chance", source=source, color=REST_COLOUR)
    add_legend(plot, [("the axis itself", [whole]), ("what the seeds alone give", [seeds])])
    add_tooltips(plot, [whole], {"source": "@name", "share": "@share{0.0} %", "by chance": "@chance{0.0} %"})
    return plot
