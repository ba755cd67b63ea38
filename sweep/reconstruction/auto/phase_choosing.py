"""The fit of `auto` to more than two phases: whether one of them is drawn from a pack, in which the others can nest."""

from dataclasses import replace

from sweep.reconstruction.auto.choosing import LOWEST_POROSITY
from sweep.reconstruction.auto.phases import TERMS, Nest, PhaseChoice
from sweep.reconstruction.auto.survey import Survey, survey
from sweep.reconstruction.recipes.start import Counter
from sweep.reconstruction.targets.fractions import phase_tally
from sweep.samples.sample import Sample

_LOOSEST_PACK = 0.5
"""Grains that fill less of the volume than this do not lie on each other, and a pack would join them too well."""


def _survey_of(phase: int, is_grains: bool, sample: Sample, dimensions: int, tally: Counter) -> Survey:
    between = [other for other in range(len(sample.phases)) if (other == phase) != is_grains]
    return survey(sample.of_phases(between), dimensions, lambda name, lag: tally(phase_tally(name, *between), lag))


def choose_for_phases(sample: Sample, dimensions: int, tally: Counter) -> PhaseChoice:
    """The pack that fits best, if one fits; then noise; then the other packs."""
    fitting: list[Nest] = []
    rest: list[Nest] = []
    for phase, fraction in enumerate(sample.fractions):
        found = _survey_of(phase, is_grains := fraction >= _LOOSEST_PACK, sample, dimensions, tally)
        fits = found.pack.misfit < found.worst_misfit and found.pack.porosity >= LOWEST_POROSITY
        (fitting if fits else rest).append(Nest(phase, is_grains, found.pack))
    nests = [nest for some in (fitting, rest) for nest in sorted(some, key=lambda nest: nest.pack.misfit)]
    # The widest phase needs the coarsest level, in which the thin ones are only speckle.
    widest = max((nest.pack for nest in nests), key=lambda pack: pack.shortest_chord)
    per_axis = any(nest.pack.per_axis for nest in nests)
    plan = replace(widest, start="noise", terms=list(TERMS), per_axis=per_axis)
    leading = 1 if fitting else 0
    return PhaseChoice(sample.phases, sample.fractions, plan, (*nests[:leading], None, *nests[leading:]))
