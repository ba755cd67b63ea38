"""Real commands and workers, really killed."""

import os
import signal
import time

import psutil
import pytest

import sweep
from sweep.results.store.folder import CHECKPOINT, Store
from sweep.results.store.status import study_status
from tests.processes import in_private_mounts, is_running, matching, suspended, wait_until
from tests.studies import lasting, records, sweep_command, volumes, write_study


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, own_client):
    folder = tmp_path_factory.mktemp("undisturbed")
    sweep.run(write_study(folder, **lasting(2)), folder / "out", own_client)
    return volumes(folder / "out")


def saved_steps(out):
    saved = [Store(out).get(path.stem, CHECKPOINT) for path in records(out, "*.checkpoint")]
    return sum(record["step"] for record in saved if record)


def progress(out):
    return len(records(out, "*.volume")), saved_steps(out)


def await_progress(out):
    before = progress(out)
    wait_until(lambda: progress(out) > before)


def run(folder, workers=1, prefix=()):
    return sweep_command("run", folder / "study.toml", "--out", folder / "out", "--workers", workers, prefix=prefix)


def finish(command, status=0):
    output, errors = command.communicate(timeout=600)
    assert command.returncode == status and "Traceback" not in errors, errors
    return output, errors


@pytest.mark.extended
def test_a_run_that_makes_progress_outlives_its_workers(tmp_path, own_client):
    deaths = 7
    study = write_study(tmp_path, **lasting(1 + deaths) | {"sweep": ""})
    sweep.run(study, tmp_path / "undisturbed", own_client)
    with run(tmp_path) as command:
        for death in range(deaths):
            await_progress(tmp_path / "out")
            time.sleep(0.03 * death)
            for worker in psutil.Process(command.pid).children():
                worker.kill()
            time.sleep(0.1)
        _, errors = finish(command)
    assert errors.count("killed by signal") == deaths
    assert volumes(tmp_path / "out") == volumes(tmp_path / "undisturbed")


@pytest.mark.extended
@pytest.mark.parametrize("moments", [["checkpoint"], ["store", "volume", "checkpoint"]])
def test_a_killed_command_leaves_no_process_and_resumes(tmp_path, undisturbed, own_client, moments):
    study, out = write_study(tmp_path, **lasting(2)), tmp_path / "out"
    for moment in moments:
        with run(tmp_path) as command:
            wait_until(lambda: records(out, "*" if moment == "store" else f"*.{moment}"))  # noqa: B023
            workers = psutil.Process(command.pid).children()
            if moments == ["checkpoint"]:
                # However long we take to look, the run is still under way.
                with suspended(workers):
                    assert "running" in sweep.open_results(out)["runs"].status.values
            command.kill()
        wait_until(lambda: not any(map(is_running, workers)), seconds=30)  # noqa: B023
        status = study_status(Store(out))
        assert status["running"] == 0 and status["done"] < 2
        assert "waiting" in sweep.open_results(out)["runs"].status.values
    sweep.run(study, out, own_client)
    assert volumes(out) == undisturbed and not records(out, "*.checkpoint")


@pytest.mark.extended
@pytest.mark.parametrize("times", [1, 2])
def test_ctrl_c_checkpoints_and_the_next_command_goes_on_from_there(tmp_path, times):
    write_study(tmp_path, **lasting(10**5, checkpoint_interval=1000) | {"sweep": ""})
    out, steps = tmp_path / "out", 0
    for _ in range(times):
        with run(tmp_path) as command:
            await_progress(out)
            workers = psutil.Process(command.pid).children()
            earlier = saved_steps(out)
            os.killpg(command.pid, signal.SIGINT)
            finish(command, status=130)
        assert not any(map(is_running, workers))
        assert saved_steps(out) > earlier > steps
        steps = saved_steps(out)


@pytest.mark.extended
def test_a_fit_is_left_to_a_worker_and_outlives_it(tmp_path):
    write_study(tmp_path, sweep='recipe = "connected"', analysis="measures = []\ncell_sizes = []")
    with run(tmp_path) as command:
        wait_until(lambda: matching(tmp_path, "out/run-store/commands/*/*targets*.note"))
        assert not any("llvmlite" in mapped.path for mapped in psutil.Process(command.pid).memory_maps())
        for worker in psutil.Process(command.pid).children():
            worker.kill()
        assert "killed by signal" in finish(command)[1]
    alone = sweep.reconstruct(tmp_path / "rock.npy", (16, 16, 16), recipe="connected", max_steps=3000)
    assert sweep.open_reconstruction(tmp_path / "out").equals(alone)


@pytest.mark.extended
def test_two_commands_on_one_folder_do_no_harm(tmp_path, undisturbed):
    write_study(tmp_path, **lasting(2))
    with run(tmp_path) as one, run(tmp_path) as other:
        assert finish(one)[0] == finish(other)[0]
    assert volumes(tmp_path / "out") == undisturbed
    assert (sweep.open_results(tmp_path / "out")["runs"].status == "done").all()


@pytest.mark.extended
def test_a_run_that_always_kills_its_worker_fails_alone(tmp_path):
    (tmp_path / "fatal.py").write_text(
        "import os\ndef f(volume):\n    if volume.shape[0] == 20:\n        os.kill(os.getpid(), 9)\n    return 1\n"
    )
    write_study(
        tmp_path,
        reconstruction="max_steps = 100",
        sweep='measures = "LS"\nshape = [[20, 16, 16], [16, 16, 16], [16, 16, 17]]',
        analysis='measures = []\ncell_sizes = []\nfunctions = "fatal:f"',
    )
    with run(tmp_path) as command:
        _, errors = finish(command, status=1)
    assert "shape=20x16x16: its worker died 5 times" in errors
    assert sweep.open_results(tmp_path / "out")["runs"].status.values.ravel().tolist() == ["failed", "done", "done"]


@pytest.mark.extended
def test_a_full_disk_is_named_and_leaves_finished_runs_whole(tmp_path, own_client):
    # The disk has 25 pages, so the volumes alone overfill it, in whatever order the tasks come.
    study = write_study(
        tmp_path, sweep='measures = "LS"\nseed = { count = 30 }', analysis='measures = "porosity"\ncell_sizes = []'
    )
    (tmp_path / "out").mkdir()
    small_disk = in_private_mounts("mount", "-t", "tmpfs", "-o", "size=100k", "tmpfs", tmp_path / "out")
    keep_a_copy = ["sh", "-c", '"$@"; status=$?; cp -r "$0/out" "$0/copy"; exit $status', tmp_path]
    with run(tmp_path, prefix=[*small_disk, *keep_a_copy]) as command:
        assert "the disk is full" in finish(command, status=2)[1]
    kept = records(tmp_path / "copy", "*.volume")
    assert 0 < len(kept) < 30
    assert (sweep.run(study, tmp_path / "copy", own_client)["runs"].status == "done").all()
    assert kept.items() <= records(tmp_path / "copy").items()
