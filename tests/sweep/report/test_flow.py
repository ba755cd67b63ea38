import io
import math

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from scipy import stats

import sweep
from sweep.plot.crossplot import crossplots
from sweep.plot.cubes import cube_pictures, draw_cube
from sweep.report.page import render
from sweep.results.store.folder import VOLUME, Store
from sweep.results.store.packing import pack_voxels
from sweep.results.store.volumes import store_views
from sweep.samples.sample import Sample
from sweep.summaries.closing import summary_table
from sweep.summaries.combinations import comparisons
from sweep.summaries.intervals.error_model import ERROR_MODELS
from sweep.summaries.quantities import units_for
from sweep.summaries.ranking import rank
from sweep.volumes.volume import Volume
from tests.sweep.report.test_report import unplotted, words
from tests.trees import tree_of, with_chord, with_shape


def with_flow(tree, name, sample, runs, chord=30):
    status, attrs = tree["runs"].status, {"walls": "smooth", "sides": "free-slip"}
    tree["reference"][name] = xr.Variable(("sample", "axis"), np.full((1, 3), sample, float), attrs)
    tree["runs"][name] = xr.Variable((*status.dims, "axis"), np.full((*status.shape, 3), runs, float), attrs)
    if "porosity" not in tree["reference"]:
        with_chord(tree, chord)["reference"]["porosity"] = xr.DataArray([0.2], dims="sample")
    return tree


@pytest.fixture
def from_a_section():
    """LS matches the image better, but `auto` is the recipe to trust for flow."""
    tree = tree_of([[1, 1], [1.1, 1.1]], recipe=["LS", "auto"])
    with_flow(tree, "permeability", np.nan, [[[0.3], [0.3]], [[0.9], [1.1]]])
    with_flow(tree, "formation_factor", np.nan, 25)
    with_shape(tree, 1, 90, 90)
    tree["runs"]["porosity_error"] = xr.full_like(tree["runs"].survival_time, 0.01).where(tree["runs"].recipe == "auto")
    return tree


def half_width(name, seeds, per_porosity):
    """Of the logarithm, by hand, for two seeds of `from_a_section`. The other starts were not tried."""
    model = ERROR_MODELS[name]
    known = [0.01 * per_porosity, model.beside_porosity * 0.01 / 0.2, model.usual_start, model.at_three_voxels / 100]
    method, rocks = model.method["other"]
    parts = [stats.t.ppf(0.95, 1) * seeds, stats.t.ppf(0.95, rocks) * method, stats.norm.ppf(0.95) * math.hypot(*known)]
    return math.hypot(*parts)


def test_a_sections_report_leads_with_the_predicted_flow(from_a_section):
    text, whole = words(render(from_a_section)), sweep.predict(from_a_section)
    for name, median, seeds, per_porosity in (
        ("permeability", 1, 0.1, 3 / 0.2 + 2 / 0.8),
        ("formation_factor", 25, 0, 2 / 0.2),
    ):
        wanted = median * np.exp(half_width(name, seeds, per_porosity) * np.array([-1, 0, 1]))
        np.testing.assert_allclose(whole[name], wanted, rtol=1e-6)
    assert "Permeability 1000 mD (1.0 µm²) 90 % interval: 300 to 3000 mD" in text
    assert "Formation factor 25 90 % interval: 19 to 33 From the volumes of auto. Two seeds say little" in text
    assert "Assumed, not measured: the effect of the start" in text
    assert "along z, y, x auto 2/2 1010 1010, 1010, 1010 25 25, 25, 25 LS 2/2 304 304, 304, 304" in text
    assert "solved with smooth walls and free-slip sides" in text
    of_area = "a standard deviation of 5% in the porosity, 19% in the permeability, 10% in the formation factor"
    assert of_area in text and of_area in summary_table(from_a_section)
    assert text.index("Predicted flow") < text.index("Best match: LS")


def test_without_auto_the_best_match_leads_with_the_deviation_of_its_seeds(from_a_section):
    from_a_section["runs"] = from_a_section["runs"].to_dataset().assign_coords(recipe=["LS", "S"]).isel(recipe=[1])
    text = words(unplotted(from_a_section))
    assert "Permeability 1010 ± 140 mD (1.00 ± 0.14 µm²) Formation factor 25 From the volumes of S." in text


def test_the_crossplot_spans_the_seeds_and_the_porositys_error(from_a_section):
    (plot,) = crossplots([(one, [0, 1]) for one in comparisons(from_a_section)])
    auto = next(item for item in plot.legend.items if item.label.value == "auto").renderers[0].data_source.data
    found = [auto[key][0] for key in ("left", "right", "min", "max")]
    assert found == pytest.approx([0.19, 0.21, 0.9 * 1013.25, 1.1 * 1013.25])


