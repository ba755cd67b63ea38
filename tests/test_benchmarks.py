import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sweep
from benchmarks import annealing, baselines, cells
from benchmarks.harness import rock
from benchmarks.table import BENCHMARKS, rows_of
from sweep.reconstruction.annealer.annealing import Annealing
from tests.marks import exhaustive

pytestmark = pytest.mark.extended

SLOW = ("waits", "scaling", "study", "blocks", "overhead", "cells", "connected", "estimates", "own_terms")


def step(measures):
    return [(f"A step of {measures}", "ns"), ("Its speed over the textbook's", "times"), ("Its whole run", "s")]


def larger(measures):
    return [(f"A step of {measures} at twice the side", "times"), ("At four times the side", "times")]


def peer(work, name):
    return [(work, "s"), (f"Its speed over {name}", "times"), (f"Its answer over {name}", "times")]


def walls(work):
    return [(f"{work}: the time of smooth walls over steps", "times"), ("Their memory", "times")]


def recipes(name):
    first = [(f"{name}, by `LS`", "s"), ("By `connected`, with its fit", "s")]
    slices, scan = ((f"By `auto` from {source}, with its fit", "s") for source in ("slices", "the scan"))
    return [*first, slices, ("One more seed", "s"), scan, ("One more seed", "s")]


WORKER = ("A worker's peak memory", "MB")
EXPECTED = {
    "waits": [
        ("The README's reconstruction, the first time", "s"),
        ("The same, later", "s"),
        ("A prediction from one section, on two workers", "s"),
        ("k and F of Buff Berea", "s"),
        ("k and F of Berea", "s"),
        ("Its peak memory", "MB"),
        ("Berea reconstructed, on two workers", "s"),
        ("Its speed over one worker's", "times"),
    ],
    "scaling": [
        ("The efficiency of 2 simulated workers", "%"),
        ("The share of a core that the driver and the scheduler take", "%"),
    ],
    "annealing": [
        *step("S"),
        *step("LS"),
        *step("PS"),
        ("All analysis of one volume", "s"),
        ("A flip with plane patterns", "ns"),
        ("Its speed over the textbook's", "times"),
        *larger("S"),
        *larger("LS"),
    ],
    "memory": [("Memory before annealing 32³ by LS", "MB"), ("At its peak", "MB")],
    "measures": [
        ("The exact lineal path along three axes", "s"),
        ("Its speed over PoreSpy's histogram along one", "times"),
        ("S2 of a corner along the axes", "s"),
        ("Its speed over PoreSpy's in all directions", "times"),
        *peer("The lattice pore size", "edt's, with PoreSpy's histogram"),
        *peer("The Euler number", "scikit-image's"),
    ],
    "transport": [("Permeability of a corner of Berea, three axes", "s"), *peer("Its formation factor", "PyAMG's")],
    "bandwidth": [
        ("A multigrid cycle on Berea, on one core", "GB/s"),
        ("Adding two large arrays", "GB/s"),
        ("A multigrid cycle on Berea, on all cores", "GB/s"),
        ("Adding two large arrays", "GB/s"),
    ],
    "walls": [
        *walls("F of a corner of Berea"),
        *walls("k of a corner of Berea"),
        *walls("F of Berea thinned by two"),
        *walls("k of Berea thinned by two"),
    ],
    "brinkman": [
        *(
            row
            for millidarcy in (0.01, 1, 100)
            for row in [
                (f"k of Estaillades with a matrix of {millidarcy} mD, one axis", "s"),
                ("Its time over a Stokes solve's", "times"),
            ]
        ),
        ("Memory for each voxel that is not solid", "bytes"),
    ],
    "stiffness": [
        ("Stiffness of Berea, 12³, as a scan", "core-s"),
        ("Stiffness of Berea, 12³, periodic", "core-s"),
        ("Memory for each voxel", "bytes"),
    ],
    "large_flow": [("k of Berea mirrored to 48³, on two workers of 4 GB", "s"), WORKER, ("Its mean", "voxels²")],
    "connected": [*recipes("Berea"), *recipes("Ketton")],
    "segmentation": [
        ("The dye of a tiled slide of 1,024² pixels", "s"),
        ("Its peak memory", "MB"),
        ("Its porosity", "%"),
    ],
    "sizing": [
        ("A small synthetic section", "s"),
        ("Its side", "voxels"),
        ("Its voxel", "µm"),
        ("The seeds' highest permeability over their lowest", "times"),
    ],
    "blocks": [
        ("Berea into 32³, on two workers of 2 GB", "s"),
        WORKER,
        ("Its time per voxel over that of 24³", "times"),
        ("A scan of 12³ refined to 48³, on two workers of 2 GB", "s"),
        WORKER,
        ("Its voxels that are right", "%"),
    ],
    "study": [
        ("The paper's study on two workers", "s"),
        ("The same in steps of the textbook", "million"),
        WORKER,
        ("Its Berea half, the speed of two workers over one's", "times"),
        ("From the command to the end of the first slice", "s"),
    ],
    "cells": [
        *peer("All cells of 4 and 8 in Ketton, on one core", "SciPy's labelling"),
        ("Mirrored to 64³ in zarr, stride 4, on two workers of 1 GB", "s"),
        WORKER,
        ("Its time per voxel over that of 32³", "times"),
        ("Its speed over one worker's", "times"),
    ],
    "own_terms": [
        *(
            row
            for name in ("euler", "two_point")
            for row in [
                (f"A step of a compiled term like {name}", "ns"),
                ("Its time over the built-in one's", "times"),
                ("Its energy over a recount's", "times"),
            ]
        ),
        ("A plain function, on one image", "s"),
        ("Its steps", "steps"),
        ("Its error over that of noise", "%"),
    ],
    "estimates": [
        ("4 tiny runs: processor time", "s"),
        ("Estimated over used core-hours", "times"),
        ("The same for a worker's memory", "times"),
        ("The same for bytes on disk", "times"),
        ("The same for files", "times"),
    ],
    "overhead": [
        ("A study of two tiny runs, on two workers", "s"),
        ("Each of 4 runs", "ms"),
        ("Each of 8 runs", "ms"),
        ("Peak memory of client and scheduler", "MB"),
        ("Opening the results", "s"),
    ],
}


