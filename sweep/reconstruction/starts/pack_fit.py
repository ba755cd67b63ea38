"""Fits the grain pack of `start = "grains"` to a sample.

The radius follows from the two-point function. That leaves open how well the pores connect, and a quench keeps much of
what its start has. So the pack's flatness and compaction are set by trial: short quenches are compared with the
sample by how many cells of a few grains percolate, and how wide the paths through them are.

Unless a constant says more, it is a choice, with no recorded fit or derivation.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sweep.cells.api import cell_statistics
from sweep.grains.spheres import Pack, grain_count, grain_pack
from sweep.measures.counts import tally as count
from sweep.reconstruction.annealer.annealing import Annealing
from sweep.reconstruction.recipes.schedules import SCHEDULES
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.recipes.stage import PAPER_MAX_LAG, Stage
from sweep.reconstruction.recipes.start import Counter, Fitted, Shape
from sweep.reconstruction.targets.fractions import Targets, targets_from
from sweep.reconstruction.terms.registry import MEASURE_SETS, weighted
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

_WIDEST_THROAT, _NEGLIGIBLE_SHARE = 8, 0.01
"""Throats are probed up to this side in voxels, or until less than this share of the cells percolates."""
_GRAINS_DRAWN, _MOST_DRAWN, _DRAWN_FOR_EACH_TRIED = 600, 12, 3
"""A run draws packs of this many grains in all, but at most so many packs, and quenches one in so many."""
_COARSE_RADIUS = 4.5
"""Packs are ranked on voxels that leave their grains at least this radius."""
_SCATTER = np.array([0.25, 0.08])
"""About how much the two figures of `connectivity` vary between packs, relatively."""

_TRIAL_WEIGHTS = {term: weight for term, weight in MEASURE_SETS["connected"].items() if term != "pore_size"}
"""The pore-size term is the costliest, and hardly changes what percolates."""
_TRIAL_STEPS_PER_VOXEL = 0.25
"""The length of a trial's quench. It is a choice, with no recorded fit or derivation."""

_MODEL_RADIUS = 6.0
_MODEL_SHAPES = {3: (96, 96, 96), 2: (1, 768, 768)}
_MODEL_LAGS = 32
"""The pack whose two-point function is scaled to the sample's: its radius, shapes and lags, in voxels."""
_RADII = np.cumprod(np.full(900, 1.005)) + 0.5
"""Those that are tried, in voxels: from 1.5 to about 90, in steps of half a per cent."""

_TRIALS = 6
_TRIAL_RADII, _TRIAL_SIDES = 13, (48, 128)
"""A trial's side in radii, and its bounds in voxels."""
_CELL_RADII = (1.5, 2.2, 3.0)
"""The sides of the cells whose percolation is compared, in radii."""
_LOWEST, _HIGHEST = (-0.4, 0.85), (0.5, 1.06)
"""Flatness and compaction. Beyond these, connectivity no longer follows them."""
_GAINS = np.array([0.9, 0.2])
"""About the flatness that makes up a relative shortfall of throat area, and the compaction for one of percolation."""
_LARGEST_BLOCK = 300
"""The side of the sample's central part on which connectivity is measured."""


def _two_point(voxels: Voxels, max_lag: int) -> NDArray[np.float64]:
    return count("two_point", Volume(voxels, periodic=True), max_lag).pooled()


