import base64
import io
import signal
import threading

import numpy as np
import pytest
from PIL import Image

import sweep
from sweep.by_eye.session import Session
from tests.browser import assert_fits, assert_swipe_scrolls, on_paper, open_page
from tests.studies import sweep_command
from tests.sweep.by_eye.proxy import proxied
from tests.sweep.by_eye.test_session import GREYS, LABELS, PHOTOGRAPH, saved_keys, saved_volume

pytestmark = pytest.mark.browser


def on_screen(page, points):
    return page.evaluate(
        """points => points
            .map(point => new DOMPoint(...point).matrixTransform(document.querySelector("#canvas").getScreenCTM()))
            .map(({x, y}) => [x, y])""",
        [list(point) for point in points],
    )


def drag(page, points, pause_ms=0):
    """Through these pixels of the image."""
    places = on_screen(page, points)
    page.mouse.move(*places[0])
    page.mouse.down()
    page.wait_for_timeout(pause_ms)
    for place in places[1:]:
        page.mouse.move(*place, steps=3)
    page.mouse.up()


def swipe(page, start, end):
    """With a finger, between these pixels of the image."""
    # The browser knows whether a finger may scroll only once it has drawn the page.
    page.screenshot()
    device = page.context.new_cdp_session(page)
    for at, (x, y) in enumerate(np.linspace(*on_screen(page, [start, end]), 8).tolist()):
        touch = {"type": "touchMove" if at else "touchStart", "touchPoints": [{"x": x, "y": y}]}
        device.send("Input.dispatchTouchEvent", touch)
    device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def until(page, selector, pattern):
    from playwright.sync_api import expect

    expect(page.locator(selector)).to_contain_text(pattern, timeout=90_000)


def at_rest(page):
    """Wait until the page shows the result of all that has been done."""
    page.locator("body[aria-busy=false]").wait_for()
    return page


def new_tab(page, url, **options):
    """In a browser that knows nothing of the other tabs."""
    tab = page.context.browser.new_page(**options)
    tab.set_default_timeout(90_000)
    tab.goto(url)
    return tab


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def shown_classes(page, layer="phases"):
    address = at_rest(page).locator(f"#{layer}").get_attribute("href")
    return np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))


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
        with open_page(command.stdout.readline().strip(), 1280, 720) as page:
            until(at_rest(page), ".shares", f"Porosity: {(GREYS < 85).mean():.4f}")
            places = [page.locator(each).bounding_box() for each in (".status", "#save", "#uncrop", "#canvas")]
            for _ in range(3):
                page.locator(".threshold-1 [type=range]").press("ArrowRight")
            until(at_rest(page), ".shares", f"{(GREYS < 88).mean():.4f}")
            press(page, "Crop")
            drag(page, [(20, 10), (200, 120)], pause_ms=400)
            until(page, ".shares", f"{(GREYS[10:120, 20:200] < 88).mean():.4f}")
            press(page, "Scale bar")
            drag(page, [(50, 130), (100, 135), (150, 130)], pause_ms=400)
            until(page, ".status", "type the length")
            page.get_by_label("Length of the scale bar").fill("1,000 um")
            press(page, "Save")
            until(page, ".status", "Not saved: the scale bar's length")
            page.get_by_label("Length of the scale bar").fill("0,5 mm")
            press(page, "Save")
            until(page, ".status", "s.toml would be replaced")
            assert study.read_text() == "# mine"
            assert places == [page.locator(each).bounding_box() for each in (".status", "#save", "#uncrop", "#canvas")]
            assert all(place["y"] + place["height"] <= 720 for place in places)
            press(page, "Replace")
            until(page, ".status", "Saved")
            volume = saved_volume(study)
            np.testing.assert_array_equal(volume.values[0], shown_classes(page) == 0)
            assert volume.voxel_size == pytest.approx(5, rel=0.01)
            page.screenshot(path=tmp_path / "page.png")
            assert_fits(page)
            with on_paper(page):
                assert page.locator("#canvas").is_visible() and page.locator("#keys").is_visible()
            press(page, "Undo the crop")
            assert at_rest(page).locator(".status").inner_text() == ""
        command.send_signal(signal.SIGINT)
        assert command.wait(30) == 0 and "sweep predict" in command.stderr.read()


