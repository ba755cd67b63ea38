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
_A4 = {"width": 703, "height": 1032}
"""In pixels, within margins of 12 mm."""

_OVERFLOWING = """() => {
    const found = [], edge = document.documentElement.clientWidth;
    const visit = (root) => {
        for (const element of root.querySelectorAll("*")) {
            if (element.shadowRoot) visit(element.shadowRoot);
            // Bokeh has boxes without text of their own, which show nothing and may lie anywhere.
            const hasText = [...element.childNodes].some(node => node.nodeType === Node.TEXT_NODE);
            if (root !== document && element.localName === "div" && !hasText) continue;
            const box = element.getBoundingClientRect();
            if (box.width <= 1 || !element.checkVisibility({visibilityProperty: true})) continue;
            const name = `${element.localName}.${element.getAttribute("class")} ${element.textContent.slice(0, 40)}`;
            const clips = root === document && getComputedStyle(element).overflowX !== "visible";
            if (box.left < -1 || box.right > edge + 1) found.push(`${name}: from ${box.left} to ${box.right}`);
            else if (clips && element.scrollWidth > element.clientWidth + 1) found.push(`${name}: hides a part`);
        }
    };
    visit(document);
    if (document.documentElement.scrollWidth > edge) found.push("the page scrolls sideways");
    return found;
}"""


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
    """Wait until every Bokeh document on the page is drawn, and no figure waits for its turn."""
    page.wait_for_function(
        "window.Bokeh?.documents?.length > 0 && Bokeh.documents.every(each => each.is_idle)"
        " && !document.querySelector('.figure[aria-busy]')"
    )


def assert_fits(page, width=None):
    """Nothing lies beyond the window's sides, or is hidden sideways in a box. `width` resizes the window first."""
    from playwright.sync_api import TimeoutError

    if width:
        page.set_viewport_size({"width": width, "height": page.viewport_size["height"]})
    # Plots follow a new width a few frames later.
    with contextlib.suppress(TimeoutError):
        page.wait_for_function(f"({_OVERFLOWING})().length === 0", polling=200)
        return
    assert not (found := page.evaluate(_OVERFLOWING)), found[:10]


def assert_swipe_scrolls(page, target):
    """A finger that is drawn over the middle of the locator `target` scrolls the page, which must be long enough."""
    session = page.context.new_cdp_session(page)
    session.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    target.evaluate("element => element.scrollIntoView({block: 'center', behavior: 'instant'})")
    # Touches are aimed at the last frame that was shown.
    page.evaluate("new Promise(shown => requestAnimationFrame(() => requestAnimationFrame(shown)))")
    box, before = target.bounding_box(), page.evaluate("scrollY")
    x, y, step = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, 12 if before > 0 else -12
    for count, kind in enumerate(["touchStart", *["touchMove"] * 8]):
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y + count * step}]})
    page.wait_for_function("before => scrollY !== before", arg=before)
    session.send("Input.dispatchTouchEvent", {"type": "touchCancel", "touchPoints": []})
    session.send("Emulation.setTouchEmulationEnabled", {"enabled": False})
    session.detach()


@contextlib.contextmanager
def on_paper(page):
    """Within the block the page is laid out as it is printed on A4, where all of it must fit."""
    window = page.viewport_size
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.set_viewport_size(_A4)
    assert_fits(page)
    yield
    page.emulate_media(media="null")
    page.set_viewport_size(window)
    page.evaluate("dispatchEvent(new Event('afterprint'))")