def _quench(start: Voxels, targets: Targets, seed: int) -> Voxels:
    known_lags = np.isfinite(targets.fractions("two_point")).sum()
    max_lag, steps = int(min(min(start.shape) // 2, known_lags)) - 1, round(_TRIAL_STEPS_PER_VOXEL * start.size)
    settings = Settings(shape=start.shape, max_lag=max_lag, max_steps=steps, start="grains", moves="interface")
    stage = Stage(settings, weighted(_TRIAL_WEIGHTS), SCHEDULES["quench"], seed)
    return Annealing(stage, targets, start).finish().read()


def connectivity(voxels: Voxels, sizes: list[int]) -> NDArray[np.float64]:
    """The mean throat area of the cells, and the share of them that percolates.

    A cell's throat area is w² for the widest cube, of side w, that can pass through it along every axis. Conduction is
    limited by such narrowest places.
    """
    shares = []
    for _ in range(min(_WIDEST_THROAT, min(voxels.shape) - sizes[-1] + 1)):
        cells = cell_statistics(Volume(voxels), sizes, stride=max(1, sizes[0] // 3))
        shares.append(cells.percolating_cells.values.mean())
        if shares[-1] < _NEGLIGIBLE_SHARE:
            break
        voxels = voxels[1:] & voxels[:-1]
        voxels = voxels[:, 1:] & voxels[:, :-1]
        voxels = voxels[:, :, 1:] & voxels[:, :, :-1]
    return np.array([sum((2 * width + 1) * share for width, share in enumerate(shares)), shares[0]])


class PackFit(NamedTuple):
    """A pack, and what it is compared with. None of it depends on a recipe."""

    pack: Pack
    targets: Targets
    sizes: list[int]
    """Of the cells; none if the sample's connectivity is not known."""
    connectivity: NDArray[np.float64]

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        sizes = fitted["sizes"].astype(int).tolist()
        return cls(Pack(*fitted["pack"].tolist()), Targets(fitted), sizes, fitted["connectivity"])

    def ranked_seeds(self, shape: Shape, first_seed: int) -> list[int]:
        """Seeds of packs, by how near their two-point function is to the sample's; only one if grains are many."""
        packs = min(_GRAINS_DRAWN // grain_count(shape, self.pack.radius), _MOST_DRAWN)
        half_side = min(side for side in shape if side > 1) // 2
        coarsening = max(1, int(min(self.pack.radius, half_side) / _COARSE_RADIUS))
        wanted = self.targets.fractions("two_point")[:half_side:coarsening]

        def misfit(seed: int) -> float:
            coarse = grain_pack(shape, self.targets.porosity, self.pack, seed, coarsening)
            return np.nansum((_two_point(coarse, len(wanted) - 1) - wanted) ** 2)

        return sorted(range(first_seed, first_seed + packs), key=misfit) if packs > 1 else [first_seed]

    def shortfall(self, shape: Shape, seed: int) -> NDArray[np.float64]:
        """By what share the connectivity of a quench from that seed's pack falls short of the sample's."""
        quenched = _quench(grain_pack(shape, self.targets.porosity, self.pack, seed), self.targets, seed)
        found = connectivity(quenched, self.sizes)
        return (self.connectivity - found) / np.maximum(np.maximum(self.connectivity, found), _NEGLIGIBLE_SHARE)

    def typical_pack(self, shape: Shape, first_seed: int, coarsening: int = 1) -> Voxels:
        """A pack of few grains has a large sampling error, so the nearest of several is taken."""
        seeds = self.ranked_seeds(shape, first_seed)
        tried, best = seeds[: len(seeds) // _DRAWN_FOR_EACH_TRIED], seeds[0]
        if len(tried) > 1 and self.sizes and self.sizes[-1] <= min(shape) // 2:
            best = min(tried, key=lambda seed: np.sum((self.shortfall(shape, seed) / _SCATTER) ** 2))
        return grain_pack(shape, self.targets.porosity, self.pack, best, coarsening)


def sized_pack(two_point: NDArray[np.float64], dimensions: int, model: Pack) -> Pack:
    """`model` at the radius where its two-point function, which scales with it, is nearest to the sample's."""
    porosity = two_point[0]
    voxels = grain_pack(_MODEL_SHAPES[dimensions], porosity, model._replace(radius=_MODEL_RADIUS), seed=0)
    own = _two_point(voxels, _MODEL_LAGS)
    own_lags = np.outer(_MODEL_RADIUS / _RADII, np.arange(len(two_point)))
    scaled = np.interp(own_lags, np.arange(len(own)), own, right=porosity * porosity)
    return model._replace(radius=float(_RADII[np.nansum((scaled - two_point) ** 2, axis=1).argmin()]))


def _fit_pack(targets: Targets, dimensions: int, sample: Volume | None) -> PackFit:
    """Without a 3D `sample`, or for a 2D reconstruction, only the radius can be fitted."""
    two_point = targets.fractions("two_point")
    pack = sized_pack(two_point, dimensions, Pack(_MODEL_RADIUS))
    if sample is None or dimensions == 2:
        return PackFit(pack, targets, [], np.empty(0))
    side = int(np.clip(_TRIAL_RADII * pack.radius, *_TRIAL_SIDES))
    unit = min(pack.radius, min(side // 2, *sample.shape) / _CELL_RADII[-1])
    sizes = sorted({max(1, round(unit * radii)) for radii in _CELL_RADII})
    fit = PackFit(pack, targets, sizes, connectivity(sample.central_block(_LARGEST_BLOCK).read(), sizes))
    # Each trial is noisy, so the corrections shrink as in Robbins and Monro's method.
    for trial in range(1, _TRIALS + 1):
        shape = side, side, side
        shortfall = fit.shortfall(shape, fit.ranked_seeds(shape, 1000 * trial)[0])
        flatness, compaction = np.clip(fit.pack[1:] + _GAINS / trial * shortfall, _LOWEST, _HIGHEST).round(3).tolist()
        fit = fit._replace(pack=sized_pack(two_point, dimensions, Pack(pack.radius, flatness, compaction)))
    return fit


def fit_to_sample(sample: Sample, dimensions: int, tally: Counter) -> Fitted:
    """As `PackFit.of` reads it."""
    volume = next((image for image in sample.images if not image.is_2d), None)
    terms = weighted(_TRIAL_WEIGHTS if volume else MEASURE_SETS["S"])
    widest = Stage(Settings(max_lag=PAPER_MAX_LAG), terms, SCHEDULES["quench"], 0)
    targets = targets_from(sample, {name: lag for term in terms for name, lag in term.tallies(widest).items()}, tally)
    fit = _fit_pack(targets, dimensions, volume)
    found: dict[str, Any] = {"pack": fit.pack, "sizes": fit.sizes, "connectivity": fit.connectivity}
    return {**targets.arrays, **{name: np.array(values, np.float64) for name, values in found.items()}}