def test_painting_in_a_notebooks_frame_and_on_a_phone(tmp_path):
    Image.fromarray(PHOTOGRAPH).save(tmp_path / "a.png")
    with sweep.prepare(tmp_path / "a.png", tmp_path / "s.toml") as served:
        (tmp_path / "notebook.html").write_text(f'<body style="margin: 0">{served._repr_html_()}')
        with open_page((tmp_path / "notebook.html").as_uri()) as outer:
            until(outer.frame_locator("iframe"), ".shares", "Porosity")
            page = at_rest(new_tab(outer, served.url))
            press(page, "Strokes")
            until(page, ".status", "Paint some pore")
            for brush, label in (("Brush 1", 0), ("2", 1), ("2", 2)):
                press(page, brush)
                drag(page, longest_run(label), pause_ms=400)
                column, row = map(int, longest_run(label)[0])
                assert shown_classes(page, "marks")[row, column + 4] > 0
            drag(page, [(210.5, 5.5)])
            assert shown_classes(page, "marks")[5, 210] > 0
            press(page, "Undo a stroke")
            press(page, "Save")
            until(page, ".status", "a-s-marks.png")
            volume = saved_volume(served.study)
            until(page, ".shares", f"Porosity: {volume.values.mean():.4f}")
            np.testing.assert_array_equal(volume.values[0], shown_classes(page) == 1)
            assert (volume.values[0] == (LABELS == 0)).mean() > 0.9
            page.screenshot(path=tmp_path / "page.png")

            phone = at_rest(new_tab(outer, served.url, viewport={"width": 390, "height": 700}, has_touch=True))
            assert_fits(phone)
            press(phone, "Paint")
            swipe(phone, (30.5, 140.5), (30.5, 20.5))
            phone.wait_for_function("!document.querySelector('.status').textContent.startsWith('Saved')")
            assert (shown_classes(phone, "marks")[25:135, 30] == 1).all() and phone.evaluate("scrollY") == 0
            press(phone, "Move")
            assert_swipe_scrolls(phone, phone.locator("#canvas"))


def test_a_slow_link_behind_a_prefix_and_a_tab_closed_during_long_work_lose_nothing(tmp_path, monkeypatch):
    may_work, overlays = threading.Event(), Session.overlays
    monkeypatch.setattr(Session, "overlays", lambda *given: may_work.wait(300) and overlays(*given))
    may_work.set()
    Image.fromarray(PHOTOGRAPH).save(tmp_path / "a.png")
    rows = range(10, 140, 12)
    with (
        sweep.prepare(tmp_path / "a.png", tmp_path / "a.toml") as served,
        proxied(served.url, 0.4) as url,
        open_page(url) as page,
    ):
        at_rest(page).get_by_label("Least strength of the dye, as a number").fill("0")
        press(page, "Solid")
        for row in rows[:8]:
            drag(page, [(20.5, row + 0.5), (200.5, row + 0.5)])
        press(page, "Save")
        until(page, ".status", "Saved")
        pores = saved_volume(served.study).values[0]
        assert saved_keys(served.study)["dye_depth"] == 0 and pores.any() and not pores[rows[:8], 20:200].any()
        np.testing.assert_array_equal(pores, shown_classes(page))

        browser = page.context.browser.new_context()
        browser.set_default_timeout(90_000)
        (other := browser.new_page()).goto(url)
        at_rest(other)
        press(other, "Pore")
        may_work.clear()
        for row in rows[8:]:
            drag(other, [(20.5, row + 0.5), (200.5, row + 0.5)])
        other.close()
        (again := browser.new_page()).goto(url)
        for tab in (again, page):
            tab.locator(f"#undo[title='{len(rows)} strokes']").wait_for()
        may_work.set()
        assert shown_classes(again)[rows[8:], 20:200].all()
        press(again, "Save")
        until(again, ".status", "Saved")
        np.testing.assert_array_equal(saved_volume(served.study).values[0], shown_classes(page))
