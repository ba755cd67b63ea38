"""The fit of `auto`: from a sample's statistics to an `AutoChoice`, or with more than two phases a `PhaseChoice`."""

from dataclasses import replace

import numpy as np

from sweep.reconstruction.auto.choice import AutoChoice, Nest, PhaseChoice
from sweep.reconstruction.auto.correlation import correlation_length
from sweep.reconstruction.auto.levels import PHASE_TERMS
from sweep.reconstruction.auto.survey import Survey, candidates, pack_from_tables, survey
from sweep.reconstruction.auto.throats import opened, with_throats_of_scan
from sweep.reconstruction.auto.trials import Trials
from sweep.reconstruction.recipes.start import Counter
from sweep.reconstruction.targets.fractions import phase_tally
from sweep.samples.sample import Sample
from sweep.transport.domain import spanning
from sweep.volumes.volume import Voxels

_AS_NEAR = 2.0
"""A trial within this many times the least distance, or within so many standard errors, is not ruled out. The nearest
does not simply win: that is mostly noise, which takes any look, yet breaks the struts that sections hardly show."""
_ALTERNATIVES = 2
_THROAT_RANGE = 0.4
"""Of `channels`, either way: about the scatter of the values at which the benchmarks' rocks flow as they should."""
_LOWEST_POROSITY = 0.11
"""Below it, no statistic of sections that we tried tells rock that barely spans from rock that flows. It lies between
the porosities of the most open rock of the first kind in the benchmarks (0.10) and of Ketton (0.127)."""
_LEAST_SPANNING = 0.8
"""Of the pores, that join two opposite faces. Granular rock that flows has over 0.9."""
_LARGEST_LABELLED = 256

_LOOSEST_PACK = 0.5
"""Grains that fill less of the volume than this do not lie on each other, and a pack would join them too well."""


def grains_or_noise(sample: Sample, dimensions: int, tally: Counter) -> AutoChoice:
    """The pack that fits best, with the start "noise" if even that fits badly."""
    if not sample.images:
        return pack_from_tables(sample)
    found = survey(sample, dimensions, tally)
    if found.pack.misfit >= found.worst_misfit:
        return replace(found.pack, start="noise")
    is_whole_scan = found.pack.source == "scan" and dimensions == 3
    return with_throats_of_scan(found.pack, sample, tally) if is_whole_scan else found.pack


def choose(sample: Sample, dimensions: int, tally: Counter) -> AutoChoice:
    if dimensions == 2:
        # How the pores join in depth, which the other starts are for, does not show in an image.
        return grains_or_noise(sample, dimensions, tally)
    if not sample.images:
        pack = pack_from_tables(sample)
        return _with_alternatives([pack], barely_spans=pack.porosity < _LOWEST_POROSITY)

    found = survey(sample, dimensions, tally)
    likely = candidates(found)
    trials = Trials(likely[0], sample, tally)
    if len(likely) > 1 and trials.can_tell:
        likely = _not_ruled_out(likely, trials, correlation_length(found.pairs.pooled()))

    best = likely[0]
    if best.source == "scan":
        likely[0] = with_throats_of_scan(best, sample, tally) if best.has_grains else best
        return _with_alternatives(likely, _barely_spans(sample.images[0].central_block(_LARGEST_LABELLED).read()))
    # Between grains that are not tight, the pores span; other pores may be closed at any porosity.
    is_closed = not best.has_grains and trials.can_tell and _barely_spans(trials.volume(best))
    return _with_alternatives(likely, best.porosity < _LOWEST_POROSITY or is_closed)


def _not_ruled_out(likely: list[AutoChoice], trials: Trials, length: float) -> list[AutoChoice]:
    # No rival's trial could rule out one so near, and a pack has no use for its rivals.
    if likely[0].has_grains and trials.distances(likely[:1], length)[0] <= _AS_NEAR:
        return likely[:1]
    distances = trials.distances(likely, length)
    limit = _AS_NEAR * max(1, min(distances))
    return [each for each, distance in zip(likely, distances, strict=True) if distance <= limit]


def _barely_spans(pores: Voxels) -> bool:
    spanning_voxels = [spanning(np.moveaxis(pores, axis, 0), (False, False, False)).sum() for axis in range(3)]
    return bool(np.median(spanning_voxels) < _LEAST_SPANNING * pores.sum() or not min(spanning_voxels))


def _with_alternatives(likely: list[AutoChoice], barely_spans: bool) -> AutoChoice:
    """A pack's own throats are the first thing that sections leave open; of any other start, it is the start itself."""
    best, *rivals = likely
    variants = []
    if best.start in ("grains", "bubbles"):
        variants = [
            replace(opened(best, opening), throat_variant=word)
            for word, opening in (("narrower", -_THROAT_RANGE), ("wider", _THROAT_RANGE))
        ]
    others = variants if best.has_grains else rivals + variants
    return replace(
        best, barely_spans=barely_spans, alternatives=[each.as_alternative() for each in others[:_ALTERNATIVES]]
    )


def _survey_of(phase: int, is_grains: bool, sample: Sample, dimensions: int, tally: Counter) -> Survey:
    between = [other for other in range(len(sample.phases)) if (other == phase) != is_grains]
    return survey(sample.of_phases(between), dimensions, lambda name, lag: tally(phase_tally(name, *between), lag))


def choose_for_phases(sample: Sample, dimensions: int, tally: Counter) -> PhaseChoice:
    """Whether the others nest in a phase that is a pack: the best pack, if one fits; then noise; then other packs."""
    fitting: list[Nest] = []
    rest: list[Nest] = []
    for phase, fraction in enumerate(sample.fractions):
        found = _survey_of(phase, is_grains := fraction >= _LOOSEST_PACK, sample, dimensions, tally)
        fits = found.pack.misfit < found.worst_misfit and found.pack.porosity >= _LOWEST_POROSITY
        (fitting if fits else rest).append(Nest(phase, is_grains, found.pack))
    nests = [nest for some in (fitting, rest) for nest in sorted(some, key=lambda nest: nest.pack.misfit)]
    # The widest phase needs the coarsest level, in which the thin ones are only speckle.
    widest = max((nest.pack for nest in nests), key=lambda pack: pack.shortest_chord)
    per_axis = any(nest.pack.per_axis for nest in nests)
    plan = replace(widest, start="noise", terms=list(PHASE_TERMS), per_axis=per_axis)
    leading = 1 if fitting else 0
    return PhaseChoice(sample.phases, sample.fractions, plan, (*nests[:leading], None, *nests[leading:]))
