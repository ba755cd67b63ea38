import os
import signal
import threading
import time

import numpy as np
import pytest

import sweep
from sweep import threads
from sweep.errors import InputError
from sweep.threads import borrowing, side_by_side, thread_share, threads_at_most
from tests.annealing_tools import blobs


@pytest.fixture(autouse=True)
def three_of_many_cores(monkeypatch):
    monkeypatch.setenv("SWEEP_THREADS", "3")
    monkeypatch.setattr(threads, "bound_cores", lambda: 64)


class Crowd:
    """Notes how many were inside at once."""

    def __init__(self):
        self.inside, self.most = set(), 0

    def __call__(self, item):
        self.inside.add(threading.get_ident())
        self.most = max(self.most, len(self.inside))
        time.sleep(0.002)
        self.inside.remove(threading.get_ident())
        return item


def test_every_thread_of_the_share_is_used_and_the_caller_does_the_first():
    together = threading.Barrier(3, timeout=30)
    found = side_by_side(lambda _: (together.wait(), threading.get_ident())[1], range(3))
    assert len(set(found)) == 3 and found[0] == threading.get_ident()


def test_nested_work_keeps_its_order_and_to_the_share():
    crowd = Crowd()
    found = side_by_side(lambda first: side_by_side(crowd, range(first, first + 9)), range(7))
    assert found == [list(range(first, first + 9)) for first in range(7)]
    assert crowd.most <= 3 and threads._helpers.busy == 0


def test_a_caller_that_waits_lends_its_core():
    together = threading.Barrier(3, timeout=30)
    begun = threading.Event()

    def outer(number):
        if not number:
            return begun.wait(30)
        begun.set()
        return sorted(side_by_side(lambda _: together.wait(), range(3)))

    assert side_by_side(outer, range(2)) == [True, [0, 1, 2]]


def test_large_pieces_take_turns():
    crowd = Crowd()
    assert side_by_side(crowd, range(12), most=2) == list(range(12)) and crowd.most <= 2
    with threads_at_most(1):
        assert set(side_by_side(lambda _: threading.get_ident(), range(9))) == {threading.get_ident()}


def test_work_goes_on_where_no_thread_can_be_started(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threads, "_helpers", threads._Helpers())
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert side_by_side(abs, [-1, -2, -3]) == [1, 2, 3]


def test_the_error_is_that_of_the_first_item_to_have_one():
    def work(number):
        time.sleep(0.05 * (number == 1))
        if number:
            raise ValueError(f"item {number}")

    with pytest.raises(ValueError, match=r"item 1$"):
        side_by_side(work, range(50))


def test_ctrl_c_ends_the_helpers_too():
    begun, ended = threading.Event(), threading.Event()

    def work(number):
        if not number:
            return begun.wait(30)
        try:
            begun.set()
            os.kill(os.getpid(), signal.SIGINT)
            for _ in range(3000):
                side_by_side(time.sleep, [0.01])
        finally:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        side_by_side(work, range(2))
    assert ended.wait(10)


def test_a_task_keeps_to_its_workers_share(own_client):
    assert thread_share() == 3 and own_client.submit(thread_share).result() == 1


def test_a_task_borrows_no_more_threads_than_the_machine_has(own_client):
    def share(count):
        with borrowing(count):
            return thread_share()

    assert own_client.gather(own_client.map(share, [0, 2, 9])) == [1, 2, 3]


@pytest.mark.parametrize("text", ["0", "-1", "two", "1.5"])
def test_a_bad_number_of_threads_is_named(monkeypatch, text):
    monkeypatch.setenv("SWEEP_THREADS", text)
    with pytest.raises(InputError, match="SWEEP_THREADS"):
        thread_share()


@pytest.mark.extended
def test_a_fitted_volume_is_the_same_for_any_number_of_threads(monkeypatch):
    section, volumes = blobs((1, 96, 96), 0.3, 0)[0], []
    for count in ("1", "3"):
        monkeypatch.setenv("SWEEP_THREADS", count)
        volumes.append(sweep.reconstruct(section, (24, 24, 24), recipe="auto", block_size=16))
    assert volumes[0].choice == volumes[1].choice and np.array_equal(*volumes)
