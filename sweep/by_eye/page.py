"""The controls of the page, and what each does. Users' text enters only as plain text."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Button, Div, RadioButtonGroup, Select, Slider, TextInput

from sweep.by_eye.canvas import BRUSH_COLOURS, CLEAR, Canvas, Points, phase_colours
from sweep.by_eye.choices import Stroke
from sweep.by_eye.saving import Saver, WouldReplaceError
from sweep.by_eye.session import Session, Shown
from sweep.by_eye.worker import Worker
from sweep.errors import InputError
from sweep.samples.keys.values import DYES
from sweep.volumes.phases import MOST_PHASES
from sweep.volumes.units import parse_length

_WIDTH, _SMALLEST_CROP = 340, 8
_WAYS = {"greys": "Thresholds", "dye": "Dyed epoxy", "labels": "As it is", "strokes": "Strokes"}
_DRAGS = {"move": "Move", "paint": "Paint", "crop": "Crop", "scale": "Scale bar"}


def _text(name: str, **style: str) -> Div:
    return Div(render_as_text=True, css_classes=[name], width=_WIDTH, styles=style)


class Page:
    """One tab of a browser. The choices are the session's, so they outlive it."""

    def __init__(self, document: Document, session: Session, saver: Saver, worker: Worker) -> None:
        self._document, self._session, self._saver, self._worker = document, session, saver, worker
        self._drag = RadioButtonGroup(labels=list(_DRAGS.values()), tags=list(_DRAGS), active=0, width=_WIDTH)
        self._canvas, self._is_setting = Canvas(self._drag, self._on_drag), False
        self._scale_line: Points = []
        choices = session.choices
        self._ways = [
            way for way in _WAYS if way in (choices.way, "strokes", "dye" if session.has_colours else "greys")
        ]
        if choices.way == "labels":
            self._ways = ["labels"]
        images = [(str(index), picture.path.name) for index, picture in enumerate(session.pictures)]
        self._image = self._control(
            Select, self._on_image, title="Image", value="0", options=images, visible=len(images) > 1
        )
        labels = [_WAYS[way] for way in self._ways]
        self._way = self._control(
            RadioButtonGroup, self._on_way, "active", labels=labels, active=self._ways.index(choices.way)
        )
        self._make_segmenting_controls()
        self._bar = self._control(
            TextInput, self._on_scale, title="Length of the scale bar", placeholder="such as 500 um"
        )
        self._pixel = self._control(TextInput, self._on_pixel, title="Pixel size", placeholder="such as 2.5 um")
        self._shares = _text("shares", **{"font-size": "18px", "font-weight": "bold"})
        self._key = column(_text("key"))
        self._status = _text("status", **{"color": "#a84700", "min-height": "3em"})
        self._replace = self._button(
            "Replace", functools.partial(self._save, True), button_type="danger", visible=False
        )
        opacity = Slider(start=0, end=1, step=0.05, value=0.55, title="Opacity of the phases", width=_WIDTH)
        opacity.js_link("value", self._canvas.phases.glyph, "global_alpha")
        whole = self._button("Undo the crop", lambda: self._choose(crop=self._session.uncropped()))
        saving = row(
            self._button("Save", functools.partial(self._save, False), button_type="primary"), self._replace, whole
        )
        heading = Div(text="<b>Find the pores by</b>"), self._way
        dragging = Div(text="<b>Dragging on the image does</b> (the wheel zooms)"), self._drag, self._bar, self._pixel
        controls = (
            self._image,
            self._shares,
            self._key,
            *heading,
            *self._segmenting,
            *dragging,
            opacity,
            saving,
            self._status,
        )
        document.add_root(row(column(*controls), self._canvas.figure, spacing=16, margin=10))
        document.title = "sweep prepare"
        self._on_image()

    def _make_segmenting_controls(self) -> None:
        choices, numbers = self._session.choices, [str(number) for number in range(1, MOST_PHASES + 1)]
        self._dye = self._control(
            Select, self._on_dye, title="Colour of the dye", value=choices.dye, options=list(DYES)
        )
        self._count = self._control(Select, self._on_count, title="Classes of grey", value="2", options=numbers[1:])
        self._sliders = [
            self._control(Slider, self._on_slider, start=0, end=1, value=0, css_classes=[f"threshold-{number}"])
            for number in numbers[:-1]
        ]
        self._brush = RadioButtonGroup(labels=["Brush 1", *numbers[1:], "Eraser"], active=0)
        pixel = self._session.pictures[0].step
        self._pencil = Slider(
            start=1, end=30 * pixel, value=3 * pixel, step=1, title="Brush width in pixels", width=_WIDTH
        )
        self._undo = self._button("Undo a stroke", lambda: self._choose(strokes=self._session.choices.strokes[:-1]))
        self._names = [
            self._control(TextInput, self._on_names, value=name, width=_WIDTH // MOST_PHASES - 8)
            for name in choices.names
        ]
        self._naming = column(Div(text="Names. Those that are alike are one phase."), row(*self._names))
        self._segmenting = self._dye, self._count, *self._sliders, self._brush, self._pencil, self._undo, self._naming

    def _control(self, kind: Any, handle: Callable[[], None], watched: str = "value", **properties: Any) -> Any:
        control = kind(**{"width": _WIDTH} | properties)
        control.on_change(watched, lambda attr, old, new: None if self._is_setting else self._guarded(handle))
        return control

    def _button(self, label: str, handle: Callable[[], None], **properties: Any) -> Button:
        button = Button(label=label, **properties)
        button.on_click(lambda: self._guarded(handle))
        return button

    def _guarded(self, handle: Callable[[], None]) -> None:
        try:
            handle()
        except InputError as error:
            self._say(error.without_hint)

    def _say(self, text: str) -> None:
        self._status.text = text[:1].upper() + text[1:]

    def _in_page(self, show: Callable[[Any], None]) -> Callable[[Any], None]:
        """For the worker's thread, which must not touch the document."""
        return lambda result: self._document.add_next_tick_callback(functools.partial(show, result))

    def _choose(self, **changes: Any) -> None:
        self._session.choices = choices = replace(self._session.choices, **changes)
        index, self._replace.visible = int(self._image.value), False
        self._show_choices()
        if changes.keys() != {"voxel_size"}:
            self._worker.submit(functools.partial(self._work, choices, index), self._in_page(self._show))

    def _work(self, choices: Any, index: int) -> Any:
        for shown in self._session.overlays(choices, index):
            yield choices, shown, self._session.range_of_numbers(choices) if choices.way in ("greys", "dye") else None

    def _show_choices(self) -> None:
        choices, way, self._is_setting = self._session.choices, self._session.choices.way, True
        sliders = {"greys": len(choices.thresholds), "dye": 1}.get(way, 0)
        self._dye.visible, self._naming.visible = way == "dye", way in ("greys", "strokes")
        self._count.update(visible=way == "greys", value=str(max(2, len(choices.thresholds) + 1)))
        for at, slider in enumerate(self._sliders):
            slider.update(
                visible=at < sliders, title="Depth of colour at the wall, %" if way == "dye" else f"Threshold {at + 1}"
            )
        for at, name in enumerate(self._names):
            is_mark = way == "strokes"
            name.update(visible=is_mark or at <= sliders, title=f"Brush {at + 1}" if is_mark else f"Class {at}")
            name.styles = {"color": BRUSH_COLOURS[at] if is_mark else "inherit"}
        self._brush.visible = self._pencil.visible = self._undo.visible = way == "strokes"
        self._pixel.value, self._is_setting = f"{choices.voxel_size:.6g} um" if choices.voxel_size else "", False
        has_marks = way == "strokes" and self._image.value == "0"
        self._canvas.show_marks(self._session.marks(choices) if has_marks else None, self._session.pictures[0].step)
        box: Points = []
        if choices.crop:
            (top, bottom), (left, right) = choices.crop[-2:]
            height, width = self._session.pictures[0].stored.shape[1:]
            bottom, right = bottom or height, right or width
            box = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
        self._canvas.show_guides([box, self._scale_line])

    def _show(self, result: Any) -> None:
        if isinstance(result, InputError):
            self._canvas.show_phases(None)
            self._shares.text, self._key.children = "No pores yet", []
            self._say(result.without_hint)
            return
        choices, shown, numbers = result
        self._canvas.show_phases(shown)
        self._show_shares(shown)
        self._say(shown.remark or ("" if shown.overlay.is_final else "Classifying…"))
        if numbers and choices is self._session.choices:
            low, high, is_whole, in_use = numbers
            values = (choices.dye_level or in_use,) if choices.way == "dye" else choices.thresholds
            step = 1 if is_whole else 10.0 ** math.floor(math.log10((high - low) / 100))
            self._is_setting = True
            for slider, value in zip(self._sliders, values, strict=False):
                slider.update(
                    start=min(math.floor(low / step) * step, value), end=max(high, value), step=step, value=value
                )
            self._is_setting = False

    def _show_shares(self, shown: Shown) -> None:
        shares, picture = shown.shares(), self._session.pictures[int(self._image.value)]
        about = "about " if shown.overlay.step > 1 or not shown.overlay.is_final else ""
        whose = " of the middle slice" if picture.stored.shape[0] > 1 else ""
        self._shares.text = f"Porosity{whose}: {about}{shares[shown.pore]:.4f}" if shares else "No pores yet"
        colours = phase_colours(shown)
        entries = [(f"{name} {share:.4f}", colours[name]) for name, share in shares.items() if colours[name] != CLEAR]
        entries = entries if len(entries) > 1 else []
        while len(self._key.children) < len(entries):
            self._key.children.append(_text("key"))
        for at, line in enumerate(self._key.children):
            text, colour = entries[at] if at < len(entries) else ("", CLEAR)
            line.update(
                text=text, visible=bool(text), styles={"border-left": f"14px solid {colour}", "padding-left": "6px"}
            )

    def _on_image(self) -> None:
        self._canvas.show_image(self._session.pictures[int(self._image.value)])
        self._choose()

    def _on_way(self) -> None:
        way = self._ways[self._way.active]
        self._drag.active = list(_DRAGS).index("paint" if way == "strokes" else "move")
        self._session.choices = self._session.switched(way)
        self._choose()

    def _on_dye(self) -> None:
        self._choose(dye=self._dye.value, dye_level=None)

    def _on_count(self) -> None:
        thresholds, top = sorted(self._session.choices.thresholds)[: int(self._count.value) - 1], self._sliders[0].end
        while len(thresholds) < int(self._count.value) - 1:
            thresholds.append(float(f"{(thresholds[-1] + top) / 2:.4g}"))
        self._choose(thresholds=tuple(thresholds))

    def _on_slider(self) -> None:
        values = [float(f"{slider.value:.9g}") for slider in self._sliders]
        if self._session.choices.way == "dye":
            self._choose(dye_level=values[0])
        else:
            self._choose(thresholds=tuple(values[: len(self._session.choices.thresholds)]))

    def _on_names(self) -> None:
        self._choose(names=tuple(name.value.strip() for name in self._names))

    def _on_drag(self, purpose: str, points: Points) -> None:
        if purpose == "crop":
            self._on_box(points)
        elif purpose == "scale":
            self._scale_line = points
            self._show_choices()
            self._guarded(self._on_scale)
        elif self._image.value != "0" or "strokes" not in self._ways:
            self._say("strokes go on the first image, unless it is segmented already")
        else:
            self._way.active, mark = self._ways.index("strokes"), (self._brush.active + 1) % (MOST_PHASES + 1)
            # A pixel's centre lies half a pixel from its corner.
            stroke = Stroke(tuple((x - 0.5, y - 0.5) for x, y in points), mark, int(self._pencil.value))
            self._choose(strokes=(*self._session.choices.strokes, stroke))

    def _on_box(self, corners: Points) -> None:
        choices, (_, *sides) = self._session.choices, self._session.pictures[int(self._image.value)].stored.shape
        spans = [
            sorted(min(max(round(corner[at]), 0), side) for corner in corners)
            for at, side in zip((1, 0), sides, strict=True)
        ]
        if min(stop - start for start, stop in spans) >= _SMALLEST_CROP:
            self._choose(crop=(choices.crop[0] if choices.crop else (0, None), *map(tuple, spans)))

    def _on_scale(self) -> None:
        if not self._scale_line or not (pixels := math.dist(*self._scale_line)):
            self._say("now choose Scale bar, and drag along the bar in the image")
        elif not self._bar.value.strip():
            self._say(f"the line is {pixels:.1f} pixels long. Now type the length of the bar")
        else:
            self._choose(voxel_size=float(f"{parse_length(self._bar.value) / pixels:.6g}"))
            self._say(f"the line is {pixels:.1f} pixels long")

    def _on_pixel(self) -> None:
        self._choose(voxel_size=parse_length(self._pixel.value) if self._pixel.value.strip() else None)

    def _save(self, may_replace: bool) -> None:
        choices = self._session.choices
        self._say("saving…")
        self._worker.submit(
            lambda: [self._saver.save(choices, may_replace)], self._in_page(self._saved), may_be_dropped=False
        )

    def _saved(self, result: Any) -> None:
        # Saving has cut short any overlay that was waiting or under way.
        work = functools.partial(self._session.overlays, self._session.choices, int(self._image.value))
        self._worker.submit(work, self._in_page(self._show_only_phases))
        self._replace.visible = isinstance(result, WouldReplaceError)
        if isinstance(result, InputError):
            advice = " Press Replace to do so." if self._replace.visible else ""
            self._say(f"not saved: {result.without_hint}.{advice}")
            return
        unscaled = (
            "" if self._session.choices.voxel_size else " It has no pixel size, so its lengths will be in pixels."
        )
        self._say(f"saved {' and '.join(map(str, result))}.{unscaled}")

    def _show_only_phases(self, shown: Shown | InputError) -> None:
        if isinstance(shown, Shown) and shown.overlay.is_final:
            self._canvas.show_phases(shown)
            self._show_shares(shown)
