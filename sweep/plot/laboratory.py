"""Predicted against measured permeability."""

from collections.abc import Sequence

import numpy as np
from bokeh.models import ColumnDataSource, GlyphRenderer, Range1d
from bokeh.plotting import figure

from sweep.plot.style import HIGHLIGHTS, REST_COLOUR, Style, add_legend, add_tooltips, new_figure, shortened
from sweep.summaries.intervals.calibration import Calibration
from sweep.summaries.intervals.estimate import Estimate
from sweep.volumes.units import MILLIDARCY_PER_UM2

_MARGIN = 3.0


def laboratory_figure(plugs: Sequence[Estimate], calibration: Calibration | None) -> figure:
    series = {"the image": [plug.intervals["permeability"].bounds for plug in plugs]}
    if calibration:
        found = [calibration.samples[plug.name] for plug in plugs]
        series["calibrated by the other plugs"] = [one.permeability.bounds for one in found]
        series["Kozeny–Carman, calibrated alike"] = [(one.kozeny_carman,) * 3 for one in found]
    measured = MILLIDARCY_PER_UM2 * np.array([plug.measured_permeability for plug in plugs])
    bounds = {label: MILLIDARCY_PER_UM2 * np.array(each) for label, each in series.items()}
    plot = new_figure("against the laboratory", "measured [mD]", "predicted [mD]", log_x=True, log_y=True)
    medians = np.concatenate([measured, *(each[:, 1] for each in bounds.values())])
    ends = [np.nanmin(medians) / _MARGIN, np.nanmax(medians) * _MARGIN]
    plot.update(frame_height=450, x_range=Range1d(*ends), y_range=Range1d(*ends))
    diagonal = plot.line(ends, ends, line_color=REST_COLOUR)
    names = [shortened(plug.name, 40) for plug in plugs]
    entries = [
        (label, _points(plot, names, measured, each, style))
        for (label, each), style in zip(bounds.items(), HIGHLIGHTS, strict=False)
    ]
    fields = {"sample": "@name", "measured": "@measured", "predicted": "@median"}
    add_tooltips(plot, [renderers[-1] for _, renderers in entries], fields)
    add_legend(plot, [*entries, ("equal", [diagonal])])
    return plot


def _points(
    plot: figure, names: list[str], measured: np.ndarray, bounds: np.ndarray, style: Style
) -> list[GlyphRenderer]:
    low, median, high = bounds.T
    source = ColumnDataSource({"name": names, "measured": measured, "low": low, "median": median, "high": high})
    return [
        plot.segment("measured", "low", "measured", "high", source=source, line_color=style.colour, line_alpha=0.5),
        plot.scatter(
            "measured", "median", source=source, marker=style.marker, color=style.colour, size=9, fill_alpha=0.5
        ),
    ]
