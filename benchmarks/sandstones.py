"""From one slice of a sandstone to the permeability of its scan, as published."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, heading, line
from benchmarks.published import SANDSTONE_NAMES, SANDSTONE_PIXEL, cube_millidarcy, sandstones
from benchmarks.quality import annealed, fitted
from sweep.measures.thinning import thinned_sample
from sweep.reconstruction.auto.trials import pore_flow
from sweep.reconstruction.sizing import choose_size
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.sample import open_sample
from sweep.volumes.units import MILLIDARCY_PER_UM2


def cubes_table() -> Iterator[str]:
    yield heading("Sandstone", "Thinned by", "Side", "Permeability over the cube's", "Seeds' deviation")
    errors = []
    for name, row in sandstones().items():
        spec = SampleSpec(path=str(DATA / "sandstones" / f"{name}.png"), pore=0, match_porosity=row["cube_porosity"])
        sample = open_sample(spec, Path())
        sizing = choose_size(sample)
        step, side = sizing.step, sizing.side
        (recipe,), targets = fitted(thinned_sample(sample, step, "thinned"), ["auto"], side)
        found = np.array([pore_flow(annealed(recipe, targets, seed))[1] for seed in range(2)])
        wanted = np.mean(cube_millidarcy(row)) / MILLIDARCY_PER_UM2 / (SANDSTONE_PIXEL * step) ** 2
        ratio, spread = found.mean() / wanted, found.std(ddof=1) / found.mean()
        errors.append(abs(ratio - 1))
        yield line(SANDSTONE_NAMES.get(name, name), step, side, f"{ratio:.2f}", f"{spread:.0%}")
    yield line("**Mean error**", "", "", f"{np.mean(errors):.0%}", "")
    yield line("**Worst**", "", "", f"{max(errors):.0%}", "")
