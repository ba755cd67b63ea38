"""One reconstruction, advanced in short slices so that it can be watched, stopped and resumed."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.annealing.misfit import energy_of
from sweep.reconstruction.annealer import chains, holding
from sweep.reconstruction.annealer.endings import Convergence, Thermostat
from sweep.reconstruction.annealer.margins import inner_parts
from sweep.reconstruction.annealer.outcome import StageSummary, anisotropy_of
from sweep.reconstruction.annealer.phase_chain import PhaseFlips, shared_out, transfers, turn_steps
from sweep.reconstruction.annealer.streams import random_streams
from sweep.reconstruction.recipes.schedules import FOREVER, OwnSchedule
from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import whole_box
from sweep.reconstruction.targets.fractions import Targets
from sweep.reconstruction.terms.counted import counted_for
from sweep.reconstruction.terms.own import OwnTerm
from sweep.reconstruction.terms.own_counters import OwnCounter
from sweep.reconstruction.terms.registry import parts_of
from sweep.volumes.bits import packed, unpacked
from sweep.volumes.volume import Volume, Voxels, VoxelSource, periodic_volume

_LONGEST_TRACE = 256

SLICE_SECONDS = 0.2

_FIRST_CALL_STEPS = 256

_FEWEST_AIMS = 3
"""A lattice with a margin is aimed so often, or as often as the root of its sweeps; most often at first."""
_LATE_AIM = 0.8
"""And once more after this share of its steps, as the volume and its margin drift apart."""

Checkpoint = Mapping[str, NDArray]


class Point(NamedTuple):
    step: int
    energy: float
    temperature: float
    accepted: int
    """Since step 0."""


@dataclass
class Trace:
    """A run's history, thinned as it grows so that it stays small however long the run."""

    spacing: int
    points: list[Point] = field(default_factory=list)

    def is_due(self, step: int) -> bool:
        return step % self.spacing == 0

    def add(self, point: Point) -> None:
        self.points.append(point)
        if len(self.points) == _LONGEST_TRACE:
            self.points = self.points[::2]
            self.spacing *= 2

    def columns(self, last: Point) -> dict[str, NDArray[np.float64]]:
        """Each acceptance is that of the steps since the point before."""
        points = self.points if self.points[-1].step == last.step else [*self.points, last]
        steps, energies, temperatures, accepted = np.array(points, np.float64).T
        acceptance = np.concatenate([[np.nan], np.diff(accepted) / np.diff(steps)])
        return {"step": steps, "energy": energies, "temperature": temperatures, "acceptance": acceptance}


class AnnealingProgress(NamedTuple):
    step: int
    energy: float
    temperature: float
    acceptance: float
    """Over the latest slice."""
    fraction: float
    """A rough share of the run that is done."""


def chain_for(
    counted: Any, terms: tuple[Any, ...], stream: np.uint64, surplus: NDArray, saved: NDArray | None, targets: Targets
) -> chains.Chain:
    if counted.stage.phases:
        return PhaseFlips(counted, terms, stream, surplus, saved, targets)
    return getattr(chains, counted.stage.moves.chain)(counted, terms, stream, int(surplus[0]), saved)


def volume_of(stored: VoxelSource, stage: Stage) -> Volume:
    return Volume(stored, phases=stage.phases) if stage.hold else periodic_volume(stored, stage.phases)


