"""`python -m benchmarks.quality`: how nearly a recipe's volumes conduct and flow like each real rock."""

import argparse
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

import sweep
from benchmarks.harness import heading, line
from benchmarks.rocks import (
    GRAINLESS,
    GRANULAR,
    ROCKS,
    SOURCES,
    SYNTHETIC,
    kept,
    measured,
    sample_of,
    truth_of,
    voxels_of,
)
from sweep.errors import InputError
from sweep.measures.counts import tally_sample
from sweep.reconstruction.annealer.sequence import StageSequence
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.recipe import AutoRecipe
from sweep.reconstruction.auto.trials import pore_flow
from sweep.reconstruction.recipes.recipe import Recipe
from sweep.reconstruction.resolver import resolve_arguments
from sweep.reconstruction.targets.fitting import prepare, staged_for
from sweep.reconstruction.targets.fractions import Targets
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume, Voxels

_RADII = 40
_LAGS = 63
_COLUMNS = ("Start", "Conductivity", "Permeability", "Solid", "Seeds' spread", "f_p", "E(S2)", "Drainage")


class Figures(NamedTuple):
    conductivity: list[float]
    permeability: list[float]
    percolating_fraction: float
    solid_conductivity: list[float]


class Score(NamedTuple):
    """Means over the seeds."""

    conductivity: np.ndarray
    permeability: np.ndarray
    solid_conductivity: np.ndarray
    """All three [rock or runs, axis]."""
    start: str
    seed_spread: float
    """The relative standard deviation of a run's permeability."""
    percolation_error: float
    two_point_error: float
    """The worst seed's, against the sample's own function."""
    drainage_error: float


def figures_of(voxels: Voxels) -> Figures:
    found = measured(voxels, "formation_factor,permeability,percolating_fraction")
    solid = measured(~voxels, "formation_factor")
    return Figures(
        (1 / found.formation_factor.values).tolist(),
        found.permeability.values.tolist(),
        found.percolating_fraction.item(),
        (1 / solid.formation_factor.values).tolist(),
    )


def figures_of_rock(voxels: Voxels) -> Figures:
    return Figures(*kept("both-phases", voxels, lambda: figures_of(voxels)))


def flow_of_rock(voxels: Voxels) -> np.ndarray:
    """What `pore_flow` gives of a reconstruction."""
    truth = truth_of(voxels)
    return np.array([1 / truth["formation_factor"], truth["permeability"]])


def _drainage(volumes: list[Voxels]) -> np.ndarray:
    curves = [sweep.measure(voxels, only="drainage").drainage.values[:_RADII] for voxels in volumes]
    return np.mean([np.pad(curve, (0, _RADII - len(curve))) for curve in curves], axis=0)


def _corners(voxels: Voxels, side: int) -> list[Voxels]:
    """Drainage begins at the faces, so only volumes of one size can be compared."""
    starts = [sorted({0, max(0, length - side)}) for length in voxels.shape]
    return [voxels[z : z + side, y : y + side, x : x + side] for z, y, x in itertools.product(*starts)]


def fitted(sample: Sample, names: Sequence[str], side: int) -> tuple[list[Recipe], Targets]:
    """Volumes are annealed whole at any side."""
    unjudged, keys = replace(sample, isotropic=True), {"block_size": max(side, 256)}
    recipes = [resolve_arguments(unjudged, name, keys, (side,) * 3, 0)[1].recipe for name in names]
    return recipes, prepare(sample, recipes, lambda tally, max_lag: tally_sample(tally, sample, max_lag))


def annealed(recipe: Recipe, targets: Targets, seed: int) -> np.ndarray:
    sequence = StageSequence(staged_for(recipe.seeded(seed), targets), targets)
    while not sequence.finished:
        sequence.advance()
    return sequence.volume().read_stored()


def reconstructions(sample: Sample, name: str, side: int) -> Iterator[Voxels]:
    """One for each seed, without end, from a single fit."""
    (recipe,), targets = fitted(sample, [name], side)
    for seed in itertools.count():
        yield annealed(recipe, targets, seed)


def start_of(recipe: Recipe, targets: Targets) -> str:
    if not isinstance(recipe, AutoRecipe):
        return ""
    choice = AutoChoice.of(targets.fitted(recipe.fit, 3))
    return f"{choice.start}, barely spans" if choice.barely_spans else choice.start


