"""The measures are named for pores. These are their names where they were taken of a solid."""

import re

_OF_A_SOLID = {
    "the pore space": "the {phase}",
    "the pores": "the parts of the {phase}",
    "Pore sizes": "Sizes of the {phase}",
    "pore size": "size",
    "pore-size": "size",
    "pore chords": "chords",
    "the solid's surface": "its surface",
    "porosity": "volume fraction",
    ", as mercury would": "",
}
_OF_PORES = re.compile("|".join(map(re.escape, _OF_A_SOLID)))


def worded_for(phase: str, text: str) -> str:
    """`phase` is as a `Comparison` has it, and `text` is a heading, label or caption."""
    if not phase or "pore" in phase.split("+"):
        return text
    return _OF_PORES.sub(lambda found: _OF_A_SOLID[found[0]].format(phase=phase), text)
