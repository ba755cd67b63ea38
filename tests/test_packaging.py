"""The package as users get it."""

import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import lazy_loader
import pytest

from tests.marks import exhaustive
from tests.studies import write_study

PROJECT = Path(__file__).parents[1]


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"]])
def test_help_loads_neither_numba_nor_dask(words):
    command = [sys.executable, "-X", "importtime", "-m", "sweep", *words]
    answer = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in answer.stderr.splitlines()}
    assert answer.stdout.startswith("usage: sweep")
    assert "argparse" in loaded
    assert not loaded & {"numba", "dask", "distributed"}


def test_a_plain_import_loads_no_library_and_leaves_the_import_system_alone():
    program = "import sys; was = sys.meta_path[:]; import sweep; print(sys.meta_path == was, 'numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=PROJECT, text=True).split() == ["True", "False"]


@pytest.mark.parametrize("their_folder", ["ours", "theirs"])
def test_a_broken_package_named_kernels_does_not_hide_ours(tmp_path, their_folder):
    for folder in ("ours/sweep", "ours/kernels", "theirs/kernels"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("__init__.py", "__init__.pyi", "kernel_imports.py"):
        shutil.copy(PROJECT / "sweep" / name, tmp_path / "ours/sweep")
    (tmp_path / "ours/kernels/jit.py").write_text("print('ours')")
    (tmp_path / their_folder / "kernels/__init__.py").write_text("raise ImportError")
    # Without the site's own paths, on which the project itself may lie with an `__init__.py` in its `kernels`.
    paths = ["ours", "theirs", str(Path(lazy_loader.__file__).parents[1])]
    program = f"import sys; sys.path += {paths}; import sweep, kernels.jit"
    answer = subprocess.run([sys.executable, "-IS", "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert answer.stdout == "ours\n" and "sandsweep works without it" in answer.stderr


def copy_of_project(target):
    target.mkdir()
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(PROJECT / name, target)
    for name in ("sweep", "kernels"):
        # Other tests write bytecode there meanwhile, through files that vanish.
        shutil.copytree(PROJECT / name, target / name, ignore=shutil.ignore_patterns("__pycache__"))
    return target


def wheel_of(source):
    subprocess.run([sys.executable, "-m", "build", "--wheel", source], check=True)
    return next(source.glob("dist/*.whl"))


def git_url_of(source):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "--message", "Copy"]):
        subprocess.run(["git", *author, *words], cwd=source, check=True)
    return f"git+{source.as_uri()}"


def new_environment(folder):
    venv.create(folder)
    return folder / "bin", [sys.executable, "-m", "pip", "--python", folder / "bin" / "python"]


def lend_dependencies(environment):
    """Our dependencies are lent, not installed again. An editable sandsweep among them does not come along."""
    [packages] = environment.glob("lib/*/site-packages")
    (packages / "lent.pth").write_text("\n".join(site.getsitepackages()))
    return packages


@pytest.mark.extended
@pytest.mark.parametrize("package_of", [wheel_of, exhaustive(git_url_of)])
def test_an_installed_copy_runs_a_study_from_another_folder(tmp_path, package_of):
    source = copy_of_project(tmp_path / "source")
    programs, pip = new_environment(tmp_path / "venv")
    subprocess.run([*pip, "install", "--no-deps", package_of(source)], check=True)
    shutil.rmtree(source)
    packages = lend_dependencies(tmp_path / "venv")

    folder = tmp_path / "elsewhere"
    folder.mkdir()
    where = subprocess.check_output([programs / "python", "-c", "import sweep; print(sweep)"], cwd=folder, text=True)
    assert str(packages) in where
    assert all((packages / "sweep" / name).is_file() for name in ("py.typed", "__init__.pyi"))
    subprocess.run([programs / "sweep", "init", "template.toml"], cwd=folder, check=True)
    for words in (["run", write_study(folder).name, "--workers", "1", "--out", "out"], ["report", "out"]):
        subprocess.run([programs / "sweep", *words], cwd=folder, check=True)
    assert (folder / "out" / "results.zarr").is_dir()
    assert (folder / "out" / "report.html").is_file()


OURS = "import sweep.measures.counts, kernels.jit, kernels.random"
THEIRS = "from kernels import get_kernel"


def succeeds(programs, program):
    return subprocess.run([programs / "python", "-I", "-c", program]).returncode == 0


@pytest.mark.extended
def test_hugging_face_s_kernels_and_ours_are_installed_and_removed_in_either_order(tmp_path):
    wheel = wheel_of(copy_of_project(tmp_path / "source"))
    programs, pip = new_environment(tmp_path / "venv")
    subprocess.run([*pip, "install", "--no-compile", "kernels"], check=True)
    packages = lend_dependencies(tmp_path / "venv")
    their_names = {path.name.partition(".")[0] for path in (packages / "kernels").iterdir()}
    in_wheel = [Path(name).parts for name in zipfile.ZipFile(wheel).namelist()]
    assert not their_names & {parts[1].partition(".")[0] for parts in in_wheel if parts[0] == "kernels"}

    for words, program in [
        (["install", "--no-deps", wheel], f"{THEIRS}; {OURS}"),
        (["uninstall", "--yes", "kernels"], OURS),
        (["install", "--no-deps", "kernels"], f"{OURS}; {THEIRS}"),
        (["uninstall", "--yes", "sandsweep"], THEIRS),
    ]:
        subprocess.run([*pip, *words], check=True)
        assert succeeds(programs, program), words


@pytest.mark.extended
@pytest.mark.parametrize("how", ["editable", exhaustive("in another folder")])
def test_our_kernels_are_found_apart_from_hugging_face_s_even_if_those_are_broken(tmp_path, how):
    source = copy_of_project(tmp_path / "source")
    programs, pip = new_environment(tmp_path / "venv")
    subprocess.run([*pip, "install", "--no-compile", "kernels"], check=True)
    words = ["--editable", source] if how == "editable" else ["--target", tmp_path / "apart", wheel_of(source)]
    subprocess.run([*pip, "install", "--no-deps", *words], check=True)
    (lend_dependencies(tmp_path / "venv") / "apart.pth").write_text(str(tmp_path / "apart"))
    assert succeeds(programs, f"{THEIRS}; {OURS}")
    assert succeeds(programs, f"{OURS}; {THEIRS}")
    subprocess.run([*pip, "uninstall", "--yes", "huggingface-hub"], check=True)
    assert succeeds(programs, OURS)
    assert not succeeds(programs, f"{OURS}; {THEIRS}")
