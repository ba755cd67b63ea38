"""Smooth walls beside the voxels' steps: their errors, how they fall with the voxel, and their cost."""

import functools
import math
import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np

import sweep
from benchmarks.harness import DATA, Row, cpu_seconds, rock
from benchmarks.rocks import voxels_of
from sweep.transport.solvers import formation_factor, permeability_tensor, transport
from tests import shapes

WALLS = ("voxels", "smooth")
_CHORD = 5


def _figures(pores: np.ndarray, walls: str) -> np.ndarray:
    """F and k, of the mean over the axes; k in sides², so that it can be compared between resolutions."""
    conductivity = np.mean([1 / formation_factor(pores, axis, 1e-3, walls=walls) for axis in range(3)])
    flow = np.mean([transport(pores, axis, 1e-2, "free-slip", walls=walls).permeability for axis in range(3)])
    return np.array([1 / conductivity, flow / len(pores) ** 2])


def _both(ratios: Callable[[str], np.ndarray]) -> str:
    return "; ".join("{}: F {:.2f}, k {:.2f}".format(walls, *ratios(walls)) for walls in WALLS)


def _against_limit(name: str, draw: Callable[[int], np.ndarray], finer: int) -> Row:
    """The limit is extrapolated, at second order, from smooth walls at two finer resolutions."""
    side = min(range(24, 100, 4), key=lambda side: abs(shapes.mean_chord(draw(side) > 0) - _CHORD))
    middle, fine = (_figures(draw(side * factor) > 0, "smooth") for factor in (finer - 1, finer))
    limit = fine + (fine - middle) / ((finer / (finer - 1)) ** 2 - 1)
    return Row(
        f"{name}, with chords of {_CHORD}, over its limit",
        _both(lambda walls: _figures(draw(side) > 0, walls) / limit),
        "6 %",
    )


def _thinned(name: str, pores: np.ndarray) -> Row:
    pores = pores[:128, :128, :128]
    ratios = _both(lambda walls: _figures(pores[::2, ::2, ::2], walls) / _figures(pores, walls))
    return Row(f"{name} (chords of {shapes.mean_chord(pores):.0f}), every second voxel over all", ratios, "12 %")


def _tube(size: int, walls: str) -> np.ndarray:
    tubes = [shapes.tube(size / 2, offset) > 0 for offset in np.random.default_rng(0).random((8, 2))]
    found = [
        [1 / formation_factor(each, 0, walls=walls), transport(each, 0, walls=walls).permeability] for each in tubes
    ]
    return np.mean(found, axis=0) * tubes[0][0].size / [math.pi * size**2 / 4, math.pi * size**4 / 128]


def _slits(size: int, walls: str) -> np.ndarray:
    found = []
    for offset in np.arange(8) / 8 / math.sqrt(5) + 0.01:
        level, width, normal = shapes.tilted_slits(round(size * math.sqrt(5) / 0.4), offset=offset)
        conductivity = 1 / formation_factor(np.tile(level > 0, (12, 1, 1)), 0, sides="periodic", walls=walls)
        flow = permeability_tensor(level > 0, walls=walls)[0, 0] / (width**2 / 12)
        found.append(np.array([conductivity, flow]) / 0.4 / (1 - normal[0] ** 2))
    return np.mean(found, axis=0)


def _spheres(size: int, walls: str) -> np.ndarray:
    """The worst of the four lattices."""
    ratios = [
        permeability_tensor(shapes.sphere_cell(size, solid) > 0, walls=walls)[0, 0] / size**2 / published
        for solid, published in shapes.SPHERE_LATTICES.items()
    ]
    return np.array([max(ratios, key=lambda ratio: abs(ratio - 1))])


def _orders(name: str, ratios: Callable[[int, str], np.ndarray], sizes: tuple[int, ...]) -> Iterator[Row]:
    for walls in WALLS:
        errors = np.transpose([ratios(size, walls) - 1 for size in sizes])
        for figure, each in zip(("conductivity", "k")[-len(errors) :], errors, strict=True):
            order = -np.polyfit(np.log(sizes), np.log(abs(each)), 1)[0]
            measured = ", ".join(f"{error:+.1%}" for error in each) + f"; order {order:.1f}"
            yield Row(f"{name} of {', '.join(map(str, sizes))} voxels: {figure}, {walls}", measured)


def _cost(name: str, pores: np.ndarray) -> Iterator[Row]:
    for figure, solve in (("F", formation_factor), ("k", transport)):
        seconds, peaks = [], []
        for walls in WALLS:
            seconds.append(cpu_seconds(functools.partial(solve, pores, 0, walls=walls), 3))
            tracemalloc.start()
            solve(pores, 0, walls=walls)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        measured = f"{seconds[1] / seconds[0]:.2f}× the time, {peaks[1] / peaks[0]:.2f}× the memory"
        yield Row(f"Smooth walls against steps: {figure} of {name}", measured, "2×, 1.5×")


def run(quick: bool) -> list[Row]:
    if quick:
        small = rock("berea", quick)
        return [_thinned("A pack", small), *_orders("Tubes", _tube, (6, 12)), *_cost("a pack", small)]
    drawn = {
        f"{name} of porosity {porosity}": functools.partial(draw, porosity=porosity, seed=7)
        for name, draw in (("A random field", shapes.random_field), ("A cemented pack", shapes.cemented_pack))
        for porosity in (0.2, 0.3)
    }
    scans = {
        "Berea": rock("berea")[-128:],
        "Buff Berea": np.asarray(sweep.read_volume(DATA / "sandstones/BB_cube.npz", pore=1))[-128:],
        "Ketton": rock("ketton"),
        **{name: voxels_of(name) for name in ("gildehauser", "yan", "bentheimer")},
    }
    return [
        *(_against_limit(name, draw, 3) for name, draw in drawn.items()),
        *(_thinned(name, pores) for name, pores in scans.items()),
        *_orders("Round tubes", _tube, (6, 12, 24)),
        *_orders("Tilted slits", _slits, (4, 8, 16)),
        *_orders("Lattices of spheres, in cells", _spheres, (16, 32, 64)),
        *_cost("Berea, 128³", scans["Berea"][:, :128, :128]),
        *_cost("Berea at every second voxel", voxels_of("berea")[:128, :128, :128]),
    ]
