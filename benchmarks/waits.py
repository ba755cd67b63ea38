"""The commands that users wait for, each in turn with release 0.3, which is taken from the clone's history."""

import io
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, ROCKS, Row, Timing, rock, time_command

_CLONE, _RELEASE = Path(__file__).absolute().parents[1], "e21d7a1"
_FLOW = "--only", "permeability,formation_factor"


class _Contest:
    """Each of the two has a cache of kernels of its own."""

    def __init__(self, folder: Path, quick: bool) -> None:
        self._folder, self._trees = folder, [_CLONE, _CLONE if quick else folder / "release"]
        if not quick:
            archive = subprocess.run(["git", "archive", _RELEASE], cwd=_CLONE, capture_output=True, check=True).stdout
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(self._trees[1], filter="data")

    def time(self, side: int, *words: object, cold: bool = False) -> Timing:
        """Of today's code on side 0, and of the release on side 1."""
        cache = self._folder / f"cache-{side}"
        if cold:
            shutil.rmtree(cache, ignore_errors=True)
        with tempfile.TemporaryDirectory() as folder:
            return time_command(Path(folder), *words, PYTHONPATH=str(self._trees[side]), NUMBA_CACHE_DIR=str(cache))

    def best(self, rounds: int, *words: object, cold: bool = False) -> list[Timing]:
        timings = [[self.time(side, *words, cold=cold) for side in (0, 1)] for _ in range(rounds)]
        return [min(own) for own in zip(*timings, strict=True)]


def _row(work: str, timings: list[Timing], target: str = "") -> Row:
    now, then = (timing.seconds for timing in timings)
    return Row(work, f"{then / now:.2f}× ({now:.1f} s against {then:.1f} s)", target)


def _rows(folder: Path, quick: bool) -> Iterator[Row]:
    contest, rounds, small = _Contest(folder, quick), 1 if quick else 2, folder / "small.npy"
    np.save(small, ~rock("berea", quick=True))
    readme = "reconstruct", _CLONE / "docs" / "section.jpg", "rock.vti", "--pore=blue", "--voxel-size=5um"
    readme += ("--size=32" if quick else "--size=auto",)
    yield _row("The README's reconstruction, the first time", contest.best(rounds, *readme, cold=True), "2×")
    yield _row("The same, later", contest.best(2 * rounds, *readme), "2×")

    cube = small if quick else DATA.absolute() / "sandstones" / "BB_cube.npz"
    berea = small if quick else DATA.absolute() / ROCKS["berea"]["path"]
    # These fill the caches.
    contest.time(0, "measure", cube, "--pore=1", *_FLOW)
    contest.best(1, "reconstruct", small, "rock.tif", "--pore=0", "--workers=2")
    yield _row("k and F of Buff Berea's 256³", contest.best(rounds, "measure", cube, "--pore=1", *_FLOW), "2.5×")
    yield _row("The same on two workers", contest.best(1, "measure", cube, "--pore=1", *_FLOW, "--workers=2"))
    flows = contest.best(1, "measure", berea, "--pore=0", *_FLOW)
    yield _row("k and F of Berea's 400³", flows)
    yield Row("Its peak memory", " against ".join(f"{each.own_bytes / 1e9:.2f} GB" for each in flows), "2 GB")

    large = "reconstruct", berea, "rock.tif", "--pore=0"
    two, one = contest.best(1, *large, "--workers=2"), contest.time(0, *large, "--workers=1")
    yield _row("Berea into 400³ on two workers", two, "2×")
    yield Row("Two workers against one", f"{one.seconds / two[0].seconds:.2f}× ({one.seconds:.0f} s)", "1.8×")


def run(quick: bool) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return list(_rows(Path(folder), quick))
