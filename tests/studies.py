"""Small studies for tests, and ways to run and watch them."""

import contextlib
import functools
import subprocess
import sys
import time
import tomllib

import numpy as np
from scipy import ndimage

import sweep
from sweep.results.store.folder import Store
from tests.processes import matching, started

WARM = 1e-8
QUICK = """
[samples.rock]
path = "rock.npy"
{sample}

[reconstruction]
{reconstruction}

[sweep]
{sweep}

[analysis]
{analysis}

{more}
"""


def rock(shape=(24, 24, 24), seed=0, porosity=0.3):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5)
    return field < np.quantile(field, porosity)


def write_study(
    folder,
    *,
    sample="",
    reconstruction="shape = [16, 16, 16]\nmax_steps = 3000",
    sweep='measures = ["S", "LS"]\nseed = [0, 1]',
    analysis='measures = ["porosity", "two_point"]\ncell_sizes = [8]',
    more="",
):
    if not (folder / "rock.npy").exists():
        np.save(folder / "rock.npy", rock())
    path = folder / "study.toml"
    text = QUICK.format(sample=sample, reconstruction=reconstruction, sweep=sweep, analysis=analysis, more=more)
    path.write_text(text, encoding="utf-8")
    return path


_LEVELS = """
[recipes.levels]
measures = {{ plane_patterns = 1 }}
spacings = [1, 2]
stages = [
    {{ coarsening = 2, moves = "flips_anywhere", schedule = "sweeps" }},
    {{ moves = "flips", schedule = {{ kind = "sweeps", sweeps = {sweeps} }} }},
]
"""
IN_BLOCKS = tomllib.loads(_LEVELS.format(sweeps=8))["recipes"]["levels"]


def write_blocks_study(folder, shape=(30, 32, 36), sweeps=8, more=""):
    """One run, whose last stage goes in blocks of 18³, in a round for every two `sweeps`."""
    return write_study(
        folder,
        reconstruction=f"shape = {list(shape)}\nblock_size = 18",
        sweep="",
        analysis='measures = ["two_point", "percolating_fraction"]\ncell_sizes = [8]',
        more=_LEVELS.format(sweeps=sweeps) + more,
    )


@functools.cache
def _steps_per_second():
    def rate(steps):
        began = time.thread_time()
        sweep.reconstruct(rock(), schedule=warm, max_steps=steps, max_rejections=steps)
        return steps / (time.thread_time() - began)

    warm = {"kind": "table", "steps": [0], "temperatures": [WARM]}
    return max(rate(steps) for steps in (1, 3_000_000, 3_000_000))


def lasting(seconds, checkpoint_interval=0.1):
    """The parts of a study whose two runs each last long enough to be interrupted, however fast the machine."""
    steps = round(seconds * _steps_per_second())
    return {
        "reconstruction": f"shape = [24, 24, 24]\nmax_steps = {steps}\nmax_rejections = {steps}",
        "sweep": "seed = [0, 1]",
        "analysis": 'measures = "porosity"\ncell_sizes = []',
        "more": f'[schedules.warm]\nkind = "table"\nsteps = [0]\ntemperatures = [{WARM}]\n'
        f"[execution]\ncheckpoint_interval = {checkpoint_interval}",
    }


def records(out, pattern="*"):
    """The store's records, each with what changes if it is written again."""
    found = {}
    # The hidden, half-written file that a killed writer leaves matches no pattern.
    for path in matching(out, f"run-store/records/*/{pattern}"):
        # A run that ends just now takes its checkpoint away.
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            found[path] = status.st_ino, status.st_mtime_ns
    return found


def volumes(out):
    """Every reconstruction, by its labels."""
    labels = [run["labels"] for run in Store(out).manifest().runs]
    return {tuple(one.items()): sweep.open_reconstruction(out, **one).values.tobytes() for one in labels}


def sweep_command(*words, prefix=()):
    """The `sweep` command during a block, leading a process group as it does in a terminal."""
    command = [*prefix, sys.executable, "-m", "sweep", *words]
    return started(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True)
