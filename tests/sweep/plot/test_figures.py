import numpy as np
import pytest
from bokeh.models import Column, Image, Legend, Line, MultiLine, Scatter, Slider, VArea

import sweep
from tests.studies import rock, write_study
from tests.trees import S2, many_combinations, tree_of


def legend(plot):
    return {item.label.value: item.renderers for item in plot.select_one({"type": Legend}).items}


def data(renderers, glyph):
    (found,) = [renderer.data_source.data for renderer in renderers if isinstance(renderer.glyph, glyph)]
    return found


def test_curves_show_the_mean_and_span_of_the_seeds_beside_the_sample():
    entries = legend(sweep.plot.curves(tree_of([[1, 2, np.nan], [np.nan] * 3]), "two_point"))
    assert list(entries) == ["the sample", "m0"]
    np.testing.assert_allclose(data(entries["the sample"], Line)["y"], S2)
    np.testing.assert_allclose(data(entries["m0"], MultiLine)["ys"], [1.5 * S2], rtol=1e-6)
    band = data(entries["m0"], VArea)
    np.testing.assert_allclose([band["y1"], band["y2"]], [S2, 2 * S2])


def test_a_logarithmic_axis_leaves_zeros_out():
    assert list(legend(sweep.plot.curves(tree_of([[0], [1]]), "two_point", log=True))) == ["the sample", "m1"]


def test_of_many_combinations_the_best_differ_in_colour_and_marker():
    entries = legend(sweep.plot.curves(many_combinations(), "two_point"))
    _, *best, rest = entries
    assert best[0] == "PS, max_lag=4, time_constant=3000"
    assert (rest, len(data(entries[rest], MultiLine)["ys"])) == ("194 more", 194)
    markers = [entries[label][-1].glyph for label in best]
    assert len({glyph.marker for glyph in markers}) == len({glyph.fill_color for glyph in markers}) == 6


def test_labels_narrow_a_figure_as_selecting_from_the_tree_does():
    tree = many_combinations()
    labels = {"measures": "LS", "time_constant": [1000, 2000], "max_lag": 3, "seed": 1}
    for plot in (
        sweep.plot.curves(tree, "two_point", **labels),
        sweep.plot.curves(selected(tree, labels), "two_point"),
    ):
        entries = legend(plot)
        assert list(entries) == ["the sample", "time_constant=1000", "time_constant=2000"]
        expected = tree["runs"].two_point.sel(labels)[0, 1]
        np.testing.assert_allclose(data(entries["time_constant=2000"], MultiLine)["ys"][0], expected, rtol=1e-6)


def selected(tree, labels):
    tree = tree.copy()
    tree["runs"] = tree["runs"].to_dataset().sel(labels)
    return tree


def test_scalar_against_a_numeric_axis():
    tree = tree_of([[[1, 3], [2, 2]], [[4, 4], [5, np.nan]]], measures=["S", "LS"], max_lag=[10, 30])
    plot = sweep.plot.scalar(tree, "survival_time", against="max_lag")
    entries = legend(plot)
    points = data(entries["S"], Scatter)
    assert [list(points[key]) for key in ("x", "mean", "min", "max")] == [[10, 30], [100, 100], [50, 100], [150, 100]]
    assert list(data(entries["LS"], Scatter)["count"]) == [2, 1]
    assert data(entries["the sample"], MultiLine)["ys"] == [[50, 50]]
    assert plot.yaxis[0].axis_label.text == "survival time [µm²]"


def test_on_a_logarithmic_axis_a_closed_seed_counts_in_the_mean_and_a_closed_combination_has_no_point():
    points = data(
        legend(sweep.plot.scalar(tree_of([[0, 1], [0, 0]]), "survival_time", log=True))["reconstructions"], Scatter
    )
    assert [list(points[key]) for key in ("mean", "min", "max")] == [[25], [25], [50]]
    assert list(legend(sweep.plot.scalar(tree_of([[np.nan]]), "survival_time"))) == ["the sample"]


@pytest.mark.parametrize(("against", "means"), [("seed", [0.1, 0.3]), ("sample", [0.2]), ("measures", [0.2])])
def test_scalar_of_one_point_of_a_curve_against_any_axis(against, means):
    *_, renderers = legend(sweep.plot.scalar(tree_of([[1, 3]]), "two_point", against, lag=1)).values()
    np.testing.assert_allclose(data(renderers, Scatter)["mean"], means)


