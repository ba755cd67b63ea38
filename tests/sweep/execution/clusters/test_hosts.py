"""Workers on hosts of their own, over TLS. The test plays the queue, and starts each job on a new host."""

import contextlib
import json
import os

import psutil
import pytest

import sweep
from tests.hosts import HEAD_ADDRESS, private_network
from tests.processes import SlowDisk, matching, stand_in_commands, started, wait_until
from tests.studies import lasting, sweep_command, volumes, write_blocks_study, write_study

pytestmark = pytest.mark.extended

MOST_JOBS = 9


class Rehearsal:
    """A study in a queue that knows nothing of its nodes' troubles: it says that all jobs run, and cancels none."""

    def __init__(self, folder, network, stack):
        self.network, self.out = network, folder / "out"
        self._folder, self._stack, self._jobs, self._frozen = folder, stack, {}, []

    def start(self, study, jobs, hold_after):
        folder = self._folder
        self.disk = SlowDisk(folder / "disk", hold_after)
        keys = {"kind": "slurm", "interface": "switch", "jobs": jobs}
        (folder / "cluster.toml").write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
        sbatch = f'cd "{folder}" && cat >script && mv script $$.queued && echo $$'
        path = stand_in_commands(folder / "bin", sbatch=sbatch, squeue="echo RUNNING:None", scancel="true")
        prefix = [*self.network.head.prefix, "env", f"PATH={path}", "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL=10s"]
        command = sweep_command("run", study, "--cluster", folder / "cluster.toml", "--out", self.out, prefix=prefix)
        self._command = self._stack.enter_context(command)

    def serve_until(self, condition):
        def look():
            for script in list(self._folder.glob("*.queued")):
                assert len(self._jobs) < MOST_JOBS
                node = self.network.add_node()
                command = [*node.prefix, "bash", script.rename(script.with_suffix(".sh"))]
                self._jobs[node] = self._stack.enter_context(started(command, env=os.environ | self.disk.variables))
            assert not self._command.poll(), self._command.stderr.read()
            return condition()

        wait_until(look)

    def in_mid_run(self):
        """The worker that is held on each node, in the order in which the jobs started."""
        living = {node: psutil.Process(job.pid) for node, job in self._jobs.items() if job.poll() is None}
        held = self.disk.waiting()
        return {node: worker for node, job in living.items() for worker in job.children() if worker.pid in held}

    def freeze(self, node):
        job = psutil.Process(self._jobs[node].pid)
        self._frozen = [job, *job.children()]
        for process in self._frozen:
            process.suspend()

    def finish(self, undisturbed):
        """The command ends though a host is still frozen. That one then wakes, ends too, and has done no harm."""
        self.serve_until(lambda: self._command.poll() is not None)
        assert "Traceback" not in self._command.stderr.read()
        assert self._command.returncode == 0 and volumes(self.out) == undisturbed
        for process in self._frozen:
            process.resume()
        wait_until(lambda: all(job.poll() is not None for job in list(self._jobs.values())[:3]))
        assert volumes(self.out) == undisturbed
        assert sum(f"tls://{HEAD_ADDRESS}:" in log.read_text() for log in self.out.glob("logs/*")) >= 3


@pytest.fixture
def rehearsal(tmp_path):
    with private_network() as network, contextlib.ExitStack() as stack:
        yield Rehearsal(tmp_path, network, stack)


def undisturbed_volumes(study, client):
    sweep.run(study, study.with_name("undisturbed"), client)
    return volumes(study.with_name("undisturbed"))


def test_a_study_outlasts_a_host_that_is_cut_off_and_returns_and_one_that_freezes(tmp_path, rehearsal, own_client):
    study = write_study(tmp_path, **lasting(0.5))
    undisturbed = undisturbed_volumes(study, own_client)
    rehearsal.start(study, jobs=4, hold_after="checkpoint$")
    rehearsal.serve_until(lambda: len(rehearsal.in_mid_run()) >= 2)
    cut, frozen, *_ = rehearsal.in_mid_run()
    rehearsal.network.cut_off(cut)
    rehearsal.freeze(frozen)

    rehearsal.serve_until(lambda: len(rehearsal.in_mid_run().keys() - {cut, frozen}) >= 2)
    rehearsal.network.reconnect(cut)
    rehearsal.disk.release()
    rehearsal.finish(undisturbed)


@pytest.mark.exhaustive
def test_a_run_in_blocks_outlasts_the_same_though_its_leading_task_is_on_the_first(tmp_path, rehearsal, own_client):
    study = write_blocks_study(tmp_path, sweeps=24)
    undisturbed = undisturbed_volumes(study, own_client)
    rehearsal.start(study, jobs=3, hold_after=r"/blocks/[^/]+/2/[^/]+\.\d+$")
    rehearsal.serve_until(lambda: len(rehearsal.in_mid_run()) >= 3)
    (cut, _), (frozen, _), (_, survivor) = rehearsal.in_mid_run().items()
    rehearsal.network.cut_off(cut)
    rehearsal.freeze(frozen)

    rehearsal.disk.release(survivor.pid)
    rehearsal.serve_until(lambda: any(int(path.name) > 2 for path in matching(rehearsal.out, "run-store/blocks/*/*")))
    rehearsal.network.reconnect(cut)
    rehearsal.disk.release()
    rehearsal.finish(undisturbed)
