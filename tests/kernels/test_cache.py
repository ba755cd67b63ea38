"""The kernel cache, seen from fresh interpreters as workers on a cluster see it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.processes import in_private_mounts

CALLER = """
from callee import scaled
from kernels.jit import kernel

@kernel
def total(count):
    return scaled(count) + 1

print(total(10), "loaded" if total.stats.cache_hits else "compiled")
"""
CALLEE = """
from kernels.jit import inline

@inline
def scaled(value):
    return {factor} * value
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(factor=2))
    return tmp_path


def start(project, prefix=(), **variables):
    environment = {
        **os.environ,
        "NUMBA_CACHE_DIR": str(project / "cache"),
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "PYTHONDONTWRITEBYTECODE": "1",
        **variables,
    }
    command = [*prefix, sys.executable, str(project / "caller.py")]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def output(process):
    return process.communicate(timeout=600)[0].strip()


def entries(project):
    return [path for path in (project / "cache").rglob("*") if path.is_file()]


def test_a_kernel_is_loaded_until_its_callee_in_another_file_changes(project):
    assert output(start(project)) == "21 compiled"
    assert output(start(project)) == "21 loaded"
    (project / "callee.py").write_text(CALLEE.format(factor=3))
    assert output(start(project)) == "31 compiled"


def test_a_cache_folder_that_cannot_be_made_costs_only_the_compilation(project):
    (project / "cache").write_text("a file in the way")
    assert output(start(project)) == "21 compiled"


@pytest.mark.extended
def test_a_damaged_entry_is_compiled_again_and_mended(project):
    output(start(project))
    [entry] = entries(project)
    whole = entry.read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]):
        entry.write_bytes(damaged)
        assert output(start(project)) == "21 compiled"
    assert output(start(project)) == "21 loaded"


@pytest.mark.extended
def test_racing_writers_leave_one_whole_entry(project):
    racers = [start(project) for _ in range(4)]
    assert {output(racer) for racer in racers} <= {"21 compiled", "21 loaded"}
    assert len(entries(project)) == 1
    assert output(start(project)) == "21 loaded"


@pytest.mark.extended
def test_a_read_only_file_system_works_empty_and_serves_what_it_holds(project):
    read_only = in_private_mounts("mount", "--bind", "--read-only", project, project)
    assert output(start(project, read_only)) == "21 compiled"
    assert entries(project) == []
    output(start(project))
    assert output(start(project, read_only)) == "21 loaded"


@pytest.mark.extended
def test_nodes_with_different_processors_share_a_folder_but_no_entry(project):
    assert output(start(project, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")) == "21 compiled"
    assert output(start(project)) == "21 compiled"
    assert len(entries(project)) == 2


@pytest.mark.extended
@pytest.mark.parametrize(
    ("removal", "warning"),
    [
        ("numba.core.compiler.CompileResult._rebuild", "cannot cache its kernels"),
        ("numba.core.compiler.CompileResult._reduce", "cannot cache its kernels"),
        ("numba.core.cpu._options_mixin._nrt", "lacks the option _nrt"),
    ],
)
def test_a_numba_without_the_internals_that_we_use_gives_one_warning_and_the_right_answer(project, removal, warning):
    callee = project / "callee.py"
    callee.write_text(f"import numba\ndel {removal}\n{callee.read_text()}")
    if removal.endswith("_rebuild"):
        output(start(project))
    printed = output(start(project))
    assert printed.endswith("21 compiled")
    assert printed.count(warning) == 1