def assert_sound(rows):
    """No time is held to a bound, but a peer must have done the same work."""
    for row in rows:
        assert 0 < row.value < math.inf, row
        if row.target == "1":
            assert row.value == pytest.approx(1, abs=1e-3), row


@pytest.mark.parametrize("name", [exhaustive(name) if name in SLOW else name for name in BENCHMARKS])
def test_a_benchmark_gives_its_figures(name):
    rows = rows_of(name, quick=True)
    assert [(row.work, row.unit) for row in rows] == EXPECTED[name]
    assert_sound(rows)


def test_the_command_prints_each_figure_with_its_unit():
    words = [sys.executable, "-m", "benchmarks", "--quick", "bandwidth"]
    table = subprocess.run(words, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True).stdout
    rows = [line[2:-2].split(" | ") for line in table.splitlines()[2:]]
    expected = [("**bandwidth**, peak memory", "MB"), *EXPECTED["bandwidth"]]
    assert [(work, measured.split()[1]) for work, measured, _ in rows] == expected
    assert all(float(measured.split()[0].replace(",", "")) > 0 for _, measured, _ in rows)


def test_labelling_finds_the_same_cells_percolating():
    *_, answer = cells.against_labelling(rock("ketton", quick=True), [4, 8])
    assert answer.value == pytest.approx(1)


def test_the_textbook_s_swaps_count_the_pairs_that_we_do():
    def pairs(volume):
        found = sweep.measure(volume.astype(bool), only="two_point", periodic=True, max_lag=7)
        return 3 * volume.size * found.two_point.values

    sample = rock("berea", quick=True)
    volume = np.random.default_rng(0).permutation(sample.ravel()).reshape(sample.shape).astype(np.uint8)
    excess = pairs(volume) - pairs(sample)
    before = excess @ excess
    baselines.swap(volume, excess, 20_000)
    assert excess == pytest.approx(pairs(volume) - pairs(sample), abs=1e-6)
    assert excess @ excess < before


def test_the_textbook_s_flips_lower_the_energy_that_we_do():
    stage, targets, start = annealing.sharpening(rock("berea", quick=True), 16)
    _, volume, energy = baselines.flip(stage, targets, start)
    before, after = (Annealing(stage, targets, each).term_energies()["plane_patterns"] for each in (start, volume))
    assert energy == pytest.approx(after)
    assert after < before
