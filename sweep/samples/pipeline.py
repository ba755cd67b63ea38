"""From stored values to phases: frame, segment, resample, filter and thin, all on demand."""

import functools
import logging
from dataclasses import dataclass, replace
from typing import cast

from sweep.errors import InputError
from sweep.io.colours import is_colour
from sweep.io.formats.scan import Scan
from sweep.io.spacing import edges_of, voxel_size_of
from sweep.samples.framing.frame import frame
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.segmentation.labels import ByColour, ByValue
from sweep.samples.segmentation.matching import MatchedDye, MatchedThreshold, with_walls_moved
from sweep.samples.segmentation.method import Framed, Method, Segmented, in_phases
from sweep.samples.segmentation.rule import Greys, Phases, PoreRule
from sweep.samples.segmentation.thresholds import ByDye, FoundThresholds, GivenThresholds, OtsuThreshold
from sweep.volumes.filters import mapped, median_filtered, resampled
from sweep.volumes.limits import check_voxels
from sweep.volumes.phases import pore_index
from sweep.volumes.view import View
from sweep.volumes.volume import Volume, VoxelSource
from sweep.volumes.wording import dimensions, setting

logger = logging.getLogger(__name__)

_MOST_ENLARGEMENT = 100


@dataclass(frozen=True)
class Prepared:
    stored: View
    kept: View
    """The part of `stored` that is used."""
    segmented: Segmented
    """Before any median filter."""
    median: int | None
    full: View
    """Before it is subsampled."""
    subsample: int
    view: View
    rule: PoreRule
    """Applied to `view` or `full`, it gives the pore space."""
    voxel_size: float | None
    periodic: bool
    lines: tuple[str, ...]
    phases: tuple[str, ...]
    """Their names. If there are any, `view` and `full` hold their numbers."""
    is_framed: bool

    def voxels(self, view: View, name: str, keep_alive: object = None) -> Phases:
        """What a `Volume` stores, read on demand from `view`, which holds what `self.view` does."""
        return Phases(view, None if len(self.phases) > 2 else self.rule, name, keep_alive)

    def volume(self, stored: VoxelSource, greys: Greys | None) -> Volume:
        return Volume(stored, self.voxel_size, self.periodic, self.lines, greys, self.phases, self.is_framed)

    def greys(self, keep_alive: object = None) -> Greys | None:
        """What smooth walls can be taken from, if one threshold makes the pores of `view`."""
        if self.phases:
            return None
        numbers, wall = self.view, self.rule.wall
        if not wall and self.segmented.numbers.shape == self.full.shape:
            # A median filter came after the threshold.
            numbers, wall = _thinned(self.segmented.numbers, self.subsample), self.segmented.rule.wall
        return Greys(numbers, *wall, keep_alive) if wall else None


def stored_view(scan: Scan) -> View:
    stored = View.of(scan.values, scan.axis_names).laid_flat()
    check_voxels(stored.shape)
    if stored.dtype.kind not in "biuf" and not is_colour(stored.dtype):
        raise InputError(f"its values are of the type {stored.dtype}, not booleans or real numbers")
    return stored


def segment_scan(
    scan: Scan, spec: SampleSpec, name: str, method: Method | None = None, is_file: bool = True
) -> Prepared:
    """A sample with `marks` needs its `method`, which serves all of its images."""
    stored = stored_view(scan)
    spec, is_numbered = _with_stated_phases(spec, scan, stored)
    spacing, given = scan.spacing, spec.voxel_size
    if isinstance(given, tuple):
        spacing, given = spacing.replaced(given, View.of(scan.values, scan.axis_names)), None
    size = spec.resample or voxel_size_of(spacing, stored, given, name)
    framing = frame(stored, scan, spec, is_file)
    stored, kept, lines, onto_cubes = framing.stored, framing.kept, [*scan.preparation, *framing.lines], None
    if spec.resample:
        steps, line = _steps(edges_of(spacing, kept, given, name), spec.resample, kept)
        onto_cubes = functools.partial(resampled, steps=steps)
        lines.append(line)
    image = Framed(stored, kept, scan.lossy, scan.remark, onto_cubes, spec.median, framing.asked)
    # A crop of a volume of ours may well lack one of its phases.
    segmented = Segmented(kept, PoreRule()) if is_numbered else (method or method_for(spec)).segment(image)
    segmented, numbers = in_phases(segmented, spec.phases) if spec.phases else (segmented, segmented.numbers)
    median = spec.median or segmented.median
    full, rule, moved = _finish(numbers, segmented, image, spec, None if segmented.is_filtered else median)
    lines.append(f"median filter, {median} voxels wide" if median else "")
    lines += map(str, () if is_numbered else segmented.steps)
    lines += [moved, f"kept one voxel in {spec.subsample} along each axis" if spec.subsample > 1 else ""]
    for doubt in filter(None, [framing.doubt, segmented.doubt]):
        logger.warning(replace(doubt, subject=name))
    view = _thinned(full, spec.subsample)
    whole_period = all(side in (1, part * spec.subsample) for side, part in zip(stored.shape, view.shape, strict=True))
    periodic = scan.periodic and whole_period and not (median or spec.resample or spec.match_porosity)
    return Prepared(
        stored,
        kept,
        segmented,
        median,
        full,
        spec.subsample,
        view,
        rule,
        None if size is None else size * spec.subsample,
        periodic if spec.periodic is None else spec.periodic,
        tuple(filter(None, lines)),
        spec.phase_names,
        framing.is_settled,
    )