def test_flow_decides_the_ranking_axis_by_axis():
    tree = with_flow(
        tree_of([[1], [1.5]], recipe=["a", "b"]), "permeability", [1, 2, 3], [[[2, 2, 2]], [[1.1, 2.2, 3.3]]]
    )
    ranking = rank(*comparisons(tree))
    assert ranking.order == [1, 0] and ranking.mismatch[0] < ranking.mismatch[1]
    np.testing.assert_allclose(ranking.flow[:, 0], [4 / 9, 0.1])
    text = words(unplotted(tree))
    assert "Best match: b. Its error in flow is 10%" in text and "Predicted flow" not in text


@pytest.mark.parametrize(("along_z", "error"), [(4, 0.5), (np.nan, None)])
def test_direction_counts_where_the_sample_has_one(along_z, error):
    tree = tree_of([[1]], recipe=["LS"])
    tree["reference"]["lineal_path_by_axis"] = (
        xr.DataArray([[along_z, 2, 1]], dims=("sample", "axis")) * tree["reference"].two_point
    )
    tree["runs"]["lineal_path_by_axis"] = tree["runs"].two_point * xr.DataArray([2, 2, 2], dims="axis")
    found = rank(*comparisons(tree)).errors.get("lineal_path_by_axis")
    assert found is None if error is None else found.item() == pytest.approx(error)


@pytest.mark.parametrize(
    ("name", "value", "unit", "shown"),
    [
        ("mean_pore_size", 7, "um", 7),
        ("mean_pore_size", 0.012, "nm", 12),
        ("mean_pore_size", 900, "mm", 0.9),
        ("specific_surface", 0.015, "mm^-1", 15),
        ("survival_time", 1e-4, "nm^2", 100),
        ("survival_time", 0, "um^2", 0),
        ("survival_time", math.inf, "um^2", math.inf),
    ],
)
def test_units_suit_their_values(name, value, unit, shown):
    (chosen,) = units_for(name, [np.array(np.nan), np.array([value])], True)
    assert (chosen.name, chosen.factor * value) == (unit, pytest.approx(shown))


def test_the_terminal_and_the_page_agree_on_units_and_blocks():
    tree = with_flow(tree_of([[1]], recipe=["auto"]), "permeability", 2e-4, 2e-4)
    tree["reference"]["permeability_spread"] = tree["reference"].permeability / 4
    tree["reference"]["permeability_blocks"] = xr.DataArray([8.0], dims="sample")
    table, page = summary_table(tree), words(unplotted(tree))
    assert "permeability [nm^2]" in table and "permeability [nm²]" in page
    note = "The sample was solved in 8 blocks: the permeability is that of them all, and they spread by 25%"
    assert note in table and note in page


def test_the_cut_shows_the_inside_of_a_cube():
    voxels = np.zeros((20, 20, 20), bool)
    assert set(np.unique(draw_cube(voxels, 20))) == {0, 1, 3, 5}
    voxels[10:, 10:, 10:] = True
    assert set(np.unique(draw_cube(voxels, 20))) == {0, 1, 3, 5}
    voxels[9, 10:, 10:] = True
    counts = np.bincount(draw_cube(voxels, 20).ravel())
    assert counts[2] / (counts[1] + counts[2]) == pytest.approx(1 / 4, abs=0.005)


def test_oriented_sections_are_shown_beside_the_cubes(tmp_path):
    images = Volume(np.eye(30, dtype=bool)[None]), Volume(np.eye(10, dtype=bool)[None])
    sample, store = Sample(images, orientations=("xy", "xz")), Store(tmp_path)
    (store.root / "records").mkdir(parents=True)
    store_views(sample, store)
    store.put("run", VOLUME, {"voxels": pack_voxels(np.ones((8, 8, 8), bool))})
    tree = tree_of([[1]], recipe=["auto"])
    tree["reference"].coords["checksum"] = ("sample", [sample.checksum])
    tree["runs"]["run_id"] = xr.full_like(tree["runs"].status, "run")
    tree["runs"]["mid_slice"] = xr.ones_like(tree["runs"].survival_time).expand_dims({"y": 2, "x": 2}, (3, 4))
    pictures = cube_pictures(*comparisons(tree), [0], tmp_path)
    notes = ["the sample, xy; 16 × 16 voxels", "the sample, xz; 10 × 10 voxels", "seed 0; 8 × 8 × 8 voxels"]
    assert [picture.note for picture in pictures] == notes
    assert set(np.unique(Image.open(io.BytesIO(pictures[-1].png)))) == {0, 2, 4, 6}
