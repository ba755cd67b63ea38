"""The Annealing page. What it sends to the browser is bounded, however large the study."""

import html
import math
from collections.abc import Sequence

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import BasicTicker, ColumnDataSource, HoverTool, LinearColorMapper, NumeralTickFormatter, Range1d
from bokeh.models.widgets import Div
from bokeh.palettes import Colorblind8
from bokeh.plotting import figure
from bokeh.transform import linear_cmap

from sweep.execution.dashboard.board import QUANTITIES, STATES, Board, Curve
from sweep.volumes.bits import unpacked
from sweep.volumes.colouring import COLOURS, colour_numbers

_STATE_COLOURS = {"waiting": "#d9d9d9", "running": "#f0c419", "done": "#0072b2", "failed": "#b2182b"}
# Without the palette's yellow, which is too faint for a line.
_CURVE_COLOURS = [colour for colour in Colorblind8 if colour != "#F0E442"]
_ENDED_COLOUR = "#c4c4c4"
_MOST_SQUARES = 4000
_MOST_POINTS = 8000
_MOST_LISTED = 12
_GRID_ASPECT = 4
# Exponential cooling ends in the least float. Bokeh pads its range to 0 from there, and then draws nothing.
_LEAST_SHOWN = 1e-100

_MOST_SLICES = 3
_SLICE_PIXELS = 200
_SLICE_FILLS = 0.94


def _swatch(colour: str) -> str:
    return f'<span style="color:{colour}">■</span>'


def _colour_of(index: int) -> str:
    return _CURVE_COLOURS[index % len(_CURVE_COLOURS)]


def _thinned(curve: Curve, most: int) -> np.ndarray:
    """Rows of `QUANTITIES`, with a gap wherever a logarithmic axis could not show the value."""
    points = np.array(curve.points)
    points = points[np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)].T
    points[1:][~(np.isfinite(points[1:]) & (points[1:] > _LEAST_SHOWN))] = np.nan
    return points


def _makes_a_line(values: np.ndarray) -> bool:
    """Whether two points in a row can be shown, or the only one so far."""
    shown = np.isfinite(values)
    return bool(shown.all() or (shown[1:] & shown[:-1]).any())


