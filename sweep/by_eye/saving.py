"""Writing what the page shows as a study and its marks."""

import io
import re
from pathlib import Path
from typing import Any

from PIL import Image

from sweep.by_eye.choices import Choices
from sweep.by_eye.session import Session
from sweep.errors import InputError
from sweep.files import replacing
from sweep.study.document import document_of

_PREFACE = "# Written by sweep prepare. `sweep predict` or `sweep run` takes this file.\n\n"
_STUDY = {
    "reconstruction": {"shape": "auto"},
    "sweep": {"recipe": "auto", "seed": [0, 1, 2]},
    "analysis": {"extra_measures": ["permeability", "formation_factor"], "walls": "smooth", "flow_sides": "free-slip"},
}


class WouldReplaceError(InputError):
    """Its argument says which files."""


class Saver:
    def __init__(self, session: Session, study: Path) -> None:
        if study.suffix.lower() != ".toml" or study.is_dir():
            raise InputError(f"{study}: a study is a file whose name ends in .toml")
        self._session, self.study = session, study.absolute()
        self._written: dict[Path, bytes] = {}

    @property
    def has_saved(self) -> bool:
        return bool(self._written)

    def save(self, choices: Choices, may_replace: bool = False) -> list[Path]:
        """Only what it has itself written, and nobody has changed since, is replaced unasked."""
        files = self._contents(choices)
        in_the_way = [
            path.name
            for path, content in files.items()
            if path.exists() and path.read_bytes() not in (content, self._written.get(path))
        ]
        if in_the_way and not may_replace:
            raise WouldReplaceError(f"{' and '.join(in_the_way)} would be replaced")
        self.study.parent.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            with replacing(path) as partial:
                partial.write_bytes(content)
            self._written[path] = content
        return list(files)

    def _contents(self, choices: Choices) -> dict[Path, bytes]:
        """The marks come first, so that no study names marks that are not there."""
        session, files = self._session, {}
        for index in range(1 if choices.way == "strokes" else len(session.pictures)):
            if not next(session.overlays(choices, index)).names:
                raise InputError("nothing is segmented yet")
        paths = [self._as_typed(picture.path) for picture in session.pictures]
        keys: dict[str, Any] = {"path": paths if len(paths) > 1 else paths[0], **session.keys(choices)}
        first = session.pictures[0].path
        if choices.way == "strokes":
            # This name tells a study of several images which one the marks lie on.
            marks = self.study.with_name(f"{first.stem}-marks.png")
            if any(marks == picture.path for picture in session.pictures):
                raise InputError(f"{marks.name} is one of the images, so the marks cannot be saved under that name")
            Image.fromarray(session.marks(choices)).save(buffer := io.BytesIO(), "png")
            files[marks], keys["marks"] = buffer.getvalue(), marks.name
        name = re.sub(r"[^\w-]+", "_", first.stem) or "sample"
        return files | {self.study: (_PREFACE + document_of({"samples": {name: keys}, **_STUDY})[0]).encode()}

    def _as_typed(self, path: Path) -> str:
        """Relative if the image lies with the study, so that the folder can be moved."""
        folder = self.study.parent
        return f"./{path.relative_to(folder).as_posix()}" if path.is_relative_to(folder) else path.as_posix()
