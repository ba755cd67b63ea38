import ast
import doctest
import importlib.metadata
import re
from pathlib import Path

import numpy as np
import pytest

import sweep
from tests.studies import rock, write_study


@pytest.mark.parametrize("name", ["measure", "local_porosity", "reconstruct"])
def test_a_docstrings_example_runs(name):
    outcome = doctest.testmod(importlib.import_module(getattr(sweep, name).__module__))
    assert outcome.attempted and not outcome.failed


@pytest.mark.extended
def test_every_public_function_has_an_example_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["run", *sorted(set(sweep.__all__) - {"run", "plot", "InputError"})]
    functions = [getattr(sweep, name) for name in names] + [getattr(sweep.plot, name) for name in sweep.plot.__all__]
    for function in functions:
        (example,) = doctest.DocTestFinder(recurse=False).find(function)
        outcome = doctest.DocTestRunner().run(example)
        assert outcome.attempted and not outcome.failed, example.name


@pytest.mark.extended
def test_a_call_and_a_study_give_the_same_volume(tmp_path):
    sweep.run(write_study(tmp_path, sweep='measures = "LS"\nseed = 3'), tmp_path / "out", workers=1)
    called = sweep.reconstruct(rock(), (16, 16, 16), recipe="LS", max_steps=3000, seed=3)
    assert np.array_equal(called, sweep.open_reconstruction(tmp_path / "out"))


def test_the_stub_names_each_public_name_at_its_home():
    stub = ast.parse(Path(sweep.__file__).with_suffix(".pyi").read_text())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    homes = {name.name: f"sweep.{node.module}" if node.module else "sweep" for node in imports for name in node.names}
    assert homes == {name: getattr(getattr(sweep, name), "__module__", "sweep") for name in sweep.__all__}
    assert ast.literal_eval(stub.body[-1].value) == sweep.__all__ == dir(sweep)
    assert sweep.__version__ == importlib.metadata.version("sandsweep")


def is_condition(node):
    is_asked = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("bool", "any", "all")
    is_named = re.fullmatch(r"(\w+\.)*(is|has)_\w+(\(.*\))?|not .*", ast.unparse(node))
    return isinstance(node, ast.Compare | ast.BoolOp) or is_asked or is_named


def test_no_text_or_list_is_multiplied_by_a_condition():
    may_be_multiplied = re.compile(rb"""["'\]](?:[\s)]|#.*\n)*\*""")
    found = [
        f"{path}:{node.lineno}"
        for path in Path(sweep.__file__).parent.rglob("*.py")
        if may_be_multiplied.search(source := path.read_bytes())
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
        if isinstance(node.left, ast.JoinedStr | ast.List) or isinstance(getattr(node.left, "value", None), str)
        if is_condition(node.right)
    ]
    assert not found
