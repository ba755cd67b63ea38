"""All that knows a measure knows it from the registry."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from sweep import InputError
from sweep.measures import registry
from sweep.study.tables import AnalysisSpec

PROJECT = Path(__file__).parents[3]


def test_the_manuals_tables_are_current():
    script = runpy.run_path(str(PROJECT / "docs" / "measures.py"))
    assert script["current_page"]() == script["PAGE"].read_text(encoding="utf-8"), "run python docs/measures.py"


def test_a_measure_comes_after_one_that_it_follows():
    names = list(registry.MEASURES)
    pairs = [(each.follows, name) for name, each in registry.MEASURES.items() if each.follows]
    assert pairs and all(names.index(first) < names.index(second) for first, second in pairs)


@pytest.mark.parametrize("name", [name for name, option in registry.options().items() if option.in_studies])
def test_a_study_refuses_an_option_in_the_words_of_the_function(name):
    with pytest.raises(InputError) as refusal:
        registry.settings_from({name: "nonsense"})
    with pytest.raises(ValueError) as fault:
        AnalysisSpec(**{name: "nonsense"})
    assert [str(each["ctx"]["error"]) for each in fault.value.errors()] == [str(refusal.value)]


@pytest.mark.extended
def test_a_new_measure_is_found_by_every_route(tmp_path):
    """In a process of its own, as the registry is read once."""
    command = [sys.executable, "-m", "tests.sweep.measures.made_up"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(PROJECT)}, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
