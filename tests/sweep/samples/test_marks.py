import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

import sweep
from sweep import InputError, read_volume
from sweep.samples import load
from sweep.samples.keys.spec import make_spec
from sweep.samples.sample import open_sample
from sweep.samples.segmentation.marks import features
from tests.sweep.samples.rocks import warnings_in
from tests.sweep.samples.scenes import overlap, paint, ranks

SHAPE = (128, 160)
PORES, OTHER_PORES = (ranks(6, seed, SHAPE) < 0.3 for seed in (0, 1))
ROWS = (np.arange(SHAPE[0]) % 20 == 5)[:, None]
MARKS = (np.where(PORES, 1, 2) * ROWS).astype("u1")


def textured(pores):
    """Its phases differ only in their noise, so no threshold can split them."""
    return np.random.default_rng(3).normal(128, np.where(pores, 3, 30)).clip(0, 255).astype("u1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in {"a": textured(PORES), "b": textured(OTHER_PORES), "marks": MARKS}.items():
        Image.fromarray(values).save(f"{name}.png")


def test_texture_is_learnt_and_the_result_is_seeded(caplog):
    volume = read_volume("a.png", marks="marks.png")
    assert overlap(volume, PORES) > 0.8 and not warnings_in(caplog)
    assert volume.identical(read_volume("a.png", marks="marks.png"))


@pytest.mark.parametrize(("factor", "offset"), [(1e-8, 0), (1e30, 0), (1, 1e12)])
def test_texture_is_learnt_from_greys_of_any_size(read, factor, offset):
    assert overlap(read(textured(PORES) * float(factor) + offset, marks="marks.png"), PORES) > 0.8


def test_one_thread_is_one_piece_of_work_at_a_time(monkeypatch):
    monkeypatch.setenv("SWEEP_THREADS", "1")
    pools, submit = [], ThreadPoolExecutor.submit
    monkeypatch.setattr(ThreadPoolExecutor, "submit", lambda pool, *work: pools.append(pool) or submit(pool, *work))
    features(textured(PORES))
    assert len(pools) == len(set(pools)) > 0


def test_colour_is_learnt_within_a_crop(read):
    rust = ranks(4, 2, SHAPE) < 0.3
    picture = paint((140, 140, 140), (rust, (180, 140, 100)), (PORES, (110, 140, 170)))
    Image.fromarray(np.where(rust & (MARKS == 2), 3, MARKS).astype("u1")).save("marks.png")
    volume = read(picture, "v.png", marks="marks.png", crop="20:120,30:150", flatten=True)
    assert overlap(volume, PORES[20:120, 30:150]) > 0.88 and "marks 1, 2, 3" in volume.preparation


def test_strokes_on_one_image_serve_a_list(tmp_path):
    Image.fromarray(MARKS).save("a-marks.png")
    for paths, marks in ((["a.png", "b.png"], "marks.png"), (["b.png", "a.png"], "a-marks.png")):
        images = open_sample(make_spec(path=paths, marks=marks), tmp_path).images
        assert overlap(images[paths.index("b.png")].read(), OTHER_PORES) > 0.78


def test_photographs_under_different_lamps_are_balanced(tmp_path):
    picture = np.where(PORES[..., None], (110, 110, 110), (220, 220, 220)) + np.random.default_rng(0).normal(
        0, 4, (*SHAPE, 3)
    )
    for name, lamp in (("bright.png", 1), ("dim.png", (0.55, 0.5, 0.45))):
        Image.fromarray((picture * lamp).astype("u1")).save(name)
    sample = open_sample(make_spec(path=["bright.png", "dim.png"], marks="marks.png"), tmp_path)
    assert all((image.read()[0] == PORES).mean() > 0.98 for image in sample.images)


def test_strokes_on_the_middle_slice_serve_a_volume(read):
    pores = np.stack([OTHER_PORES, PORES, OTHER_PORES[::-1]])
    assert overlap(read(textured(pores), marks="marks.png"), pores) > 0.78


@pytest.mark.extended
def test_tiles_leave_no_seam_and_go_to_workers(tmp_path, monkeypatch):
    np.save("v.npy", textured(np.tile(PORES, (1, 8))))
    Image.fromarray(np.tile(MARKS, (1, 8))).save("marks.png")
    whole = read_volume("v.npy", marks="marks.png").values
    monkeypatch.setattr("sweep.volumes.filters._PLANE_TILE", 100)
    monkeypatch.setattr(load, "SMALL_VOLUME", 100)
    image = open_sample(make_spec(path="v.npy", marks="marks.png"), tmp_path).images[0]
    assert not image.in_memory
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(image)).read(), whole)


@pytest.mark.extended
def test_marks_in_a_study(tmp_path, own_client):
    tables = {
        "samples": {"rock": {"path": ["a.png", "b.png"], "marks": "marks.png"}},
        "reconstruction": {"shape": [16, 16, 16], "max_steps": 100},
        "analysis": {"measures": "porosity", "cell_sizes": []},
    }
    assert sweep.run(tables, "out", own_client)["reference"].porosity.item() == pytest.approx(0.3, abs=0.03)


def test_strokes_of_another_image_are_refused():
    Image.fromarray((np.random.default_rng(0).integers(1, 3, SHAPE) * ROWS).astype("u1")).save("marks.png")
    with pytest.raises(InputError, match="Do the strokes lie right"):
        read_volume("a.png", marks="marks.png")


@pytest.mark.parametrize(
    ("marks", "keys", "message"),
    [
        (MARKS[:100], {}, "is 100 x 160, but the image is 128 x 160"),
        (MARKS * (MARKS == 1), {}, "both pore and solid must be marked"),
        (MARKS * 127, {}, "whose marks are 127, 254"),
        (MARKS, {"crop": "6:24"}, "whose marks are none"),
        (textured(PORES), {}, "blurred"),
        (np.dstack([MARKS, MARKS * 9, MARKS]), {}, "not colours"),
        (MARKS, {"pore": 100}, "cannot be used with it"),
        (None, {}, "marks.png"),
    ],
)
def test_marks_that_cannot_serve(tmp_path, marks, keys, message):
    (tmp_path / "marks.png").unlink() if marks is None else Image.fromarray(marks).save("marks.png")
    with pytest.raises(InputError, match=message):
        read_volume("a.png", marks="marks.png", **keys)


def test_beside_a_threshold_marks_correct_only_their_own_pixels_of_their_own_image(tmp_path):
    for name, pores in (("c.png", OTHER_PORES), ("d.png", PORES)):
        Image.fromarray(np.where(pores, 70, 170).astype("u1")).save(name)
    Image.fromarray(MARKS).save("c-marks.png")
    spec = make_spec(path=["d.png", "c.png"], threshold=120, marks="c-marks.png")
    plain, marked = (image.read()[0] for image in open_sample(spec, tmp_path).images)
    np.testing.assert_array_equal(plain, PORES)
    np.testing.assert_array_equal(marked, np.where(ROWS, PORES, OTHER_PORES))