@pytest.mark.parametrize(
    ("function", "arguments", "labels", "message"),
    [
        ("curves", ["twopoint"], {}, "Did you mean 'two_point'"),
        ("curves", ["survival_time"], {}, "not a curve"),
        ("curves", ["two_point"], {"measure": "m0"}, "Did you mean 'measures'"),
        ("curves", ["two_point"], {"measures": "m9"}, "no measures 'm9'"),
        ("curves", ["two_point"], {"seed": []}, "at least one"),
        ("scalar", ["two_point"], {}, "give a value for lag"),
        ("scalar", ["status"], {}, "is text"),
        ("scalar", ["survival_time", "colour"], {}, "no axis 'colour'"),
        ("traces", ["heat"], {}, "no trace of 'heat'"),
    ],
)
def test_bad_requests_name_their_cause(function, arguments, labels, message):
    with pytest.raises(sweep.InputError, match=message):
        getattr(sweep.plot, function)(tree_of([[1]]), *arguments, **labels)


def test_one_node_is_not_a_tree():
    with pytest.raises(sweep.InputError, match="expected the tree"):
        sweep.plot.slices(tree_of([[1]])["runs"])


@pytest.fixture(scope="module")
def results(tmp_path_factory, own_client):
    folder = tmp_path_factory.mktemp("study")
    study = write_study(
        folder,
        sample='[samples.flat]\npath = "flat.npy"',
        reconstruction="max_steps = 3000",
        sweep='measures = "S"\nshape = [[16, 16, 16], [8, 10, 12]]\nmax_lag = [7, 3]\nzip = ["shape", "max_lag"]',
        analysis='measures = ["two_point"]\ncell_sizes = [4, 6, 8, 10, 12]',
    )
    np.save(folder / "flat.npy", rock((20, 20)))
    sweep.run(study, folder / "out", own_client)
    return folder / "out"


@pytest.fixture(scope="module")
def tree(results):
    return sweep.open_results(results)


def images(layout):
    panels = (layout.children[-1] if isinstance(layout, Column) else layout).children
    return [data(panel.renderers, Image) for panel in panels]


def test_slices_are_layers_of_the_sample_and_the_reconstructions(results, tree):
    layout = sweep.plot.slices(tree, sample="rock", shape=(8, 10, 12))
    sample, run = images(layout)
    volume = sweep.open_reconstruction(results, sample="rock", shape=(8, 10, 12)).values
    np.testing.assert_array_equal(sample["image"][0], rock()[12, 6:18, 6:18])
    np.testing.assert_array_equal(run["image"][0], volume[4])
    layers = np.unpackbits(run["bits"][0]).reshape(layout.select_one({"type": Slider}).end, 10, 12)
    np.testing.assert_array_equal(layers[[0, -1]], volume[[0, -1]])


def test_without_their_folder_slices_show_the_middle(results, tree, monkeypatch):
    monkeypatch.setitem(tree.encoding, "source", str(results / "moved"))
    layout = sweep.plot.slices(tree, sample="flat", max_lag=3)
    assert not list(layout.select({"type": Slider}))
    volume = sweep.open_reconstruction(results, sample="flat", max_lag=3).values
    np.testing.assert_array_equal(images(layout)[1]["image"][0], volume[4])


def test_each_sample_has_a_figure_of_traces(tree):
    for index, plot in enumerate(sweep.plot.traces(tree).children):
        (energies,) = data(legend(plot)["shape=16x16x16"], MultiLine)["ys"]
        assert energies[np.isfinite(energies)][-1] == pytest.approx(tree["runs"].energy[index].values.flat[0])
    assert index == 1


def test_the_default_cell_is_the_middle_of_those_that_every_volume_holds(tree):
    assert sweep.plot.curves(tree, "local_porosity", sample="rock").title.text.text == "rock, L = 6 voxels"
    plot = sweep.plot.curves(tree, "local_percolation_by_axis", sample="rock", cell_size=12, axis="z")
    assert list(legend(plot)) == ["the sample", "shape=16x16x16"]
