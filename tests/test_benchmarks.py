import re
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.table import BENCHMARKS
from tests.marks import exhaustive

SLOW = ("waits", "study", "blocks", "overhead", "cells", "connected")


@pytest.mark.extended
@pytest.mark.parametrize("name", [exhaustive(name) if name in SLOW else name for name in BENCHMARKS])
def test_a_benchmark_still_runs(name):
    words = [sys.executable, "-m", "benchmarks", "--quick", name]
    table = subprocess.run(words, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True).stdout
    rows = [line[2:-2].split(" | ") for line in table.splitlines()[3:]]
    assert rows and all(len(row) == 3 and re.search(r"\d", row[1]) for row in rows)
