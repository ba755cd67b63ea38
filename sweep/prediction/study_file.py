"""The study file in a prediction's folder. One that the user has changed is never replaced."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.files import replacing
from sweep.io.text import read_typed_text
from sweep.results.store.folder import Store
from sweep.study.mapping import document_of

NAME = "study.toml"

_PREFACE = """\
# An ordinary study. Add seeds, axes or a [cluster], and go on with `sweep predict study.toml`.
# `subsample` and the shape are chosen to be quick: a larger shape lessens the scatter between seeds.

"""


def _seal(body: str) -> str:
    return f"# Written by sweep predict ({hashlib.sha256(body.encode()).hexdigest()[:12]})"


def check_folder(out: Path) -> None:
    store, path = Store(out), out / NAME
    store.check_replaceable()
    if path.exists():
        first_line, _, body = read_typed_text(path).partition("\n")
        if first_line != _seal(body):
            raise InputError(
                f"{path} is not as `sweep predict` wrote it, so it is not replaced. To go on with it, give it as the "
                "sample; or choose another folder"
            )
    elif store.root.exists():
        raise InputError(f"{out} holds the results of another study; choose another folder")


def write_study(tables: Mapping[str, Any], out: Path) -> Path:
    body = _PREFACE + document_of(tables)[0]
    out.mkdir(parents=True, exist_ok=True)
    with replacing(out / NAME) as partial:
        partial.write_text(f"{_seal(body)}\n{body}", encoding="utf-8")
    return out / NAME
