"""The values of a sample's keys, whether they come as TOML, as an option's text or from Python."""

import contextlib
import math
import re
from numbers import Integral
from typing import Any

from sweep.errors import InputError

_NUMBER_TYPE = re.compile(r"([<>|=]?)(?:(uint|int|float)(8|16|32|64)|([uif])([1248]))[-_ ]?(be|le)?")
_C_NAMES = {"uchar": "uint8", "byte": "uint8", "ubyte": "uint8", "ushort": "uint16", "short": "int16"}
_C_NAMES |= {"single": "float32", "double": "float64"}


def plain(value: Any) -> Any:
    """A Python number for a NumPy one. A boolean is refused: it would pass for 0 or 1."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, bool):
        raise InputError("expected a number")
    return value


def _items(value: Any, separators: str) -> list[Any]:
    if isinstance(value, str):
        return re.split(rf"\s*[{separators}]\s*|\s+", value.strip(" []()"))
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple | set | frozenset | range) else [value]


def _whole(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, str | Integral) or int(value) < 0:
        raise ValueError(value)
    return int(value)


def _label(value: Any) -> int | float:
    with contextlib.suppress(ValueError):
        return _whole(value)
    number = float({"true": 1, "false": 0}.get(str(value).lower(), value))
    if not math.isfinite(number):
        raise ValueError(value)
    return int(number) if number.is_integer() else number


def parse_labels(value: Any) -> tuple[int | float, ...]:
    with contextlib.suppress(TypeError, ValueError):
        if labels := {_label(item) for item in _items(value, ",")}:
            return tuple(sorted(labels))
    raise InputError(f"expected the pore phase's value, or a list of values, not {value!r}")


def parse_shape(value: Any) -> tuple[int, ...]:
    with contextlib.suppress(ValueError):
        lengths = [_whole(item) for item in _items(value, ",x×")]
        if len(lengths) in (2, 3) and min(lengths) > 0:
            return (1, *lengths)[-3:]
    raise InputError(f"expected three lengths in the order z, y, x (or two, y and x), not {value!r}")


def parse_dtype(value: Any) -> str:
    """NumPy's code for a type, such as ">u2". It is little-endian unless it says otherwise."""
    if not isinstance(value, str):
        import numpy as np

        with contextlib.suppress(TypeError):
            value = np.dtype(value).str
    name = str(value).strip().lower()
    if name in ("bool", "|b1"):
        return "|b1"
    if match := _NUMBER_TYPE.fullmatch(_C_NAMES.get(name, name)):
        prefix, word, bits, letter, size, suffix = match.groups()
        code = f"{word[0]}{int(bits) // 8}" if word else letter + size
        if code != "f1":
            return (">" if prefix == ">" or suffix == "be" else "<") + code
    raise InputError(f"expected a type such as uint8, uint16, float32 or, if big-endian, uint16be; not {value!r}")


def _bounds(value: Any) -> tuple[int, int | None]:
    if isinstance(value, slice) and value.step in (None, 1):
        value = value.start, value.stop
    start, stop = (part.strip() or None for part in value.split(":")) if isinstance(value, str) else value
    first, last = 0 if start is None else _whole(start), None if stop is None else _whole(stop)
    if last is not None and last <= first:
        raise ValueError(value)
    return first, last


def parse_crop(value: Any) -> tuple[tuple[int, int | None], ...]:
    """(start, stop) for each axis, or one pair for all."""
    with contextlib.suppress(TypeError, ValueError):
        items = value.strip("[] ").split(",") if isinstance(value, str) else _items(value, ",")
        if len(items) == 2 and all(isinstance(item, Integral) for item in items):
            items = [items]
        if 1 <= len(items) <= 3:
            return tuple(_bounds(item) for item in items)
    raise InputError(
        f'expected start:stop (from 0, stop left out) for z, y and x, such as "0:64,0:128,0:128", not {value!r}'
    )
