import queue
import stat
from pathlib import Path

from sweep.by_eye.desk import Desk
from sweep.by_eye.saving import Saver
from sweep.by_eye.worker import Worker
from sweep.cli.prepare import _redirect_to
from tests.sweep.by_eye.test_session import GREYS, opened, saved_keys


def test_a_tab_saves_only_what_it_has_seen_and_no_action_is_done_twice(tmp_path):
    session, worker, calls = opened(tmp_path, GREYS, threshold=85), Worker(), queue.SimpleQueue()
    desk = Desk(session, Saver(session, tmp_path / "s.toml"), worker, lambda *call: calls.put(call))

    def status_after(tab, number, kind, value, **more):
        desk.act({"tab": tab, "number": number, "kind": kind, "value": value, **more})
        while (state := desk.parts()["state"])["isBusy"]:
            function, *arguments = calls.get(timeout=60)
            function(*arguments)
        return state["status"]["text"]

    status_after("a", 1, "thresholds", [90])
    status_after("a", 2, "thresholds", [95])
    status_after("a", 1, "thresholds", [90])
    assert "another tab" in status_after("b", 1, "save", False, seen=1) and not (tmp_path / "s.toml").exists()
    assert status_after("b", 2, "save", False, seen=2).startswith("saved s.toml")
    assert saved_keys(tmp_path / "s.toml")["threshold"] == 95 and "threshold = 95" in desk.parts()["phases"]["keys"]
    assert status_after("a", 3, "median", 3) == ""
    worker.close()


def test_the_browser_is_given_a_private_file_and_no_token(tmp_path):
    address = _redirect_to("http://127.0.0.1:1/SECRET", tmp_path)
    (file,) = Path(tmp_path).iterdir()
    assert address == file.as_uri() and "SECRET" not in address and "/SECRET" in file.read_text()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
