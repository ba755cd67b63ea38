"""The study file in a prediction's folder. One that the user has changed is never replaced."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.files import replacing
from sweep.io.text import read_typed_text
from sweep.study.document import document_of

NAME = "study.toml"
OF_TABLE = "# It is for the table "

_PREFACE = """\
# An ordinary study. Add seeds, axes or a [cluster], and go on with `sweep predict study.toml`.
# `subsample` and the shape are chosen to be quick: a larger shape lessens the scatter between seeds.
"""


def _seal(body: str) -> str:
    return f"# Written by sweep predict ({hashlib.sha256(body.encode()).hexdigest()[:12]})"


def table_line(table: Path) -> str:
    return f"{OF_TABLE}{json.dumps(table.resolve().as_posix())}\n"


def study_text(tables: Mapping[str, Any], table: Path | None) -> str:
    body = f"{_PREFACE}{table_line(table) if table else ''}\n{document_of(tables)[0]}"
    return f"{_seal(body)}\n{body}"


def check_unchanged(out: Path) -> None:
    if (path := out / NAME).exists():
        first_line, _, body = read_typed_text(path).partition("\n")
        if first_line != _seal(body):
            raise InputError(
                f"{path} is not as `sweep predict` wrote it, so it is not replaced. To go on with it, give it as the "
                "sample; or choose another folder"
            )


def write_study(text: str, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with replacing(out / NAME) as partial:
        partial.write_text(text, encoding="utf-8")
