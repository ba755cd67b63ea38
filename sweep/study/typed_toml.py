"""TOML as people type it: Windows paths, and mistakes that deserve a better message than the parser's."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.io.text import read_typed_text

LARGEST_FILE = 16 * 2**20

_STRING_OR_COMMENT = re.compile(r'''"""[\s\S]*?"""|'[^'\n]*'|"(?:\\"(?=[^\n#]*")|[^"\n])*"|#.*''')
_BACKSLASH = re.compile(r'(\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}|\\"(?!$))|\\')
_CAUSES = {
    r"[“”„‘’]": 'Use straight quotes ("), not typographic ones.',
    r"=\s*-?\d+,\d+(e-?\d+)?\s*(#|$)": "Write numbers with a decimal point, and without separators.",
    r"[−–]": "Use a plain minus sign (-).",
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"\[.*;.*\]": "Separate the items of a list with commas.",
    r"=\s*[\d.]*\s*[^\W\d][^\"']*$": "Text goes in quotes.",
}


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's text and its tables."""
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a TOML file" if path.is_dir() else f"{path} does not exist")
    if path.stat().st_size > LARGEST_FILE:
        raise InputError(f"{path} is not a study file: it is larger than {LARGEST_FILE // 2**20} MiB")
    text = read_typed_text(path)
    try:
        return text, tomllib.loads(_tidied(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_explanation(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is not a study file: a value in it is too long or nested too deeply") from None


def _tidied(text: str) -> str:
    """Make a lone backslash stand for itself: TOML would read "data\\berea.tif" as holding a backspace."""

    def literal(match: re.Match[str]) -> str:
        token = match[0]
        if not token.startswith('"') or token.startswith('"""'):
            return token
        return _BACKSLASH.sub(lambda escape: escape[1] or "\\\\", token)

    pieces, end = [], 0
    for match in _STRING_OR_COMMENT.finditer(text):
        pieces += [text[end : match.start()].replace("\xa0", " "), literal(match)]
        end = match.end()
    return "".join(pieces) + text[end:].replace("\xa0", " ")


def _explanation(message: str, text: str) -> str:
    place = re.search(r"line (\d+)", message)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    cause = next((cause for pattern, cause in _CAUSES.items() if re.search(pattern, line)), "")
    return f": {line!r}. {cause}".rstrip()
