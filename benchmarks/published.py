"""Figures that others have published, beside each other and beside our solves of the same voxels."""

import csv
from collections.abc import Iterator

import numpy as np

import sweep
from benchmarks.harness import DATA, heading, line, rock
from sweep.volumes.units import MILLIDARCY_PER_UM2

SANDSTONE_PIXEL = 2.25
"""In µm."""
SANDSTONE_NAMES = {"BB": "Buff Berea", "BSG": "Berea Sister Gray", "BanderaGray": "Bandera Gray"}

_BEREA_VOXEL, _BEREA_FACTORS, _BEREA_MILLIDARCY = 5.345, (25.22, 23.99, 23.12), (1193, 1304, 1360)
"""As Imperial College publishes them, along z, y and x."""


def sandstones() -> dict[str, dict[str, float]]:
    with (DATA / "sandstones" / "published.csv").open() as file:
        return {row.pop("name"): {key: float(text) for key, text in row.items()} for row in csv.DictReader(file)}


def cube_millidarcy(row: dict[str, float]) -> list[float]:
    return [row[f"cube_md_{axis}"] for axis in "zyx"]


def plugs_table() -> Iterator[str]:
    yield heading("Sandstone", "Plug's porosity", "Scan's porosity", "Plug, mD", "Scan, mD", "Scan over plug")
    for name, row in sandstones().items():
        scan, porosities = np.mean(cube_millidarcy(row)), (f"{row[f'{of}_porosity']:.3f}" for of in ("plug", "cube"))
        figures = f"{row['plug_md']:.0f}", f"{scan:.0f}", f"{scan / row['plug_md']:.1f}"
        yield line(SANDSTONE_NAMES.get(name, name), *porosities, *figures)


def solvers_table() -> Iterator[str]:
    def compared(words: str, ours: list[float], theirs: list[float], digits: int) -> str:
        texts = (", ".join(f"{each:.{digits}f}" for each in figures) for figures in (ours, theirs))
        return line(words, *texts, ", ".join(f"{each:.2f}" for each in np.divide(ours, theirs)))

    def both(voxels: np.ndarray, voxel_size: float) -> Iterator[tuple[str, list[float], list[float]]]:
        stepped = {"walls": "voxels", "flow_sides": "no-slip"}
        for words, settings in (("steps", stepped), ("defaults", {})):
            found = sweep.measure(voxels, only="permeability,formation_factor", voxel_size=voxel_size, **settings)
            yield (
                words,
                found.formation_factor.values.tolist(),
                (MILLIDARCY_PER_UM2 * found.permeability.values).tolist(),
            )

    yield heading("Figure, along z, y and x", "Ours", "Published", "Ours over published")
    for words, _, found in both(np.load(DATA / "sandstones" / "BB_cube.npz")["pore"], SANDSTONE_PIXEL):
        yield compared(f"Buff Berea, 256³: k in mD; {words}", found, cube_millidarcy(sandstones()["BB"]), 0)
    for words, factors, found in both(rock("berea"), _BEREA_VOXEL):
        yield compared(f"Berea, 400³: F; {words}", factors, [*_BEREA_FACTORS], 2)
        yield compared(f"Berea, 400³: k in mD; {words}", found, [*_BEREA_MILLIDARCY], 0)
