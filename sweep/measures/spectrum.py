"""The spectral density: the Fourier transform of S2 − φ² (Torquato, Random Heterogeneous Materials, 2002).

It is taken as a periodogram, which is that transform and never negative, and averaged over shells of wavenumbers.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sweep.measures.measure import Dimension, Measure, Subject, Values, tiled
from sweep.tiling.mapping import sum_tiles
from sweep.tiling.tiles import Tile, plan_tiles
from sweep.variables import Curve, Topic, Variable
from sweep.volumes.volume import Volume, Voxels

_LARGEST_BOX, _LARGEST_SQUARE = 256, 4096
"""The side of what is transformed at once, in a volume and in an image."""
_PER_OCTAVE = 16
_WAVENUMBERS = math.pi * 2 ** (np.arange(-_PER_OCTAVE * math.log2(_LARGEST_SQUARE / 2), 1) / _PER_OCTAVE)
"""Every shape gives its values at some of these same points, so that any two can be compared."""
_BINS_PER_MODE = 64
"""Wavenumbers are rounded to so small a part of the step between two modes."""
_TAPERED = 0.25
"""The share of a side over which the window falls to 0, at either end (Tukey's window)."""


def _window(side: int) -> NDArray[np.float32]:
    """Its mean square is 1, so that it keeps the power."""
    to_face = 0.5 - abs((np.arange(side) + 0.5) / side - 0.5)
    window = np.sin(math.pi / 2 * np.minimum(to_face / _TAPERED, 1)) ** 2
    return (window / np.sqrt(np.mean(window**2))).astype(np.float32)


def _over_shells(power: NDArray, modes: NDArray, waves: Sequence[NDArray], shortest_side: int) -> NDArray[np.float64]:
    """At each of `_WAVENUMBERS`, the mean power of the modes around it, with weights that fall off linearly.

    `power` is that of so many `modes`, at the wavenumbers `waves` along each axis. A shell reaches to the next point,
    or by one step between modes if that is more, so none is empty. A wave longer than the shortest side is NaN.
    """
    means, step = np.full(len(_WAVENUMBERS), np.nan), 2 * math.pi / shortest_side
    if shortest_side == 1:
        return means
    width, across = step / _BINS_PER_MODE, sum(wave**2 for wave in np.ix_(*waves[1:]))
    powers, counts = np.zeros((2, round(math.sqrt(3) * math.pi / width) + 2))
    for wave, own_power, own_modes in zip(waves[0], power, modes, strict=True):
        bins = np.rint(np.sqrt(wave**2 + across) / width).astype(np.intp).ravel()
        np.add.at(powers, bins, own_power.astype(float).ravel())
        np.add.at(counts, bins, own_modes.astype(float).ravel())
    centres = width * np.arange(len(counts))
    for place, wavenumber in enumerate(_WAVENUMBERS):
        if wavenumber > step or math.isclose(wavenumber, step):
            reach = max(step, wavenumber * (2 ** (1 / _PER_OCTAVE) - 1))
            weights = np.maximum(1 - abs(centres - wavenumber) / reach, 0)
            means[place] = weights @ powers / (weights @ counts)
    return means


def _spectra_of_box(block: Voxels, tile: Tile, wraps: Sequence[bool]) -> NDArray[np.float64]:
    """[the box's own and then that of its sections across each axis, wavenumber]"""
    field = block - np.float32(block.mean())
    for axis, window in enumerate(np.ix_(*map(_window, block.shape))):
        # Where two faces do not match, the jump between them would count as surface.
        if not wraps[axis]:
            field *= window
    power = abs(np.fft.rfftn(field, norm="ortho")) ** 2
    waves = [
        2 * math.pi * abs(np.fft.fftfreq(side))[:kept] for side, kept in zip(block.shape, power.shape, strict=True)
    ]
    # Only one of each pair of opposite modes is there.
    modes = np.broadcast_to(np.where(2 * np.arange(power.shape[2]) % block.shape[2], 2, 1), power.shape)
    power *= modes
    spectra = [_over_shells(power, modes, waves, min(block.shape))]
    for axis in range(3):
        # The sections' mean spectrum is the volume's, averaged along their normal.
        others = [other for other in range(3) if other != axis]
        own_waves, shortest = [waves[other] for other in others], min(block.shape[other] for other in others)
        spectra.append(_over_shells(power.sum(axis), modes.sum(axis), own_waves, shortest))
    return np.array(spectra)


def _spectra_of_image(image: Volume, subject: Subject) -> NDArray[np.float64]:
    """[its own and its sections', wavenumber], as a mean over equal boxes. Under a voxel a box is left over."""
    counts = [math.ceil(side / (_LARGEST_SQUARE if image.is_2d else _LARGEST_BOX)) for side in image.shape]
    box = [side // count for side, count in zip(image.shape, counts, strict=True)]
    tiles = plan_tiles([side * count for side, count in zip(box, counts, strict=True)], box)
    work = functools.partial(_spectra_of_box, wraps=[image.periodic and count == 1 for count in counts])
    own, *sections = sum_tiles(work, image, tiles, name="spectrum", client=subject.client) / len(tiles)
    return np.array([own, _mean(sections)])


def _mean(curves: Sequence[NDArray], weights: Sequence[float] | None = None) -> NDArray[np.float64]:
    """At each point, of those that are known there."""
    return np.ma.filled(np.ma.average(np.ma.masked_invalid(curves), axis=0, weights=weights), np.nan)


def _spectral_density(subject: Subject) -> Values:
    """Images weigh as their areas, and orientations all the same."""
    sample = subject.sample
    own, of_sections = _mean(
        [
            _mean([_spectra_of_image(image, subject) for image in images], [math.prod(image.shape) for image in images])
            for images in sample.sections.values() or [sample.images]
        ]
    )
    if not (known := np.isfinite(of_sections)).any():
        return {}
    return {
        "wavenumber": _WAVENUMBERS[known],
        "spectral_density": own[known],
        "section_spectral_density": of_sections[known],
    }


_CURVE = Curve(
    Topic(
        "Spectral density",
        "How strongly the pores vary at each wavelength 2π/k: in the volume, and in sections, which images have too.",
    ),
    ("log",),
)
SPECTRAL_DENSITY = Measure(
    "spectral_density",
    _spectral_density,
    {
        "spectral_density": Variable(
            "spectral density", ("wavenumber",), 3, curve=_CURVE, in_2d="section_spectral_density"
        ),
        "section_spectral_density": Variable(
            "spectral density of sections", ("wavenumber",), 2, criterion="spectral density", curve=_CURVE
        ),
    },
    {"wavenumber": Dimension("wavenumber, k", -1)},
    needs_3d=False,
    memory=tiled(16),
    remark=(
        "the Fourier transform of S2 − φ², averaged over directions, in length³ and length². The first is the second "
        "where all is 2D, and NaN for images beside volumes. k = 2π/wavelength has 16 points an octave, from the "
        "shortest side to two voxels. Faces that do not wrap are tapered. Sides over 256 voxels (4096 in 2D) are cut "
        "into equal boxes, and all averaged"
    ),
)
