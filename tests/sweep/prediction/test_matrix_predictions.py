import math
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from scipy import ndimage

import sweep
from sweep.cli.main import main
from sweep.errors import InputError
from sweep.plot.cubes import cube_png
from sweep.prediction.api import planned
from sweep.prediction.dataset import as_frame, as_text
from sweep.prediction.design import design, lead_to_matrix, study_tables
from sweep.summaries.combinations import comparisons
from sweep.summaries.intervals.estimate import estimate
from sweep.summaries.intervals.interval import students_t
from sweep.summaries.intervals.wording import advice
from sweep.volumes.colouring import COLOURS, colour_key
from sweep.volumes.units import MILLIDARCY_PER_UM2
from sweep.volumes.wording import spelling_options
from tests.sweep.prediction.test_intervals import results
from tests.sweep.report.test_flow import with_flow
from tests.sweep.report.test_report import unplotted

PHASES = "pore=0,micro=1,solid=2"
GIVEN = '{ micro = { porosity = 0.4, permeability = "5 mD" } }'


def labels_of(shape, width=3.0, pores=0.08):
    rng = np.random.default_rng(0)
    vugs, solid = (ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap") for _ in range(2))
    return np.select([vugs < np.quantile(vugs, pores), solid < np.quantile(solid, 0.3)], [0, 2], 1).astype(np.uint8)


def saved(path, values):
    Image.fromarray(values.astype(np.uint8)).save(path)
    return path


def greys_of(labels, levels):
    noise = np.random.default_rng(1).normal(0, 4, labels.shape)
    return (ndimage.gaussian_filter(np.array(levels, float)[labels], 0.6) + noise).clip(0, 255)


def two_scales(share=0.9, matrix_error=0.0, fraction_error=0.01, barely_spans=0.0, **facts):
    """The whole has three times the open pores' permeability."""
    tree = results(**facts)
    runs, reference = tree["runs"], tree["reference"]
    with_flow(tree, "effective_permeability", math.nan, 3 * runs.permeability.values)
    with_flow(tree, "effective_formation_factor", math.nan, 10)
    for name in ("unresolved_flow_share", "unresolved_current_share"):
        runs[name] = (share + 0 * runs.permeability).expand_dims(unresolved_phase=["micro"])
    runs["barely_spans"] = xr.full_like(runs.survival_time, barely_spans)
    runs["run_id"] = runs.status
    runs.coords["axis"] = ["z", "y", "x"]
    own = {"porosity": 0.4, "permeability": 2.0, "formation_factor": 7.0, "permeability_error": 2 * matrix_error}
    own |= {"fraction": 0.5, "fraction_error": fraction_error, "source": "image" if matrix_error else "given"}
    of_matrix = {f"unresolved_{name}": (("sample", "unresolved_phase"), [[value]]) for name, value in own.items()}
    of_whole = {"total_porosity": ("sample", [0.4]), "specific_surface": ("sample", [0.004])}
    reference.update(xr.Dataset(of_matrix | of_whole, {"unresolved_phase": ["micro"]}))
    return tree


def whole(**keys):
    return estimate(*comparisons(two_scales(**keys)))


def test_the_figures_are_the_wholes_and_the_matrix_counts_by_its_share():
    found = whole(share=0.6, matrix_error=0.3)
    flow = found.intervals["permeability"]
    assert [found.intervals[name].median for name in found.intervals] == pytest.approx([0.4, 3, 10])
    assert (found.vertical, found.matrix.of_open_pores["permeability"]) == pytest.approx((3, 1))
    assert flow.parts["matrix"].deviation == pytest.approx(0.6 * 0.3)
    assert "matrix" not in found.assumed and "matrix" in whole().assumed
    assert "more images of the matrix" in advice(whole(matrix_error=1.0))


def test_a_matrix_that_bears_nothing_leaves_the_open_pores_interval():
    plain = estimate(*comparisons(results(segmentation_error=0.02))).intervals["permeability"]
    flow = whole(share=0.0, matrix_error=0.5, segmentation_error=0.02).intervals["permeability"]
    assert flow.bounds == pytest.approx(3 * np.array(plain.bounds))


@pytest.mark.parametrize("cause", ["matrix_error", "fraction_error", "error", "segmentation_error", "barely_spans"])
def test_no_uncertainty_narrows_an_interval(cause):
    less, more = (whole(share=0.7, **{cause: value}).intervals for value in (0.0, 0.03))
    for name in less:
        assert more[name].bounds[0] <= less[name].bounds[0] and more[name].bounds[2] >= less[name].bounds[2]
    assert more["permeability"].ratio > less["permeability"].ratio


def test_open_pores_that_may_join_raise_only_the_high_end():
    joined, unknown = (whole(share=1.0, barely_spans=each) for each in (0, 1))
    low, median, high = unknown.permeability.bounds
    possible = (0.2 - 0.035) ** 3 / (5 * 0.004**2)
    assert low == pytest.approx(joined.permeability.bounds[0]) and high > median + possible
    assert unknown.permeability.parts["start"].deviation * students_t(math.inf) >= math.log1p(possible / median)
    assert "whether the open pores join" in advice(unknown)


def test_open_pores_that_may_not_join_leave_the_matrix_alone_at_the_low_end():
    low, median, _ = whole(share=0.001, barely_spans=1).permeability.bounds
    assert 0.0003 < low / median < 0.001


def test_many_pores_that_no_volume_joins_are_taken_to_lie_apart():
    tree = two_scales(share=1.0, barely_spans=1)
    tree["runs"]["permeability"] = 0 * tree["runs"].permeability
    assert estimate(*comparisons(tree)).permeability.bounds == pytest.approx(whole(share=1.0).permeability.bounds)


def test_narrow_pores_and_a_measured_formation_factor_change_no_figure_and_all_outputs_show_the_matrix(tmp_path):
    tree = two_scales(chord=2, measured_formation_factor=40)
    tree.attrs["versions"] = '{"sandsweep": "1"}'
    found = sweep.predict(tree, out=tmp_path)
    assert found.permeability.sel(bound="median") == pytest.approx(3) == 3 * found.open_permeability.item()
    assert "lies outside the predicted interval" in found.note.item()
    assert "open pores alone" in as_text(found) and "uncorrected" not in as_text(found)
    row = as_frame(found.expand_dims("sample")).iloc[0]
    assert (row.porosity, row.open_porosity, row.matrix_flow_share) == pytest.approx((0.4, 0.2, 0.9))
    for page in ((tmp_path / "prediction.html").read_text(), unplotted(tree)):
        assert "The matrix bears 90 %" in page and "Total porosity" in page


def test_without_a_matrix_several_phases_are_predicted_as_their_pores(tmp_path):
    image = {"path": saved(tmp_path / "rock.png", 2 - labels_of((200, 200), pores=0.2))}
    named, plain = (design(image | keys, tmp_path) for keys in ({"phases": "grain=0,clay=1,pore=2"}, {"pore": [2]}))
    assert study_tables({"rock": named}) == study_tables({"rock": plain})


def test_the_phase_that_flows_is_not_guessed(tmp_path):
    image = saved(tmp_path / "rock.png", 2 - labels_of((200, 200), pores=0.2))
    with pytest.raises(InputError, match="'grain', 'clay', 'void' is named pore"):
        design({"path": image, "phases": "grain=0,clay=1,void=2"}, tmp_path)


def test_a_table_has_its_own_paths_and_a_bad_matrix_stops_only_its_row(tmp_path, monkeypatch):
    (folder := tmp_path / "well").mkdir()
    monkeypatch.chdir(tmp_path)
    np.save(folder / "rock.npy", labels_of((32, 32, 32), 0.5))
    np.save(folder / "fine.npy", labels_of((32, 32, 32), 2, pores=0.4) == 0)
    cells = [f'{{ micro = {{ path = "{name}.npy", voxel_size = "30 nm" }} }}' for name in ("fine", "absent")]
    columns = {"name": ["a", "b"], "path": "rock.npy", "phases": PHASES, "unresolved": cells}
    pd.DataFrame(columns).to_csv(folder / "well.csv", index=False)
    plan, rows = planned(None, folder / "well.csv", None, {"pore": 0, "voxel_size": "4um"}, None, None)
    assert Path(plan.study.samples["a"].unresolved[0].image.name) == folder / "fine.npy"
    assert not rows[0].error and "absent.npy" in rows[1].error


@pytest.mark.parametrize(
    ("levels", "keys", "is_led"),
    [
        ((30, 120, 210), {"threshold": "auto"}, True),
        ((30, 120, 210), {"threshold": 70}, True),
        ((30, 210, 210), {"threshold": "auto"}, False),
        ((0, 1, 2), {"pore": 0}, True),
        ((0, 1, 1), {"pore": 0}, False),
        ((0, 1, 2), {"phases": "pore=0,grain=2,clay=1"}, True),
    ],
)
def test_only_a_third_class_leads_to_a_command_that_finds_it(tmp_path, monkeypatch, levels, keys, is_led):
    monkeypatch.chdir(tmp_path)
    labels = labels_of((256, 256), 5)
    values = greys_of(labels, levels) if "threshold" in keys else np.array(levels)[labels]
    with spelling_options():
        lead = lead_to_matrix({"path": str(saved(tmp_path / "a rock.png", values)), "voxel_size": "4um"} | keys)
    assert bool(lead) == is_led
    if is_led:
        _, command, *arguments = shlex.split(re.search(r"`(sweep predict .*?)`", lead)[1])
        options = {
            name[2:].replace("-", "_"): value for name, value in zip(arguments[1::2], arguments[2::2], strict=True)
        }
        found = sweep.measure(arguments[0], only="total_porosity", **options)
        assert command == "predict"
        assert found.total_porosity == pytest.approx((labels == 0).mean() + 0.4 * (labels == 1).mean(), abs=0.015)


def test_refusals_lead_to_the_matrix(tmp_path):
    keys = {"path": saved(tmp_path / "fine.png", labels_of((128, 128), 0.6)), "pore": 0}
    with pytest.raises(InputError, match=r"voxels across.*third class.*unresolved"):
        design(keys, tmp_path)
    with pytest.raises(InputError, match=r"another rock.*third class.*unresolved"):
        design(keys | {"match_porosity": 0.33}, tmp_path)


def test_six_phases_are_drawn_apart():
    pictures = {cube_png(np.full((4, 4, 4), label, np.uint8), 4, 16) for label in range(6)}
    assert len(pictures) == len(set(COLOURS)) == 6 and "f is" in colour_key(list("abcdef"))


@pytest.mark.extended
def test_a_table_of_scans_gets_the_figures_of_measure(tmp_path, monkeypatch):
    import lasio

    monkeypatch.chdir(tmp_path)
    np.save("closed.npy", labels_of((32, 32, 32), 1.5, pores=0.04))
    np.save("open.npy", labels_of((32, 32, 32), 1.5, pores=0.3))
    columns = {"path": ["closed.npy", "open.npy"], "phases": PHASES, "unresolved": [GIVEN, ""], "depth (m)": [1, 2]}
    pd.DataFrame(columns).to_csv("well.csv", index=False)
    assert main(["predict", "--table", "well.csv", "--voxel-size", "4um", "--out", "out", "--workers", "1"]) == 0
    closed, opened = pd.read_csv("out/predictions.csv").itertuples()
    keys = {"only": ["porosity", "permeability"], "voxel_size": "4um"}
    measured = sweep.measure("closed.npy", phases=PHASES, unresolved=GIVEN, phase="pore", **keys)
    along = MILLIDARCY_PER_UM2 * measured.effective_permeability
    expected = (along.mean().item(), along.sel(axis="z").item(), measured.total_porosity.item())
    assert (closed.permeability_md, closed.kv_md, closed.porosity) == pytest.approx(expected, rel=1e-4)
    assert closed.permeability_md_low < closed.permeability_md < closed.permeability_md_high
    plain = MILLIDARCY_PER_UM2 * sweep.measure("open.npy", pore=0, **keys).permeability.mean().item()
    assert opened.permeability_md == pytest.approx(plain, rel=1e-4) and math.isnan(opened.matrix_flow_share)
    assert lasio.read("out/predictions.las")["MSHARE"][0] == pytest.approx(closed.matrix_flow_share) and (
        closed.matrix_flow_share > 0.9
    )