class Page:
    """The figures of one browser tab."""

    def __init__(self) -> None:
        self._board: Board | None = None
        self._changes_shown = -1
        self._runs_a_square = 1
        self._squares = ColumnDataSource({name: [] for name in ("x", "y", "label", "state")}, name="squares")
        self._curves = ColumnDataSource({name: [] for name in (*QUANTITIES, "label", "colour")}, name="curves")
        self._counts = Div(name="counts", styles={"font-size": "15px"})
        self._listing = Div(name="listing", disable_math=True, width=420, styles={"overflow": "auto"}, height=260)
        self._grid = self._grid_figure()
        self._slices = _Slices()
        self._plots = {quantity: self._curve_figure(quantity) for quantity in QUANTITIES[1:]}
        self.layout = column(
            self._counts,
            row(self._grid, self._listing, self._slices.figure, sizing_mode="stretch_width"),
            row(*self._plots.values(), sizing_mode="stretch_both"),
            sizing_mode="stretch_both",
        )

    def show(self, board: Board) -> None:
        """Bring the figures up to date."""
        if board is not self._board:
            self._board, self._changes_shown = board, -1
            self._lay_out_grid(board)
        if board.changes != self._changes_shown:
            self._changes_shown = board.changes
            self._show_states(board)
            self._show_curves(board)
            self._list_runs(board)
            self._slices.show([(board.labels[at], _colour_of(at), curve) for at, curve in board.running.items()])

    def _grid_figure(self) -> figure:
        grid = figure(height=260, sizing_mode="stretch_width", x_range=Range1d(), y_range=Range1d(), tools="")
        colours = linear_cmap("state", [_STATE_COLOURS[state] for state in STATES], -0.5, len(STATES) - 0.5)
        grid.rect("x", "y", 0.88, 0.88, source=self._squares, fill_color=colours, line_color=None)
        grid.add_tools(HoverTool(tooltips="@label"))
        grid.axis.visible = grid.grid.visible = False
        grid.toolbar_location = grid.outline_line_color = None
        return grid

    def _curve_figure(self, quantity: str) -> figure:
        plot = figure(
            name=quantity,
            title=quantity.capitalize(),
            x_axis_label="step",
            y_axis_type="log",
            sizing_mode="stretch_both",
            tools="box_zoom,reset",
            toolbar_location="above",
        )
        plot.multi_line("step", quantity, source=self._curves, line_color="colour", line_width=2)
        plot.add_tools(HoverTool(tooltips="@label", visible=False))
        plot.xaxis.formatter = NumeralTickFormatter(format="0.[00]a")
        plot.xaxis.ticker = BasicTicker(desired_num_ticks=4)
        plot.toolbar.logo = None
        return plot

    def _lay_out_grid(self, board: Board) -> None:
        self._runs_a_square = max(1, math.ceil(len(board.labels) / _MOST_SQUARES))
        labels = board.labels[:: self._runs_a_square]
        if self._runs_a_square > 1:
            labels = [f"from {label}" for label in labels]
        columns = max(12, math.ceil(math.sqrt(_GRID_ASPECT * len(labels))))
        y, x = np.divmod(np.arange(len(labels), dtype=np.int32), columns)
        self._squares.data = {"x": x, "y": y, "label": labels, "state": self._square_states(board)}
        self._grid.x_range.update(start=-0.5, end=columns - 0.5)
        self._grid.y_range.update(start=math.ceil(columns / _GRID_ASPECT) - 0.5, end=-0.5)

    def _square_states(self, board: Board) -> np.ndarray:
        return np.maximum.reduceat(board.states, np.arange(0, len(board.states), self._runs_a_square))

    def _show_states(self, board: Board) -> None:
        states = self._square_states(board)
        if not np.array_equal(states, self._squares.data["state"]):
            self._squares.data["state"] = states
        counts = dict(zip(STATES, np.bincount(board.states, minlength=len(STATES)), strict=True))
        parts = [f"{_swatch(colour)} {counts[state]:,} {state}" for state, colour in _STATE_COLOURS.items()]
        if self._runs_a_square > 1:
            parts.append(f"(a square is {self._runs_a_square} runs)")
        noun = "run" if len(board.labels) == 1 else "runs"
        self._counts.text = " &emsp; ".join([f"<b>{len(board.labels):,} {noun}</b>", *parts])

    def _show_curves(self, board: Board) -> None:
        curves = [*board.ended, *board.running.items()]
        points = [_thinned(curve, max(2, _MOST_POINTS // len(curves))) for _, curve in curves]
        self._curves.data = {
            **{name: [rows[place].copy() for rows in points] for place, name in enumerate(QUANTITIES)},
            "label": [board.labels[index] for index, _ in curves],
            "colour": [_ENDED_COLOUR] * len(board.ended) + [_colour_of(index) for index in board.running],
        }
        # A quench has no temperature, and a run in blocks no acceptance.
        for quantity, plot in self._plots.items():
            plot.visible = quantity == "energy" or any(map(_makes_a_line, self._curves.data[quantity]))

    def _list_runs(self, board: Board) -> None:
        lines = []
        for index, curve in list(board.running.items())[:_MOST_LISTED]:
            step, energy, *_ = curve.points[-1]
            label = html.escape(board.labels[index])
            facts = [html.escape(curve.stage), f"step {step:,.0f}"]
            if math.isfinite(energy):
                facts.append(f"energy {energy:.2e}")
            lines.append(f"{_swatch(_colour_of(index))} {label}: {', '.join(filter(None, facts))}")
            if curve.blocks:
                lines.append("<wbr>".join(_swatch(_STATE_COLOURS[STATES[state]]) for state in curve.blocks))
        if len(board.running) > _MOST_LISTED:
            lines.append(f"and {len(board.running) - _MOST_LISTED:,} more running")
        if board.ended:
            lines.append(f"{_swatch(_ENDED_COLOUR)} runs that have just ended")
        self._listing.text = "<br>".join(lines)


class _Slices:
    """The first few running volumes side by side, each framed in the colour of its curves."""

    def __init__(self) -> None:
        columns = ("image", "x", "width", "height", "label", "colour")
        self._source = ColumnDataSource({name: [] for name in columns}, name="slices")
        self._shown: list[tuple[str, object]] = []
        self.figure = plot = figure(
            height=_SLICE_PIXELS,
            width=_SLICE_PIXELS,
            x_range=Range1d(),
            y_range=Range1d(-0.03, 0.97),
            tools="",
            visible=False,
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
            "width": [_SLICE_FILLS * image.shape[1] / max(image.shape) for image in images],
            "height": [_SLICE_FILLS * image.shape[0] / max(image.shape) for image in images],
            "label": [label for label, _, _ in runs],
            "colour": [colour for _, colour, _ in runs],
        }
        self.figure.update(visible=bool(runs), width=_SLICE_PIXELS * max(1, len(runs)))
        self.figure.x_range.update(start=-0.03, end=max(1, len(runs)) - 0.03)


def _unpacked(height: int, width: int, bits: bytes) -> np.ndarray:
    digits = np.frombuffer(bits, np.uint8).reshape(-1, -(-height * width // 8))
    return colour_numbers(unpacked(digits[0] if len(digits) == 1 else digits, (height, width)))
