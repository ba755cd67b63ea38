"""What a tabulated curve stands for, and whether any material could have it.

The conditions on S2 are those of Torquato, J. Chem. Phys. 111, 8832 (1999). They hold for a mean over directions too.
"""

import logging
import math
from typing import Literal, NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.volumes.wording import setting

logger = logging.getLogger(__name__)

Form = Literal["probability", "autocovariance", "correlation"]
"""As the heading says. Authors call both S2 and S2 − φ² a correlation or a covariance, so the values decide there."""

_ROUNDING = 1e-3
_FEWEST_LAGS = 5
_LEVEL = 0.05
"""A tail that varies by less than this share of itself has levelled off."""
_NOISE = 0.1
"""Of φ (1 − φ): by this much a real table may break a condition, as each lag sees other pairs of an image."""
_POROSITY_NOISE = 0.4
"""Of the rarer phase's share: twice the error of the porosity that the far pairs of a small image see."""
_IF_SUBTRACTED = "If that has been subtracted, head the column 'autocovariance'"


SMALLEST_MAP = 5


class Curve(NamedTuple):
    values: np.ndarray
    form: Form = "probability"

    @property
    def tail(self) -> np.ndarray:
        return self.values[len(self.values) // 2 :]

    @property
    def is_normalised(self) -> bool:
        return abs(self.values[0] - 1) < _ROUNDING

    @property
    def is_autocovariance(self) -> bool:
        fades = self.form == "correlation" and self.tail.mean() < self.values[0] ** 2 / 2
        return not self.is_normalised and (fades or self.form == "autocovariance")

    @property
    def porosity(self) -> float | None:
        """If it states one."""
        return float(self.values[0]) if 0 < self.values[0] < 1 - _ROUNDING and not self.is_autocovariance else None


def as_probabilities(function: str, curve: Curve, porosity: float | None) -> np.ndarray:
    """`porosity` is known from elsewhere, if at all."""
    if curve.is_normalised:
        return _of_normalised(function, curve, porosity)
    if curve.is_autocovariance:
        return _of_autocovariance(curve.values, porosity)
    if not curve.porosity:
        raise InputError(
            f"{function} starts at {curve.values[0]:g}, but at lag 0 it is the porosity, between 0 and 1: give "
            "probabilities, not percentages"
        )
    return curve.values


def _of_normalised(function: str, curve: Curve, porosity: float | None) -> np.ndarray:
    """S2 / φ levels off at φ, and the autocorrelation at 0."""
    values, tail, level = curve.values / curve.values[0], curve.tail, float(curve.tail.mean())
    is_level = function == "two_point" and len(tail) > 3 and tail.std() < _LEVEL * level and level < 1
    if not (porosity or (is_level and curve.form != "autocovariance")):
        raise InputError(
            f"{function} starts at 1, so it is normalised, and the porosity cannot be told from it; give the sample's "
            f"{setting('porosity')} too"
        )
    porosity = porosity or level
    if function == "two_point" and (curve.form == "autocovariance" or tail[len(tail) // 2 :].mean() < porosity / 2):
        logger.info("%s is read as the autocorrelation, (S2 - φ²) / (φ - φ²), with φ = %.4g", function, porosity)
        return porosity**2 + porosity * (1 - porosity) * values
    logger.info("%s is read as divided by the porosity, %.4g", function, porosity)
    return porosity * values


def _of_autocovariance(values: np.ndarray, porosity: float | None) -> np.ndarray:
    if not 0 < (variance := values[0]) <= 0.25:
        raise InputError(
            f"an autocovariance starts at φ (1 - φ), above 0 and at most 0.25, but this starts at {variance:g}; if it "
            "is S2, head it 'S2'"
        )
    rarer = 0.5 - math.sqrt(0.25 - variance)
    if porosity is None:
        logger.info(
            "the autocovariance is read as S2 - φ² with φ = %.4g; if the pores are the commoner phase, give %s",
            *(rarer, setting("porosity", round(1 - rarer, 4))),
        )
        return values + rarer**2
    if not math.isclose(porosity * (1 - porosity), variance, rel_tol=0.02):
        raise InputError(
            f"the autocovariance starts at {variance:g}, which is φ (1 - φ) for a porosity of {rarer:.4g} or "
            f"{1 - rarer:.4g}, not {porosity:g}"
        )
    return porosity**2 + values * porosity * (1 - porosity) / variance


def from_bin_centres(
    function: str, centres: np.ndarray, curve: Curve, porosity: float | None, is_porespy: bool
) -> np.ndarray:
    """The values at whole lags, of those at `centres` of w / 2, 3 w / 2, ... voxels.

    PoreSpy writes under each centre the mean over the bin before it, and under the first the value at lag 0 itself.
    """
    values, width = curve.values, 2 * centres[0]
    drops = -np.diff(values[:4])
    at_zero = 1.875 * values[0] - 1.25 * values[1] + 0.375 * values[2]
    # Bins of one voxel hold the lags 0, then 1, then √2 to 2, so the second drop is short by a quarter or more.
    has_kink = math.isclose(width, 1, rel_tol=0.02) and drops[1] ** 2 < 0.85**2 * drops[0] * drops[2]
    expected = porosity or math.sqrt(max(0, curve.tail.mean()))
    begins_at_zero = curve.porosity and abs(values[0] - expected) <= abs(at_zero - expected)
    if curve.is_normalised or (function == "two_point" and (is_porespy or has_kink or begins_at_zero)):
        logger.info("the distances are read as PoreSpy's: each value is that of the bin before, the first of lag 0")
        # A shell holds more pairs on its outer side.
        lags, known = [0, *np.maximum(1, centres[:-1] + width**2 / 8 / centres[:-1])], values
    else:
        logger.info("the distances are the centres of bins, so the value at lag 0, %.4g, is extrapolated", at_zero)
        lags, known = [0, *centres], np.array([at_zero, *values])
    return np.interp(np.arange(int(lags[-1]) + 1), lags, known)


def without_wild_end(values: np.ndarray) -> np.ndarray:
    """At lags near an image's side only its rims are paired, and they may hold more pore than the whole."""
    wild = np.flatnonzero(values > (1 + _ROUNDING) * values[0])
    if not len(wild) or wild[0] < max(_FEWEST_LAGS, len(values) // 2):
        return values
    logger.info("the table is used up to lag %d, as it then rises above the porosity", wild[0] - 1)
    return values[: wild[0]]


def check_possible(function: str, values: np.ndarray) -> None:
    """Long lags rest on few pairs, so the curve's bend is judged only in the table's first third."""
    porosity = values[0]
    ceiling = np.minimum.accumulate(values) if function == "lineal_path" else porosity
    if len(wrong := np.flatnonzero((values < 0) | (values > ceiling + _ROUNDING * porosity))):
        rule = (
            "never rises and is never negative" if function == "lineal_path" else "lies between 0 and its first value"
        )
        raise InputError(f"{function} is {values[wrong[0]]:g} at lag {wrong[0]}, but it {rule}")
    near, noise = values[: max(_FEWEST_LAGS, len(values) // 3)], _NOISE * porosity * (1 - porosity)
    if near[1] < 2 * porosity - 1 - noise:
        reason = f"with a porosity of {porosity:g}, it is at least {2 * porosity - 1:g} at lag 1"
    elif function == "lineal_path":
        reason = _bulge(near, noise)
    else:
        reason = _low_level(values) or _negative_variance(values, noise) or _late_fall(near, noise)
    if reason:
        raise InputError(f"this {function} is impossible for any material: {reason}")


def check_consistent(two_point: np.ndarray, lineal_path: np.ndarray) -> None:
    lags, noise = min(len(two_point), len(lineal_path)), _NOISE * two_point[0]
    excess = lineal_path[:lags] - two_point[:lags]
    lag = 1 if excess[1] < -noise else int(excess.argmax())
    if abs(excess[lag]) > noise:
        raise InputError(
            f"at lag {lag} two_point is {two_point[lag]:g} and lineal_path is {lineal_path[lag]:g}, which is "
            "impossible for one material: they are equal at lag 1, and the lineal path is never the larger"
        )


def _bulge(values: np.ndarray, noise: float) -> str:
    """A lineal path's second difference counts the chords of each length."""
    for reach in 2 ** np.arange((len(values) - 1).bit_length() - 1):
        bulges = values[reach:-reach] - (values[: -2 * reach] + values[2 * reach :]) / 2
        if bulges.max() > noise:
            return f"it falls faster after lag {bulges.argmax() + reach} than before, but a lineal path only flattens"
    return ""


def _low_level(values: np.ndarray) -> str:
    if len(values) < 2 * _FEWEST_LAGS or values[len(values) // 3 :].max() > values[0] ** 2 / 4:
        return ""
    return f"it fades to nothing, but S2 levels off at the porosity squared, {values[0] ** 2:.3g}. {_IF_SUBTRACTED}"


def _negative_variance(values: np.ndarray, noise: float) -> str:
    """S2 gives the variance of the pore space under a window of any length, with a wave of any frequency on it."""
    porosity = values[0]
    covariance = values - porosity * (porosity - _POROSITY_NOISE * min(porosity, 1 - porosity))
    for length in {len(values), *2 ** np.arange(2, len(values).bit_length())}:
        spectrum = 2 * np.fft.rfft(covariance[:length] * (1 - np.arange(length) / length), 4 * length).real
        if (spectrum - covariance[0]).min() < -length * noise / 4:
            return f"it swings too far, or lies too far below the porosity squared, {porosity**2:.3g}. {_IF_SUBTRACTED}"
    return ""


def _late_fall(values: np.ndarray, noise: float) -> str:
    """Two points that differ have a midpoint that differs from one of them."""
    porosity = values[0]
    differing = porosity - values[: np.argmax(np.append(values, 0) <= porosity**2) + 1]
    excess = differing[::2] - 2 * differing[: (len(differing) + 1) // 2]
    if excess.max() > noise:
        lag = excess.argmax()
        return f"by lag {2 * lag} it has fallen over twice as far as by lag {lag}, but S2 falls fastest at first"
    return ""


def along_axes(values: np.ndarray) -> np.ndarray | None:
    """Of a map over all lag vectors, the mean over the axes at the lags 0, 1, 2, ...; None if this is no map.

    A map, as a Fourier transform gives it, peaks at its zero lag, which is at its centre or first, and is the
    same at opposite lags.
    """
    if values.ndim not in (2, 3) or min(values.shape) < SMALLEST_MAP:
        return None
    peak = float(values.max())
    lags = np.arange((min(values.shape) + 1) // 2)
    for origin in ([length // 2 for length in values.shape], [0] * values.ndim):
        lines = [
            [values[(*origin[:axis], origin[axis] + sign * lags, *origin[axis + 1 :])] for axis in range(values.ndim)]
            for sign in (1, -1)
        ]
        if values[tuple(origin)] == peak and np.allclose(lines[0], lines[1], rtol=0, atol=0.02 * abs(peak)):
            logger.info("the table is a map over all lags; its values along the axes are averaged")
            return np.mean(lines, axis=(0, 1), dtype=float)
    return None
