"""The faults of a shared file system, put beneath real commands by `shared_disk.c`."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import sweep
from tests.studies import rock, sweep_command, volumes, write_blocks_study

pytestmark = pytest.mark.extended


@pytest.fixture
def on_faulty_disk(tmp_path):
    """Runs a command, which must succeed, and gives its output and the kinds of fault that it met."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    library, log = tmp_path / "shared_disk.so", tmp_path / "faults"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("shared_disk.c"), "-ldl"], check=True
    )

    def run(*words):
        log.write_text("")
        with sweep_command(*words, prefix=["env", f"LD_PRELOAD={library}", f"FAULT_LOG={log}"]) as command:
            output, errors = command.communicate(timeout=300)
        assert command.returncode == 0, errors
        return output, set(log.read_text().splitlines())

    return run


def test_a_study_and_its_export_outlast_late_files_stale_handles_and_no_locks(tmp_path, on_faulty_disk, own_client):
    study, out = write_blocks_study(tmp_path, sweeps=4), tmp_path / "out"
    expected = sweep.run(study, tmp_path / "sound", own_client)["runs"]
    assert on_faulty_disk("run", study, "--out", out, "--workers", 2)[1] >= {"late", "stale"}
    assert volumes(out) == volumes(tmp_path / "sound")
    on_faulty_disk("export", out, tmp_path / "results.nc")
    for written, engine in [(out / "results.zarr", "zarr"), (tmp_path / "results.nc", "h5netcdf")]:
        with xr.open_datatree(written, engine=engine, chunks=None) as tree:
            assert (tree["runs"].status == "done").all()
            assert (tree["runs"].two_point.values == expected.two_point.values).all()


def test_netcdf_is_read_without_locks(tmp_path, on_faulty_disk):
    xr.Dataset({"pore": (("z", "y", "x"), rock())}).to_netcdf(tmp_path / "rock.nc", engine="h5netcdf")
    on_faulty_disk("convert", tmp_path / "rock.nc", tmp_path / "rock.npy")
    assert (sweep.read_volume(tmp_path / "rock.npy").values == rock()).all()