class Annealing:
    """The volume that this ends on depends on the stage, the targets and the start alone.

    `origin` is the voxels at step 0, or the checkpoint of an earlier `Annealing`.
    """

    def __init__(self, stage: Stage, targets: Targets, origin: Voxels | Checkpoint) -> None:
        self.stage, self.targets = stage, targets
        self._max_steps = stage.max_steps
        # The tolerance and the trace are looked at on a fixed grid of steps, so that slicing cannot move the end.
        # Most steps of flips cost nothing, so theirs is wider.
        self._grid = int(np.clip(stage.voxels // 64, 256, 2**15))
        if stage.moves.flips:
            is_watched = stage.has_plain_term or isinstance(stage.schedule, OwnSchedule)
            self._grid = max(stage.voxels // 16, min(stage.voxels, 256 if is_watched else 2**15))
        if stage.phases:
            self._grid += -self._grid % turn_steps(stage)
        if isinstance(origin, np.ndarray):
            voxels, checkpoint = origin, None
        else:
            checkpoint = origin
            voxels = unpacked(checkpoint["voxels"], stage.shape)
        self._own = [
            OwnCounter(term, voxels, term.wanted(stage, targets), weight)
            for term, weight in stage.terms.items()
            if isinstance(term, OwnTerm)
        ]
        for number, own in enumerate(self._own):
            if checkpoint:
                # They need not be whole numbers, so a recount may round them otherwise.
                own.sums[:] = checkpoint[f"sums_{number}"]
        self._set_up(voxels, *((checkpoint["moves"], checkpoint.get("bias")) if checkpoint else (None, None)))
        self._aiming_steps = self._steps_to_aim_at() if stage.hold else set()
        self._seconds, self._acceptance = 0.0, 0.0
        self._call_steps = 1 if stage.has_plain_term else _FIRST_CALL_STEPS
        self._thermostat = self._convergence = None
        if isinstance(stage.schedule, OwnSchedule):
            self._thermostat = Thermostat(stage.schedule, checkpoint["thermostat"] if checkpoint else None)
            self._chain.stretch_at = self._thermostat.stretch
        if stage.ends_by_convergence:
            energies = list(self.term_energies().values())
            self._convergence = Convergence(stage, energies, checkpoint["convergence"] if checkpoint else None)
        if checkpoint is None:
            self._steer()
            self._trace = Trace(self._grid, [self._point()])
        else:
            self._counters.view(np.int64)[:] = checkpoint["clock"]
            self._seconds = float(checkpoint["seconds"])
            self._trace = Trace(int(checkpoint["trace_spacing"]), [Point(*row) for row in checkpoint["trace"]])
        # This changes nothing, but compiles the kernels, which must not count as annealing.
        self._chain.run_to(self.step)
        self._settle_if_finished()

    def _set_up(self, voxels: np.ndarray, saved: NDArray | None, bias: NDArray | None) -> None:
        """`bias` is what a lattice with a margin adds to the wanted amounts and fractions. Without one it is found."""
        stage, parts = self.stage, parts_of(self.stage, self.targets)
        counted, in_order = counted_for(stage, voxels), [part for own in parts.values() for part in own]
        statistics = [part.statistic(counted) for part in in_order]
        surplus = counted.amounts - self.targets.amounts_in(stage)
        if stage.hold:
            free = holding.free_in(stage, box := whole_box(stage.shape))
            if bias is None:
                inner = counted_for(stage, voxels, *inner_parts(stage, box, stage.inner)[0])
                # Once it is settled, the energy is to be the volume's own.
                gain = 1.0
                if free is not None and (saved is None or not saved[0]):
                    gain = holding.freedom(stage, free, int(np.count_nonzero(free[stage.inner])))
                of_parts = [
                    own.fractions() - own.wanted - gain * (part.statistic(inner).fractions() - own.wanted)
                    for own, part in zip(statistics, in_order, strict=True)
                ]
                bias = np.concatenate([counted.amounts - inner.amounts, *of_parts])
            ends = np.cumsum([len(surplus), *(len(part.wanted) for part in in_order[:-1])])
            in_margin, *of_parts = np.split(bias, ends)
            surplus -= in_margin.astype(np.int64)
            statistics = [own._replace(wanted=own.wanted + by) for own, by in zip(statistics, of_parts, strict=True)]
        each = iter(statistics)
        self._kernels = {name: [part.kernel(next(each), counted) for part in own] for name, own in parts.items()}
        self._kernels |= {own.term.name: [own.kernel] for own in self._own}
        self._terms = tuple(kernel for kernels in self._kernels.values() for kernel in kernels)
        self._chain = chain_for(counted, self._terms, random_streams(stage.seed).steps, surplus, saved, self.targets)
        self._counters, self._bias = self._chain.counters, bias
        if stage.hold:
            assert isinstance(self._chain, chains.WallFlips)
            holding.hold(self._chain, holding.cell_terms(counted, box), free)

    def _steps_to_aim_at(self) -> set[int]:
        aims = max(_FEWEST_AIMS, math.isqrt(self._max_steps // self.stage.voxels))
        shares = [*((aim / aims) ** 2 for aim in range(1, aims)), _LATE_AIM]
        return {math.ceil(share * self._max_steps / self._grid) * self._grid for share in shares}

    def _aim_again(self) -> None:
        """The terms count the whole lattice, but it is the volume inside the margin that must meet the targets."""
        voxels, saved, counters = self._chain.voxels(), self._chain.save(), self._counters
        del self._chain, self._terms, self._kernels
        self._set_up(voxels, saved, None)
        self._counters[:] = counters

    @property
    def step(self) -> int:
        return self._chain.step

    @property
    def moves_tried(self) -> int:
        """Under flips, most steps meet a voxel that is not on the wall, and try nothing."""
        return int(self._counters["draw"][0]) if self.stage.moves.flips else self.step

    @property
    def stop_reason(self) -> str | None:
        settings = self.stage.settings
        if settings.tolerance is not None and self.step % self._grid == 0 and self.energy() <= settings.tolerance:
            return "tolerance"
        if self._thermostat and self._thermostat.has_ended:
            return "schedule"
        if self._convergence and self._convergence.is_reached:
            return "converged"
        if self._chain.is_stuck:
            return "max_rejections"
        if self.step >= self._max_steps:
            return "max_steps"
        # Making the porosity exact may have raised the energy again.
        return "tolerance" if self._chain.settled else None

    @property
    def finished(self) -> bool:
        return self.stop_reason is not None

    def energy(self) -> float:
        return energy_of(self._terms) + self._chain.penalty()

    def term_energies(self) -> dict[str, float]:
        """Each term's sum of squares, without its weight."""
        return {name: energy_of(own) / self.stage.weights.get(name, 1) for name, own in self._kernels.items()}

    def advance(self, until: int = FOREVER) -> None:
        """Anneal for about `SLICE_SECONDS`, or to the step `until`, or to the end."""
        began, first_step, first_accepted = time.perf_counter(), self.step, self._counters["accepted"][0]
        now = began
        while now - began < SLICE_SECONDS and not self.finished and self.step < until:
            step, call_began = self.step, now
            next_look = step - step % self._grid + self._grid
            self._chain.run_to(min(step + self._call_steps, next_look, self._max_steps, until))
            for own in self._own:
                own.raise_any()
            if self.step == next_look:
                self._steer()
            if self.step in self._aiming_steps:
                self._aim_again()
            if self._trace.is_due(self.step):
                self._trace.add(self._point())
            now = time.perf_counter()
            is_quick = now - call_began < SLICE_SECONDS / 4
            self._call_steps = min(2 * self._call_steps, self._grid) if is_quick else max(1, self._call_steps // 2)
        self._settle_if_finished()
        self._seconds += time.perf_counter() - began
        self._acceptance = float(self._counters["accepted"][0] - first_accepted) / max(1, self.step - first_step)

    def finish(self) -> Volume:
        while not self.finished:
            self.advance()
        return self.volume()

    def roughly(self) -> Volume:
        """Like `finish`, but the porosity is left as it comes. To make it exact can take a third longer."""
        while not self.finished and self.step < self._max_steps - 1:
            self.advance(self._max_steps - 1)
        return self.volume()

    def progress(self) -> AnnealingProgress:
        expected = self.stage.typical_steps
        fraction = 1.0 if self.finished else max(self.step / self._max_steps, min(self.step / expected, 0.95))
        point = self._point()
        return AnnealingProgress(point.step, point.energy, point.temperature, self._acceptance, fraction)

    def checkpoint(self) -> Checkpoint:
        return {
            "voxels": packed(self._chain.voxels()),
            "moves": self._chain.save(),
            "clock": self._counters.view(np.int64).copy(),
            "seconds": np.array(self._seconds),
            "trace": np.array(self._trace.points, np.float64),
            "trace_spacing": np.array(self._trace.spacing),
            **{f"sums_{number}": own.sums.copy() for number, own in enumerate(self._own)},
            **({} if self._bias is None else {"bias": self._bias}),
            **({"thermostat": np.array(self._thermostat.history, np.float64)} if self._thermostat else {}),
            **({"convergence": self._convergence.state.copy()} if self._convergence else {}),
        }

    def volume(self) -> Volume:
        return volume_of(np.ascontiguousarray(self.lattice_voxels()[self.stage.inner]), self.stage)

    def lattice_voxels(self) -> np.ndarray:
        """With any margin."""
        return self._chain.voxels()

    def glimpse(self, side: int) -> Voxels:
        return self._chain.glimpse(side)

    def summary(self) -> StageSummary:
        return {
            "stop_reason": self.stop_reason,
            "steps": self.step,
            "anneal_seconds": self._seconds,
            "energy": self.energy(),
            **{f"energy_{name}": value for name, value in self.term_energies().items()},
            "anisotropy": anisotropy_of(self.volume(), self.targets, self.stage),
            **{f"{name}_trace": column for name, column in self._trace.columns(self._point()).items()},
        }

    def _settle_if_finished(self) -> None:
        if not self.finished:
            return
        if not self.stage.hold:
            self._chain.settle()
        elif not self._chain.settled:
            self._settle_inside()
            self._aim_again()
        for own in self._own:
            own.raise_any()
            own.check_against_recount()

    def _settle_inside(self) -> None:
        """Make the volume's shares exact, as far as its free voxels allow."""
        stage, chain, voxels = self.stage, self._chain, self._chain.voxels()
        assert isinstance(chain, chains.WallFlips)
        surplus = counted_for(stage, voxels, stage.inner).amounts - self.targets.amounts_in(stage)
        chain.keep_to(free := holding.free_inside(stage, whole_box(stage.shape)))
        amounts = holding.amounts_of(voxels, free, stage)
        chain.transfer(shared_out(transfers(surplus, stage, self.targets), amounts[None])[0])

    def _steer(self) -> None:
        if self._thermostat:
            self._thermostat.tell(self.step, self.energy(), int(self._counters["accepted"][0]))
        if self._convergence:
            point = self._point()
            self._convergence.tell(point.step, point.energy, list(self.term_energies().values()), point.temperature)

    def _point(self) -> Point:
        temperature = self._chain.stretch_at(self.step).temperature(self.step)
        return Point(self.step, self.energy(), temperature, int(self._counters["accepted"][0]))
