"""`python -m benchmarks.sandstones`: from one slice of a sandstone to the permeability of its scan, as published."""

import argparse
import csv
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA
from benchmarks.quality import annealed, fitted, start_of
from sweep.measures.thinning import thinned_sample
from sweep.reconstruction.auto.trials import pore_flow
from sweep.reconstruction.sizing import choose_size
from sweep.samples.keys.spec import SampleSpec
from sweep.samples.sample import open_sample

_PIXEL, _MILLIDARCY = 2.25, 1013.25
"""In µm, and per µm²."""


def main() -> None:
    with (DATA / "sandstones" / "published.csv").open() as file:
        published = {row["name"]: row for row in csv.DictReader(file)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sandstones", description=__doc__)
    parser.add_argument("--rocks", nargs="+", choices=published, default=list(published))
    parser.add_argument("--recipe", default="auto", help="a built-in one")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--thinner", type=int, default=1, help="thin so many times more than `--size auto` does")
    arguments = parser.parse_args()
    print("| Rock | Thinned by | Side | Start | Permeability over the cube's | Seeds' spread |\n" + "|---" * 6 + "|")
    errors = []
    for name in arguments.rocks:
        row = published[name]
        spec = SampleSpec(path=str(DATA / "sandstones" / f"{name}.png"), pore=0, match_porosity=row["cube_porosity"])
        sample = open_sample(spec, Path())
        sizing = choose_size(sample)
        step, side = sizing.step * arguments.thinner, sizing.side // arguments.thinner
        (recipe,), targets = fitted(thinned_sample(sample, step, "thinned"), [arguments.recipe], side)
        found = np.array([pore_flow(annealed(recipe, targets, seed))[1] for seed in range(arguments.seeds)])
        wanted = np.mean([float(row[f"cube_md_{axis}"]) for axis in "zyx"]) / _MILLIDARCY / (_PIXEL * step) ** 2
        ratio, spread = found.mean() / wanted, found.std(ddof=len(found) > 1) / found.mean()
        errors.append(abs(ratio - 1))
        print(f"| {name} | {step} | {side} | {start_of(recipe, targets)} | {ratio:.2f} | {spread:.0%} |", flush=True)
    print(f"| Mean error | | | | {np.mean(errors):.0%} | |\n| Worst | | | | {max(errors):.0%} | |")


if __name__ == "__main__":
    main()
