import errno
import threading
from pathlib import Path

import pytest
import xarray as xr

from sweep import files
from sweep.results.store.folder import VOLUME, Store
from sweep.results.store.manifest import sample_facts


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


def test_the_facts_of_every_kind_of_sample_lie_on_the_grid_of_variants():
    scan, sections = {"shapes": [[4, 5, 6]], "phases": ["pore", "clay"]}, {"shapes": [[1, 7, 8], [1, 9, 9]]}
    facts = xr.Dataset(sample_facts({"sample": 2, "sample_threshold": 2}, [scan, sections, {"shapes": []}, None]))
    assert facts.sample_kind.values.tolist() == [["scan", "sections"], ["tables", ""]]
    assert [facts[f"side_{axis}"].values.ravel().tolist() for axis in "zyx"] == [
        [4, 1, 0, 0],
        [5, 7, 0, 0],
        [6, 8, 0, 0],
    ]
    assert facts.named_phases.isel(sample=0).values.tolist() == [["pore", "clay"], ["", ""]]
