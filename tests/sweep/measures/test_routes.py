"""A name stands for one figure, whichever way it is reached."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh.models import ColumnDataSource

import sweep
from sweep.cli.main import main
from sweep.execution.single import measure_for_comparison
from sweep.measures.registry import MEASURES, variables
from sweep.results.export import results_frame
from sweep.samples.arrays import as_volume
from sweep.samples.sample import Sample
from sweep.summaries.closing import comparison_table
from sweep.summaries.quantities import quantity
from tests.studies import rock, write_study
from tests.sweep.measures.sampling import sample_roughly

CORE = ["mercury_injection", "relative_permeability", "resistivity_index", "nmr", "stiffness", "grain_size"]
"""Some of them give no figure without whole grains and open throats, so they have a rock of their own."""
NAMES = [name for name, one in MEASURES.items() if not one.of_all_phases and name not in ("permeability_tensor", *CORE)]


@pytest.fixture(scope="module")
def study(tmp_path_factory, own_client):
    folder = tmp_path_factory.mktemp("routes")
    path = write_study(
        folder,
        sample='voxel_size = "2 um"',
        reconstruction="shape = [24, 24, 24]\nmax_lag = 8\nmax_steps = 100_000",
        sweep='measures = "S"',
        analysis=f"measures = {NAMES}\ncell_sizes = [8, 12]",
    )
    with pytest.MonkeyPatch.context() as patch:
        sample_roughly(patch)
        yield results_and_volumes(path, own_client)


def results_and_volumes(path, client):
    """A study's results, and its sample and its one volume by their nodes."""
    folder = path.parent
    tree = sweep.run(path, out=folder / "out", client=client)
    volumes = {
        "reference": sweep.read_volume(folder / "rock.npy", voxel_size=2),
        "runs": sweep.open_reconstruction(folder / "out"),
    }
    return tree, volumes


def assert_stores(node, measured):
    stored = node.to_dataset().squeeze()
    for name, values in measured.data_vars.items():
        assert values.notnull().any(), name
        own = stored[name].sel({dim: values[dim] for dim in values.dims})
        np.testing.assert_allclose(own, values, rtol=1e-6, err_msg=name)
        assert own.units == values.units


@pytest.mark.extended
def test_a_study_has_the_core_analysis_of_measure(tmp_path, own_client):
    np.save(tmp_path / "rock.npy", sweep.read_volume(generator="grains", shape=(40,) * 3, porosity=0.35, grain_size=10))
    path = write_study(
        tmp_path,
        sample='voxel_size = "2 um"',
        reconstruction='shape = [40, 40, 40]\nstart = "rock"\nmax_steps = 100',
        sweep='measures = "S"',
        analysis=f"measures = {CORE}\ncell_sizes = []",
    )
    tree, volumes = results_and_volumes(path, own_client)
    for node, volume in volumes.items():
        assert_stores(tree[node], sweep.measure(volume, only=CORE))


@pytest.mark.parametrize("node", ["reference", "runs"])
def test_a_study_and_the_table_of_reconstruct_have_the_figures_of_measure(study, node):
    tree, volumes = study
    measured = sweep.measure(volumes[node], only=NAMES, max_lag=8, cell_sizes=[8, 12])
    assert_stores(tree[node], measured)
    volume = as_volume(volumes[node])
    compared = measure_for_comparison(Sample((volume,), voxel_size=volume.voxel_size), None, 160)
    rows = [line.split("  ") for line in comparison_table(compared, compared).splitlines()[1:] if "  " in line]
    names = {one.column.long: name for name, one in variables().items() if one.column}
    factors = {"": 1, "um]": 1, "um^2]": 1, "mm^-1]": 1e3, "nm^2]": 1e6, "mD]": 1013.25}
    assert len(rows) == 7
    for heading, *cells in rows:
        words, _, unit = heading.partition(" [")
        wanted = factors[unit] * quantity(measured, names[words]).item()
        assert float(next(filter(None, cells))) == pytest.approx(wanted, rel=1e-3), heading


def test_the_surface_in_that_table_is_the_wholes_however_small_the_block():
    compared = measure_for_comparison(Sample((as_volume(pores := rock()),)), None, 12)
    xr.testing.assert_equal(compared.specific_surface, sweep.measure(pores, only="specific_surface").specific_surface)


def test_the_faces_of_a_scan_do_not_make_it_unlike_its_periodic_self():
    """One cut loses the cubes of its seam, which may hold more or fewer than their share. So several are pooled."""
    pack = sweep.read_volume(generator="grains", shape=(48,) * 3, porosity=0.2, grain_size=16)
    names = ["specific_surface", "euler_density", "section_euler_density"]
    cuts = [sweep.measure(np.roll(pack.values, by, (0, 1, 2)), only=names) for by in range(0, 48, 4)]
    xr.testing.assert_allclose(xr.concat(cuts, "cut").mean("cut"), sweep.measure(pack, only=names), rtol=0.03, atol=0)


def test_the_diagonals_have_their_true_distance(study, tmp_path, capsys):
    tree, _ = study
    measured = sweep.measure(rock(), only="two_point_diagonal", max_lag=5)
    for results in (measured, tree["reference"], tree["runs"]):
        np.testing.assert_allclose(results.two_point_diagonal.diagonal_distance, math.sqrt(2) * results.lag)
    assert "diagonal_distance" in results_frame(tree, "two_point_diagonal")
    assert "diagonal_distance" not in results_frame(tree, "two_point")
    for name, step, labels in (
        ("two_point", 1, {}),
        ("two_point_diagonal", 2**0.5, {}),
        ("two_point_by_diagonal", 2**0.5, {"diagonal": "y+x"}),
    ):
        plot = sweep.plot.curves(tree, name, **labels)
        (drawn,) = next(each.data["xs"] for each in plot.select(ColumnDataSource) if "xs" in each.data)
        np.testing.assert_allclose(drawn, step * np.arange(len(drawn)), rtol=1e-6)
        assert ("diagonal" in plot.xaxis[0].axis_label.text) == (step > 1)
    np.save(tmp_path / "rock.npy", rock())
    words = ["--only", "two_point_diagonal", "--only", "lineal_path", "--out", str(tmp_path / "m.csv")]
    assert main(["measure", str(tmp_path / "rock.npy"), *words]) == 0
    rows = pd.read_csv(tmp_path / "m.csv")
    wanted = (math.sqrt(2) * rows.lag).where(rows.variable.str.contains("diagonal"))
    np.testing.assert_allclose(rows.diagonal_distance, wanted, rtol=1e-6)
    printed = capsys.readouterr().out
    assert "lineal_path" in printed and "diagonal_distance 0 1.414 2.828" in " ".join(printed.split())