def score(
    rock: Voxels, source: str, recipe: str, side: int, seeds: int, picture: Path | None = None, drains: bool = False
) -> Score:
    sample = sample_of(rock, source)
    (chosen,), targets = fitted(sample, [recipe], side)
    volumes = [annealed(chosen, targets, seed) for seed in range(seeds)]
    if picture:
        _draw(_corners(rock, side)[0], volumes[0], picture)
    wanted, found = figures_of_rock(rock), [figures_of(voxels) for voxels in volumes]
    conductivity, permeability, percolation, solid = (np.array(column) for column in zip(*found, strict=True))
    lags = min(_LAGS, side // 2 - 1, min(rock.shape) - 1)
    two_point = functools.partial(tally_sample, "two_point", max_lag=lags)
    own = [two_point(Sample((Volume(voxels, periodic=True),))).pooled() for voxels in volumes]
    return Score(
        np.array([wanted.conductivity, conductivity.mean(axis=0)]),
        np.array([wanted.permeability, permeability.mean(axis=0)]),
        np.array([wanted.solid_conductivity, solid.mean(axis=0)]),
        start_of(chosen, targets),
        permeability.mean(axis=1).std(ddof=seeds > 1) / permeability.mean(),
        percolation.mean() - wanted.percolating_fraction,
        ((np.array(own) - two_point(sample).pooled()) ** 2).sum(axis=1).max(),
        np.abs(_drainage(volumes) - _drainage(_corners(rock, side))).max() if drains else np.nan,
    )


def _draw(rock: Voxels, reconstruction: Voxels, path: Path) -> None:
    """The rock's three middle slices above the reconstruction's."""
    side = min(*rock.shape, *reconstruction.shape)
    cuts = [[voxels.take(side // 2, axis)[:side, :side] for axis in range(3)] for voxels in (rock, reconstruction)]
    framed = [[np.pad(np.where(cut, 0, 255), 2, constant_values=128) for cut in row] for row in cuts]
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.block(framed).astype(np.uint8)).save(path)


def _ratio(figure: np.ndarray) -> float:
    """NaN for a phase that does not span the rock."""
    return float(figure[1].mean() / figure[0].mean()) if figure[0].any() else np.nan


@np.errstate(divide="ignore", invalid="ignore")  # A tight rock may not span along an axis.
def _row(name: str, result: Score, by_axis: bool) -> str:
    ratios = []
    for figure in result[:3]:
        axes = ", ".join(f"{each:.2f}" for each in figure[1] / figure[0])
        ratios.append(f"{_ratio(figure):.2f} ({axes})" if by_axis else f"{_ratio(figure):.2f}")
    errors = f"{result.percolation_error:+.3f}", f"{result.two_point_error:.0e}", two_digits(result.drainage_error)
    return line(name, result.start, *ratios, f"{result.seed_spread:.0%}", *errors)


def two_digits(figure: float) -> str:
    return "–" if np.isnan(figure) else f"{figure:.2f}"


def _with_errors(rows: dict[str, list[float]], words: dict[str, str] | None = None) -> Iterator[str]:
    for name, ratios in rows.items():
        yield line(name, *([words[name]] if words else []), *map(two_digits, ratios))
    errors = abs(np.array(list(rows.values())) - 1)
    for label, summary in (("Mean error", np.nanmean), ("Worst", np.nanmax)):
        yield line(f"**{label}**", *([""] if words else []), *(f"{each:.0%}" for each in summary(errors, axis=0)))


def granular_table() -> Iterator[str]:
    yield heading("Rock", "From 24 slices: conductivity", "permeability", "From the scan: conductivity", "permeability")
    rows = {}
    for name in GRANULAR:
        wanted, rows[name] = flow_of_rock(rock := voxels_of(name)), []
        for source in ("slices", "scan"):
            found = np.mean(
                [
                    pore_flow(each)
                    for each in itertools.islice(reconstructions(sample_of(rock, source), "auto", 128), 3)
                ],
                0,
            )
            rows[name] += (found / wanted).tolist()
    yield from _with_errors(rows)


def grainless_table() -> Iterator[str]:
    for gap, group in (("", GRAINLESS), ("\n", SYNTHETIC)):
        yield gap + heading(group, "Start", "Conductivity", "Permeability", "The solid's conductivity")
        scores = {
            name: score(voxels_of(name), "oriented", "auto", 112, 3)
            for name, rock in ROCKS.items()
            if rock.group == group
        }
        ratios = {name: [_ratio(figure) for figure in result[:3]] for name, result in scores.items()}
        yield from _with_errors(ratios, {name: result.start for name, result in scores.items()})


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality", description=__doc__)
    parser.add_argument("--recipe", default="auto", help="a built-in one")
    parser.add_argument("--sources", nargs="+", choices=SOURCES, default=list(SOURCES))
    parser.add_argument("--rocks", nargs="+", choices=ROCKS, default=list(ROCKS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--side", type=int, default=128)
    parser.add_argument("--pictures", type=Path, help="a folder for slices of each rock beside its reconstruction's")
    parser.add_argument("--drainage", action="store_true", help="compare drainage too, which takes the longest")
    arguments = parser.parse_args()
    for source in arguments.sources:
        print("\n" + heading(f"From {SOURCES[source]}", *_COLUMNS))
        groups: dict[str, list[list[float]]] = {}
        for name in arguments.rocks:
            picture = arguments.pictures and arguments.pictures / f"{name}-{source}.png"
            try:
                how = arguments.recipe, arguments.side, arguments.seeds, picture, arguments.drainage
                result = score(voxels_of(name), source, *how)
            except InputError as error:
                print(f"| {name} | {error} |")
                continue
            print(_row(name, result, by_axis=source in ("oriented", "scan")), flush=True)
            if group := ROCKS[name].group:
                errors = [abs(_ratio(figure) - 1) for figure in result[:3]]
                groups.setdefault(group, []).append(errors)
        for group, rows in groups.items():
            for label, summary in (("mean", np.nanmean(rows, axis=0)), ("worst", np.nanmax(rows, axis=0))):
                print(f"| {group}, {label} error | | {' | '.join(f'{each:.0%}' for each in summary)} |")


if __name__ == "__main__":
    main()
