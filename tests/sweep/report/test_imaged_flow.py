"""Whatever shows a permeability says once what it stands for."""

import numpy as np
import pytest
import xarray as xr

from sweep.cli.main import main
from sweep.execution.single import measure_for_comparison
from sweep.report.page import render
from sweep.samples.sample import Sample
from sweep.summaries.closing import comparison_table, summary_table
from sweep.volumes.volume import Volume
from tests.annealing_tools import blobs
from tests.sweep.report.test_flow import with_flow
from tests.trees import tree_of

NOTE = "that of the imaged pore space. A laboratory plug"
ROCK = blobs((24, 24, 24), 0.4, 0, smoothing=0.7)


@pytest.mark.parametrize(
    ("name", "of_sample", "grains", "count"),
    [
        ("permeability", 1, 500, 1),
        ("permeability", np.nan, 500, 1),
        ("permeability", np.nan, 2, 0),
        ("formation_factor", 1, 500, 0),
    ],
)
def test_a_studys_table_and_report(name, of_sample, grains, count):
    tree = with_flow(tree_of([[1]], recipe=["auto"]), name, of_sample, 2)
    tree["runs"]["grain_count"] = xr.full_like(tree["runs"].survival_time, grains)
    assert summary_table(tree).count(NOTE) == render(tree).count(NOTE) == count


@pytest.mark.parametrize(("name", "count"), [("permeability", 1), ("formation_factor", 0)])
def test_the_table_of_measure(tmp_path, capsys, name, count):
    np.save(tmp_path / "rock.npy", ROCK)
    assert main(["measure", str(tmp_path / "rock.npy"), "--only", name]) == 0
    assert capsys.readouterr().out.count(NOTE) == count


def test_the_table_of_reconstruct():
    section, volume = (measure_for_comparison(Sample((Volume(voxels),)), None, 160) for voxels in (ROCK[:1], ROCK))
    assert comparison_table(section, volume).count(NOTE) == 1
    assert NOTE not in comparison_table(section, section)
