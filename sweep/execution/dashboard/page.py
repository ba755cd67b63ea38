"""The Annealing page. What it sends to the browser is bounded, however large the study."""

import html
import itertools
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import (
    BasicTicker,
    ColumnDataSource,
    CustomJS,
    CustomJSHover,
    CustomJSTickFormatter,
    GlobalInlineStyleSheet,
    HoverTool,
    LayoutDOM,
    LinearColorMapper,
    Range1d,
    Row,
)
from bokeh.models.widgets import Div
from bokeh.palettes import Colorblind8
from bokeh.plotting import figure

from sweep.execution.dashboard.board import AT_WORK, QUANTITIES, STATES, Board, Curve
from sweep.volumes.bits import unpacked
from sweep.volumes.colouring import COLOURS, colour_numbers

_STATE_COLOURS = {
    "waiting": "#d9d9d9",
    "fitting": "#cc79a7",
    "running": "#f0c419",
    "annealed": "#a6dcc8",
    "measuring": "#009e73",
    "done": "#0072b2",
    "stopped": "#555555",
    "failed": "#b2182b",
}
_STATE_WORDS = {state: state for state in STATES} | {"running": "annealing", "annealed": "yet to be measured"}
_THREE_DIGITS = "value.toExponential(2)"
_QUANTITY_WORDS = {
    "energy": ("Energy: the misfit to the sample", "energy (no unit)", _THREE_DIGITS),
    "temperature": ("Temperature: the misfit risked", "temperature (as energy)", _THREE_DIGITS),
    "acceptance": ("Acceptance: the changes kept", "changes kept", "`${+(100 * value).toPrecision(3)} %`"),
}
"""A plot's title, and the name and the JavaScript of its tooltip's value."""
_STEPS_TICK = 'return tick.toLocaleString("en", {notation: "compact", maximumSignificantDigits: 4})'
_SHARE_TICK = "return `${+(100 * tick).toPrecision(3)} %`"
_POWER_TICK = "return (+tick.toPrecision(4)).toExponential()"
_CAPTION = (
    "A run makes one volume, and anneals it: it changes voxels until the pores are like the sample's, and the energy is"
    " low. A curve has the colour of its run's line in the list, and turns grey when the annealing ends."
)
_LOST = (
    "<b>Stopped</b>: the command has ended, or the connection to it is lost. If it is still running, reload this page."
)
_ON_LOST_CONNECTION = """
const here = {sync: false}
for (const each of texts) each.setv({text: each.tags[0] ?? ""}, here)
states.setv({palette: as_stopped.map(at => states.palette[at]), tags: as_stopped.map(at => states.tags[at])}, here)
slices.setv({visible: false}, here)
"""
_PAGE_CSS = """
html, body, .content { height: auto }
@media print {
  html { background: none; print-color-adjust: exact }
  body { padding: 0 }
  .navbar { display: none }
}
"""
# Without the palette's yellow, which is too faint for a line.
_CURVE_COLOURS = [colour for colour in Colorblind8 if colour != "#F0E442"]
_ENDED_COLOUR = "#c4c4c4"
_MOST_SQUARES = 4000
_MOST_POINTS = 8000
_MOST_LISTED = 12
_GRID_ASPECT = 2
_NARROW_PIXELS = 340
# Exponential cooling ends in the least float. Bokeh pads its range to 0 from there, and then draws nothing.
_LEAST_SHOWN = 1e-100

_MOST_SLICES = 3
_SLICE_FILLS = 0.94


def _swatch(colour: str) -> str:
    return f'<span style="color:{colour}">■</span>'


def _unbroken(words: str) -> str:
    return f'<span style="white-space:nowrap">{words}</span>'


def _line(colour: str) -> str:
    return f'<b style="color:{colour}">━</b>'


def _hover(rows: list[tuple[str, str]], **options: Any) -> HoverTool:
    return HoverTool(tooltips=rows, visible=False, attachment="vertical", **options)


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


def _for(since: float) -> str:
    seconds = time.monotonic() - since
    return f"{seconds:.0f} s so far" if seconds < 100 else f"{seconds / 60:.0f} min so far"


