import signal

import numpy as np
import pytest
from PIL import Image

import sweep
from tests.browser import open_page, wait_for_bokeh
from tests.studies import sweep_command
from tests.sweep.by_eye.test_session import GREYS, LABELS, PHOTOGRAPH, saved_volume

pytestmark = pytest.mark.browser

_MODEL = "name => Bokeh.documents[0].get_model_by_name(name)"


def drag(page, points, pause_ms=0):
    """Through these pixels of the image."""
    places = page.evaluate(
        f"""points => {{
            const view = Bokeh.index.get_one(({_MODEL})("canvas"));
            const box = view.canvas_view.events_el.getBoundingClientRect(), {{x_scale, y_scale}} = view.frame;
            return points.map(([x, y]) => [box.x + x_scale.compute(x), box.y + y_scale.compute(y)]);
        }}""",
        points,
    )
    page.mouse.move(*places[0])
    page.mouse.down()
    page.wait_for_timeout(pause_ms)
    for place in places[1:]:
        page.mouse.move(*place, steps=12)
    page.mouse.up()


def until(page, selector, pattern):
    from playwright.sync_api import expect

    expect(page.locator(selector).locator(".bk-clearfix")).to_contain_text(pattern, timeout=60_000)


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def shown_classes(page):
    return np.array(page.evaluate(f"[...({_MODEL})('phases').data.image[0]]"))


def longest_run(label):
    """Of one phase, along a row, away from its walls."""
    from scipy import ndimage

    runs = ndimage.label(ndimage.binary_erosion(label == LABELS, iterations=2), [[0] * 3, [1] * 3, [0] * 3])[0]
    rows, columns = ndimage.find_objects(runs)[np.bincount(runs.ravel())[1:].argmax()]
    return [(columns.start + 0.5, rows.start + 0.5), (columns.stop - 0.5, rows.start + 0.5)]


def test_thresholds_a_crop_and_a_scale_bar_through_the_command(tmp_path):
    Image.fromarray(GREYS).save(image := tmp_path / "<b>a.png")
    (study := tmp_path / "s.toml").write_text("# mine")
    with sweep_command("prepare", image, "--out", study, "--threshold", 85) as command:
        with open_page(command.stdout.readline().strip()) as page:
            until(page, ".shares", f"Porosity: {(GREYS < 85).mean():.4f}")
            for _ in range(3):
                page.locator(".threshold-1 .noUi-handle").press("ArrowRight")
            until(page, ".shares", f"{(GREYS < 88).mean():.4f}")
            press(page, "Crop")
            drag(page, [(20, 10), (200, 120)])
            until(page, ".shares", f"{(GREYS[10:120, 20:200] < 88).mean():.4f}")
            press(page, "Scale bar")
            drag(page, [(50, 130), (100, 135), (150, 130)], pause_ms=400)
            until(page, ".status", "type the length")
            page.get_by_label("Length of the scale bar").fill("0,5 mm")
            page.keyboard.press("Enter")
            press(page, "Save")
            until(page, ".status", "s.toml would be replaced")
            assert study.read_text() == "# mine"
            press(page, "Replace")
            until(page, ".status", "Saved")
            volume = saved_volume(study)
            np.testing.assert_array_equal(volume.values.ravel(), shown_classes(page) == 0)
            assert volume.voxel_size == pytest.approx(5, rel=0.01)
            page.screenshot(path=tmp_path / "page.png")
        command.send_signal(signal.SIGINT)
        assert command.wait(30) == 0 and "sweep predict" in command.stderr.read()


def test_painting_in_a_notebooks_frame(tmp_path):
    Image.fromarray(PHOTOGRAPH).save(tmp_path / "a.png")
    with sweep.prepare(tmp_path / "a.png", tmp_path / "s.toml") as served:
        (tmp_path / "notebook.html").write_text(f'<body style="margin: 0">{served._repr_html_()}')
        with open_page((tmp_path / "notebook.html").as_uri()) as outer:
            until(outer.frame_locator("iframe"), ".shares", "Porosity")
        with open_page(served.url) as page:
            wait_for_bokeh(page)
            press(page, "Strokes")
            until(page, ".status", "Paint some pore")
            for brush, label in (("Brush 1", 0), ("2", 1), ("2", 2)):
                press(page, brush)
                drag(page, longest_run(label))
                column, row = map(int, longest_run(label)[0])
                page.wait_for_function(f"({_MODEL})('marks').data.image[0][{row * 220 + column + 4}] > 0")
            drag(page, [(210.5, 5.5)])
            page.wait_for_function(f"({_MODEL})('marks').data.image[0][{5 * 220 + 210}] > 0")
            press(page, "Undo a stroke")
            press(page, "Save")
            until(page, ".status", "a-marks.png")
            volume = saved_volume(served.study)
            until(page, ".shares", f"Porosity: {volume.values.mean():.4f}")
            np.testing.assert_array_equal(volume.values.ravel(), shown_classes(page) == 1)
            assert (volume.values[0] == (LABELS == 0)).mean() > 0.9
            page.screenshot(path=tmp_path / "page.png")
