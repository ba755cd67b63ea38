"""One function for each measure. It gives the values of the measure's variables, in order and in voxel units."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.measures import balls, chords, clusters, counts, monte_carlo
from sweep.measures.capillary import laplace_constant
from sweep.measures.counts import tally_sample
from sweep.measures.grain_count import counted_grains
from sweep.measures.pattern_tables import crofton_surface, euler_eighths, euler_eighths_of_slices
from sweep.measures.registry import CENTRAL_SIDE as _BLOCK_SIDE
from sweep.measures.registry import LARGEST_HELD as _LARGEST_HELD
from sweep.measures.registry import MEASURES, SMOOTH_BALLS_SIDE
from sweep.measures.tally import Tally
from sweep.samples.sample import Sample
from sweep.tiling.mapping import sum_tiles
from sweep.tiling.tiles import plan_tiles
from sweep.transport.options import FlowOptions
from sweep.transport.sides import unlike_faces
from sweep.volumes.volume import Volume

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client


@dataclass
class MeasuredVolume:
    """A sample that is one volume, or several 2D images."""

    sample: Sample
    max_lag: int
    client: "Client | None"
    flow: FlowOptions
    _tallies: dict[str, Tally] = field(default_factory=dict)

    @property
    def images(self) -> Sequence[Volume]:
        return self.sample.images

    def tally(self, name: str) -> Tally:
        if name not in self._tallies:
            self._tallies[name] = tally_sample(name, self.sample, self.max_lag, self.client)
        return self._tallies[name]

    def pooled(self, name: str) -> np.ndarray:
        """The directions of oriented sections weigh the same, as in a cube, however much of each was imaged."""
        if not self.sample.sections:
            return self.tally(name).pooled()
        return np.ma.masked_invalid(self.tally(name).fraction()).mean(axis=0).filled(np.nan)

    @functools.cached_property
    def held(self) -> Volume:
        """The volume in memory or, if it is too large for that, its central block."""
        volume = self.images[0]
        if volume.in_memory or math.prod(volume.shape) <= _LARGEST_HELD:
            return Volume(volume.read(), periodic=volume.periodic)
        return volume.central_block(_BLOCK_SIDE)

    @functools.cached_property
    def grain_count(self) -> float:
        return counted_grains(self.images[0], self.flow.allow_few_grains)

    def part_for(self, measure: str) -> Volume:
        """On which a measure that cannot be tiled is taken."""
        is_finer = MEASURES[measure].fits_balls and self.flow.smooth_balls
        return self.held.central_block(SMOOTH_BALLS_SIDE) if is_finer else self.held

    def ball_shares(self, measure: str, from_outside: bool) -> np.ndarray:
        """As one task, so that a worker does it if there is one."""
        held, smooth = self.part_for(measure), self.flow.smooth_balls
        work = functools.partial(balls.shares_by_radius, from_outside=from_outside, smooth=smooth)
        return sum_tiles(
            work, held, plan_tiles(held.shape, held.shape), name=measure.replace("_", "-"), client=self.client
        )


def porosity(subject: MeasuredVolume) -> list[Any]:
    return [subject.tally("porosity").fraction()]


def two_point(subject: MeasuredVolume) -> list[Any]:
    pooled = subject.pooled("two_point")
    slope = 4 * (pooled[0] - pooled[1]) if len(pooled) > 1 else math.nan
    return [pooled, subject.tally("two_point").fraction(), slope]


def two_point_diagonal(subject: MeasuredVolume) -> list[Any]:
    return [subject.pooled("two_point_diagonal"), subject.tally("two_point_diagonal").fraction()]


def lineal_path(subject: MeasuredVolume) -> list[Any]:
    return [subject.pooled("lineal_path"), subject.tally("lineal_path").fraction()]


def solid_lineal_path(subject: MeasuredVolume) -> list[Any]:
    return [subject.pooled("solid_lineal_path")]


def specific_surface(subject: MeasuredVolume) -> list[Any]:
    return [subject.tally("patterns").fraction() @ crofton_surface(2 if subject.images[0].is_2d else 3)]


def euler_density(subject: MeasuredVolume) -> list[Any]:
    return [subject.tally("patterns").fraction() @ euler_eighths(3) / 8]


def section_euler_density(subject: MeasuredVolume) -> list[Any]:
    eighths = euler_eighths(2) if subject.images[0].is_2d else euler_eighths_of_slices()
    return [subject.tally("patterns").fraction() @ eighths / 8]


def lattice_pore_size(subject: MeasuredVolume) -> list[Any]:
    fractions = subject.tally("pore_size").fraction()
    return [fractions if len(fractions) else [math.nan]]


def percolating_fraction(subject: MeasuredVolume) -> list[Any]:
    return [clusters.percolating_fraction(subject.images[0], subject.client)]


def connected_porosity(subject: MeasuredVolume) -> list[Any]:
    return [clusters.connected_porosity(subject.images[0], subject.client)]


def porosity_profile(subject: MeasuredVolume) -> list[Any]:
    """Separate images have no layers in common."""
    is_one = len(subject.images) == 1
    return [counts.porosity_profile(subject.images[0], subject.client) if is_one else np.full((3, 1), np.nan)]


def capillary_pressure(subject: MeasuredVolume) -> list[Any]:
    return [laplace_constant(subject.flow.surface_tension, subject.flow.contact_angle)]


def pore_size(subject: MeasuredVolume) -> list[Any]:
    distances = monte_carlo.pore_sizes(subject.held)
    return [*monte_carlo.density_and_tail(distances), *monte_carlo.mean_and_error(distances)]


def survival_time(subject: MeasuredVolume) -> list[Any]:
    return [*monte_carlo.mean_and_error(monte_carlo.lifetimes(subject.held))]


def two_point_cluster(subject: MeasuredVolume) -> list[Any]:
    return [clusters.two_point_cluster(subject.held.read(), subject.max_lag).pooled()]


def chord_length(subject: MeasuredVolume) -> list[Any]:
    shares = chords.chord_shares(subject.images, subject.client)
    return [shares, shares @ np.arange(len(shares))]


def local_thickness(subject: MeasuredVolume) -> list[Any]:
    shares = subject.ball_shares("local_thickness", from_outside=False)
    if not subject.flow.smooth_balls:
        return [shares, shares @ (np.arange(len(shares)) + 0.5)]
    return [np.append(np.add.reduceat(shares, range(0, len(shares), 2)), 0), shares @ np.arange(len(shares)) / 2]


def drainage(subject: MeasuredVolume) -> list[Any]:
    reached = subject.ball_shares("drainage", from_outside=True)[::-1].cumsum()[::-1]
    if not subject.flow.smooth_balls:
        return [reached, balls.median_radius(reached)]
    return [np.append(reached[::2], 0), (balls.median_radius(reached) - 0.5) / 2]


def formation_factor(subject: MeasuredVolume) -> list[Any]:
    from sweep.transport.blocks import conductivities  # The solver is slow to import.

    share = porosity(subject)[0]
    whole, spread, blocks = conductivities(subject.images[0], float(share), subject.client, subject.flow)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_blocks = [spread / whole**2, blocks] if blocks > 1 else []
        return [1 / whole, np.where(whole > 0, share, 1) / whole, subject.grain_count, *of_blocks]


def permeability(subject: MeasuredVolume) -> list[Any]:
    from sweep.transport.blocks import permeabilities

    volume, share = subject.images[0], float(porosity(subject)[0])
    whole, spread, blocks = permeabilities(volume, share, subject.client, subject.flow)
    return [whole, subject.grain_count, *([spread, blocks] if blocks > 1 else [])]


def permeability_tensor(subject: MeasuredVolume) -> list[Any]:
    from sweep.transport.blocks import tensor

    volume = subject.images[0]
    if not (volume.periodic or subject.flow.sides == "periodic" or not unlike_faces(volume)):
        return [np.full((3, 3), np.nan), subject.grain_count]
    return [tensor(volume, float(porosity(subject)[0]), subject.client, subject.flow), subject.grain_count]