def _with_stated_phases(spec: SampleSpec, scan: Scan, stored: View) -> tuple[SampleSpec, bool]:
    """With what a file of ours says of its values, unless the keys say it; and whether those number its phases."""
    if (spec.pore, spec.phases, spec.threshold, spec.marks) != (None,) * 4:
        return spec, False
    if scan.phases and stored.dtype != bool and not spec.match_porosity:
        return spec.model_copy(update={"phases": tuple((name, (at,)) for at, name in enumerate(scan.phases))}), True
    is_one = scan.one_is_pore or (stored.dtype == bool and spec.match_porosity)
    return spec.model_copy(update={"pore": (1,)}) if is_one else spec, False


def _finish(
    view: View, segmented: Segmented, image: Framed, spec: SampleSpec, median: int | None
) -> tuple[View, PoreRule, str]:
    """The steps that work on phases, and the line for the record if walls were moved."""
    rule, resamples = segmented.rule, bool(image.resample and not spec.is_graded)
    porosity = spec.match_porosity if segmented.misses_porosity or not spec.matches_by_threshold else None
    if spec.phases:
        rule = PoreRule((pore_index(spec.phase_names),))
    elif median or resamples or porosity:
        # A median and a threshold commute, and the median of booleans is far quicker.
        view, rule = mapped(view, rule.apply, bool), PoreRule()
    view = image.on_cubes(view, are_labels=True) if resamples else view
    view = median_filtered(view, median) if median else view
    check_voxels(view.shape)
    return with_walls_moved(view, porosity) if porosity else (view, rule, "")


def _steps(edges: list[float | None], edge: float, kept: View) -> tuple[list[float], str]:
    """How many old voxels a new one is long, along each axis, and the line for the record."""
    steps = [1.0 if old is None else float(f"{edge / old:.9g}") for old in edges]
    before = dimensions(f"{old:g}" for old in edges if old) + " um"
    for step, length in zip(steps, kept.shape, strict=True):
        if length > 1 and not 1 / _MOST_ENLARGEMENT <= step <= length / 2:
            raise InputError(
                f"{setting('resample')} asks for voxels of {edge:g} um, far too {'coarse' if step > 1 else 'fine'} for "
                f"{dimensions(kept.shape)} voxels of {before}; check the unit"
            )
    return steps, f"resampled from {before} to cubes of {edge:g} um"


def _thinned(full: View, subsample: int) -> View:
    view = full.part([slice(None, None, subsample)] * 3)
    if view.shape.count(1) > full.shape.count(1):
        raise InputError(f"{setting('subsample', subsample)} is too coarse for {dimensions(full.shape)} voxels")
    if view.shape.count(1) > 1:
        raise InputError(f"{dimensions(view.shape)} voxels are a line, not an image or a volume")
    return view.laid_flat()


def method_for(spec: SampleSpec, marks: View | None = None) -> Method:
    """`marks` is what the file of that key holds."""
    flatten = spec.flatten
    if marks and spec.is_graded:
        from sweep.samples.segmentation.corrections import Corrected

        pore = cast(tuple[int, ...], spec.phases[pore_index(spec.phase_names)][1]) if spec.phases else None
        return Corrected(method_for(spec), marks, str(spec.marks), pore)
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
