"""`python -m benchmarks.paper`: writes each table of docs/paper.md between the comments that name it."""

import functools
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import platformdirs

import sweep
from benchmarks.harness import heading, line
from benchmarks.rocks import kept, voxels_of
from benchmarks.validation import write_tables
from sweep.files import replacing
from sweep.reconstruction.recipes.stage import ALGORITHM_VERSION
from sweep.reconstruction.terms.registry import MEASURE_SETS, TERMS
from sweep.samples.arrays import as_data_array
from sweep.study.identity import digest
from sweep.volumes.bits import packed, unpacked
from sweep.volumes.volume import Volume, Voxels

PAGE = Path(__file__).parents[1] / "docs" / "paper.md"
FOLDER = platformdirs.user_cache_path("sandsweep") / "paper"

SIDE, RECIPES, SEEDS, SLOW_SEEDS = 128, ("S", "LS", "PS"), 5, 3
"""As in `studies/paper.toml` and `studies/cooling.toml`."""
MICROMETRES = {"berea": 10.69, "fontainebleau": 5.7}


class Figure(NamedTuple):
    words: str
    digits: int
    berea: str = ""
    fontainebleau: str = ""
    """The paper's figures for the rock, LS and PS."""
    factor: float = 1
    scatters: bool = False


FIGURES = {
    "porosity": Figure("Porosity", 4, "0.1775 0.1775 0.1775", "0.1355 0.1355 0.1355"),
    "specific_surface": Figure("Specific surface, 1/mm", 1, "13.9 14.7 14.4", "10.0 10.6 10.4", 1000),
    "survival_time": Figure("τD, µm²", 0, "100 89 93", "134 129 121"),
    "mean_pore_size": Figure("Mean pore size, µm", 2, "6.71 6.52 6.66", "7.85 7.88 7.73"),
    "lineal_path": Figure("Lineal path at 20 voxels, ‰", 2, factor=1000),
    "percolating_fraction": Figure("f_p, %", 1, "97.2 88.8 85.5", "99.4 52.2 51.3", 100, True),
    "p30": Figure("p(30)", 2, scatters=True),
    "p60": Figure("p(60)", 2, "0.997 0.747 0.712", "0.956 0.265 0.234", scatters=True),
}


def reconstruction(rock: str, measures: str, schedule: str, side: int, seed: int) -> tuple[Voxels, dict[str, Any]]:
    """With its attributes. It is kept between calls, as a slow run takes a minute."""
    versions = [ALGORITHM_VERSION, *(TERMS[name].version for name in MEASURE_SETS[measures])]
    path = FOLDER / f"{rock}-{measures}-{schedule}-{side}-{seed}-{digest(versions)}.npz"
    if not path.exists():
        volume = sweep.reconstruct(voxels_of(rock), (side,) * 3, measures=measures, schedule=schedule, seed=seed)
        FOLDER.mkdir(parents=True, exist_ok=True)
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez(file, voxels=packed(volume.values), facts=json.dumps(volume.attrs))
    with np.load(path) as stored:
        return unpacked(stored["voxels"], (side,) * 3), json.loads(str(stored["facts"]))


def figures_of(rock: str, voxels: Voxels, periodic: bool) -> dict[str, float]:
    def measure() -> dict[str, float]:
        volume = as_data_array(Volume(voxels, periodic=periodic, voxel_size=MICROMETRES[rock]))
        names = "porosity,specific_surface,survival_time,pore_size,lineal_path,percolating_fraction"
        found = sweep.measure(volume, only=names, crop="none").sel(lag=20)
        p30, p60 = sweep.local_porosity(volume, [30, 60], stride=2).percolating_cells.values.tolist()
        return {name: float(found[name]) for name in FIGURES if name in found} | {"p30": p30, "p60": p60}

    return kept("paper", voxels, measure)


