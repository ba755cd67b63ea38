"""The recipes that keep the pores connected, against the paper's LS."""

import functools
from collections.abc import Iterator
from pathlib import Path

import sweep
from benchmarks.harness import Row, cpu_seconds, least_in_turns, rock
from benchmarks.quality import reconstructions
from benchmarks.rocks import sample_of


def run(folder: Path, quick: bool) -> Iterator[Row]:
    side = 16 if quick else 128
    for name, options in (("berea", {"subsample": 2}), ("ketton", {})):
        voxels = rock(name, quick, **options)
        works = [functools.partial(sweep.reconstruct, voxels, (side,) * 3, recipe=each) for each in ("LS", "connected")]
        fits = []
        for source in ("slices", "scan"):
            next(reconstructions(sample_of(voxels, source), "auto", side))  # To compile the kernels.
            works.append(functools.partial(next, reconstructions(sample_of(voxels, source), "auto", side)))
            fits.append(cpu_seconds(works[-1]))
        timers = [functools.partial(cpu_seconds, work) for work in works]
        plain, connected, *seeds = least_in_turns(timers, rounds=1 if quick else 2)
        yield Row(f"{name.title()}, by `LS`", plain, "s")
        yield Row("By `connected`, with its fit", connected, "s", "at most twice `LS`")
        for source, first, further in zip(("slices", "the scan"), fits, seeds, strict=True):
            yield Row(f"By `auto` from {source}, with its fit", first, "s")
            yield Row("One more seed", further, "s", "at most twice `LS`")
