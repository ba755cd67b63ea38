"""The one thread that segments, so that the page stays alive. A newer request ends the work on an older one."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from sweep.errors import InputError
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
                for result in self._results(work, may_be_dropped):
                    tell(result)
            except Exception:
                # The server's loop may have gone, and a Save may still be waiting.
                logger.debug("Nobody takes the page's result", exc_info=True)

    def _results(self, work: Work, may_be_dropped: bool) -> Iterator[Any]:
        due, untold = 0.0, []
        try:
            for result in work() if self._requests.empty() or not may_be_dropped else ():
                untold = [result]
                if time.monotonic() >= due:
                    yield untold.pop()
                    due = time.monotonic() + _SECONDS_BETWEEN_RESULTS
                if may_be_dropped and not self._requests.empty():
                    return
        except InputError as error:
            untold = [error]
        except Exception as error:
            # Whatever it was, the user's strokes are still in the page.
            logger.debug("The page's work failed", exc_info=True)
            untold = [InputError(one_line(error))]
        yield from untold
