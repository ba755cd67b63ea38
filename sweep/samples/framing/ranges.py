"""The part of a stored image that the user names, above any data bar and inside any transparent rim."""

from sweep.errors import InputError
from sweep.io.formats.scan import Scan
from sweep.samples.keys.spec import SampleSpec
from sweep.volumes.view import View
from sweep.volumes.volume import AXES
from sweep.volumes.wording import setting

IN_PLUG, IN_MARGINS, AS_IT_IS = "cropped to the largest box inside the plug", "cut off what is not rock", "not searched"
"""The lines of the record that settle what is sample start so."""


def bounds_of(kept: View) -> str:
    named = zip(AXES, kept.indices, strict=True)
    flat = kept.shape[0] == 1 and kept.indices[0].start == 0
    return ", ".join(f"{name} {each.start}:{each.stop}" for name, each in list(named)[flat:])


def framed(stored: View, scan: Scan, spec: SampleSpec) -> tuple[View, list[str]]:
    """The view within the ranges of `crop` and above the data bar, and what was done."""
    kept, lines = stored, []
    if spec.ranges:
        kept = stored.cropped(spec.ranges)
        lines.append(f"cropped to {bounds_of(kept)}")
    if spec.is_cropped_as_given:
        return kept, lines
    if scan.opaque and (opaque := _overlap(kept, scan.opaque)).shape != kept.shape:
        kept = opaque
        lines.append(f"cut off the transparent rim, which leaves {bounds_of(kept)}")
    rows = kept.indices[1]
    if scan.data_bar and rows.stop > (picture := stored.shape[1] - scan.data_bar):
        if rows.start >= picture:
            raise InputError(f"{setting('crop')} lies in the data bar, which starts at row {picture}")
        kept = kept.part([slice(None), slice(picture - rows.start), slice(None)])
        lines.append(f"cut off the data bar, the last {scan.data_bar} of {stored.shape[1]} rows")
    return kept, lines


def _overlap(kept: View, box: tuple[slice, slice]) -> View:
    cuts = (
        slice(max(cut.start - indices.start, 0), max(cut.stop - indices.start, 0))
        for cut, indices in zip(box, kept.indices[1:], strict=True)
    )
    if 0 in (inside := kept.part([slice(None), *cuts])).shape:
        raise InputError(f"{setting('crop')} lies in its transparent rim")
    return inside
