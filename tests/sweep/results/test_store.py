import errno
import threading
from pathlib import Path

import pytest

from sweep import files
from sweep.results.store.folder import VOLUME, Store


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path)
    (store.root / "records").mkdir(parents=True)
    return store


def test_a_record_that_must_be_there_is_waited_for_but_not_for_ever(store, monkeypatch):
    threading.Timer(0.1, store.put, ["ab12", VOLUME, {"n": 1}]).start()
    assert store.require("ab12", VOLUME) == {"n": 1}
    monkeypatch.setattr(files, "LATE_SECONDS", 0.1)
    with pytest.raises(FileNotFoundError, match=r"cd34\.volume is missing or damaged"):
        store.require("cd34", VOLUME)


@pytest.mark.parametrize(("platform", "number"), [("linux", errno.ESTALE), ("win32", errno.EACCES)])
@pytest.mark.parametrize("method", ["open", "replace"])
def test_a_stale_handle_or_a_file_that_windows_holds_is_tried_again(store, monkeypatch, platform, number, method):
    real, calls = getattr(Path, method), []

    def failing_at_first(*arguments, **options):
        calls.append(arguments)
        if len(calls) % 4 == 1:
            raise OSError(number, "not just now")
        return real(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, method, failing_at_first)
        patch.setattr("sys.platform", platform)
        store.put("ab12", VOLUME, {"n": 1})
        assert [store.get("ab12", VOLUME), store.get("ab12", VOLUME)] == [{"n": 1}] * 2
    assert [path.name for path in store.root.glob("records/*/*")] == ["ab12.volume"]
