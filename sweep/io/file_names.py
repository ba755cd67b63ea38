"""What a file's name says of its content. It is offered to the user, and never taken on trust."""

import re

from sweep.volumes.units import micrometres_per


def size_in_name(name: str) -> float | None:
    """Micrometres, from a name such as rock_2d25um.raw, rock-2p25um.tif or rock_700nm.raw."""
    found = re.findall(r"(?i)(?<![\d.,])(\d+)(?:[.,dp](\d+))?[ _-]?(nm|[uµμ]m|microns?)(?![a-z])", name)
    if len(found) != 1:
        return None
    whole, fraction, unit = found[0]
    return float(f"{whole}.{fraction}") * (micrometres_per(unit) or 0) or None


def shape_in_name(name: str) -> tuple[int, ...] | None:
    """As (z, y, x), from a name such as rock_40x32x24.raw, in which x comes first by custom."""
    found = re.search(r"(\d+)[xX×_](\d+)[xX×_](\d+)(?![_xX×]?\d+(?:[._]|$))", name)
    return tuple(int(length) for length in found.groups()[::-1]) if found else None
