"""`python -m benchmarks.sandstones`: from one slice of a sandstone to the permeability of its scan, as published."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, heading, line
from benchmarks.published import SANDSTONE_NAMES, SANDSTONE_PIXEL, cube_millidarcy, sandstones
from benchmarks.quality import annealed, fitted, start_of
from sweep.measures.thinning import thinned_sample
from sweep.reconstruction.auto.trials import pore_flow
from sweep.reconstruction.sizing import choose_size
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.sample import open_sample
from sweep.volumes.units import MILLIDARCY_PER_UM2


def cubes_table(
    rocks: Sequence[str] = (), recipe_name: str = "auto", seeds: int = 2, thinner: int = 1
) -> Iterator[str]:
    yield heading("Sandstone", "Thinned by", "Side", "Start", "Permeability over the cube's", "Seeds' deviation")
    published, errors = sandstones(), []
    for name in rocks or published:
        row = published[name]
        spec = SampleSpec(path=str(DATA / "sandstones" / f"{name}.png"), pore=0, match_porosity=row["cube_porosity"])
        sample = open_sample(spec, Path())
        sizing = choose_size(sample)
        step, side = sizing.step * thinner, sizing.side // thinner
        (recipe,), targets = fitted(thinned_sample(sample, step, "thinned"), [recipe_name], side)
        found = np.array([pore_flow(annealed(recipe, targets, seed))[1] for seed in range(seeds)])
        wanted = np.mean(cube_millidarcy(row)) / MILLIDARCY_PER_UM2 / (SANDSTONE_PIXEL * step) ** 2
        ratio, spread = found.mean() / wanted, found.std(ddof=len(found) > 1) / found.mean()
        errors.append(abs(ratio - 1))
        yield line(
            SANDSTONE_NAMES.get(name, name), step, side, start_of(recipe, targets), f"{ratio:.2f}", f"{spread:.0%}"
        )
    yield line("**Mean error**", "", "", "", f"{np.mean(errors):.0%}", "")
    yield line("**Worst**", "", "", "", f"{max(errors):.0%}", "")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sandstones", description=__doc__)
    parser.add_argument("--rocks", nargs="+", choices=sandstones(), default=[])
    parser.add_argument("--recipe", default="auto", help="a built-in one")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--thinner", type=int, default=1, help="thin so many times more than `--size auto` does")
    arguments = parser.parse_args()
    for row in cubes_table(arguments.rocks, arguments.recipe, arguments.seeds, arguments.thinner):
        print(row, flush=True)


if __name__ == "__main__":
    main()
