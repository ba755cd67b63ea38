"""What folders of formats 1 to 3 did not record, as their releases had it. Nothing else knows how those differed."""

import contextlib
import tomllib
from collections.abc import Mapping
from typing import Any

from sweep.measures.registry import MEASURES
from sweep.results.store.packing import Packed
from sweep.study.versions import method_versions

_NEW_IN_FORMAT_3 = {"auto": 2, "segmentation": 2, "measure drainage": 2}


def methods_of_format(version: int) -> dict[str, int]:
    return dict.fromkeys(method_versions(), 1) | (_NEW_IN_FORMAT_3 if version == 3 else {})


def with_methods(manifest: dict[str, Any]) -> dict[str, Any]:
    """A manifest's content, as format 4 has it."""
    # Release 0.3 went on in an earlier folder by the earlier methods, and then noted "auto-0.2".
    began_as = 3 if manifest["versions"].get("auto") == "auto-0.3" else 2
    return {"methods": methods_of_format(began_as)} | manifest


def stored_tables(text: str) -> dict[str, Any]:
    """Of a stored study, unchecked, as it may hold keys that are no more. Empty if they cannot be read."""
    # In a typed path, a lone backslash stands for itself.
    for spelling in (text, text.replace("\\", "/")):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(spelling.replace("\xa0", " "))
    return {}


def boundaries(text: str) -> dict[str, dict[str, str]]:
    """By variable, the `walls` and `sides` that the study `text` had when its figures did not yet carry them."""
    analysis = stored_tables(text).get("analysis", {})
    of_balls = {"walls": analysis.get("walls", "voxels")}
    of_solves = of_balls | {"sides": analysis.get("flow_sides", "no-slip")}
    return {"effective_conductivity": {"walls": "voxels", "sides": "no-slip"}} | {
        variable: of_solves if measure.is_solve else of_balls
        for measure in MEASURES.values()
        if measure.is_solve or measure.fits_balls
        for variable in (*measure.variables, *measure.in_blocks)
        if variable != "grain_count"
    }


def version_in(record: Packed, name: str, methods: Mapping[str, int]) -> int:
    """The latest version of the measure `name` that, between the same walls and sides, finds what `record` holds."""
    measure, version = MEASURES[name], methods.get(f"measure {name}", 1)
    # A volume that is solved whole has the same figures in versions 1 and 2.
    is_solved = measure.is_solve or name == "effective_conductivity"
    return 2 if version == 1 and is_solved and record.keys().isdisjoint(measure.in_blocks) else version
