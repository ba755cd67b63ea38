"""From a sample to its targets."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from sweep.measures.tally import Tally
from sweep.reconstruction.stage import PAPER_MAX_LAG, Stage
from sweep.reconstruction.targets import Targets
from sweep.reconstruction.terms import TERMS
from sweep.samples.sample import Sample

Counter = Callable[[str, int], Tally]
"""Gives the sample's tally of a name, up to a lag."""


def _targets(sample: Sample, terms: Iterable[str], max_lag: int, tally: Counter) -> Targets:
    arrays = {"porosity": np.array(sample.porosity)}
    arrays |= {f"pooled_{name}": np.asarray(curve, np.float64) for name, curve in sample.tables.items()}
    for name in {TERMS[term].tally for term in terms} if sample.images else ():
        counts = tally(name, max_lag)
        arrays[name] = counts.fraction()
        if counts.hits.ndim == 2:
            arrays[f"pooled_{name}"] = counts.pooled()
    return Targets(arrays)


def make_targets(sample: Sample, recipes: Iterable[Stage], tally: Counter) -> Targets:
    """The targets of all `recipes`. What one recipe reads from them does not depend on the others."""
    recipes, tally = list(recipes), functools.cache(tally)
    # The diagonals are always counted, since every run reports its anisotropy.
    terms = {"two_point_diagonal", *(term for recipe in recipes for term in recipe.terms)}
    targets = _targets(sample, terms, max(recipe.max_lag for recipe in recipes), tally)
    for dimensions in {recipe.dimensions for recipe in recipes if recipe.settings.start == "grains"}:
        # The fit is slow to import, which other recipes should not wait for.
        from sweep.reconstruction.pack_fit import fit_pack
        from sweep.reconstruction.pack_trials import TRIAL_WEIGHTS

        volume = next((image for image in sample.images if not image.is_2d), None)
        for_fit = _targets(sample, TRIAL_WEIGHTS if volume else ["two_point"], PAPER_MAX_LAG, tally)
        targets = targets.including(f"grains_{dimensions}d", fit_pack(for_fit, dimensions, volume).to_targets())
    return targets
