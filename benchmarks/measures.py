"""Measures of Berea 400³ on one core, against the nearest equal job of PoreSpy or scikit-image."""

import functools

import edt
import numpy as np
import porespy
from skimage.measure import euler_number

import sweep
from benchmarks.harness import Row, cpu_seconds, rock


def _their_lineal_path(pores: np.ndarray) -> None:
    porespy.metrics.lineal_path_distribution(porespy.filters.distance_transform_lin(pores, axis=0, mode="forward"))


def _their_pore_size(pores: np.ndarray) -> None:
    porespy.metrics.radial_density_distribution(edt.edt(pores, parallel=1))


def run(quick: bool) -> list[Row]:
    pores = rock("berea", quick)
    corner = np.ascontiguousarray(pores[:200, :200, :200])
    jobs = [
        ("Lineal path, 3 axes, against PoreSpy's on 1 axis", "lineal_path", _their_lineal_path, pores),
        (
            "S2 along the axes, against PoreSpy's radial one, on 200³",
            "two_point",
            porespy.metrics.two_point_correlation,
            corner,
        ),
        ("Lattice pore size, against edt and PoreSpy's radial density", "lattice_pore_size", _their_pore_size, pores),
        ("Euler number, against scikit-image", "euler_density", functools.partial(euler_number, connectivity=1), pores),
    ]
    rows = []
    for work, name, their_job, voxels in jobs:
        their_job(pores[:16, :16, :16].copy())
        ours = cpu_seconds(functools.partial(sweep.measure, voxels, only=name), repeats=3)
        theirs = cpu_seconds(functools.partial(their_job, voxels))
        rows.append(Row(work, f"{theirs / ours:,.1f}× ({ours:.2f} s)", "5×"))
    return rows
