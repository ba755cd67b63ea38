import numpy as np
import pytest
from PIL import Image

from sweep.cli.main import main
from sweep.io.formats.scan import Scan
from sweep.plot.segmentation import draw
from sweep.samples.keys.spec import make_spec
from sweep.samples.pipeline import segment_scan
from tests.sweep.samples.rocks import PORES, greys


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("rock$1$.npy", greys(PORES))


def _has_magenta(path):
    red, green, blue = np.moveaxis(np.asarray(Image.open(path).convert("RGB")).astype(int), -1, 0)
    return np.mean((red - green > 90) & (blue - green > 40)) > 0.01


def test_the_pores_are_drawn_once_they_are_named(capsys):
    assert main(["show", "rock$1$.npy", "--out", "rock.png"]) == 0
    assert "--threshold otsu" in capsys.readouterr().err and not _has_magenta("rock.png")
    assert main(["show", "rock$1$.npy", "--out", "rock.png", "--threshold", "otsu", "--crop", ":,4:5,:"]) == 0
    assert _has_magenta("rock.png")


def test_no_image_of_the_user_is_replaced(capsys):
    Image.fromarray(PORES[0]).save("section.png")
    assert main(["show", "section.png", "--out", "section.png"]) == 2
    np.testing.assert_array_equal(Image.open("section.png"), PORES[0])


def test_the_marks_lie_on_the_pores_of_the_slices_that_are_shown():
    spec = make_spec(path="v", threshold=10000, crop="2:20,4:30,6:36", voxel_size=2)
    prepared = segment_scan(Scan(greys(PORES)), spec, "v")
    panels = {panel.get_label(): panel for panel in draw(prepared.stored, prepared, []).axes}
    for axis in range(3):
        kept, panel = PORES[2:20, 4:30, 6:36], panels[f"pore{axis}"]
        np.testing.assert_array_equal(panel.images[1].get_array()[..., 3] > 0, kept.take(kept.shape[axis] // 2, axis))
        bar = panel.artists[0]
        assert bar.txt_label.get_text() == f"{2 * bar.size_bar.get_children()[0].get_width():g} µm"
    assert panels["histogram"].lines[0].get_xdata()[0] == 10000


def test_every_class_is_drawn():
    values = np.arange(0, 200, 10).reshape(4, 5)
    prepared = segment_scan(Scan(values), make_spec(path="v", threshold=[50, 100, 150]), "v")
    panels = {panel.get_label(): panel for panel in draw(prepared.stored, prepared, []).axes}
    solids, pores = (image.get_array() for image in panels["pore0"].images[1:])
    assert len(np.unique((solids + pores)[:, 0], axis=0)) == 4 and ((solids + pores)[..., 3] > 0).all()
    assert [text.get_text() for text in panels["pore0"].get_legend().texts] == ["pore", "class 1", "class 2", "class 3"]
    assert [line.get_xdata()[0] for line in panels["histogram"].lines] == [50, 100, 150]
