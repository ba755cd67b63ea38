"""Measures of Berea 400³ on one core, against the nearest equal job of PoreSpy or scikit-image."""

from collections.abc import Callable, Iterator
from pathlib import Path

import edt
import numpy as np
import porespy
import xarray as xr
from skimage.measure import euler_number

import sweep
from benchmarks.harness import Row, beside_peer, cpu_seconds, rock


def _their_lineal_path(pores: np.ndarray) -> None:
    porespy.metrics.lineal_path_distribution(porespy.filters.distance_transform_lin(pores, axis=0, mode="forward"))


def _their_pore_size(pores: np.ndarray) -> None:
    porespy.metrics.radial_density_distribution(edt.edt(pores, parallel=1))


def _ours(pores: np.ndarray, name: str) -> xr.DataArray:
    return sweep.measure(pores, only=name, crop="none")[name]


def _seconds(pores: np.ndarray, name: str, theirs: Callable[[np.ndarray], object]) -> tuple[float, float]:
    theirs(pores[:16, :16, :16].copy())
    return cpu_seconds(lambda: _ours(pores, name), repeats=3), cpu_seconds(lambda: theirs(pores))


def run(folder: Path, quick: bool) -> Iterator[Row]:
    pores = rock("berea", quick)
    seconds = _seconds(pores, "lineal_path", _their_lineal_path)
    yield from beside_peer("The exact lineal path along three axes", "PoreSpy's histogram along one", seconds, (), "5")

    seconds = _seconds(pores[:200, :200, :200].copy(), "two_point", porespy.metrics.two_point_correlation)
    yield from beside_peer("S2 of a corner along the axes", "PoreSpy's in all directions", seconds, (), "5")

    seconds, shares = _seconds(pores, "lattice_pore_size", _their_pore_size), _ours(pores, "lattice_pore_size")
    mean_squares = (shares * shares.squared_distance).sum().item(), float(edt.edtsq(pores)[pores].mean(dtype=float))
    yield from beside_peer("The lattice pore size", "edt's, with PoreSpy's histogram", seconds, mean_squares, "5")

    # scikit-image takes all that is outside for solid.
    closed = np.pad(pores, 1)
    seconds = _seconds(closed, "euler_density", lambda voxels: euler_number(voxels, connectivity=1))
    ours = _ours(closed, "euler_density").item() * np.prod(np.subtract(closed.shape, 1))
    yield from beside_peer("The Euler number", "scikit-image's", seconds, (ours, euler_number(closed, 1)), "5")
