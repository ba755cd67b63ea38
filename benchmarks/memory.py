"""What annealing a large volume takes, from its start to its summary."""

import psutil

import sweep
from benchmarks.harness import CONNECTED, Row, in_new_process, peak_bytes, rock

_RECIPES = {"LS": {"measures": "LS"}, "PS": {"measures": "PS"}, "connected": CONNECTED}


def _bytes_per_voxel(recipe: dict, quick: bool) -> float:
    sample, side = rock("berea", quick, subsample=2), 32 if quick else 512
    sweep.reconstruct(sample, (16, 16, 16), max_steps=1, **recipe)
    before = psutil.Process().memory_info().rss
    sweep.reconstruct(sample, (side,) * 3, max_steps=1000 if quick else 5_000_000, **recipe)
    return (peak_bytes() - before) / side**3


def run(quick: bool) -> list[Row]:
    recipes = {"LS": _RECIPES["LS"]} if quick else _RECIPES
    measured = [f"{name} {in_new_process(_bytes_per_voxel, recipe, quick):.1f}" for name, recipe in recipes.items()]
    return [Row("Peak bytes a voxel to anneal 512³", ", ".join(measured), "under 12")]
