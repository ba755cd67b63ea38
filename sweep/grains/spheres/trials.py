"""Trying a grain pack out: a short quench from it, and how well that is connected.

Unless a constant says more, it is a choice, with no recorded fit or derivation.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.grains.spheres.pack import Pack, grain_count, grain_pack
from sweep.volumes.volume import Voxels

_WIDEST_THROAT, _NEGLIGIBLE_SHARE = 8, 0.01
"""Throats are probed up to this side in voxels, or until less than this share of the cells percolates."""
_GRAINS_DRAWN, _MOST_DRAWN, _DRAWN_FOR_EACH_TRIED = 600, 12, 3
"""A run draws packs of this many grains in all, but at most so many packs, and quenches one in so many."""
_COARSE_RADIUS = 4.5
"""Packs are ranked on voxels that leave their grains at least this radius."""
_SCATTER = np.array([0.25, 0.08])
"""About how much the two figures of `connectivity` vary between packs, relatively."""

Shape = tuple[int, int, int]


class Tools(Protocol):
    """What is known of the sample, and the ways to measure and to anneal a pack."""

    @property
    def porosity(self) -> float: ...

    @property
    def wanted_two_point(self) -> NDArray[np.float64]: ...

    def two_point(self, voxels: Voxels, max_lag: int) -> NDArray[np.float64]:
        """Of a periodic volume, the axes pooled."""

    def percolating_share(self, voxels: Voxels, sizes: list[int]) -> float:
        """Of the cells of these sides."""

    def quench(self, start: Voxels, seed: int) -> Voxels: ...


def connectivity(voxels: Voxels, sizes: list[int], tools: Tools) -> NDArray[np.float64]:
    """The mean throat area of the cells, and the share of them that percolates.

    A cell's throat area is w² for the widest cube, of side w, that can pass through it along every axis. Conduction is
    limited by such narrowest places.
    """
    shares = []
    for _ in range(min(_WIDEST_THROAT, min(voxels.shape) - sizes[-1] + 1)):
        shares.append(tools.percolating_share(voxels, sizes))
        if shares[-1] < _NEGLIGIBLE_SHARE:
            break
        voxels = voxels[1:] & voxels[:-1]
        voxels = voxels[:, 1:] & voxels[:, :-1]
        voxels = voxels[:, :, 1:] & voxels[:, :, :-1]
    return np.array([sum((2 * width + 1) * share for width, share in enumerate(shares)), shares[0]])


class PackFit(NamedTuple):
    """A pack, and what it is compared with. None of it depends on a recipe."""

    pack: Pack
    tools: Tools
    sizes: list[int]
    """Of the cells; none if the sample's connectivity is not known."""
    connectivity: NDArray[np.float64]

    def ranked_seeds(self, shape: Shape, first_seed: int) -> list[int]:
        """Seeds of packs, by how near their two-point function is to the sample's; only one if grains are many."""
        count = min(_GRAINS_DRAWN // grain_count(shape, self.pack.radius), _MOST_DRAWN)
        half_side = min(side for side in shape if side > 1) // 2
        coarsening = max(1, int(min(self.pack.radius, half_side) / _COARSE_RADIUS))
        wanted = self.tools.wanted_two_point[:half_side:coarsening]

        def misfit(seed: int) -> float:
            coarse = grain_pack(shape, self.tools.porosity, self.pack, seed, coarsening)
            return np.nansum((self.tools.two_point(coarse, len(wanted) - 1) - wanted) ** 2)

        return sorted(range(first_seed, first_seed + count), key=misfit) if count > 1 else [first_seed]

    def shortfall(self, shape: Shape, seed: int) -> NDArray[np.float64]:
        """By what share the connectivity of a quench from that seed's pack falls short of the sample's."""
        quenched = self.tools.quench(grain_pack(shape, self.tools.porosity, self.pack, seed), seed)
        found = connectivity(quenched, self.sizes, self.tools)
        return (self.connectivity - found) / np.maximum(np.maximum(self.connectivity, found), _NEGLIGIBLE_SHARE)

    def typical_pack(self, shape: Shape, first_seed: int, coarsening: int = 1) -> Voxels:
        """A pack of few grains has a large sampling error, so the nearest of several is taken."""
        seeds = self.ranked_seeds(shape, first_seed)
        tried, best = seeds[: len(seeds) // _DRAWN_FOR_EACH_TRIED], seeds[0]
        if len(tried) > 1 and self.sizes and self.sizes[-1] <= min(shape) // 2:
            best = min(tried, key=lambda seed: np.sum((self.shortfall(shape, seed) / _SCATTER) ** 2))
        return grain_pack(shape, self.tools.porosity, self.pack, best, coarsening)
