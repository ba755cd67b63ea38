"""One reconstruction, advanced in short slices so that it can be watched, stopped and resumed."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.annealing.interface_moves import interface_moves, save_interface_moves
from kernels.annealing.lattice import pack, unpack
from kernels.annealing.ledger import energy_of
from kernels.annealing.metropolis import CLOCK, run_steps
from kernels.annealing.uniform_moves import save_uniform_moves, uniform_moves
from sweep.reconstruction import builders
from sweep.reconstruction.faces import compile_faces, cut_open, move_a_face
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.targets import Targets
from sweep.reconstruction.terms import TERMS
from sweep.reconstruction.trace import Point, Trace
from sweep.volumes.volume import Volume, Voxels

if TYPE_CHECKING:
    import xarray as xr

SLICE_SECONDS = 0.2

_MOVES: dict[str, tuple[Any, Any]] = {
    "uniform": (uniform_moves, save_uniform_moves),
    "interface": (interface_moves, save_interface_moves),
}
_FIRST_CALL_STEPS = 256

Checkpoint = Mapping[str, NDArray]


class Streams(NamedTuple):
    start: np.uint64
    steps: np.uint64


def random_streams(seed: int) -> Streams:
    return Streams(*np.random.SeedSequence(seed).generate_state(2, np.uint64))


class Progress(NamedTuple):
    step: int
    energy: float
    temperature: float
    acceptance: float
    """Over the latest slice."""
    fraction: float
    """A rough share of the run that is done."""


class Annealing:
    """The volume that this ends on depends on the recipe, the targets and the start alone.

    `origin` is the voxels at step 0, or the checkpoint of an earlier `Annealing`.
    """

    def __init__(self, recipe: Stage, targets: Targets, origin: Voxels | Checkpoint) -> None:
        self.recipe, self.targets = recipe, targets
        self._cooling, self._max_steps = recipe.cooling, recipe.max_steps
        # The tolerance and the trace are looked at on a fixed grid of steps, so that slicing cannot move the end.
        self._grid = int(np.clip(recipe.voxels // 64, 256, 2**15))
        self._stream = random_streams(recipe.seed).steps
        if isinstance(origin, np.ndarray):
            voxels, checkpoint = origin, None
        else:
            checkpoint = origin
            voxels = np.unpackbits(checkpoint["voxels"], count=recipe.voxels).view(np.bool_).reshape(recipe.shape)
        self._lattice = pack(voxels, recipe.max_lag)
        self._lattice.faces[:] = checkpoint["faces"] if checkpoint else 0
        ground = builders.Ground(recipe, targets, voxels, self._lattice)
        self._kernels = {name: getattr(builders, TERMS[name].builder)(ground, w) for name, w in recipe.terms.items()}
        self._terms = tuple(kernel for kernels in self._kernels.values() for kernel in kernels)
        make_moves, self._save_moves = _MOVES[recipe.settings.moves]
        self._moves = make_moves(self._lattice, np.count_nonzero(voxels), checkpoint["moves"] if checkpoint else None)
        self._clock = np.zeros(1, CLOCK)
        self._seconds, self._acceptance, self._call_steps = 0.0, 0.0, _FIRST_CALL_STEPS
        if checkpoint is None:
            self._trace = Trace(self._grid, [self._point()])
        else:
            self._clock.view(np.int64)[:] = checkpoint["clock"]
            self._seconds = float(checkpoint["seconds"])
            self._trace = Trace(int(checkpoint["trace_spacing"]), [Point(*row) for row in checkpoint["trace"]])
        # These change nothing, but compile the kernels, which must not count as annealing.
        compile_faces(self._lattice, self._terms)
        self._run_to(self.step)

    @property
    def step(self) -> int:
        return int(self._clock["step"][0])

    @property
    def stop_reason(self) -> str | None:
        settings = self.recipe.settings
        if settings.tolerance is not None and self.step % self._grid == 0 and self.energy() <= settings.tolerance:
            return "tolerance"
        if self._clock["rejected_in_a_row"][0] >= settings.max_rejections:
            return "max_rejections"
        return "max_steps" if self.step >= self._max_steps else None

    @property
    def finished(self) -> bool:
        return self.stop_reason is not None

    def energy(self) -> float:
        return energy_of(self._terms)

    def term_energies(self) -> dict[str, float]:
        """Each term's sum of squares, without its weight."""
        return {name: energy_of(self._kernels[name]) / weight for name, weight in self.recipe.terms.items()}

    def advance(self) -> None:
        """Anneal for about `SLICE_SECONDS`, or to the end."""
        began, first_step, first_accepted = time.perf_counter(), self.step, self._clock["accepted"][0]
        now = began
        while now - began < SLICE_SECONDS and not self.finished:
            step, call_began = self.step, now
            self._run_to(min(step + self._call_steps, step - step % self._grid + self._grid, self._max_steps))
            if self._trace.is_due(self.step):
                if self.recipe.start.is_noise:
                    move_a_face(self._lattice, self._terms, self.step // self._grid, self._trace.points[-1].energy)
                self._trace.add(self._point())
            now = time.perf_counter()
            is_quick = now - call_began < SLICE_SECONDS / 4
            self._call_steps = min(2 * self._call_steps, self._grid) if is_quick else max(1, self._call_steps // 2)
        self._seconds += now - began
        self._acceptance = float(self._clock["accepted"][0] - first_accepted) / max(1, self.step - first_step)

    def finish(self) -> Volume:
        while not self.finished:
            self.advance()
        return self.volume()

    def progress(self) -> Progress:
        expected = self.recipe.typical_steps
        fraction = 1.0 if self.finished else max(self.step / self._max_steps, min(self.step / expected, 0.95))
        point = self._point()
        return Progress(point.step, point.energy, point.temperature, self._acceptance, fraction)

    def checkpoint(self) -> Checkpoint:
        return {
            "voxels": np.packbits(unpack(self._lattice)),
            "faces": self._lattice.faces.copy(),
            "moves": self._save_moves(self._moves),
            "clock": self._clock.view(np.int64).copy(),
            "seconds": np.array(self._seconds),
            "trace": np.array(self._trace.points, np.float64),
            "trace_spacing": np.array(self._trace.spacing),
        }

    def volume(self) -> Volume:
        return cut_open(unpack(self._lattice), self._lattice)

    def summary(self) -> "xr.Dataset":
        from sweep.reconstruction.summary import anisotropy_of, describe

        return describe(
            {
                "stop_reason": self.stop_reason,
                "steps": self.step,
                "anneal_seconds": self._seconds,
                "energy": self.energy(),
                **{f"energy_{name}": value for name, value in self.term_energies().items()},
                "anisotropy": anisotropy_of(self.volume(), self.targets, self.recipe.max_lag),
                **{f"{name}_trace": column for name, column in self._trace.columns(self._point()).items()},
            }
        )

    def _point(self) -> Point:
        temperature = self._cooling.stretch(self.step).temperature(self.step)
        return Point(self.step, self.energy(), temperature, int(self._clock["accepted"][0]))

    def _run_to(self, step: int) -> None:
        amplitude, decay, end = self._cooling.stretch(self.step)
        limit = self.recipe.settings.max_rejections
        run_steps(
            self._lattice, self._moves, self._terms, self._clock, self._stream, amplitude, decay, min(step, end), limit
        )
