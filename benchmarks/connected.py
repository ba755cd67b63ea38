"""The recipes that keep the pores connected, against the paper's LS."""

import functools

import sweep
from benchmarks.harness import Row, cpu_seconds, least_in_turns, rock
from benchmarks.quality import reconstructions
from benchmarks.rocks import sample_of


def run(quick: bool) -> list[Row]:
    rows, side = [], 16 if quick else 128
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
        rows += [
            Row(
                f"{name.title()}: one more seed of `auto`, from slices and from the scan, against an LS run",
                " and ".join(f"{seconds / plain:.2f}× ({seconds:.1f} s)" for seconds in seeds),
                "at most 2×",
            ),
            Row("Its first seed, with the fit", " and ".join(f"{seconds:.0f} s" for seconds in fits)),
            Row(
                "`connected` with its fit, against an LS run",
                f"{connected / plain:.2f}× ({connected:.1f} s)",
                "at most 2×",
            ),
        ]
    return rows
