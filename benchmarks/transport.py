"""Permeability and formation factor on one core. lbmpy and TauFactor are timed where they are installed."""

import importlib.util
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

import sweep
from benchmarks.harness import Row, beside_peer, cpu_seconds, rock
from sweep.threads import threads_at_most
from sweep.transport.options import FLOW_ACCURACY
from sweep.transport.solvers import formation_factor, transport
from tests.transport_oracle import conduction_system

_STEPS_BETWEEN_CHECKS = 100


def _pyamg(pores: np.ndarray) -> float:
    """The mean formation factor of a cube, by Ruge-Stüben multigrid and conjugate gradients."""
    import pyamg

    factors = []
    for axis in range(3):
        matrix, inflow = conduction_system(np.moveaxis(pores, axis, 0))
        matrix = sparse.csr_matrix(matrix)
        down, up = (("gauss_seidel", {"sweep": way}) for way in ("forward", "backward"))
        solver = pyamg.ruge_stuben_solver(
            matrix, presmoother=down, postsmoother=up, max_coarse=500, coarse_solver="splu"
        )
        factors.append(len(pores) / (inflow @ (1 - solver.solve(inflow, tol=1e-5, accel="cg"))))
    return float(np.mean(factors))


def lattice_boltzmann(pores: np.ndarray, accuracy: float = FLOW_ACCURACY) -> tuple[float, int, float]:
    """lbmpy's permeability along the periodic axis 0, its steps, and their seconds without its compilation.

    It runs until a last third of its steps has changed less than half of `accuracy`. Only the steps count that it took
    to stay within `accuracy` of that final value.
    """
    from lbmpy import ForceModel, LBMConfig, LBStencil, Method, Stencil
    from lbmpy.boundaries import NoSlip
    from lbmpy.lbstep import LatticeBoltzmannStep

    force, viscosity = 1e-6, 1 / 6
    config = LBMConfig(
        LBStencil(Stencil.D3Q19), Method.TRT, relaxation_rate=1, force=(force, 0, 0), force_model=ForceModel.GUO
    )
    lattice = LatticeBoltzmannStep(domain_size=pores.shape, periodicity=(True, False, False), lbm_config=config)
    solid = np.pad(np.pad(~pores, [(1, 1), (0, 0), (0, 0)], "wrap"), [(0, 0), (1, 1), (1, 1)], constant_values=True)
    lattice.boundary_handling.set_boundary(NoSlip(), mask_callback=lambda *_: solid)
    lattice.run(2)
    start, found, seconds = time.process_time(), [], []
    while len(found) < 6 or np.ptp(found[2 * len(found) // 3 - 1 :]) > accuracy / 2 * found[-1]:
        lattice.run(_STEPS_BETWEEN_CHECKS)
        # The velocity that it reports is one body force too high.
        found.append(viscosity * (np.ma.getdata(lattice.velocity[:, :, :, 0])[pores] / force - 1).sum() / pores.size)
        seconds.append(time.process_time() - start)
    settled = np.flatnonzero(np.abs(np.divide([0, *found], found[-1]) - 1) > accuracy)[-1]
    return found[-1], (settled + 1) * _STEPS_BETWEEN_CHECKS, seconds[settled]


def against_lbmpy(pores: np.ndarray) -> Iterator[Row]:
    half = pores[:32, :64, :64]
    mirrored = np.concatenate([half, half[::-1]])
    ours = cpu_seconds(lambda: transport(mirrored, 0), repeats=5)
    theirs, steps, seconds = lattice_boltzmann(mirrored)
    answers = transport(mirrored, 0).permeability, theirs
    yield from beside_peer(
        "Permeability of a mirrored 64³", f"lbmpy's {steps:,} steps", (ours, seconds), answers, "100"
    )


def against_taufactor(pores: np.ndarray) -> Iterator[Row]:
    import taufactor
    import torch

    torch.set_num_threads(1)
    start = time.process_time()
    solver = taufactor.Solver(pores.astype(np.uint8), device="cpu")
    solver.solve(verbose=False)
    seconds, ours = time.process_time() - start, cpu_seconds(lambda: formation_factor(pores, 0), repeats=3)
    answers = formation_factor(pores, 0), 1 / float(np.ravel(solver.D_eff)[0])
    yield from beside_peer("Formation factor along one axis", "TauFactor's", (ours, seconds), answers)


def run(folder: Path, quick: bool) -> Iterator[Row]:
    pores = np.ascontiguousarray(rock("berea", quick)[:128, :128, :128])

    def ours(name: str) -> float:
        """Between steps, as the peers solve."""
        found = sweep.measure(pores, only=name, walls="voxels", flow_sides="no-slip", allow_few_grains=True)
        return found[name].mean().item()

    with threads_at_most(1):
        yield Row("Permeability of a corner of Berea, three axes", cpu_seconds(lambda: ours("permeability"), 3), "s")
        answers = ours("formation_factor"), _pyamg(pores)
        seconds = cpu_seconds(lambda: ours("formation_factor"), 3), cpu_seconds(lambda: _pyamg(pores))
        yield from beside_peer("Its formation factor", "PyAMG's", seconds, answers, "5")
        for name, compare in (("lbmpy", against_lbmpy), ("taufactor", against_taufactor)):
            if not quick and importlib.util.find_spec(name):
                yield from compare(pores)
