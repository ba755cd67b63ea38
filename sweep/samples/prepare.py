"""From stored values to pore and solid: crop, resample, filter, split and thin, in that order, all on demand."""

import logging
from dataclasses import dataclass

from sweep.errors import InputError
from sweep.io.formats.scan import Scan
from sweep.io.spacing import edges_of, voxel_size_of
from sweep.samples.cropping import framed, inscribed
from sweep.samples.phases import PoreRule
from sweep.samples.spec import SampleSpec
from sweep.samples.splitting import as_numbers, check_keys, choose_rule
from sweep.volumes.filters import mapped, median_filtered, resampled
from sweep.volumes.limits import check_voxels
from sweep.volumes.view import View
from sweep.volumes.wording import dimensions, setting

logger = logging.getLogger(__name__)

_MOST_ENLARGEMENT = 100


@dataclass(frozen=True)
class Prepared:
    stored: View
    kept: View
    """The part of `stored` that is used."""
    numbers: View
    """What `split` applies to, before any median filter."""
    split: PoreRule
    full: View
    """Before it is subsampled."""
    subsample: int
    view: View
    rule: PoreRule
    """Applied to `view` or `full`, it gives the pore space."""
    voxel_size: float | None
    periodic: bool
    lines: tuple[str, ...]


def stored_view(scan: Scan) -> View:
    stored = View.of(scan.values, scan.axis_names).laid_flat()
    check_voxels(stored.shape)
    return stored


def prepare(scan: Scan, spec: SampleSpec, name: str) -> Prepared:
    if scan.one_is_pore and spec.pore is None and spec.threshold is None:
        spec = spec.model_copy(update={"pore": (1,)})
    stored = stored_view(scan)
    spacing, given = scan.spacing, spec.voxel_size
    if isinstance(given, tuple):
        spacing, given = spacing.replaced(given, View.of(scan.values, scan.axis_names)), None
    size = spec.resample or voxel_size_of(spacing, stored, given, name)
    kept, lines = framed(stored, scan, spec)
    check_keys(stored, kept, spec, scan.lossy, scan.remark)
    doubts = []
    if spec.in_plug:
        kept, line, doubt = inscribed(kept, spec, scan.lossy)
        lines, doubts = [*lines, line], [doubt]
    numbers = as_numbers(kept, spec, scan.lossy)
    # Labels cannot be interpolated, so they are split first; greys are split afterwards.
    graded, steps = spec.threshold is not None or spec.by_dye, None
    if spec.resample:
        steps, line = _steps(edges_of(spacing, kept, given, name), spec.resample, kept)
        numbers = resampled(numbers, steps) if graded else numbers
        lines.append(line)
    choice = choose_rule(numbers, spec)
    view, rule = numbers, choice.rule
    if spec.median or (steps and not graded):
        view, rule = mapped(view, rule.apply, bool), PoreRule()
        view = resampled(view, steps) if steps and not graded else view
        # A median and a threshold commute, and the median of booleans is far quicker.
        view = median_filtered(view, spec.median) if spec.median else view
    check_voxels(view.shape)
    lines += [f"median filter, {spec.median} voxels wide" if spec.median else "", choice.line]
    lines += [f"kept one voxel in {spec.subsample} along each axis" if spec.subsample > 1 else ""]
    for doubt in filter(None, [*doubts, choice.doubt]):
        logger.warning("%s: %s", name, doubt)
    full, view = view, _thinned(view, spec.subsample)
    whole_period = all(full in (1, part * spec.subsample) for full, part in zip(stored.shape, view.shape, strict=True))
    periodic = scan.periodic and whole_period and not (spec.median or spec.resample)
    return Prepared(
        stored,
        kept,
        numbers,
        choice.rule,
        full,
        spec.subsample,
        view,
        rule,
        None if size is None else size * spec.subsample,
        periodic if spec.periodic is None else spec.periodic,
        (*scan.preparation, *filter(None, lines)),
    )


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
