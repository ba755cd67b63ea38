"""How far a long call has come: one changing line in a terminal or a notebook, and a line now and then in a log."""

import contextlib
import contextvars
import logging
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Self

from tqdm import tqdm

logger = logging.getLogger(__name__)

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, "
_SECONDS_BEFORE_BAR, SECONDS_BETWEEN_BARS, _SECONDS_BETWEEN_LINES = 2.0, 0.5, 10.0

_drawn = ""
_showing = threading.Lock()

Listener = Callable[[str, float], None]
"""Is told a bar's words and its fraction, from any thread."""
_listener: contextvars.ContextVar[Listener | None] = contextvars.ContextVar("listener", default=None)


def is_watched() -> bool:
    """A worker shares the user's terminal, but does its tasks in other threads, which therefore draw nothing."""
    is_screen = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return is_screen and threading.current_thread() is threading.main_thread()


def line_width() -> int:
    return min(100, shutil.get_terminal_size().columns - 1)


def meter(words: str, fraction: float, seconds: float, is_drawn: bool = False, left: str = "") -> str:
    """`left` tells the time left, where the caller knows better than the pace so far."""
    plain, form = not (is_drawn or is_watched()), _FORMAT + (left or "{remaining} left")
    return tqdm.format_meter(fraction, 1.0, seconds, ncols=line_width(), prefix=words, ascii=plain, bar_format=form)


def rewrite_line(line: str = "") -> None:
    """By blanks and returns alone, which every terminal and notebook understands."""
    global _drawn
    if line or _drawn:
        print(f"\r{' ' * len(_drawn)}\r{line}", end="", file=sys.stderr, flush=True)
    _drawn = line


class LogHandler(logging.StreamHandler):
    """Writes to the standard error stream, over a bar rather than after it."""

    def emit(self, record: logging.LogRecord) -> None:
        rewrite_line()
        super().emit(record)


@contextlib.contextmanager
def busy(words: str) -> Iterator[None]:
    """For work whose length is not known."""
    logger.info("%s", words)
    if is_shown := is_watched() and not logger.isEnabledFor(logging.INFO):
        rewrite_line(f"{words}...")
    try:
        yield
    finally:
        if is_shown:
            rewrite_line()


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """The bars that are made within the block show nothing, and tell `listener` instead."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class Bar:
    """Appears only if the work takes a while, and goes when it ends. Nested bars take turns on the one line."""

    def __init__(self, words: str) -> None:
        self.words, self._listener = words, _listener.get()
        self._is_watched, self._fraction = is_watched(), 0.0
        self._began = time.monotonic()
        self._due = self._began + (_SECONDS_BEFORE_BAR if self._is_watched else _SECONDS_BETWEEN_LINES)

    def show(self, fraction: float) -> None:
        """An estimate may fall back; the bar does not, even when several threads report to it."""
        with _showing:
            self._fraction, now = min(max(self._fraction, fraction), 1.0), time.monotonic()
            if now >= self._due and not self._listener:
                self._report(now)
        if self._listener:
            self._listener(self.words, self._fraction)

    def _report(self, now: float) -> None:
        if self._is_watched:
            rewrite_line(meter(self.words, self._fraction, now - self._began, is_drawn=True))
            self._due = now + SECONDS_BETWEEN_BARS
        else:
            logger.info("%s: %.0f%% done", self.words, 100 * self._fraction)
            self._due = now + _SECONDS_BETWEEN_LINES

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_watched:
            rewrite_line()
