"""The connected recipe, its fit included, against the paper's LS."""

import functools

import sweep
from benchmarks.harness import CONNECTED, Row, cpu_seconds, least_in_turns, rock


def run(quick: bool) -> list[Row]:
    rows = []
    for name, options in (("berea", {"subsample": 2}), ("ketton", {})):
        reconstruct = functools.partial(sweep.reconstruct, rock(name, quick, **options), (16 if quick else 128,) * 3)
        timers = [functools.partial(cpu_seconds, functools.partial(reconstruct, **keys)) for keys in ({}, CONNECTED)]
        plain, connected = least_in_turns(timers, rounds=4)
        work = f"One connected reconstruction of {name.title()} with its fit, against LS"
        rows.append(Row(work, f"{connected / plain:.2f}× ({connected:.1f} s)", "at most 2×"))
    return rows
