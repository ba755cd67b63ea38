"""The one thread that segments, so that the page stays alive. A newer request ends the work on an older one."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from sweep.errors import InputError
from sweep.samples.checks.census import LOOK
from sweep.volumes.wording import one_line

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_RESULTS = 0.3

Work = Callable[[], Iterable[Any]]
Tell = Callable[[Any], None]


class Worker:
    def __init__(self) -> None:
        self._requests: queue.SimpleQueue[tuple[Work, Tell, bool] | None] = queue.SimpleQueue()
        threading.Thread(target=self._serve, name="segmenting", daemon=True).start()

    def submit(self, work: Work, tell: Tell, may_be_dropped: bool = True) -> None:
        """`tell` gets the first result, the last and some between, or an `InputError`. It is called in this thread."""
        self._requests.put((work, tell, may_be_dropped))

    def close(self) -> None:
        self._requests.put(None)

    def _serve(self) -> None:
        while request := self._requests.get():
            work, tell, may_be_dropped = request
            try:
                self._do(work, tell, may_be_dropped)
            except InputError as error:
                tell(type(error)(str(error).removesuffix(f" {LOOK}")))
            except Exception as error:
                # Whatever it was, the user's strokes are still in the page.
                logger.debug("The page's work failed", exc_info=True)
                tell(InputError(one_line(error)))

    def _do(self, work: Work, tell: Tell, may_be_dropped: bool) -> None:
        due, untold = 0.0, []
        for result in work() if self._requests.empty() or not may_be_dropped else ():
            untold = [result]
            if time.monotonic() >= due:
                tell(untold.pop())
                due = time.monotonic() + _SECONDS_BETWEEN_RESULTS
            if may_be_dropped and not self._requests.empty():
                return
        for result in untold:
            tell(result)
