"""The fit of `auto` to more than two phases: whether one of them is a pack of grains, in which the others can nest."""

from collections.abc import Sequence
from dataclasses import replace

from sweep.reconstruction.auto.survey import Survey, survey
from sweep.reconstruction.recipes.auto.phases import Nest, PhaseChoice
from sweep.reconstruction.recipes.start import Counter
from sweep.reconstruction.targets.fractions import phase_tally
from sweep.samples.sample import Sample


def _survey_of(members: Sequence[int], sample: Sample, dimensions: int, tally: Counter) -> Survey:
    return survey(sample.of_phases(members), dimensions, lambda name, lag: tally(phase_tally(name, *members), lag))


def choose_for_phases(sample: Sample, dimensions: int, tally: Counter) -> PhaseChoice:
    phases = range(len(sample.phases))
    nests, own = [], []
    for phase in phases:
        own.append(found := _survey_of([phase], sample, dimensions, tally))
        nests.append(Nest(phase, False, found.pack))
        found = _survey_of([other for other in phases if other != phase], sample, dimensions, tally)
        nests.append(Nest(phase, True, found.pack))
    widest = max((each.pack for each in own), key=lambda pack: pack.shortest_chord)
    plan = replace(
        widest,
        start="noise",
        terms=["plane_patterns", "two_point"],
        version=2,
        per_axis=any(each.pack.per_axis for each in own),
    )
    return PhaseChoice(sample.phases, sample.fractions, plan, (None, *nests))