def _wrapping(*children: LayoutDOM) -> Row:
    """The browser lays these out by itself, so that they fit a phone and a sheet of paper too."""
    return row(*children, sizing_mode="stretch_width", styles={"flex-wrap": "wrap", "gap": "10px 14px"})


def _text(name: str, **styles: str) -> Div:
    whole = {"font-size": "14px", "line-height": "1.5", "overflow-wrap": "anywhere"}
    return Div(name=name, disable_math=True, sizing_mode="stretch_width", styles=whole | styles)


def _key(counts: Mapping[str, int], is_stopped: bool) -> str:
    """How many runs are in each state, beside its colour."""

    def entry(state: str) -> str:
        return _unbroken(f"{_swatch(_STATE_COLOURS[state])} {counts[state]:,} {_STATE_WORDS[state]}")

    at_work, total = sum(counts[state] for state in AT_WORK), sum(counts.values())
    parts = [f"<b>{total:,} {'run' if total == 1 else 'runs'}</b>", entry("waiting")]
    if is_stopped:
        counts = {**counts, "stopped": counts["stopped"] + at_work}
        parts.append(entry("stopped"))
    else:
        parts.append(_unbroken(f"{at_work:,} running") + f" ({', '.join(map(entry, AT_WORK))})")
    parts += [entry("annealed")] if counts["annealed"] else []
    return " &emsp; ".join([*parts, entry("done"), entry("failed")])


def _run_lines(board: Board, index: int, curve: Curve) -> list[str]:
    facts = [html.escape(curve.stage)]
    if curve.points and STATES[board.states[index]] == "running":
        step, energy, *_ = curve.points[-1]
        facts += [f"step {step:,.0f}", _unbroken(f"energy {energy:.2e}") if math.isfinite(energy) else ""]
    else:
        facts += ["" if curve.fraction is None else f"{curve.fraction:.0%}", _for(curve.since)]
    mark = _line(_colour_of(index)) if curve.points else _swatch(_STATE_COLOURS[STATES[board.states[index]]])
    lines = [f"{mark} {html.escape(board.labels[index])}: {', '.join(filter(None, facts))}"]
    if curve.blocks:
        squares = "<wbr>".join(_swatch(_STATE_COLOURS[STATES[state]]) for state in curve.blocks)
        lines.append(f"&emsp; its blocks: {squares}")
    return lines


