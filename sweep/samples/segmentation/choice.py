"""The way to segment that a sample's keys ask for."""

from typing import cast

from sweep.samples.keys.spec import SampleSpec
from sweep.samples.segmentation.dye import ByDye
from sweep.samples.segmentation.labels import ByColour, ByValue
from sweep.samples.segmentation.matching import MatchedDye, MatchedThreshold
from sweep.samples.segmentation.method import Method
from sweep.samples.segmentation.thresholds import FoundThresholds, GivenThresholds, OtsuThreshold
from sweep.volumes.view import View


def method_for(spec: SampleSpec, marks: View | None = None) -> Method:
    """`marks` is what the file of that key holds."""
    flatten = spec.flatten
    if marks:
        from sweep.samples.segmentation.marks import ByMarks

        return ByMarks(marks, str(spec.marks), flatten)
    if spec.dye:
        given = spec.thresholds[0] if spec.thresholds else None
        dye = ByDye(spec.dye, given)
        return MatchedDye(dye, spec.match_porosity) if spec.match_porosity and spec.matches_by_threshold else dye
    if spec.by_colour:
        return ByColour(cast(tuple[str, ...], spec.named_labels))
    if spec.match_porosity and spec.matches_by_threshold:
        return MatchedThreshold(flatten, spec.match_porosity)
    classes = cast(tuple[int, ...], spec.named_labels or (0,))
    if spec.threshold == "auto":
        return FoundThresholds(flatten, classes)
    if spec.threshold == "otsu":
        return OtsuThreshold(flatten)
    if spec.thresholds:
        return GivenThresholds(flatten, spec.thresholds, classes)
    return ByValue(cast(tuple[float, ...] | None, spec.named_labels))
