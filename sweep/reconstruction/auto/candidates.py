"""The starts that might suit a sample, each with its own model fitted to it."""

import operator
from dataclasses import replace

import numpy as np

from sweep.grains.fibres import fit_fibres
from sweep.reconstruction.auto import correlation
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.pattern_target import first_radius
from sweep.reconstruction.auto.survey import Survey
from sweep.threads import side_by_side

_BENEFIT_OF_GRAINS = 1.5
"""Another model leads only if its misfit is this many times less than the pack's: most samples are granular."""
_OUT_OF_THE_RACE = 3.0
"""Times the least misfit, or the worst that is allowed. A round figure."""
_FIBRE_LAGS = 4
"""In correlation lengths, over which fibres are fitted."""


def candidates(found: Survey) -> list[AutoChoice]:
    """The likeliest first: the models that fit, then noise, then those that nearly fit. A clean pack stands alone."""
    pack, noise, limit = found.pack, replace(found.pack, start="noise"), found.worst_misfit
    if not limit:
        return [noise]
    hopeless = _OUT_OF_THE_RACE * min(limit, _weighed(pack))
    rivals = side_by_side(operator.call, [lambda: _bubbles(found, hopeless), lambda: _fibres(found)])
    models = sorted([pack, *rivals], key=_weighed)
    models = [each for each in models if _weighed(each) <= _OUT_OF_THE_RACE * min(limit, _weighed(models[0]))]
    if models == [pack] and pack.misfit < limit / _OUT_OF_THE_RACE:
        return models
    fitting = [each for each in models if each.misfit < limit]
    return [*fitting, noise, *(each for each in models if each not in fitting)]


def _weighed(choice: AutoChoice) -> float:
    return choice.misfit / _BENEFIT_OF_GRAINS if choice.has_grains else choice.misfit


def _bubbles(found: Survey, hopeless: float) -> AutoChoice:
    pack, length = found.pack, correlation.correlation_length(found.pairs.pooled())
    fit = found.patterns.fit_bubbles(
        pack.porosity, first_radius(length, 1 - pack.porosity), found.prior_weight, hopeless
    )
    radii = [round(radius * fit.radius / pack.radius, 3) for radius in pack.radii]
    return replace(pack, start="bubbles", radii=radii, texture=list(fit.texture), misfit=fit.misfit)


def _fibres(found: Survey) -> AutoChoice:
    """They are whichever phase there is less of."""
    pack, length = found.pack, correlation.correlation_length(found.pairs.pooled())
    curves = (found.pairs.fraction() if pack.per_axis else found.pairs.pooled()[None])[
        :, : round(_FIBRE_LAGS * length) + 2
    ]
    shares = curves[:, :1]
    correlations = (curves - shares**2) / np.maximum(shares * (1 - shares), np.finfo(float).tiny)
    model = fit_fibres(correlations, min(pack.porosity, 1 - pack.porosity), length)
    misfit = found.patterns.misfit_of_fibres(model, model.share == pack.porosity)
    return replace(pack, start="fibres", radii=[model.radius] * 3, texture=list(model.leanings), misfit=misfit)
