"""The figure of the page: the image, the phases over it, the strokes, the crop and the scale line."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, LinearColorMapper, PanTool, Range1d, WheelZoomTool
from bokeh.plotting import figure

from sweep.by_eye.picture import UNKNOWN, Overlay, Picture
from sweep.by_eye.session import Shown
from sweep.volumes.colouring import OVERLAID_GUIDE, OVERLAID_PORE, OVERLAID_SOLIDS

CLEAR = "#00000000"
BRUSH_COLOURS = ("#a3005c", "#8a5a00", "#004f8a", "#00610f", "#a32e00")

_SIDE = 760

Points = list[tuple[float, float]]


def phase_colours(shown: Shown) -> dict[str, str]:
    """A single solid is left clear."""
    others = [name for name in dict.fromkeys(shown.names.values()) if name != shown.pore]
    colours = OVERLAID_SOLIDS if len(others) > 1 else (CLEAR,)
    return {shown.pore: OVERLAID_PORE} | dict(zip(others, colours, strict=False))


class Canvas:
    """Coordinates are stored pixels, with y downward. `on_drag` gets the tag of the chosen purpose, and the path."""

    def __init__(self, purposes: Any, on_drag: Callable[[str, Points], None]) -> None:
        self._sources = {
            name: ColumnDataSource(_placed(None, 0, 0, 1), name=name) for name in ("image", "phases", "marks")
        }
        self._guides = ColumnDataSource({"xs": [], "ys": []})
        pencil, pan = ColumnDataSource({"xs": [], "ys": []}, syncable=False), PanTool(visible=False)
        plot = self.figure = figure(x_range=Range1d(), y_range=Range1d(), tools="reset", name="canvas")
        plot.grid.visible, plot.toolbar.logo = False, None
        self._colours = LinearColorMapper([CLEAR] * 256, low=-0.5, high=255.5)
        brushes = LinearColorMapper([CLEAR, *BRUSH_COLOURS], low=-0.5, high=len(BRUSH_COLOURS) + 0.5)
        where = {"x": "x", "y": "y", "dw": "dw", "dh": "dh"}
        plot.image_rgba("image", source=self._sources["image"], **where)
        self.phases = plot.image(
            "image", source=self._sources["phases"], color_mapper=self._colours, alpha=0.55, **where
        )
        self.marks = plot.image("image", source=self._sources["marks"], color_mapper=brushes, **where)
        for lines in (self._guides, pencil):
            plot.multi_line("xs", "ys", source=lines, line_color=OVERLAID_GUIDE, line_width=3)
        plot.add_tools(pan, zoom := WheelZoomTool(visible=False))
        plot.toolbar.update(active_scroll=zoom, active_drag=pan)
        script = Path(__file__).with_name("drags.js").read_text()
        models = {"plot": plot, "pan": pan, "pencil": pencil, "finished": self._guides}
        purposes.js_on_change("active", CustomJS(code=script, args=models))
        self._guides.on_change("tags", lambda attr, old, new: on_drag(new[1], [(x, y) for x, y in new[2]]))

    def show_image(self, picture: Picture) -> None:
        _, height, width = picture.stored.shape
        self._sources["image"].data = _placed(picture.rgba(), 0, 0, picture.step)
        sides = {"frame_width": width, "frame_height": height}
        self.figure.update(**{key: max(1, round(_SIDE * side / max(height, width))) for key, side in sides.items()})
        self.figure.x_range.update(start=0, end=width, reset_start=0, reset_end=width)
        self.figure.y_range.update(start=height, end=0, reset_start=height, reset_end=0)

    def show_phases(self, shown: Shown | None) -> None:
        overlay = shown.overlay if shown else Overlay(np.full((1, 1), UNKNOWN, np.uint8), 0, 0, 1)
        colours = {each: phase_colours(shown)[name] for each, name in shown.names.items()} if shown else {}
        self._colours.palette = [colours.get(each, CLEAR) for each in range(256)]
        self._sources["phases"].data = _placed(overlay.classes, overlay.top, overlay.left, overlay.step)

    def show_marks(self, marks: np.ndarray | None, step: int) -> None:
        self._sources["marks"].data = _placed(None if marks is None else marks[::step, ::step].copy(), 0, 0, step)

    def show_guides(self, lines: Sequence[Points]) -> None:
        self._guides.data = {
            "xs": [[x for x, _ in each] for each in lines],
            "ys": [[y for _, y in each] for each in lines],
        }


def _placed(pixels: np.ndarray | None, top: int, left: int, step: int) -> dict[str, list[Any]]:
    if pixels is None:
        return {key: [] for key in ("image", "x", "y", "dw", "dh")}
    return {"image": [pixels], "x": [left], "y": [top], "dw": [step * pixels.shape[1]], "dh": [step * pixels.shape[0]]}
