"""Sample keys as axes."""

import logging
import zipfile
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh.models import GlyphRenderer, MultiLine
from scipy import ndimage

import sweep
from sweep.cli.main import main
from sweep.study import opening
from tests.studies import records

GREYS = np.clip(128 + 400 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(24,) * 3), 1.5), 0, 255)
GREYS = GREYS.astype(np.uint8)


def study(folder, samples=("a",), **axes):
    np.save(folder / "greys.npy", GREYS)
    return {
        "samples": {name: {"path": folder / "greys.npy", "voxel_size": 2} for name in samples},
        "reconstruction": {"shape": [12, 12, 12], "max_steps": 500, "max_lag": 5},
        "sweep": {"measures": "S", "seed": [0, 1], **axes},
        "analysis": {"measures": ["porosity", "two_point", "specific_surface"], "cell_sizes": []},
    }


def test_each_variant_equals_a_study_of_its_own_and_shares_its_runs(tmp_path, own_client, caplog):
    caplog.set_level(logging.INFO, "sweep")
    axes = {"sample_threshold": [110, 125.5], "sample_subsample": [2, 1]}
    tree = sweep.run(study(tmp_path, **axes), tmp_path / "out", own_client)
    assert tree["reference"].porosity.dims == ("sample", *axes) and set(axes) < set(tree["runs"].porosity.dims)
    assert caplog.text.count("voxel size") == 4
    swept = sweep.open_reconstruction(tmp_path / "out", sample_threshold=110, sample_subsample=2, seed=1)
    xr.testing.assert_identical(sweep.open_results(tmp_path / "out"), tree)
    before = records(tmp_path / "out")
    for threshold, step in ((125.5, 1), (110, 2)):
        plain = study(tmp_path)
        plain["samples"]["a"] |= {"threshold": threshold, "subsample": step}
        alone = sweep.run(plain, tmp_path / "out", own_client)
        for node in ("reference", "runs"):
            found = tree[node].to_dataset().sel(sample_threshold=threshold, sample_subsample=step, drop=True)
            for name in ("porosity", "specific_surface", "two_point", "voxel_size"):
                np.testing.assert_array_equal(found[name], alone[node][name])
        assert alone["reference"].porosity.item() == (GREYS[::step, ::step, ::step] < threshold).mean()
    xr.testing.assert_identical(swept, sweep.open_reconstruction(tmp_path / "out", seed=1))
    assert records(tmp_path / "out") == before


def test_a_key_that_is_zipped_with_the_samples_shares_their_dimension(tmp_path, own_client):
    tables = study(tmp_path, "ab", sample_threshold=[110, 125], zip=["sample", "sample_threshold"])
    tree = sweep.run(tables, tmp_path / "out", own_client)
    assert tree["reference"].sample_threshold.dims == ("sample",)
    assert tree["reference"].porosity.values.tolist() == [(GREYS < 110).mean(), (GREYS < 125).mean()]
    assert len(sweep.plot.scalar(tree, "porosity", against="sample").renderers) > 1


@pytest.mark.extended
def test_tables_pages_and_plots_show_the_variants_that_have_runs(tmp_path, own_client, capsys):
    exclude = [{"sample": "b", "sample_threshold": 110}]
    tables, out = study(tmp_path, "ab", sample_threshold=[110, "otsu"], exclude=exclude), tmp_path / "out"
    # Otsu's threshold needs two classes.
    np.save(tmp_path / "greys.npy", np.where(GREYS < 120, GREYS // 4 + 50, GREYS // 4 + 140))
    tree = sweep.run(tables, out, own_client)
    assert tree["reference"].porosity.isnull().values.tolist() == [[False, False], [True, False]]
    assert tree["runs"].specific_surface.units == "um^-1"
    (tmp_path / "study.toml").write_text(tree.attrs["study"])
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(out)]) == 0
    names, printed = ["a, threshold=110", "a, threshold=otsu", "b, threshold=otsu"], capsys.readouterr().out
    assert [line for line in printed.splitlines() if "threshold=" in line] == names

    assert main(["report", str(out)]) == main(["export", str(out), str(tmp_path / "runs.csv")]) == 0
    assert all(f"<h2>{name}</h2>" in (out / "report.html").read_text(encoding="utf-8") for name in names)
    assert pd.read_csv(tmp_path / "runs.csv").status.value_counts().to_dict() == {"done": 6, "reference": 3}
    plot = sweep.plot.scalar(tree, "porosity", against="sample_threshold", sample="a")
    (levels,) = (each for each in plot.select(GlyphRenderer) if isinstance(each.glyph, MultiLine))
    assert [ys[0] for ys in levels.data_source.data["ys"]] == tree["reference"].porosity[0].values.tolist()


def test_a_start_is_varied_like_the_sample(tmp_path, own_client):
    tables = study(tmp_path, sample_threshold=[110, 125], seed=0, start="a")
    tables["reconstruction"] |= {"shape": [24, 24, 24], "max_steps": 0}
    sweep.run(tables, tmp_path / "out", own_client)
    for threshold in (110, 125):
        volume = sweep.open_reconstruction(tmp_path / "out", sample_threshold=threshold)
        np.testing.assert_array_equal(volume, threshold > GREYS)


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"sample_treshold": [1]}, "Did you mean 'sample_threshold'"),
        ({"sample_threshold": [100, "dark"]}, "samples.a.threshold: expected a number"),
        ({"sample_threshold": [100, 100.0]}, "listed 2 times"),
        ({"sample_threshold": [{"low": 1}]}, "expected a number, a text or a list"),
        ({"sample_threshold": []}, "at least one value"),
        ({"sample_threshold": 100, "sample_grain_size": 8}, "cannot be used with"),
        ({"sample_threshold": 100, "sample": "c"}, "unknown name 'c'"),
    ],
)
def test_faults_name_their_cause(tmp_path, axes, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.run(study(tmp_path, **axes), tmp_path / "out")


def test_an_array_has_no_keys(tmp_path):
    with pytest.raises(sweep.InputError, match="'a' is an array"):
        sweep.run(study(tmp_path, sample_subsample=[1, 2]) | {"samples": {"a": GREYS < 110}}, tmp_path / "out")


@pytest.mark.extended
@pytest.mark.parametrize(("name", "opened_here"), [("greys.npy", 0), ("greys.zip", 2)])
def test_new_variants_are_prepared_on_the_workers(tmp_path, monkeypatch, caplog, name, opened_here):
    """Unless their greys are needed, and lie in a worker's temporary folder."""
    caplog.set_level(logging.INFO, "sweep")
    tables = study(tmp_path, sample_threshold=[110, 125], seed=0)
    with zipfile.ZipFile(tmp_path / "greys.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "greys.npy", "greys.npy")
    tables["samples"]["a"]["path"], tables["analysis"]["walls"] = tmp_path / name, "smooth"
    monkeypatch.setattr(opening, "open_sample", here := Mock(wraps=opening.open_sample))
    tree = sweep.run(tables, tmp_path / "out", workers=1)
    assert here.call_count == opened_here and caplog.text.count("pore is below the threshold") == 2
    assert tree["reference"].porosity.values.tolist() == [[(GREYS < 110).mean(), (GREYS < 125).mean()]]
