"""Collecting every fault of a study or a call, each with its key, so that they can be reported at once."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from sweep.errors import InputError, did_you_mean

MOST_SHOWN = 50


class Faults:
    def __init__(self, source: object) -> None:
        self._source = source
        self._lines: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._lines)

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def add(self, key: str, message: str) -> None:
        self._lines[f"{key}: {message}" if key else message] = None

    def unknown(self, key: str, what: str, word: object, choices: Iterable[str]) -> None:
        self.add(key, f"unknown {what} {word!r}. {did_you_mean(str(word), choices)}")

    def table(self, key: str, value: object) -> dict[str, Any]:
        """`value` if it is a table; otherwise note that, and carry on with an empty one."""
        if isinstance(value, dict):
            return value
        self.add(key, f"expected a table, written [{key}]")
        return {}

    def validate(self, key: str, kind: Any, value: object, keys: Iterable[str] = ()) -> Any:
        """`value` as the pydantic type `kind`, or None if it has faults. `keys` are offered for a misspelt key."""
        adapter = kind if isinstance(kind, TypeAdapter) else TypeAdapter(kind)
        try:
            return adapter.validate_python(value)
        except ValidationError as error:
            for detail in error.errors():
                self._add_detail(key, detail, value, [*keys] or [*getattr(kind, "model_fields", ())])
            return None

    def _add_detail(self, key: str, detail: Mapping[str, Any], value: object, keys: list[str]) -> None:
        tag = value.get("kind") if isinstance(value, dict) else None
        steps = [step for step in detail["loc"] if isinstance(step, str) and step != tag and step.isidentifier()]
        key = ".".join([key, *steps])
        if detail["type"] == "extra_forbidden":
            word = detail["loc"][-1]
            self.unknown(key, "key", word, keys)
        else:
            self.add(key, _wording(detail))

    def raise_any(self) -> None:
        lines = list(self._lines)
        if len(lines) == 1:
            raise InputError(f"{self._source}: {lines[0]}")
        if lines:
            more = [f"... and {len(lines) - MOST_SHOWN} more"] if len(lines) > MOST_SHOWN else []
            raise InputError("\n  ".join([f"{self._source} has {len(lines)} faults:", *lines[:MOST_SHOWN], *more]))


def _wording(detail: Mapping[str, Any]) -> str:
    kind, given, context = detail["type"], detail["input"], detail.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "this key is needed"
    if kind == "union_tag_not_found":
        return f"the key {context['discriminator']} is needed"
    if kind == "union_tag_invalid":
        return f"unknown kind {context['tag']!r}. {did_you_mean(context['tag'], _quoted(context['expected_tags']))}"
    if kind == "literal_error":
        return f"unknown value {given!r}. {did_you_mean(str(given), _quoted(context['expected']))}"
    if kind in ("tuple_type", "list_type"):
        return f"expected a list in square brackets, not {given!r:.60}"
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return f"expected a table, not {given!r:.60}"
    hint = ". Several values of one key go in [sweep]" if isinstance(given, list) and kind.endswith("_type") else ""
    return f"{detail['msg'].replace('Input should be', 'expected')}, not {given!r:.60}{hint}"


def _quoted(text: str) -> list[str]:
    return text.split("'")[1::2]
