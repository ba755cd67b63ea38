"""The one state that every tab shows. It outlives them all, and only the server's thread touches it."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sweep.by_eye.form import Form
from sweep.by_eye.layers import BRUSH_COLOURS, Layer, image_layer, marks_layer, phases_layer
from sweep.by_eye.saving import Saver, WouldReplaceError
from sweep.by_eye.session import Session
from sweep.by_eye.worker import Worker
from sweep.errors import InputError
from sweep.samples.keys.values import DYES
from sweep.study.document import document_of


class Notice(NamedTuple):
    """It holds until the next change."""

    text: str = ""
    tone: str = "plain"
    offers_replacing: bool = False


class Desk:
    """Tabs number their actions, and send each until it is confirmed, so none is lost and none is done twice."""

    def __init__(self, session: Session, saver: Saver, worker: Worker, soon: Callable[..., None]) -> None:
        """`soon` has a function called in the server's thread."""
        self._session, self._saver, self._worker, self._soon = session, saver, worker, soon
        self._form, self._notice, self._failure = Form.of(session), Notice(), ""
        self._revision, self._request, self._finished = 0, 0, 0
        self._done: dict[str, int] = {}
        """The number of each tab's last action."""
        self._changed: dict[str, int] = {}
        """The revision of each tab's last change."""
        self._layers: dict[str, Layer] = {}
        self._drawn: tuple[int, int] | None = None
        """The image and plane that the worker has drawn last."""
        self.watchers: set[Callable[[], None]] = set()
        self._redraw()

    def act(self, action: Mapping[str, Any]) -> None:
        tab = action["tab"]
        if action["number"] <= self._done.get(tab, 0):
            return
        self._done[tab] = action["number"]
        try:
            if action["kind"] == "save":
                self._save(action)
            else:
                self._change(self._form.after(action), tab)
        except InputError as error:
            lead = "not saved: " if action["kind"] == "save" else ""
            self._notice = Notice(lead + error.without_hint, "wrong")
        if action["kind"] in ("save", "paint") or self._is_outdated:
            self._redraw()
        self._tell()

    def _change(self, form: Form, tab: str) -> None:
        if (form.choices, form.scale) != (self._form.choices, self._form.scale):
            self._revision += 1
            self._changed[tab], self._notice = self._revision, Notice()
        self._form = form

    @property
    def _is_outdated(self) -> bool:
        return replace(self._asked, scale=self._form.scale) != self._form or self._asked_size != self._size()[0]

    def _size(self) -> tuple[float | None, str]:
        """The pixel size, and what is wrong with it."""
        try:
            return self._form.scale.size(), ""
        except InputError as error:
            return None, error.without_hint

    def _tell(self) -> None:
        for watcher in list(self.watchers):
            watcher()

    def _redraw(self) -> None:
        self._request += 1
        self._asked, self._asked_size, self._failure = self._form, self._size()[0], ""
        work = functools.partial(self._draw, self._form, self._asked_size, dict(self._done))
        self._worker.submit(work, functools.partial(self._soon, self._show, self._request))

    def _draw(self, form: Form, size: float | None, done: dict[str, int]) -> Iterator[Layer]:
        """In the worker's thread. The image and the strokes never wait for the phases, whose last has the keys."""
        session, picture, view = self._session, self._session.pictures[form.image], (form.image, form.plane)
        choices = replace(form.choices, voxel_size=size or form.scale.stated)
        if self._drawn != view:
            self._soon(self._lay, "image", image_layer(picture, form.plane) | {"view": view})
            self._drawn = view
        marks = session.marks(choices)
        is_painted = form.image == 0 and form.plane in marks.planes
        strokes = marks_layer(marks.plane(form.plane), picture.step) if is_painted else {}
        self._soon(self._lay, "marks", strokes | {"view": view, "done": done})
        last: Layer = {}
        for shown in session.overlays(choices, *view):
            yield (last := phases_layer(shown) | {"view": view})
        keys = document_of({"samples": self._saver.sample(choices)})[0]
        yield last | {"keys": keys}

    def _lay(self, name: str, layer: Layer) -> None:
        self._layers[name] = layer
        self._tell()

    def _show(self, request: int, result: Layer | InputError) -> None:
        if isinstance(result, InputError):
            if request == self._request:
                self._failure, self._finished = result.without_hint, request
                # The sliders stay, so that the way back is open.
                sliders = {key: self._layers.get("phases", {}).get(key) for key in ("thresholds", "histogram")}
                self._lay("phases", sliders)
            return
        if "keys" in result:
            self._finished = request
        self._lay("phases", result)

    def _save(self, action: Mapping[str, Any]) -> None:
        if any(revision > action["seen"] for tab, revision in self._changed.items() if tab != action["tab"]):
            raise InputError("another tab has just changed the choices. Look at them, and save again")
        choices, self._notice = self._form.to_save(), Notice("saving…")
        tell = functools.partial(self._soon, self._saved, self._revision, choices.voxel_size)
        self._worker.submit(lambda: [self._saver.save(choices, bool(action["value"]))], tell, may_be_dropped=False)

    def _saved(self, revision: int, size: float | None, result: list[Path] | InputError) -> None:
        if isinstance(result, InputError):
            may_replace = isinstance(result, WouldReplaceError)
            advice = " Press Replace to do so." if may_replace else ""
            self._notice = Notice(f"not saved: {result.without_hint.rstrip('.')}.{advice}", "wrong", may_replace)
        elif revision != self._revision:
            self._notice = Notice("your last changes came after Save. Save again to keep them.")
        else:
            names = " and ".join(path.name for path in reversed(result))
            unscaled = "" if size else " It has no pixel size, so its lengths will be in pixels."
            self._notice = Notice(f"saved {names}.{unscaled}", "good")
        self._tell()

    def _status(self) -> Notice:
        scale, wrong_size = self._form.scale, self._size()[1]
        if self._notice.text:
            return self._notice
        if wrong_size or self._failure:
            return Notice(wrong_size or self._failure, "wrong")
        if scale.line and not scale.bar.strip():
            return Notice(f"the line is {scale.pixels:.1f} pixels long. Now type the length of the bar.")
        return Notice(self._layers.get("phases", {}).get("remark", ""))

    def parts(self) -> dict[str, Layer]:
        """All that a tab shows."""
        form, session, (size, wrong_size) = self._form, self._session, self._size()
        choices, scale, planes = form.choices, form.scale, session.planes(form.choices)
        measured = f"{size:.6g} um" if size else ""
        levels = () if choices.dye_level is None else (choices.dye_level,)
        state = {
            "revision": self._revision,
            "done": dict(self._done),
            "status": self._status()._asdict(),
            "isBusy": self._finished != self._request,
            "study": str(self._saver.study),
            "images": [picture.path.name for picture in session.pictures],
            "depth": session.pictures[0].stored.shape[0],
            "side": max(session.pictures[0].stored.shape[1:]),
            "ways": session.ways,
            "dyes": list(DYES),
            "brushes": BRUSH_COLOURS,
            "view": (form.image, form.plane),
            "slices": (planes[0], planes[-1]),
            **{key: getattr(choices, key) for key in ("way", "dye", "classes", "names", "median", "flatten")},
            "chosen": levels if choices.way == "dye" else choices.thresholds,
            "strokes": len(getattr(choices, form.strokes_key)),
            "pixel": measured if scale.bar.strip() else scale.pixel,
            "stated": scale.stated,
            "bar": scale.bar,
            "line": scale.line,
            "wrongField": ("bar" if scale.bar.strip() else "pixel") if wrong_size else None,
        }
        return {"state": state, **self._layers}