def runs_of(rock: str, measures: str, schedule: str = "fast", seeds: int = SEEDS) -> dict[str, np.ndarray]:
    """Each attribute and figure, by seed."""
    runs = [reconstruction(rock, measures, schedule, SIDE, seed) for seed in range(seeds)]
    rows = [facts | figures_of(rock, voxels, periodic=True) for voxels, facts in runs]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _shown(figure: Figure, values: Sequence[float] | np.ndarray) -> str:
    scaled = figure.factor * np.array(values)
    deviation = round(scaled.std(ddof=1), figure.digits) if figure.scatters and len(scaled) > 1 else 0
    mean = f"{scaled.mean():.{figure.digits}f}"
    return f"{mean} ± {deviation:.{figure.digits}f}" if deviation else mean


def _steps(runs: dict[str, np.ndarray]) -> str:
    return f"{runs['steps'].mean() / SIDE**3:.0f} N"


def rock_table(rock: str) -> Iterator[str]:
    yield heading("", "Paper: rock", "LS", "PS", "Ours: rock", *RECIPES)
    own, runs = figures_of(rock, voxels_of(rock), periodic=False), [runs_of(rock, each) for each in RECIPES]
    for name, figure in FIGURES.items():
        published = getattr(figure, rock).split() or [""] * 3
        yield line(figure.words, *published, _shown(figure, [own[name]]), *(_shown(figure, of[name]) for of in runs))


def energies_table() -> Iterator[str]:
    yield heading("Fast cooling", "Steps", "E(S2)", "E(L)", "E(P)")
    for rock in MICROMETRES:
        for measures in RECIPES:
            runs, names = runs_of(rock, measures), ("energy_two_point", "energy_lineal_path", "energy_pore_size")
            energies = (f"{runs[name].mean():.0e}" if name in runs else "" for name in names)
            yield line(f"{rock.title()}, {measures}", _steps(runs), *energies)


def cooling_table() -> Iterator[str]:
    yield heading(f"Berea, {SLOW_SEEDS} seeds", "Steps", "Anisotropy", "Runs that percolate", "p(60)")
    for measures in ("S", "LS"):
        for schedule in ("fast", "slow"):
            runs = runs_of("berea", measures, schedule, SLOW_SEEDS)
            anisotropy, percolating = f"{runs['anisotropy'].mean():.1e}", np.count_nonzero(runs["percolating_fraction"])
            yield line(f"{measures}, {schedule}", _steps(runs), anisotropy, percolating, f"{runs['p60'].mean():.2f}")


def box_figures(voxels: Voxels) -> list[float]:
    """The columns of `box_table`, for one cube."""
    side, inside = len(voxels), slice(len(voxels) // 4, -len(voxels) // 4)
    layers = np.mean([voxels.mean(axis=others) for others in ((1, 2), (0, 2), (0, 1))], axis=0) / voxels.mean()
    as_cut, rolled = (
        sweep.local_porosity(as_data_array(Volume(each, periodic=True)), [30], stride=2).percolating_cells.item()
        for each in (voxels, np.roll(voxels, side // 2, (0, 1, 2)))
    )
    core = voxels[inside, inside, inside].mean() / voxels.mean()
    return [layers[[0, -1]].mean(), layers[inside].mean(), core, as_cut, rolled, rolled - as_cut]


def box_table() -> Iterator[str]:
    yield heading("Side", "Faces", "Middle layers", "Middle cube", "p(30)", "p(30), rolled", "Difference")
    for side in (48, 64):
        rows = np.array([box_figures(reconstruction("berea", "LS", "fast", side, seed)[0]) for seed in range(400)])
        means, errors = rows.mean(axis=0), rows.std(axis=0, ddof=1) / len(rows) ** 0.5
        yield line(side, *map("{:.3f} ± {:.3f}".format, means, errors))


TABLES: dict[str, Callable[[], Iterable[str]]] = {
    **{rock: functools.partial(rock_table, rock) for rock in MICROMETRES},
    "energies": energies_table,
    "cooling": cooling_table,
    "box": box_table,
}

if __name__ == "__main__":
    write_tables(PAGE, TABLES, __doc__)
