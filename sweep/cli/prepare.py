"""`sweep prepare`: segment by eye, in the browser."""

import argparse
import contextlib
import html
import logging
import signal
import sys
import tempfile
import time
import webbrowser
from pathlib import Path

from sweep.cli.volume_options import add_reading_options, keys_from

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("images", metavar="IMAGE", nargs="+", help="an image or a volume, or several images of one rock")
    add("--out", metavar="STUDY.toml", type=Path, help="what Save writes (default: IMAGE's name with .toml, here)")
    add("--port", metavar="N", type=int, default=0, help="on loopback (default: any that is free)")
    add("--no-browser", action="store_true", help="only print the page's address")
    add_reading_options(parser, "IMAGE")


def execute(arguments: argparse.Namespace) -> int:
    from sweep.by_eye.api import prepare
    from sweep.cli.run import quoted
    from sweep.volumes.wording import spelling_options

    with spelling_options():
        page = prepare(arguments.images, arguments.out, port=arguments.port, **keys_from(arguments))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with page, tempfile.TemporaryDirectory(prefix="sweep-") as private, contextlib.suppress(KeyboardInterrupt):
        print(page.url, flush=True)
        logger.info("Open that address; whoever has it can see the image and save. Ctrl-C ends this.")
        if sys.stdout.isatty() and not arguments.no_browser:
            webbrowser.open(_redirect_to(page.url, Path(private)))
        while True:
            time.sleep(3600)
    logger.info(f"Next: sweep predict {quoted(page.study)}" if page.study else "Nothing was saved.")
    return 0


def _redirect_to(url: str, private: Path) -> str:
    """The address of a file that leads there. Every user of the machine can read the browser's command line."""
    file, target = private / "open.html", html.escape(url)
    file.touch(0o600)
    file.write_text(f'<meta http-equiv="refresh" content="0; url={target}"><a href="{target}">Open sweep prepare</a>')
    return file.as_uri()
