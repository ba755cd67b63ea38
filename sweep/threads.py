"""Doing pieces of one run or solve side by side, in threads on the cores that are free.

The pieces never follow from the number of threads, so neither does any result. Numba's `parallel=True` would ignore
a Dask worker's share of the machine.
"""

import _thread
import contextlib
import contextvars
import functools
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, Generic, TypeVar

from sweep.errors import InputError
from sweep.machine import bound_cores, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_VARIABLE = "SWEEP_THREADS"
_SECONDS_TO_LEAVE = 0.01
_within: contextvars.ContextVar[tuple["_Job[Any, Any]", ...]] = contextvars.ContextVar("jobs", default=())
_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("limit", default=None)
_lent: contextvars.ContextVar[int] = contextvars.ContextVar("lent", default=0)


def thread_share() -> int:
    """How many threads the caller may keep busy, itself included."""
    if jobs := _within.get():
        return jobs[0].share
    stated = os.environ.get(_VARIABLE, "").strip()
    if stated and not (stated.isdecimal() and int(stated) > 0):
        raise InputError(f"{_VARIABLE} is a number of threads, from 1 up, not {stated!r}")
    return min(filter(None, (_limit.get(), _lent.get() or _idle_on_worker(), int(stated or usable_cores()))))


@contextlib.contextmanager
def _holding(variable: contextvars.ContextVar[Any], value: int | None) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def threads_at_most(count: int | None) -> contextlib.AbstractContextManager[None]:
    return _holding(_limit, count)


def borrowing(count: int) -> contextlib.AbstractContextManager[None]:
    """Within a task that so many threads of this machine's workers wait for, its own included. 0 borrows none."""
    return _holding(_lent, count)


@functools.cache
def keep_interrupts() -> None:
    """From now on, raise again a Ctrl-C that Python can only print, as in LLVM's callbacks while a kernel loads."""
    usual = sys.unraisablehook

    def interrupt() -> None:
        main = threading.main_thread().ident or 0
        while (frame := sys._current_frames().get(main)) and frame.f_code is hook.__code__:
            time.sleep(_SECONDS_TO_LEAVE)
        if hasattr(signal, "pthread_kill"):
            # Only a real signal ends a wait for other threads.
            signal.pthread_kill(main, signal.SIGINT)
        else:
            _thread.interrupt_main()

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt) and not sys.is_finalizing():
            # A `Thread` would be waited for in here, where the next one is dropped unseen.
            _thread.start_new_thread(interrupt, ())
        else:
            usual(dropped)

    sys.unraisablehook = hook


def _idle_on_worker() -> int | None:
    """Within a Dask task: its own thread and those of its worker that have no task."""
    if not (distributed := sys.modules.get("distributed")):
        return None
    try:
        state = distributed.get_worker().state
        return max(1, int(state.nthreads - state.executing_count) + 1)
    except ValueError:
        return None
    except AttributeError:
        return 1


class _Helpers:
    """The threads of this process. They stay, as a solve asks for them thousands of times."""

    def __init__(self) -> None:
        self.lock = threading.Condition()
        self.busy = 0
        """Helpers at work, less the callers that only wait for theirs."""
        self.open_jobs: list[_Job[Any, Any]] = []
        self._idle, self._calls = 0, queue.SimpleQueue[tuple[_Job[Any, Any], tuple[int, Any]]]()

    def recruit(self) -> None:
        """With the lock held. The earliest jobs come first, as their pieces are the largest."""
        for job in self.open_jobs:
            while job.has_room and self.busy + 1 < job.share and self._has_idle() and (piece := job.take()):
                self.busy, self._idle, job.helpers = self.busy + 1, self._idle - 1, job.helpers + 1
                self._calls.put((job, piece))

    def _has_idle(self) -> bool:
        """Where the system allows no further thread, the work goes on with those that there are."""
        if not self._idle:
            with contextlib.suppress(RuntimeError):
                # Not an executor's thread, which Python would wait for after Ctrl-C.
                threading.Thread(target=self._serve, name="sweep-helper", daemon=True).start()
                self._idle += 1
        return self._idle > 0

    def _serve(self) -> None:
        while True:
            self._help(*self._calls.get())

    def _help(self, job: "_Job[Any, Any]", piece: tuple[int, Any]) -> None:
        job.context.copy().run(job.work_off, piece)
        with self.lock:
            job.helpers, self._idle = job.helpers - 1, self._idle + 1
            if job.is_awaited and not job.helpers:
                # Its caller goes on, on this core.
                self.lock.notify_all()
            else:
                self.busy -= 1
                self.recruit()


class _Job(Generic[Item, Result]):
    def __init__(self, work: Callable[[Item], Result], items: list[Item], share: int, most: int) -> None:
        self.share, self.context = share, contextvars.copy_context()
        self.helpers, self.is_awaited, self.is_given_up = 0, False, False
        self.results: dict[int, Result] = {}
        self.errors: dict[int, BaseException] = {}
        self._work, self._waiting, self._most = work, list(enumerate(items))[:0:-1], most
        self.context.run(_within.set, (*_within.get(), self))

    @property
    def has_room(self) -> bool:
        return bool(self._waiting) and self.helpers + 1 < self._most

    def take(self) -> tuple[int, Item] | None:
        with contextlib.suppress(IndexError):
            return None if self.errors else self._waiting.pop()
        return None

    def work_off(self, piece: tuple[int, Item] | None) -> None:
        while piece:
            number, item = piece
            try:
                self.results[number] = self._work(item)
            except Exception as error:
                self.errors[number] = error
            except BaseException as interruption:
                self.give_up(interruption)
            piece = self.take()

    def give_up(self, interruption: BaseException) -> None:
        self.errors.setdefault(-1, interruption)
        self.is_given_up = True


_helpers = _Helpers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.__init__)  # type: ignore[misc]


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item], most: int = sys.maxsize) -> list[Result]:
    """`work` of each item, in their order, with at `most` so many under way. It should spend its time in kernels.

    The caller does the first itself. Calls may be nested, and then share the cores.
    If several items fail, the error is that of the first.
    """
    items = list(items)
    if any(job.is_given_up for job in _within.get()):
        raise CancelledError
    if min(len(items), most) < 2 or (share := thread_share()) < 2:
        return [work(item) for item in items]
    if not _within.get() and bound_cores() <= share < len(items) < 2 * share:
        # Three axes on two cores would leave one idle for half the time, whereas the system shares them evenly.
        share = len(items)
    job = _Job(work, items, share, most)
    try:
        with _helpers.lock:
            _helpers.open_jobs.append(job)
            _helpers.recruit()
        job.context.copy().run(job.work_off, (0, items[0]))
        _await(job)
    except BaseException as interruption:
        job.give_up(interruption)
    finally:
        with _helpers.lock:
            _helpers.open_jobs = [other for other in _helpers.open_jobs if other is not job]
        # The two hold each other, and would keep the work's arrays until the next collection of garbage.
        job.context = job.context if job.helpers else contextvars.Context()
    if job.errors:
        raise job.errors[min(job.errors)]
    return [job.results[number] for number in range(len(items))]


def _await(job: _Job[Any, Any]) -> None:
    """Meanwhile the caller's core is free for the pieces of others."""
    with _helpers.lock:
        if job.is_given_up or not job.helpers:
            return
        job.is_awaited, _helpers.busy = True, _helpers.busy - 1
        try:
            _helpers.recruit()
            _helpers.lock.wait_for(lambda: not job.helpers)
        finally:
            job.is_awaited, _helpers.busy = False, _helpers.busy + bool(job.helpers)
