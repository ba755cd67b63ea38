"""Writing what the page shows as a study and its marks."""

import io
import re
from pathlib import Path
from typing import Any

import tifffile
from PIL import Image

from sweep.by_eye.choices import Choices
from sweep.by_eye.painting import Marks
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
        if self._has_marks(choices):
            files[self._marks_file()] = _encoded(session.marks(choices))
        return files | {self.study: (_PREFACE + document_of({"samples": self.sample(choices), **_STUDY})[0]).encode()}

    def sample(self, choices: Choices) -> dict[str, dict[str, Any]]:
        """Its name and its keys, as the study will have them."""
        pictures = self._session.pictures
        paths = [self._as_typed(picture.path) for picture in pictures]
        keys: dict[str, Any] = {"path": paths if len(paths) > 1 else paths[0], **self._session.keys(choices)}
        if self._has_marks(choices):
            keys["marks"] = self._marks_file().name
        return {re.sub(r"[^\w-]+", "_", pictures[0].path.stem) or "sample": keys}

    def _has_marks(self, choices: Choices) -> bool:
        return any(plane.any() for plane in self._session.marks(choices).planes.values())

    def _marks_file(self) -> Path:
        """Each study has its own. A study of several images lays them on that whose name begins theirs."""
        first, *others = self._session.pictures
        image, study = first.path.stem, self.study.stem
        stem = f"{image}-marks" if study == image else f"{image}-{study}-marks"
        if any(stem.startswith(other.path.stem) for other in others if len(other.path.stem) > len(image)):
            stem = f"{image}+{study}-marks"
        marks = self.study.with_name(stem + (".tif" if first.stored.shape[0] > 1 else ".png"))
        if any(marks == picture.path for picture in self._session.pictures):
            raise InputError(f"{marks.name} is one of the images, so the marks cannot be saved under that name")
        return marks

    def _as_typed(self, path: Path) -> str:
        """Relative if the image lies with the study, so that the folder can be moved."""
        folder = self.study.parent
        return f"./{path.relative_to(folder).as_posix()}" if path.is_relative_to(folder) else path.as_posix()


def _encoded(marks: Marks) -> bytes:
    buffer = io.BytesIO()
    if marks.shape[0] == 1:
        Image.fromarray(marks.plane(0)).save(buffer, "png")
    else:
        planes = map(marks.plane, range(marks.shape[0]))
        layout: dict[str, Any] = {"photometric": "minisblack", "compression": "zlib", "metadata": {"axes": "ZYX"}}
        tifffile.imwrite(buffer, planes, shape=marks.shape, dtype=marks.dtype, **layout)
    return buffer.getvalue()
