import functools
import logging
import shutil

import numpy as np
import pytest
import zarr
from scipy import ndimage

import sweep
from sweep import InputError
from sweep.cli.main import main
from sweep.measures.scale import Scale, scale_of
from sweep.measures.thinning import thinned_sample
from sweep.reconstruction import sizing
from sweep.reconstruction.sizing import choose_size
from sweep.samples.keys.spec import make_spec
from sweep.samples.sample import Sample, open_sample
from sweep.study.file import study_of
from sweep.study.plan import make_plan
from sweep.volumes.volume import Volume


@functools.cache
def blobs(width, porosity=0.3, shape=(300, 400), seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return field < np.quantile(field, porosity)


def sample_of(*images, **keys):
    return Sample(tuple(Volume(image if image.ndim == 3 else image[None]) for image in images), **keys)


def table(length, porosity, lags=400):
    return Sample(tables={"two_point": porosity**2 + porosity * (1 - porosity) * np.exp(-np.arange(lags) / length)})


def plan_of(samples, reconstruction=None, **axes):
    tables = {"samples": samples, "reconstruction": reconstruction or {}, "sweep": {"recipe": "auto", **axes}}
    return make_plan(study_of(tables))


PINNED = {
    "fine": (lambda: sample_of(blobs(2)), 1, 128),
    "coarse": (lambda: sample_of(blobs(12)), 5, 144),
    "tight": (lambda: sample_of(blobs(12, 0.1)), 3, 384),
    "very tight": (lambda: sample_of(blobs(12, 0.04)), 4, 384),
    "foam": (lambda: sample_of(blobs(12, 0.85)), 5, 208),
    "list": (lambda: sample_of(blobs(8), blobs(8, 0.2, (200, 150), 1)), 3, 160),
    "oriented": (lambda: sample_of(blobs(12), blobs((6, 12)), orientations=("xy", "xz")), 2, 256),
    "scan": (lambda: sample_of(blobs(5, 0.3, (72, 80, 90))), 2, 160),
    "two_point": (lambda: table(30, 0.2), 7, 208),
    "short table": (lambda: table(30, 0.2, 64), 4, 272),
    "lineal_path": (lambda: Sample(tables={"lineal_path": 0.25 * np.exp(-np.arange(200) / 22)}), 4, 160),
}


@pytest.mark.parametrize("name", PINNED)
def test_the_rule_chooses_as_its_version_always_has(name):
    """Stored runs are known by these choices. Never edit them: add a rule, and keep this one for its studies."""
    sample, step, side = PINNED[name]
    chosen = choose_size(sample())
    assert (sizing.VERSION, chosen.step, chosen.side) == (1, step, side)


def test_the_scale_is_that_of_the_chords_and_speckle_hardly_moves_it():
    rng = np.random.default_rng(0)
    # Along x, a Markov chain of pore and solid with mean chords of 20 and 60; the same along y, by symmetry.
    runs = np.column_stack([rng.geometric(1 / 20, 4000), rng.geometric(1 / 60, 4000)]).ravel()
    line = np.repeat(np.arange(len(runs)) % 2 == 0, runs)
    image = np.lib.stride_tricks.sliding_window_view(line, 4000)[:2000]
    pores, solids = (runs[start::2][runs.cumsum()[start::2] < 6000].mean() for start in (0, 1))
    clean = scale_of(sample_of(image))
    assert clean.chord == pytest.approx(pores, rel=0.2) and clean.porosity == pytest.approx(
        pores / (pores + solids), rel=0.2
    )
    speckled = image ^ (rng.random(image.shape) < 0.01)
    chord = speckled.sum() / np.count_nonzero(speckled[:, 1:] > speckled[:, :-1])
    assert chord < 0.65 * pores and scale_of(sample_of(speckled)).chord > 0.85 * clean.chord


def test_the_grains_size_is_that_of_a_pack():
    pack = sweep.read_volume(generator="grains", shape=(80,) * 3, porosity=0.2, grain_size=12).values
    assert scale_of(sample_of(pack)).grain == pytest.approx(12, rel=0.15)


@pytest.mark.parametrize("porosity", [0.16, 0.2, 0.3, 0.5])
@pytest.mark.parametrize("length", [5, 7, 12, 30, 100])
def test_throats_are_resolved_and_grains_are_many_at_any_magnification(length, porosity):
    chosen = choose_size(table(length, porosity, 1000))
    assert 5 <= length / (1 - porosity) / chosen.step < 10
    assert chosen.grains >= 6 and chosen.side <= 384 and not chosen.cautions()


def test_it_says_what_cannot_be_had():
    (tight,), (blurred,) = choose_size(table(30, 0.03)).cautions(), choose_size(table(2 / np.log(2), 0.2)).cautions()
    assert "no affordable size both resolves the throats and holds enough grains" in tight
    assert "own pixels hardly resolve its throats: a chord spans 3.6" in blurred
    with pytest.raises(InputError, match="only one phase"):
        sweep.reconstruct(np.zeros((40, 40), bool), "auto")


def test_the_thinnest_direction_sets_the_voxel():
    layered = scale_of(sample_of(blobs(12), blobs((4, 12)), orientations=("xy", "xz")))
    assert layered.chord == pytest.approx(scale_of(sample_of(blobs(4))).chord, rel=0.15)
    assert Scale(0.8, 3, 3, 15).chord == pytest.approx(Scale(0.2, 3, 3, 3.75).chord)


def test_thinning_is_subsampling_also_from_disk(tmp_path, monkeypatch):
    voxels = blobs(2, 0.3, (21, 30, 26))
    zarr.create_array(tmp_path / "rock.zarr", data=voxels, chunks=(4, 8, 26))
    stored, wanted = (
        open_sample(make_spec(path="rock.zarr", voxel_size=2, subsample=step), tmp_path) for step in (1, 5)
    )
    monkeypatch.setattr("sweep.volumes.blocks.blocks.__defaults__", (1000,))
    assert not stored.images[0].in_memory
    thin = thinned_sample(stored, 5, "thinned")
    np.testing.assert_array_equal(thin.images[0].voxels, voxels[::5, ::5, ::5])
    assert (thin.checksum, thin.voxel_size, thin.images[0].voxel_size) == (wanted.checksum, 10, 10)


def test_each_sample_of_a_study_has_its_own_choice_and_the_ids_of_that_choice_written_out(tmp_path, caplog):
    caplog.set_level(logging.INFO, "sweep")
    samples = {name: {"path": tmp_path / f"{name}.npy", "voxel_size": 2} for name in ("fine", "coarse")}
    for keys, width in zip(samples.values(), (4, 12), strict=True):
        np.save(keys["path"], blobs(width))
    plan = plan_of(samples, {"shape": "auto"})
    assert [run.id for run in plan_of(samples, shape="auto").runs] == [run.id for run in plan.runs]
    assert len({reference.sample.voxel_size for reference in plan.references.values()}) == 2
    for run in plan.runs:
        step = round(plan.references[run.sample].sample.voxel_size / 2)
        stated = plan_of({"rock": samples[run.sample] | {"subsample": step}}, {"shape": run.recipe.shape})
        assert stated.runs[0].id == run.id
        assert f"{run.sample}: auto size: {run.recipe.shape[0]} x" in caplog.text
    assert "by sizing rule 1" in plan.references["coarse"].sample.preparation[-1]
    assert "of one core and" in caplog.text


def test_auto_is_swept_beside_other_shapes_where_they_share_the_voxel():
    shapes = ["auto", [32, 32, 32]]
    plan = plan_of({"rock": blobs(3)}, shape=shapes)
    assert [run.labels["shape"] for run in plan.runs] == ["auto", "32x32x32"]
    assert plan.runs[0].recipe.shape == choose_size(sample_of(blobs(3))).shape
    with pytest.raises(InputError, match=r"samples\.rock: .* thins it by \d .* other shapes need its own voxels"):
        plan_of({"rock": blobs(12)}, shape=shapes)
    apart = plan_of({"a": blobs(12), "b": blobs(12)}, shape=shapes, zip=["sample", "shape"])
    assert [run.sample for run in apart.runs] == ["a", "b"]


def test_a_misspelt_auto_and_a_start_volume_are_refused():
    with pytest.raises(InputError, match="or \"auto\", not 'Auto'"):
        plan_of({"rock": blobs(3)}, {"shape": "Auto"})
    with pytest.raises(InputError, match="a start volume has a shape"):
        sweep.reconstruct(blobs(3), "auto", start=np.eye(8, dtype=bool))


@pytest.mark.extended
def test_the_command_the_function_and_a_study_agree_and_resume(tmp_path, client, caplog):
    """The thinned image is too small for the usual lags of LS."""
    caplog.set_level(logging.INFO, "sweep")
    np.save(path := tmp_path / "section.npy", blobs(12, 0.5, (200, 240)))
    chosen = choose_size(sample_of(np.load(path)))
    volume = sweep.reconstruct(path, "auto", recipe="LS", voxel_size=2)
    assert chosen.step > 3 and (volume.shape, volume.voxel_size) == (chosen.shape, 2 * chosen.step)

    study = {
        "samples": {"rock": {"path": path, "voxel_size": 2}},
        "reconstruction": {"shape": "auto"},
        "sweep": {"recipe": "LS"},
        "analysis": {"measures": ["two_point"], "cell_sizes": []},
    }
    for _ in range(2):
        tree = sweep.run(study, tmp_path / "out", client)
    assert "Runs: 1 done, 0 to anneal" in caplog.text
    in_micrometres = sweep.measure(path, only="two_point", voxel_size=2).specific_surface_from_slope.item()
    assert tree["runs"].specific_surface_from_slope.item() == pytest.approx(in_micrometres, rel=0.15)

    words = ["reconstruct", "--size", "auto", "--recipe", "LS", "--voxel-size", "2um", str(path)]
    assert main([*words, str(tmp_path / "here.zarr")]) == 0
    assert main([*words, str(tmp_path / "there.zarr"), "--scheduler", client.scheduler.address]) == 0
    written = [sweep.read_volume(tmp_path / name) for name in ("here.zarr", "there.zarr")]
    for other in (sweep.open_reconstruction(tmp_path / "out"), *written):
        np.testing.assert_array_equal(other, volume)
        assert other.voxel_size == volume.voxel_size


def test_a_volume_that_the_disk_cannot_hold_is_refused_before_any_work(tmp_path, capsys, monkeypatch):
    np.save(tmp_path / "section.npy", blobs(3))
    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert main(["reconstruct", str(tmp_path / "section.npy"), str(tmp_path / "rock.tif"), "--size", "8192"]) == 2
    assert "8192 x 8192 x 8192 voxels take 549.8 GB" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["section.npy"]