class Page:
    """The figures of one browser tab."""

    def __init__(self) -> None:
        self._board: Board | None = None
        self._changes_shown = -1
        self._runs_a_square = 1
        self._squares = ColumnDataSource({name: [] for name in ("x", "y", "label", "state")}, name="squares")
        self._curves = ColumnDataSource({name: [] for name in (*QUANTITIES, "label", "colour")}, name="curves")
        self._status, self._counts = _text("status", **{"font-size": "18px"}), _text("counts")
        self._listing = _text("listing", flex="1 1 320px", width="auto")
        self._caption = _text("caption", color="#555")
        self._states = LinearColorMapper(
            [_STATE_COLOURS[state] for state in STATES],
            low=-0.5,
            high=len(STATES) - 0.5,
            tags=[_STATE_WORDS[state] for state in STATES],
        )
        self._grid = self._grid_figure()
        self._slices = _Slices()
        self._plots = {quantity: self._curve_figure(quantity) for quantity in QUANTITIES[1:]}
        self.layout = column(
            self._status,
            self._counts,
            _wrapping(
                column(self._grid, self._slices.figure, styles={"flex": "none", "margin-left": "5px"}), self._listing
            ),
            # Whatever followed the plots would be printed over the one that moves to the next sheet.
            self._caption,
            _wrapping(*self._plots.values()),
            sizing_mode="stretch_width",
            stylesheets=[GlobalInlineStyleSheet(css=_PAGE_CSS)],
            spacing=6,
            styles={"max-width": "1260px", "margin": "0 auto"},
        )

    def add_to(self, document: Document) -> None:
        # The browser has nothing to tell the scheduler, and would complain that it cannot once that has gone.
        for model in self.layout.references():
            model.syncable = False
        document.add_root(self.layout)
        as_stopped = [STATES.index("stopped" if state in AT_WORK else state) for state in STATES]
        texts = [self._status, self._counts, self._listing]
        arguments = {"texts": texts, "states": self._states, "slices": self._slices.figure, "as_stopped": as_stopped}
        document.js_on_event("connection_lost", CustomJS(args=arguments, code=_ON_LOST_CONNECTION))
        # Since Bokeh 3.8, which would else cover the page with its attempts to reach a scheduler that has gone.
        if config := getattr(document, "config", None):
            config.update(reconnect_session=False, notify_connection_status=False)

    def show(self, board: Board) -> None:
        """Bring the figures up to date."""
        if board is not self._board:
            self._board, self._changes_shown = board, -1
            self._lay_out_grid(board)
        if board.changes != self._changes_shown:
            self._changes_shown = board.changes
            self._show_states(board)
            self._show_curves(board)
            self._slices.show([(board.labels[at], _colour_of(at), curve) for at, curve in board.running.items()])
        self._show_status(board)
        self._list_work(board)

    def _grid_figure(self) -> figure:
        grid = figure(name="grid", width=_NARROW_PIXELS, x_range=Range1d(), y_range=Range1d(), tools="", min_border=0)
        colours = {"field": "state", "transform": self._states}
        grid.rect("x", "y", 0.88, 0.88, source=self._squares, fill_color=colours, line_color=None)
        # The gaps between the squares answer the pointer too.
        cells = grid.rect("x", "y", 1, 1, source=self._squares, fill_alpha=0, line_color=None)
        words = CustomJSHover(args={"states": self._states}, code="return states.tags[value]")
        grid.add_tools(
            _hover([("run", "@label"), ("state", "@state{words}")], formatters={"@state": words}, renderers=[cells])
        )
        grid.axis.visible = grid.grid.visible = False
        grid.toolbar_location = grid.outline_line_color = grid.background_fill_color = grid.border_fill_color = None
        return grid

    def _curve_figure(self, quantity: str) -> figure:
        title, name, digits = _QUANTITY_WORDS[quantity]
        plot = figure(
            name=quantity,
            title=title,
            x_axis_label="steps (changes tried)",
            y_axis_type="log",
            height=270,
            sizing_mode="stretch_width",
            styles={"flex": "0 1 400px", "min-width": "0", "break-inside": "avoid"},
            tools="box_zoom,reset",
            toolbar_location="right",
            # An active tool would catch the finger that scrolls the page.
            active_drag=None,
        )
        plot.multi_line("step", quantity, source=self._curves, line_color="colour", line_width=2)
        rows = [("run", "@label"), ("steps", "$snap_x{0,0}"), (name, "$snap_y{digits}")]
        formatters = {"$snap_y": CustomJSHover(code=f"return {digits}")}
        plot.add_tools(_hover(rows, formatters=formatters, line_policy="nearest"))
        plot.xaxis.formatter = CustomJSTickFormatter(code=_STEPS_TICK)
        plot.yaxis.formatter = CustomJSTickFormatter(code=_SHARE_TICK if quantity == "acceptance" else _POWER_TICK)
        plot.axis.minor_tick_line_color = None
        plot.xaxis.ticker = BasicTicker(desired_num_ticks=4)
        plot.toolbar.logo = None
        return plot

    def _lay_out_grid(self, board: Board) -> None:
        self._runs_a_square = max(1, math.ceil(len(board.labels) / _MOST_SQUARES))
        labels = board.labels[:: self._runs_a_square]
        if self._runs_a_square > 1:
            labels = [f"{self._runs_a_square} runs from {label}" for label in labels]
        columns = max(12, math.ceil(math.sqrt(_GRID_ASPECT * len(labels))))
        rows = max(1, math.ceil(len(labels) / columns))
        y, x = np.divmod(np.arange(len(labels), dtype=np.int32), columns)
        self._squares.data = {"x": x, "y": y, "label": labels, "state": self._square_states(board)}
        self._grid.update(visible=bool(labels), height=round(_NARROW_PIXELS * rows / columns))
        self._grid.x_range.update(start=-0.5, end=columns - 0.5)
        self._grid.y_range.update(start=rows - 0.5, end=-0.5)

    def _square_states(self, board: Board) -> np.ndarray:
        return np.maximum.reduceat(board.states, np.arange(0, len(board.states), self._runs_a_square))

    def _show_status(self, board: Board) -> None:
        """Each text's tag is what takes its place if the connection is lost."""
        times = html.escape(board.times)
        if board.end:
            advice = ". The same command goes on from here." if board.end == "stopped" else ""
            text = f"<b>{board.end.capitalize()}</b> {times}".rstrip() + advice
        else:
            text = f"<b>Under way</b>: {times}" if times else "<b>Under way</b>"
        self._status.update(text=text, tags=[text if board.end else _LOST])

    def _show_states(self, board: Board) -> None:
        states = self._square_states(board)
        if not np.array_equal(states, self._squares.data["state"]):
            self._squares.data["state"] = states
        counts = dict(zip(STATES, np.bincount(board.states, minlength=len(STATES)).tolist(), strict=True))
        scale = f" &emsp; (a square is {self._runs_a_square} runs)" if self._runs_a_square > 1 else ""
        text, if_lost = (
            _key(counts, is_stopped) + scale if board.labels else "This study has no runs: it measures its samples."
            for is_stopped in (board.end == "stopped", board.end != "finished")
        )
        self._counts.update(text=text, tags=[if_lost])

    def _show_curves(self, board: Board) -> None:
        running = {index: curve for index, curve in board.running.items() if curve.points}
        curves = [*board.ended, *running.items()]
        points = [_thinned(curve, max(2, _MOST_POINTS // len(curves))) for _, curve in curves]
        self._curves.data = {
            **{name: [rows[place].copy() for rows in points] for place, name in enumerate(QUANTITIES)},
            "label": [board.labels[index] for index, _ in curves],
            "colour": [_ENDED_COLOUR] * len(board.ended) + [_colour_of(index) for index in running],
        }
        # A quench has no temperature, and a run in blocks no acceptance.
        for quantity, plot in self._plots.items():
            values = self._curves.data[quantity]
            plot.visible = bool(values) if quantity == "energy" else any(map(_makes_a_line, values))
        self._caption.text = _CAPTION if curves else ""

    def _list_work(self, board: Board) -> None:
        work = [
            [f"{_swatch(_STATE_COLOURS['fitting'])} {html.escape(words)}, {_for(since)}"]
            for words, since in itertools.islice(board.fitting.values(), _MOST_LISTED)
        ]
        work += [_run_lines(board, *each) for each in itertools.islice(board.running.items(), _MOST_LISTED - len(work))]
        lines = list(itertools.chain(*work))
        if (more := len(board.fitting) + len(board.running) - len(work)) > 0:
            lines.append(f"and {more:,} more")
        if board.sample:
            lines.append(f"{_swatch(_STATE_COLOURS['measuring'])} the sample {html.escape(board.sample)}")
        self._listing.update(text="<br>".join(lines), tags=[""])


class _Slices:
    """The first few running volumes side by side, each framed in the colour of its curves."""

    def __init__(self) -> None:
        columns = ("image", "x", "width", "height", "label", "colour")
        self._source = ColumnDataSource({name: [] for name in columns}, name="slices")
        self._shown: list[tuple[str, object]] = []
        self.figure = plot = figure(
            height=_NARROW_PIXELS // 2,
            width=_NARROW_PIXELS,
            min_border=0,
            margin=(8, 0, 0, 0),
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
        plot.add_tools(_hover([("run", "@label"), ("shown", "a slice; pore is dark")], renderers=[frames]))
        plot.axis.visible = plot.grid.visible = False
        plot.toolbar_location = plot.outline_line_color = plot.background_fill_color = plot.border_fill_color = None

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
        places = max(2, len(runs))
        self.figure.update(visible=bool(runs), height=_NARROW_PIXELS // places)
        self.figure.x_range.update(start=-0.03, end=places - 0.03)


def _unpacked(height: int, width: int, bits: bytes) -> np.ndarray:
    digits = np.frombuffer(bits, np.uint8).reshape(-1, -(-height * width // 8))
    return colour_numbers(unpacked(digits[0] if len(digits) == 1 else digits, (height, width)))
