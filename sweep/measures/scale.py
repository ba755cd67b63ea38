"""The size of a rock's pores and grains, from how fast its correlation fades. Planning uses this: it loads no kernel.

`shape = "auto"` rests on these figures, so a change here needs a new `sizing.VERSION`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

RADIUS_PER_LENGTH, POROSITY_EXPONENT = 1.35, 0.4
"""The grain model's mean radius is roughly 1.35 ℓ / φ^0.4, for a correlation length ℓ. The relation is empirical, and
how it was fitted is not recorded. The fit of `auto` starts from it, so a change needs a new version of that too."""

SHORTEST_CHORD = 2.8
"""Of pores whose flow is predicted. The automatic size thins down to three, and this leaves room for its scatter."""

_LARGEST_IMAGE, _LARGEST_BLOCK = 4096, 384
"""The side of the central part that is looked at."""
_LAGS = np.unique(np.round(2 ** np.arange(0, 11.1, 0.25)).astype(int))
_CHANCE_ELONGATION = 0.35
"""Times the porosity's relative error: the mean logarithm of the elongation in images of isotropic random fields.
Its scatter is less."""
_GRAINS_SHARE = 0.64
"""Of a dense pack's volume: the random close packing of spheres."""


@dataclass(frozen=True)
class Scale:
    """Lengths are in the sample's voxels."""

    porosity: float
    length: float
    """Of an exponential that halves where the correlation does. Speckle hardly moves it, though it cuts every chord."""
    shortest_length: float
    """The same, in the direction in which it is shortest."""
    pore_chord: float
    """As the function of that name gives it."""

    @property
    def chord(self) -> float:
        """The mean chord of the thinner phase in the thinnest direction, by Debye's relation."""
        return self.shortest_length / max(self.porosity, 1 - self.porosity)

    @property
    def grain(self) -> float:
        """The diameter at which the grain model has this correlation; in a foam, that of a bubble."""
        return 2 * RADIUS_PER_LENGTH * self.length / min(self.porosity, 1 - self.porosity) ** POROSITY_EXPONENT

    def grains_in(self, voxels: int) -> float:
        return _GRAINS_SHARE * voxels / (math.pi / 6 * self.grain**3)


def scale_of(sample: Sample) -> Scale | None:
    """None if the sample has only one phase."""
    if not 0 < (porosity := sample.porosity) < 1:
        return None
    if not sample.images:
        length = _length_of_tables(sample)
        return Scale(porosity, length, length, length / (1 - porosity))
    groups = [_pair_counts(images) for images in sample.sections.values() or [sample.images]]
    directions = np.concatenate(groups)
    length = _halving(*(pooled := _correlation(directions.sum(axis=0))))
    shortest = min(length, *(_halving(*_correlation(each)) for each in directions if each[1, 1]))
    return Scale(porosity, length, shortest, pore_chord(*pooled, porosity))


def pore_chord(lags: ArrayLike, correlation: ArrayLike, porosity: float) -> float:
    """The pores' mean chord or, where speckle cuts that short, the one that their correlation length stands for."""
    loss = 1 - np.asarray(correlation)[1:2].sum()
    return max(1 / loss if loss > 0 else math.inf, _halving(lags, correlation)) / (1 - porosity)


def unresolved(chord: float) -> str:
    """Why the rock's flow cannot be told from pores with that chord; empty if it can."""
    if not chord < SHORTEST_CHORD:
        return ""
    return (
        f"the pores are only {chord:.1f} voxels across, and under about three most throats are lost, so the rock's "
        "flow cannot be told; use a finer image, or subsample less"
    )


