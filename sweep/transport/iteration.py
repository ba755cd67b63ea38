"""Iterating for the potential and for the flow on a domain, until a figure of the whole has settled."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from kernels.transport import cut_cells, staggered
from kernels.transport.aggregation import PLACE_BITS
from kernels.transport.fields import Span, Totals
from kernels.transport.lanes import PRESSURE
from kernels.transport.networks import Field, Level
from kernels.transport.smoothing import multiply
from sweep.errors import InputError
from sweep.transport.domain import Domain
from sweep.transport.krylov import Minres, Preconditioner, conjugate_gradients
from sweep.transport.memory import FINEST_WITHOUT_FIELD
from sweep.transport.multigrid import Multigrid, coarse_network, joining_by_strength

Watch = Callable[[float], None]
"""Is told the estimate of the relative error at each iteration."""
Figure = TypeVar("Figure", float, Totals)

_MOST_ITERATIONS = 500
_CAUTION = 20
"""The error of either figure is at most the squared residual over the least eigenvalue that the preconditioner leaves.
This stands for the inverse of that eigenvalue. Rocks need about 5, and chambers joined by pinholes more."""
_VELOCITIES = np.array([1, 1, 1, 0], np.float32)
_MOBILITY_STEP = 1 / 64
"""Mobilities are rounded up to multiples of this, so that they are positive and their sums exact."""
_MOBILITY_ITERATIONS = 4
"""Mobilities only precondition, so they need not be exact."""
SMOOTH_SCALES = (0.5, 0.5, 0.5, 1.0), (0.5, 0.5, 0.5, 0.175)
"""In the preconditioner between smooth walls: of the multigrid's lanes, and of what each node adds by itself. On eight
rocks, they could be out by half at the cost of about one iteration. They change no answer."""
START_ACCURACY = 0.3
"""Of a potential that is only the first pressure of the flow."""


class NotConvergedError(InputError):
    """The volume is beyond the solver at this accuracy."""


def settle(squares: Iterator[Figure], value: Callable[[], Figure], accuracy: float, watch: Watch | None) -> Figure:
    """Iterates until all of `value` is within the relative accuracy. It is evaluated only when it might be."""
    latest: Any = math.inf
    error = math.inf
    for square in itertools.islice(squares, _MOST_ITERATIONS):
        if not np.isfinite(square).all():
            break
        if np.all(_CAUTION * square <= accuracy * latest) or np.any(latest <= 0):
            latest = value()
        error = float(np.max(_CAUTION * abs(square) / latest)) if np.all(latest > 0) else math.inf
        if watch:
            watch(error)
        if error <= accuracy:
            return latest
    raise NotConvergedError(f"the solver did not reach an accuracy of {accuracy:g}: its error stands at {error:.2g}")


def finest_level(domain: Domain, grounded: Sequence[int] = ()) -> Level:
    """Without an inlet the pressure has no level, so it leaks from the nodes `grounded`, one of each cluster."""
    if not any(domain.wraps):
        return domain.grid
    count = domain.slabs.nodes
    network = coarse_network(domain.grid, np.arange(count, dtype=np.uint32), count, domain.slabs)
    network.diagonal[list(grounded), PRESSURE] += 1
    return network


class Conduction:
    """Solves for a `field` of the potential, and of the velocities under a unit force on each open face.

    `keeps_places` says whether the domain's places are still wanted afterwards.
    """

    def __init__(self, domain: Domain, keeps_places: bool, multigrid_of: Callable[..., Multigrid] = Multigrid) -> None:
        grid, slabs = domain.grid, domain.slabs
        self._grid, self._slabs, self._improves = grid, slabs, np.ones(4)
        self.multigrid = multigrid_of(finest_level(domain), domain.places, slabs)
        self.field, residual, depth = slabs.field(), slabs.field(), domain.places[-1] >> 2 * PLACE_BITS

        def begin(span: Span) -> None:
            inner = slice(span[0], min(span[1], grid.outlet_start))
            self.field[inner, PRESSURE] = 1 - ((domain.places[inner] >> 2 * PLACE_BITS) + 0.5) / depth
            residual[slice(*span)] = grid.diagonal[slice(*span)] > 0
            residual[slice(*span), PRESSURE] = 0

        slabs.each(begin)
        if not keeps_places:
            domain.forget_places()
        product = slabs.operator(multiply, grid)
        product(self.field, residual, 1, -1)
        residual[: grid.inlet_stop, PRESSURE] += grid.conductance[: grid.inlet_stop, 0]
        steps = conjugate_gradients(slabs, product, self.multigrid, residual, self.field, self._improves)
        if domain.areas is not None or grid.diagonal[: grid.inlet_stop, 0].any():
            steps = itertools.islice(steps, 2, None)  # The velocities need these, even if the potential starts exact.
        self._steps, self._square = steps, next(steps)

    def conductance(self, accuracy: float, watch: Watch | None = None) -> float:
        """It may be asked again for a finer accuracy, which improves the potential alone."""
        found = settle(self._squares(), self._dissipation, accuracy, watch)
        self._improves[:PRESSURE] = 0
        return found

    def _squares(self) -> Iterator[float]:
        while True:
            yield float(self._square[PRESSURE])
            self._square = next(self._steps)

    def _dissipation(self) -> float:
        return sum(self._slabs.each(partial(staggered.dissipation, self._grid, self.field)))


def _stokes_preconditioner(
    domain: Domain, multigrid: Multigrid, mobility: Field, grounded: Sequence[int] = ()
) -> Preconditioner:
    """`mobility` is the velocity under a unit force on each face. It becomes the grid's conductance, in place.

    The pressure is preconditioned by 1 + (Darcy's operator)⁻¹: viscous at short range, a pore network at long range.
    Where walls cut the voxels, each one's own stiffness stands for the 1, or slivers would take half the iterations.
    """
    domain.grid = grid = domain.grid._replace(conductance=mobility)
    domain.slabs.each(partial(staggered.round_mobilities, grid, _MOBILITY_STEP))
    domain.slabs.each(partial(staggered.set_pressure_diagonal, grid))
    multigrid.forget_weights()
    # An aggregate that reached through a pinhole would hide the error of the pressure across it.
    multigrid.weigh(finest_level(domain, grounded), joining_by_strength(PRESSURE))
    if (areas := domain.areas) is not None:
        domain.slabs.each(partial(cut_cells.set_stiffness, grid, areas))

    def precondition(source: Field, out: Field) -> Totals:
        multigrid(source, out)
        if areas is None:
            return domain.slabs.update(out, 1, (1 - _VELOCITIES, source))
        return domain.slabs.add_weighted(out, areas, source, SMOOTH_SCALES[0], SMOOTH_SCALES[1] * (1 - _VELOCITIES))

    return precondition


def cross_work(domain: Domain, forces: Sequence[Field], fields: Sequence[Field]) -> float:
    """Of the first force on the last field, in a form that is stationary at the solutions, so of second order."""
    dot, product = domain.slabs.dot, domain.slabs.field()
    domain.stokes_product(fields[0], product, 0, 1)
    return float((dot(forces[0], fields[-1]) + dot(forces[-1], fields[0]) - dot(product, fields[-1])).sum())


def drive(
    domain: Domain, precondition: Preconditioner, force: Field, accuracy: float, watch: Watch | None
) -> tuple[float, Field]:
    """The work of the force, and the field that it drives."""
    slabs, field = domain.slabs, domain.slabs.field()

    def work() -> float:
        return float((2 * slabs.dot(force, field) - domain.stokes_product(field, force, 1, 0)).sum())

    squares = Minres(slabs, domain.stokes_product, precondition, force.copy(), field).squares()
    return settle(squares, work, accuracy, watch), field


def flow(
    domain: Domain, multigrid: Multigrid, start: Field, accuracy: float, watch: Watch | None, wants_field: bool
) -> tuple[float, Field | None]:
    """The flow rate, and the velocities and the pressure. `multigrid` and `start` are those of the `Conduction`."""
    precondition, slabs = _stokes_preconditioner(domain, multigrid, start), domain.slabs
    # The potential is a good first pressure, so only the difference from it is solved for.
    slabs.each(partial(staggered.pressure_force, domain.grid, start, force := slabs.field()))
    domain.by_area(force)
    if domain.is_lean and not wants_field and accuracy >= FINEST_WITHOUT_FIELD:
        solver = Minres(slabs, domain.stokes_product, precondition, force, None)
        return settle(solver.squares(), solver.work, accuracy, watch), None
    flow_rate, field = drive(domain, precondition, force, accuracy, watch)
    field[:, PRESSURE] += start[:, PRESSURE]
    return flow_rate, field


def periodic_preconditioner(domain: Domain, open_faces: Field, grounded: Sequence[int]) -> Preconditioner:
    """For flow without an inlet, and so without a `Conduction`."""
    slabs, mobility = domain.slabs, domain.slabs.field()
    multigrid = Multigrid(finest_level(domain, grounded), domain.places, slabs)
    steps = conjugate_gradients(slabs, slabs.operator(multiply, domain.grid), multigrid, open_faces.copy(), mobility)
    next(itertools.islice(steps, _MOBILITY_ITERATIONS, None))
    del steps
    return _stokes_preconditioner(domain, multigrid, mobility, grounded)
