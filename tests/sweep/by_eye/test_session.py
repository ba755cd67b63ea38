import queue
import tomllib
import urllib.error
import urllib.request
from dataclasses import replace

import numpy as np
import psutil
import pytest
from PIL import Image
from scipy import ndimage

import sweep
from sweep.by_eye import picture
from sweep.by_eye.choices import Stroke
from sweep.by_eye.saving import Saver, WouldReplaceError
from sweep.by_eye.session import Session
from sweep.by_eye.worker import Worker
from tests.phase_shapes import mixture
from tests.sweep.samples.rocks import cylinder
from tests.sweep.samples.scenes import paint, ranks

LABELS = mixture((1, 150, 220), width=6)[0]
NOISE = np.random.default_rng(0).normal(0, 6, (*LABELS.shape, 3))
GREYS = np.uint8(ndimage.gaussian_filter(50.0 + 70 * LABELS, 1) + NOISE[..., 0])
PHOTOGRAPH = np.uint8(
    ndimage.gaussian_filter(np.array([[45.0, 125, 205], [225, 218, 200], [200, 190, 175]])[LABELS], (1, 1, 0)) + NOISE
)
STROKES = tuple(
    Stroke(((float(x), float(y)),), int(LABELS[y, x]) + 1, 3) for y in range(5, 150, 13) for x in range(5, 220, 13)
)


def opened(folder, pixels, **keys):
    Image.fromarray(pixels).save(folder / "a b.png")
    return Session([folder / "a b.png"], keys)


def saved_volume(study):
    (keys,) = tomllib.loads(study.read_text())["samples"].values()
    return sweep.read_volume(**keys | {key: study.parent / keys[key] for key in ("path", "marks") if key in keys})


@pytest.mark.parametrize("most_pixels", [1400, 70])
@pytest.mark.parametrize(
    ("pixels", "keys", "changes"),
    [
        (GREYS, {}, {}),
        (
            GREYS,
            {"median": 3, "flatten": True},
            {"thresholds": (150.0, 90.0), "names": ("clay", "pore", "quartz", "", "")},
        ),
        (GREYS, {}, {"thresholds": (150.0,), "names": ("solid", "pore", "", "", "")}),
        (PHOTOGRAPH, {}, {}),
        (PHOTOGRAPH, {}, {"dye_level": 20.0}),
        (PHOTOGRAPH, {}, {"way": "strokes", "strokes": STROKES}),
        (GREYS, {}, {"way": "strokes", "strokes": STROKES, "names": ("pore", "clay", "quartz", "", ""), "given": {}}),
        (LABELS, {"pore": "1"}, {}),
    ],
)
def test_the_saved_study_gives_the_pixels_that_were_shown(tmp_path, monkeypatch, pixels, keys, changes, most_pixels):
    monkeypatch.setattr(picture, "MOST_PIXELS", most_pixels)
    session = opened(tmp_path, pixels, **keys)
    list(session.overlays(session.choices, 0))
    choices = replace(session.choices, **changes, crop=((0, None), (7, 140), (11, 200)), voxel_size=2.5)
    *_, shown = session.overlays(choices, 0)
    Saver(session, tmp_path / "s.toml").save(choices)
    volume, step = saved_volume(tmp_path / "s.toml"), shown.overlay.step
    names = np.array(volume.attrs.get("phases", "solid,pore").split(","))[volume.values[0, ::step, ::step].astype(int)]
    for each, name in shown.names.items():
        assert set(names[shown.overlay.classes == each]) == {name}
    assert volume.voxel_size == 2.5 and 0.2 < shown.shares()["pore"] < 0.8


def test_the_page_opens_on_the_rock_in_even_light_and_the_crop_can_be_undone(tmp_path):
    pores = ranks(3, 0) < 0.2
    session = opened(tmp_path, paint(170, (pores | ~cylinder(256, 125)[0], 70), light=np.linspace(1, 0.6, 256)))
    saver = Saver(session, tmp_path / "s.toml")
    saver.save(session.choices)
    volume = saved_volume(tmp_path / "s.toml")
    assert volume.shape[1] < 185 and volume.mean() == pytest.approx(0.2, abs=0.02) and "flattened" in volume.preparation
    saver.save(replace(session.choices, crop=session.uncropped()))
    assert saved_volume(tmp_path / "s.toml").shape == (1, 256, 256)


def test_nothing_is_replaced_unasked(tmp_path):
    session = opened(tmp_path, GREYS)
    saver, painted = Saver(session, tmp_path / "s.toml"), replace(session.switched("strokes"), strokes=STROKES)
    with pytest.raises(sweep.InputError, match="nothing is segmented"):
        saver.save(session.switched("strokes"))
    (tmp_path / "a b-marks.png").write_bytes(b"mine")
    with pytest.raises(WouldReplaceError, match=r"a b-marks\.png"):
        saver.save(painted)
    assert not (tmp_path / "s.toml").exists()
    saver.save(session.choices)
    saver.save(replace(session.choices, voxel_size=3))
    (tmp_path / "s.toml").write_text("# edited")
    with pytest.raises(WouldReplaceError, match=r"s\.toml"):
        saver.save(session.choices)
    saver.save(painted, may_replace=True)
    again = Session([tmp_path / "a b.png"], {"marks": tmp_path / "a b-marks.png"})
    np.testing.assert_array_equal(again.marks(again.choices), session.marks(painted))


@pytest.mark.parametrize("work", [lambda: ["overlay"], lambda: [1 / 0]], ids=["result", "error"])
def test_a_tab_that_has_gone_does_not_stop_the_saving(work):
    def tell_closed_tab(result):
        raise RuntimeError("Event loop is closed")

    worker, told = Worker(), queue.SimpleQueue()
    worker.submit(work, tell_closed_tab, may_be_dropped=False)
    worker.submit(lambda: ["saved"], told.put, may_be_dropped=False)
    worker.close()
    assert told.get(timeout=60) == "saved"


def test_the_page_is_only_on_loopback_and_behind_its_token(tmp_path):
    opened(tmp_path, GREYS)
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with sweep.prepare(tmp_path / "a b.png") as page:
        root, _, token = page.url.rpartition("/")
        assert fetch(page.url).status == 200 and page.url in page._repr_html_() and len(token) > 30
        for path in ("", "/", f"/{token[:-1]}", "/ws"):
            with pytest.raises(urllib.error.HTTPError, match="404"):
                fetch(root + path)
        own = [each.laddr for each in psutil.Process().net_connections() if root.endswith(f":{each.laddr.port}")]
        assert {address.ip for address in own} == {"127.0.0.1"}
    with pytest.raises(urllib.error.URLError, match="refused"):
        fetch(page.url)


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"subsample": 2}, "cannot show"), ({"out": "s.png"}, "ends in .toml"), ({"port": 10**6}, "port")],
)
def test_bad_input_is_refused_before_anything_is_served(tmp_path, keys, words):
    opened(tmp_path, GREYS)
    with pytest.raises(sweep.InputError, match=words):
        sweep.prepare(tmp_path / "a b.png", **keys)
