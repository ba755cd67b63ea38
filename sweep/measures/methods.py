"""One function for each measure. It gives the values of the measure's variables, in order and in voxel units."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sweep.measures import clusters, monte_carlo
from sweep.measures.counts import tally_images
from sweep.measures.pattern_tables import crofton_surface, euler_eighths
from sweep.measures.tally import Tally
from sweep.volumes.volume import Volume

if TYPE_CHECKING:
    from distributed import Client

_LARGEST_HELD = 512**3
_BLOCK_SIDE = 384


@dataclass
class Subject:
    """One volume, or several 2D images."""

    images: Sequence[Volume]
    max_lag: int
    client: "Client | None"
    _tallies: dict[str, Tally] = field(default_factory=dict)

    def tally(self, name: str) -> Tally:
        if name not in self._tallies:
            self._tallies[name] = tally_images(name, self.images, self.max_lag, self.client)
        return self._tallies[name]

    @functools.cached_property
    def held(self) -> Volume:
        """The volume in memory or, if it is too large for that, its central block."""
        volume = self.images[0]
        if volume.in_memory or math.prod(volume.shape) <= _LARGEST_HELD:
            return Volume(volume.read(), periodic=volume.periodic)
        return volume.central_block(_BLOCK_SIDE)


def porosity(subject: Subject) -> list[Any]:
    return [subject.tally("porosity").fraction()]


def two_point(subject: Subject) -> list[Any]:
    counts = subject.tally("two_point")
    pooled = counts.pooled()
    return [pooled, counts.fraction(), 4 * (pooled[0] - pooled[1]) if len(pooled) > 1 else math.nan]


def two_point_diagonal(subject: Subject) -> list[Any]:
    return [subject.tally("two_point_diagonal").pooled(), subject.tally("two_point_diagonal").fraction()]


def lineal_path(subject: Subject) -> list[Any]:
    return [subject.tally("lineal_path").pooled(), subject.tally("lineal_path").fraction()]


def solid_lineal_path(subject: Subject) -> list[Any]:
    return [subject.tally("solid_lineal_path").pooled()]


def specific_surface(subject: Subject) -> list[Any]:
    return [subject.tally("patterns").fraction() @ crofton_surface(2 if subject.images[0].is_2d else 3)]


def euler_density(subject: Subject) -> list[Any]:
    return [subject.tally("walled_patterns").hits @ euler_eighths(3) // 8 / math.prod(subject.images[0].shape)]


def lattice_pore_size(subject: Subject) -> list[Any]:
    fractions = subject.tally("pore_size").fraction()
    return [fractions if len(fractions) else [math.nan]]


def percolating_fraction(subject: Subject) -> list[Any]:
    return [clusters.percolating_fraction(subject.images[0], subject.client)]


def pore_size(subject: Subject) -> list[Any]:
    distances = monte_carlo.pore_sizes(subject.held)
    return [*monte_carlo.density_and_tail(distances), *monte_carlo.mean_and_error(distances)]


def survival_time(subject: Subject) -> list[Any]:
    return [*monte_carlo.mean_and_error(monte_carlo.lifetimes(subject.held))]


def two_point_cluster(subject: Subject) -> list[Any]:
    return [clusters.two_point_cluster(subject.held.read(), subject.max_lag).pooled()]


def formation_factor(subject: Subject) -> list[Any]:
    from sweep.measures.conduction import formation_factors  # PyAMG is slow to import

    return [formation_factors(subject.held.read())]
