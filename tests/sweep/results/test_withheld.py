import json

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import sweep
from sweep.cli.main import main
from sweep.execution.single import measure_for_comparison
from sweep.measures.grain_count import FEWEST_GRAINS, grain_count
from sweep.report.page import render
from sweep.samples.sample import Sample
from sweep.summaries.closing import comparison_table, summary_table
from sweep.volumes.volume import Volume
from tests.sweep.report.test_flow import with_flow
from tests.sweep.report.test_report import words
from tests.trees import tree_of, with_shape

Z, Y, X = np.indices((32, 32, 32)) - 15.5
SPHERE = Z**2 + Y**2 + X**2 > 17**2
SIMPLE = {
    "round duct": Y**2 + X**2 < 100,
    "triangular duct": (Y > -10) & (X > -10) & (X + Y < 5),
    "slit": abs(X - 3) < 6,
    "tilted slit": abs(X + 0.4 * Y - 0.2 * Z - 2) < 4,
    "tilted tube": (Y - 0.3 * Z - 2) ** 2 + (X + 0.2 * Z) ** 2 < 36,
    "cell of spheres": SPHERE,
    "cell of spheres, off centre": np.roll(SPHERE, (3, 7, 12), (0, 1, 2)),
    "body-centred cell": (Z**2 + Y**2 + X**2 > 144) & np.roll(Z**2 + Y**2 + X**2 > 144, 16, (0, 1, 2)),
    "fibres": ((Y - 4) ** 2 + X**2 > 25) & ((Y + 9) ** 2 + (X - 7) ** 2 > 16) & ((Y + 2) ** 2 + (X + 11) ** 2 > 9),
    "winding fracture": abs(Y + 7 * np.sin(X / 5) + 4 * np.cos(Z / 3 + X / 9)) < 3,
    "micromodel": np.tile((np.hypot(Y - 6, X + 3) > 7)[:1] & (np.hypot(Y + 9, X - 11) > 10)[:1], (4, 1, 1)),
    "open": np.ones((8, 8, 8), bool),
}


def few_grains(seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(32, 32, 32)), 4, mode="wrap")
    return field < np.quantile(field, 0.3)


@pytest.mark.parametrize("name", SIMPLE)
def test_a_simple_geometry_is_not_taken_for_a_few_grains(name):
    assert not grain_count(Volume(SIMPLE[name])) < FEWEST_GRAINS


def test_grains_are_counted_in_a_pack_and_are_few_in_its_corners():
    pack = sweep.read_volume(generator="grains", shape=(96,) * 3, porosity=0.2, grain_size=16).values
    assert grain_count(Volume(pack)) == pytest.approx(0.64 * 96**3 / (np.pi / 6 * 16**3), rel=0.4)
    corners = [pack[at : at + 24, :24, -24:] for at in range(0, 96, 24)] + [few_grains(seed) for seed in range(5)]
    assert all(grain_count(Volume(corner)) < FEWEST_GRAINS for corner in corners)


def test_measure_gives_the_reason_and_no_figure_unless_the_shape_is_meant(tmp_path, capsys, caplog):
    def printed(voxels, *options):
        np.save(tmp_path / "rock.npy", voxels)
        assert main(["measure", str(tmp_path / "rock.npy"), "--only", "permeability,tortuosity", *options]) == 0
        return capsys.readouterr().out

    found = sweep.measure(few_grains(), only="permeability,formation_factor,permeability_tensor", periodic=True)
    assert found.drop_vars("grain_count").to_dataarray().isnull().all() and "a matter of chance" in caplog.text
    table = printed(few_grains())
    assert "voxel^2" not in table and "formation" not in table
    assert "a matter of chance" in table and "--size auto" in table
    document = json.loads(printed(few_grains(), "--json"))
    assert document["permeability"] == document["formation_factor"] == [None] * 3
    assert "voxel^2" in (table := printed(SIMPLE["round duct"])) and "grain" not in table
    assert "voxel^2" in (table := printed(few_grains(), "--allow-few-grains")) and "grain" not in table


def test_the_summary_of_a_reconstruction_gives_the_reason():
    section, volume = (
        measure_for_comparison(Sample((Volume(each),)), None, 160) for each in (few_grains()[:1], few_grains())
    )
    table = comparison_table(section, volume)
    assert "permeability [" not in table and "a matter of chance. Use `--size auto`" in table
    block = measure_for_comparison(Sample((Volume(np.tile(few_grains(), (5, 5, 5))),)), None, 32)
    assert "`sweep measure`, which takes the whole" in comparison_table(section, block)


def study_with(grains):
    tree = tree_of([[1, 1], [1, 1]], recipe=["auto", "LS"])
    with_flow(tree, "permeability", np.nan, [[[0.777], [0.777]], [[0.333], [0.333]]])
    with_flow(tree, "formation_factor", np.nan, 25)
    with_shape(tree, 1, 90, 90)
    tree["runs"]["grain_count"] = xr.DataArray([grains], dims=tree["runs"].status.dims)
    return tree


@pytest.mark.extended
@pytest.mark.parametrize(
    ("grains", "shown"),
    [([[2, 2], [3, 3]], []), ([[9, 15], [300, 300]], ["0.333"]), ([[10, 15], [np.nan] * 2], ["0.777", "0.333"])],
)
def test_a_studys_table_and_its_report_leave_out_the_combinations_of_few_grains(grains, shown):
    tree = study_with(grains)
    table, page = summary_table(tree), words(render(tree))
    for text in (table, page):
        assert [figure for figure in ("0.777", "0.333") if figure in text] == shown
        assert ('shape = "auto"' in text.replace("&#34;", '"')) == (len(shown) < 2)
    assert ("No flow is given" in page[: page.index("Which matched best")]) == (len(shown) < 2)
    assert tree["runs"].permeability.notnull().all()
