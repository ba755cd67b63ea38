"""The commands that users wait for."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import DATA, Row, Timing, berea_file, time_command

_SECTION = Path(__file__).absolute().parents[1] / "docs" / "section.jpg"
_FLOW = "--only=permeability,formation_factor"


def run(folder: Path, quick: bool) -> Iterator[Row]:
    # An empty cache of kernels, so that the first time is the first.
    variables = {} if quick else {"NUMBA_CACHE_DIR": str(folder / "kernels")}

    def once(*words: object) -> Timing:
        with tempfile.TemporaryDirectory(dir=folder) as own:
            return time_command(Path(own), *words, watch=None, **variables)

    def later(*words: object) -> Timing:
        """The better of two, as the first may compile."""
        return min(once(*words) for _ in range(1 if quick else 2))

    size = "--size=32" if quick else "--size=auto"
    readme = "reconstruct", _SECTION, "rock.vti", "--pore=blue", "--voxel-size=5um", size
    yield Row("The README's reconstruction, the first time", once(*readme).seconds, "s")
    yield Row("The same, later", later(*readme).seconds, "s")

    berea, sandstones = berea_file(folder, quick), DATA / "sandstones"
    section, cube = (berea, berea) if quick else (sandstones / "Kirby.png", sandstones / "BB_cube.npz")
    prediction = later("predict", section, "--pore=0", "--voxel-size=2.25um", "--workers=2")
    yield Row("A prediction from one section, on two workers", prediction.seconds, "s")
    yield Row("k and F of Buff Berea", later("measure", cube, "--pore=1", _FLOW).seconds, "s")
    flow = once("measure", berea, "--pore=0", _FLOW)
    yield Row("k and F of Berea", flow.seconds, "s")
    yield Row("Its peak memory", flow.own_megabytes, "MB")

    large = "reconstruct", berea, "rock.tif", "--pore=0"
    two, one = later(*large, "--workers=2"), once(*large, "--workers=1")
    yield Row("Berea reconstructed, on two workers", two.seconds, "s")
    yield Row("Its speed over one worker's", one.seconds / two.seconds, "times", "1.8")
