"""Smooth walls beside the voxels' steps: their errors, how they fall with the voxel, and their cost."""

import functools
import math
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import sweep
from benchmarks.harness import DATA, Row, cpu_seconds, heading, line, rock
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


def _both(words: str, ratios: Callable[[str], np.ndarray]) -> str:
    return line(words, *(f"{each:.2f}" for each in np.transpose([ratios(walls) for walls in WALLS]).ravel()))


def _against_limit(name: str, draw: Callable[[int], np.ndarray], finer: int) -> str:
    """The limit is extrapolated, at second order, from smooth walls at two finer resolutions."""
    side = min(range(24, 100, 4), key=lambda side: abs(shapes.mean_chord(draw(side) > 0) - _CHORD))
    middle, fine = (_figures(draw(side * factor) > 0, "smooth") for factor in (finer - 1, finer))
    limit = fine + (fine - middle) / ((finer / (finer - 1)) ** 2 - 1)
    return _both(name, lambda walls: _figures(draw(side) > 0, walls) / limit)


def _thinned(name: str, pores: np.ndarray) -> str:
    pores = pores[:128, :128, :128]
    words = f"{name}, {shapes.mean_chord(pores):.0f}"
    return _both(words, lambda walls: _figures(pores[::2, ::2, ::2], walls) / _figures(pores, walls))


def resolution_table() -> Iterator[str]:
    columns = ("F, steps", "F, smooth", "k, steps", "k, smooth")
    yield heading(f"Shapes with chords of {_CHORD} voxels", *columns)
    for name, draw in (("Random field", shapes.random_field), ("Cemented pack", shapes.cemented_pack)):
        for porosity in (0.3, 0.2):
            yield _against_limit(f"{name}, porosity {porosity}", functools.partial(draw, porosity=porosity, seed=7), 3)
    yield "\n" + heading("Scan, and its full chord in voxels", *columns)
    yield _thinned("Buff Berea", np.asarray(sweep.read_volume(DATA / "sandstones/BB_cube.npz", pore=1))[-128:])
    yield _thinned("Berea", rock("berea")[-128:])
    yield from (_thinned(name.title(), voxels_of(name)) for name in ("gildehauser", "ketton", "yan", "bentheimer"))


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
    """Zick and Homsy's."""
    ratios = [
        permeability_tensor(shapes.sphere_cell(size, solid) > 0, walls=walls)[0, 0] / size**2 / published
        for solid, published in shapes.SPHERE_LATTICES.items()
    ]
    return np.array([max(ratios, key=lambda ratio: abs(ratio - 1))])


def _orders(name: str, ratios: Callable[[int, str], np.ndarray], sizes: tuple[int, ...]) -> Iterator[str]:
    errors = np.transpose([[ratios(size, walls) - 1 for size in sizes] for walls in WALLS], (2, 0, 1))
    for figure, by_walls in zip(("conductivity", "permeability")[-len(errors) :], errors, strict=True):
        texts = (", ".join(f"{error:+.1%}" for error in each) for each in by_walls)
        yield line(f"{name}: {figure}", ", ".join(map(str, sizes)), *texts)


def shapes_table() -> Iterator[str]:
    yield heading("Shape", "Size in voxels", "Errors between steps", "Errors between smooth walls")
    yield from _orders("Tilted slits", _slits, (4, 8, 16))
    yield from _orders("Round tubes", _tube, (6, 12, 24))
    yield from _orders("The worst of four lattices", _spheres, (16, 32, 64))


def _cost(name: str, pores: np.ndarray) -> Iterator[Row]:
    for figure, solve in (("F", formation_factor), ("k", transport)):
        seconds, peaks = [], []
        for walls in WALLS:
            seconds.append(cpu_seconds(functools.partial(solve, pores, 0, walls=walls), 3))
            tracemalloc.start()
            solve(pores, 0, walls=walls)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        yield Row(f"{figure} of {name}: the time of smooth walls over steps", seconds[1] / seconds[0], "times", "2")
        yield Row("Their memory", peaks[1] / peaks[0], "times", "1.5")


def run(folder: Path, quick: bool) -> Iterator[Row]:
    berea = rock("berea", quick)
    yield from _cost("a corner of Berea", berea[-128:, :128, :128])
    yield from _cost("Berea thinned by two", berea[:256:2, :256:2, :256:2])
