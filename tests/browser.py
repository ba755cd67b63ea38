"""Headless Chromium for tests marked `browser`."""

import contextlib
import shutil

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def open_page(url, width=1400, height=900):
    """Yield a Playwright page at `url`. The block fails if the page logs an error or contacts another site."""
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    assert chromium, "no Chromium on PATH"
    faults = []

    def check_request(request):
        if not request.url.startswith(("file:", "data:", "blob:", "http://127.0.0.1:")):
            faults.append(f"asked for {request.url}")

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=_FLAGS) as browser:
        page = browser.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(90_000)
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", check_request)
        page.goto(url)
        yield page
    assert faults == []


def wait_for_bokeh(page):
    """Wait until every Bokeh document on the page is drawn."""
    page.wait_for_function("window.Bokeh?.documents?.length > 0 && Bokeh.documents.every(each => each.is_idle)")