def elongation(images: Sequence[Volume]) -> float:
    """The longest correlation length in sections over the shortest, less what chance may add; 1 if there is no more.

    Each is judged by itself, as they may lie any way round.
    """
    logarithms, errors = [], []
    for image in images:
        pixels = image.central_block(_LARGEST_IMAGE).read()[0]
        if min(pixels.shape) < 2 or not 0 < (porosity := pixels.mean()) < 1:
            continue
        lengths = [math.hypot(*step) * _length_along(pixels, *step) for step in ((0, 1), (1, 0), (1, 1), (1, -1))]
        pairs = lengths[:2], lengths[2:]
        logarithms.append(max(math.log(max(pair) / min(pair)) for pair in pairs))
        # The relative error of the porosity, for an exponential correlation.
        area = 2 * math.pi * min(map(math.prod, pairs))
        errors.append(math.sqrt(area / pixels.size / (porosity * (1 - porosity))))
    if not logarithms:
        return 1.0
    weights = 1 / np.square(errors)
    chance = np.average(errors, weights=weights) + 2 / math.sqrt(weights.sum())
    return math.exp(max(0, np.average(logarithms, weights=weights) - _CHANCE_ELONGATION * chance))


def _length_along(pixels: Voxels, down: int, right: int) -> float:
    """In steps of that direction."""
    pixels, porosity = pixels[:, ::-1] if right < 0 else pixels, float(pixels.mean())
    (height, width), curve = pixels.shape, [1.0]
    for lag in _LAGS[min(side for side, step in ((height, down), (width, right)) if step) // 2 >= _LAGS]:
        rows, columns = lag * down, lag * abs(right)
        differ = np.mean(pixels[rows:, columns:] != pixels[: height - rows, : width - columns])
        curve.append(1 - differ / (2 * porosity * (1 - porosity)))
        if curve[-1] < 0.5:
            break
    return _halving([0, *_LAGS[: len(curve) - 1]], curve)


def _pair_counts(images: tuple[Volume, ...]) -> np.ndarray:
    """[axis, lag 0 and then `_LAGS`, (pairs that differ, pairs)]. At lag 0, the pores and the voxels."""
    counts = np.zeros((3, 1 + len(_LAGS), 2), np.int64)
    for image in images:
        voxels = image.central_block(_LARGEST_IMAGE if image.is_2d else _LARGEST_BLOCK).read()
        counts[:, 0] += int(np.count_nonzero(voxels)), voxels.size
        for axis in range(3):
            for index, pair in enumerate(_differing(np.moveaxis(voxels, axis, 0)), start=1):
                counts[axis, index] += pair
    return counts


def _differing(voxels: Voxels) -> Iterator[tuple[int, int]]:
    for lag in _LAGS[: np.searchsorted(_LAGS, len(voxels) // 2, side="right")]:
        differ = voxels[lag:] != voxels[:-lag]
        yield int(np.count_nonzero(differ)), differ.size


def _correlation(counts: np.ndarray) -> tuple[list[int], list[float]]:
    """Its lags, and its values."""
    porosity, *differing = np.divide(*counts[counts[:, 1] > 0].T)
    unrelated = max(2 * porosity * (1 - porosity), np.finfo(float).tiny)
    return [0, *_LAGS[: len(differing)]], [1, *(1 - np.array(differing) / unrelated)]


def _length_of_tables(sample: Sample) -> float:
    porosity = sample.porosity
    if "two_point" in sample.tables:
        curve = (sample.tables["two_point"] - porosity**2) / (porosity * (1 - porosity))
        return _halving(np.arange(len(curve)), curve)
    # The lineal path fades over a mean chord.
    curve = sample.tables["lineal_path"] / porosity
    return _halving(np.arange(len(curve)), curve) * (1 - porosity)


def _halving(lags: ArrayLike, curve: ArrayLike) -> float:
    """The lag at which a curve first falls to a half, or else its last, over ln 2."""
    lags, curve = np.asarray(lags), np.asarray(curve)
    below = np.flatnonzero(curve[1:] < 0.5) + 1
    if not len(below):
        return max(1, float(lags[-1])) / math.log(2)
    around = [below[0], below[0] - 1]
    return float(np.interp(0.5, curve[around], lags[around])) / math.log(2)
