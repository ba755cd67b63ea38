"""The live slices of the Annealing page."""

from collections.abc import Sequence

import numpy as np
from bokeh.models import ColumnDataSource, HoverTool, LinearColorMapper, Range1d
from bokeh.plotting import figure

from sweep.execution.dashboard.board import Curve
from sweep.volumes.bits import unpacked
from sweep.volumes.colouring import COLOURS, colour_numbers

_MOST_SLICES = 3
_PIXELS = 200
_FILLED = 0.94


class Slices:
    """The first few running volumes side by side, each framed in the colour of its curves."""

    def __init__(self) -> None:
        columns = ("image", "x", "width", "height", "label", "colour")
        self._source = ColumnDataSource({name: [] for name in columns}, name="slices")
        self._shown: list[tuple[str, object]] = []
        self.figure = plot = figure(
            height=_PIXELS, width=_PIXELS, x_range=Range1d(), y_range=Range1d(-0.03, 0.97), tools="", visible=False
        )
        phases = LinearColorMapper(list(COLOURS), low=-0.5, high=len(COLOURS) - 0.5)
        plot.image("image", "x", 0, "width", "height", source=self._source, color_mapper=phases)
        frames = plot.block(
            "x", 0, "width", "height", source=self._source, fill_alpha=0, line_color="colour", line_width=4
        )
        plot.add_tools(HoverTool(tooltips="@label", renderers=[frames]))
        plot.axis.visible = plot.grid.visible = False
        plot.toolbar_location = plot.outline_line_color = None

    def show(self, running: Sequence[tuple[str, str, Curve]]) -> None:
        """Of each running run, the label, the colour and the curve."""
        runs = [(label, colour, curve.slice) for label, colour, curve in running if curve.slice][:_MOST_SLICES]
        if (shown := [(label, packed) for label, _, packed in runs]) == self._shown:
            return
        self._shown = list(shown)
        images = [_unpacked(*packed) for _, _, packed in runs]
        self._source.data = {
            "image": images,
            "x": list(range(len(runs))),
            "width": [_FILLED * image.shape[1] / max(image.shape) for image in images],
            "height": [_FILLED * image.shape[0] / max(image.shape) for image in images],
            "label": [label for label, _, _ in runs],
            "colour": [colour for _, colour, _ in runs],
        }
        self.figure.update(visible=bool(runs), width=_PIXELS * max(1, len(runs)))
        self.figure.x_range.update(start=-0.03, end=max(1, len(runs)) - 0.03)


def _unpacked(height: int, width: int, bits: bytes) -> np.ndarray:
    digits = np.frombuffer(bits, np.uint8).reshape(-1, -(-height * width // 8))
    return colour_numbers(unpacked(digits[0] if len(digits) == 1 else digits, (height, width)))
