"""From stored values to pore and solid: frame, segment, resample, filter and thin, all on demand."""

import contextlib
import functools
import logging
from dataclasses import dataclass
from typing import NamedTuple

from sweep.errors import InputError
from sweep.io.colours import is_colour
from sweep.io.formats.scan import Scan
from sweep.io.spacing import edges_of, voxel_size_of
from sweep.samples.appearance.colours import in_full_range
from sweep.samples.framing.automatic import Rock, rock_within
from sweep.samples.framing.plug import inscribed
from sweep.samples.framing.ranges import AS_IT_IS, IN_MARGINS, IN_PLUG, framed
from sweep.samples.framing.unimaged import patched
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.segmentation.choice import method_for
from sweep.samples.segmentation.matching import with_walls_moved
from sweep.samples.segmentation.method import Framed, Method, Segmented
from sweep.samples.segmentation.phases import in_phases
from sweep.samples.segmentation.rule import Greys, Phases, PoreRule
from sweep.volumes.filters import mapped, median_filtered, resampled
from sweep.volumes.limits import check_voxels
from sweep.volumes.phases import pore_index
from sweep.volumes.view import View
from sweep.volumes.volume import Volume, VoxelSource
from sweep.volumes.wording import dimensions, setting

logger = logging.getLogger(__name__)

_MOST_ENLARGEMENT = 100
_SETTLED = (IN_PLUG, IN_MARGINS, AS_IT_IS)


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
    phases: tuple[str, ...] = ()
    """Their names. If there are any, `view` and `full` hold their numbers."""

    def voxels(self, view: View, name: str, keep_alive: object = None) -> Phases:
        """What a `Volume` stores, read on demand from `view`, which holds what `self.view` does."""
        return Phases(view, None if len(self.phases) > 2 else self.rule, name, keep_alive)

    def volume(self, stored: VoxelSource, greys: Greys | None) -> Volume:
        return Volume(stored, self.voxel_size, self.periodic, self.lines, greys, self.phases)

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


def prepare(scan: Scan, spec: SampleSpec, name: str, method: Method | None = None, is_file: bool = True) -> Prepared:
    """A sample with `marks` needs its `method`, which serves all of its images."""
    stored = stored_view(scan)
    spec, is_numbered = _with_stated_phases(spec, scan, stored)
    spacing, given = scan.spacing, spec.voxel_size
    if isinstance(given, tuple):
        spacing, given = spacing.replaced(given, View.of(scan.values, scan.axis_names)), None
    size = spec.resample or voxel_size_of(spacing, stored, given, name)
    stored, asked, kept, lines, doubt = frame(stored, scan, spec, is_file)
    onto_cubes = None
    if spec.resample:
        steps, line = _steps(edges_of(spacing, kept, given, name), spec.resample, kept)
        onto_cubes = functools.partial(resampled, steps=steps)
        lines.append(line)
    image = Framed(stored, kept, scan.lossy, scan.remark, onto_cubes, spec.median, asked)
    # A crop of a volume of ours may well lack one of its phases.
    segmented = Segmented(kept, PoreRule()) if is_numbered else (method or method_for(spec)).segment(image)
    median, names = spec.median or segmented.median, tuple(name for name, _ in spec.phases or ())
    if spec.phases:
        segmented, full = in_phases(segmented, spec.phases)
        full = full if spec.is_graded else image.on_cubes(full, are_labels=True)
        full, rule, line = median_filtered(full, median) if median else full, PoreRule((pore_index(names),)), ""
        check_voxels(full.shape)
    else:
        full, rule, line = _finish(segmented, image, spec, median)
    lines += [f"median filter, {median} voxels wide" if median else "", *(() if is_numbered else segmented.lines)]
    lines += [line, f"kept one voxel in {spec.subsample} along each axis" if spec.subsample > 1 else ""]
    for each in filter(None, [doubt, segmented.doubt]):
        logger.warning("%s: %s", name, each)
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
        (*scan.preparation, *filter(None, lines)),
        names,
    )


def _with_stated_phases(spec: SampleSpec, scan: Scan, stored: View) -> tuple[SampleSpec, bool]:
    """With what a file of ours says of its values, unless the keys say it; and whether those number its phases."""
    if (spec.pore, spec.phases, spec.threshold, spec.marks) != (None,) * 4:
        return spec, False
    if scan.phases and stored.dtype != bool and not spec.match_porosity:
        return spec.model_copy(update={"phases": tuple((name, (at,)) for at, name in enumerate(scan.phases))}), True
    is_one = scan.one_is_pore or (stored.dtype == bool and spec.match_porosity)
    return spec.model_copy(update={"pore": (1,)}) if is_one else spec, False


class Frame(NamedTuple):
    stored: View
    asked: View
    """The part that the keys and the file's own notes leave."""
    kept: View
    """The rock in that."""
    lines: list[str]
    doubt: str


def frame(stored: View, scan: Scan, spec: SampleSpec, is_file: bool = True) -> Frame:
    """Which part of the image is sample."""
    line, doubt = "", ""
    if is_colour(stored.dtype) and (spec.by_colour or spec.marks):
        stored, line = in_full_range(stored)
    asked, lines = framed(stored, scan, spec)
    if spec.in_plug:
        asked, last, doubt = inscribed(asked, spec, scan.lossy, scan.remark)
        lines.append(last)
    kept, found, patches = _rock_in(asked, scan, spec, is_file)
    if patches:
        stored = patched(stored, patches)
        asked, kept = (stored.part([slice(each.start, each.stop) for each in part.indices]) for part in (asked, kept))
    return Frame(stored, asked, kept, [line, *lines, *found], doubt)


def _rock_in(asked: View, scan: Scan, spec: SampleSpec, is_file: bool) -> Rock:
    if scan.periodic or spec.periodic or any(line.startswith(_SETTLED) for line in scan.preparation):
        return Rock(asked, [])
    if spec.is_cropped_as_given:
        return Rock(asked, [f"{AS_IT_IS} for a plug or margins, as asked"])
    if not (is_file and (scan.one_is_pore or scan.phases)):
        rock = rock_within(asked, spec, scan.lossy)
        # Around a segment of voids lies solid, up to the extent that the file states. A plug is still looked for.
        if scan.is_padded and rock.lines and IN_PLUG not in rock.lines[0] and 0 not in (spec.pore or (0,)):
            return Rock(asked, [f"{AS_IT_IS} for margins, as its header states its extent"])
        return rock
    # We wrote it, in a format without a record. That is noted only where it matters, for those who are handed it next.
    with contextlib.suppress(InputError):
        if not rock_within(asked, spec, scan.lossy).lines:
            return Rock(asked, [])
    return Rock(asked, [f"{AS_IT_IS} for a plug or margins, as it was prepared before it was written"])


def _finish(segmented: Segmented, image: Framed, spec: SampleSpec, median: int | None) -> tuple[View, PoreRule, str]:
    """The steps that work on pore and solid, and the line for the record if walls were moved."""
    view, rule, line = segmented.numbers, segmented.rule, ""
    resamples = bool(image.resample and not spec.is_graded)
    porosity = spec.match_porosity if segmented.misses_porosity or not spec.matches_by_threshold else None
    if median or resamples or porosity:
        view, rule = mapped(view, rule.apply, bool), PoreRule()
        view = image.on_cubes(view) if resamples else view
        # A median and a threshold commute, and the median of booleans is far quicker.
        view = median_filtered(view, median) if median else view
    check_voxels(view.shape)
    return with_walls_moved(view, porosity) if porosity else (view, rule, line)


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
