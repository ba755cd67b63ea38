"""How a study scales beyond this machine's cores. It is a simulation: workers sleep for as long as real tasks took.

The driver, the scheduler, their encrypted connections, the store and the dashboard's news are real. All are on
loopback, and share this machine's cores with the workers' own bookkeeping.
"""

import asyncio
import contextlib
import functools
import itertools
import logging
import multiprocessing
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import numpy as np
from distributed import Client, Security

import sweep
from benchmarks.harness import Row, rock
from sweep.execution.api import begin_study, work_off
from sweep.execution.clusters.gate import PagelessWorker
from sweep.execution.clusters.keys import keys_for
from sweep.execution.clusters.scheduler import SILENT, own_scheduler, quiet_dask
from sweep.execution.dashboard.feed import RunStage, report_progress
from sweep.execution.worker import tasks
from sweep.execution.worker.attempts import TaskContext, attempting
from sweep.execution.worker.targets import store_targets
from sweep.reconstruction.annealer.annealing import SLICE_SECONDS
from sweep.results.store.folder import VOLUME, Store
from sweep.results.store.packing import pack_voxels
from sweep.study.cluster import ClusterSpec
from sweep.study.file import study_of
from sweep.study.plan import Run
from sweep.threads import threads_at_most

_RUN_SECONDS, _RUNS_OF_A_WORKER = 10.0, 4
_HOSTS = 2
"""Processes, among which the workers are shared."""
_UNWATCHED = {"worker.profile.enabled": False, "admin.tick.interval": "10s", "admin.system-monitor.interval": "10s"}
"""A real worker watches itself on a core of its own."""
_VOXELS = np.random.default_rng(0).random((128,) * 3) < 0.2


def task_seconds(pores: np.ndarray, side: int) -> np.ndarray:
    """[seed, annealing and analysis] of real runs."""
    seconds = []
    with threads_at_most(1):
        for seed in range(5):
            volume, began = sweep.reconstruct(pores, (side,) * 3, measures="LS", seed=seed), time.perf_counter()
            sweep.measure(volume)
            seconds.append([volume.anneal_seconds, time.perf_counter() - began])
    # The first loads the kernels.
    return np.array(seconds[1:])


def _own(seconds: np.ndarray, run: Run) -> np.ndarray:
    return seconds[run.labels["seed"] % len(seconds)]


def _anneal(seconds: np.ndarray, context: TaskContext, run: Run, _: object) -> None:
    began, whole, shown = time.monotonic(), _own(seconds, run)[0], RunStage(run.id)
    with attempting(context, run.id, "annealing", 0) as attempt:
        shown.begin("running", "making the first volume")
        while (gone := time.monotonic() - began) < whole:
            time.sleep(min(SLICE_SECONDS, whole - gone))
            attempt.note(gone / whole)
            report_progress(run.id, int(1e6 * gone), 1 / (1 + gone), 0, 0.1, "annealing", b"", lambda _: _VOXELS[0])
        summary = {"stop_reason": {"values": np.array("max_rejections")}}
        context.store.put(run.id, VOLUME, {"voxels": pack_voxels(_VOXELS), "summary": summary})
        shown.begin("annealed")


def _analyse(seconds: np.ndarray, context: TaskContext, run: Run) -> None:
    with attempting(context, run.id, "analysis", 0):
        for analysis in run.analyses:
            RunStage(run.id).begin("measuring", analysis.name)
            time.sleep(_own(seconds, run)[1] / len(run.analyses))
            context.store.put(run.id, analysis.id, {})


def _host(address: str, tls: dict[str, Any], count: int, seconds: np.ndarray) -> None:
    async def serve() -> None:
        options = {"host": "127.0.0.1", "security": Security(**tls), "nthreads": 1, "memory_limit": 0}
        workers = [await PagelessWorker(address, **options) for _ in range(count)]
        await asyncio.gather(*(worker.finished() for worker in workers))

    # Tasks name these functions, and find them here.
    vars(tasks).update(anneal=functools.partial(_anneal, seconds), analyse=functools.partial(_analyse, seconds))
    logging.getLogger("distributed").setLevel(SILENT)
    dask.config.set({f"distributed.{key}": value for key, value in _UNWATCHED.items()})
    asyncio.run(serve())


@contextlib.contextmanager
def _sleepers(workers: int, seconds: np.ndarray) -> Iterator[Client]:
    spec = ClusterSpec(dashboard_address="127.0.0.1:0")
    with quiet_dask(), own_scheduler(spec, tls := keys_for(spec)) as client, contextlib.ExitStack() as stack:
        for _ in range(_HOSTS):
            arguments = client.scheduler.address, tls, workers // _HOSTS, seconds
            host = multiprocessing.get_context("spawn").Process(target=_host, args=arguments)
            host.start()
            stack.callback(host.join)
            stack.callback(host.kill)
        client.wait_for_workers(workers, timeout=120)
        yield client


def _replay(folder: Path, pores: np.ndarray, workers: int, seconds: np.ndarray) -> Iterator[Row]:
    tables = {
        "samples": {"rock": pores},
        "reconstruction": {"shape": list(_VOXELS.shape), "max_lag": 15},
        "sweep": {"measures": "LS", "seed": {"count": _RUNS_OF_A_WORKER * workers}},
    }
    seeds, backlog = begin_study(study_of(tables), store := Store(folder / str(workers)))
    reference = (plan := seeds.needed()).references["rock"]
    with _sleepers(workers, seconds) as client:
        store_targets(store, reference.sample, reference.recipes, lambda: contextlib.nullcontext(client))
        began, used = time.perf_counter(), time.process_time()
        if work_off(plan, replace(backlog, sample_analyses=[]), store, client):
            raise RuntimeError(f"a run failed: {backlog.causes[0]}")
        wall, used = time.perf_counter() - began, time.process_time() - used
    slept = sum(itertools.chain.from_iterable(_own(seconds, run) for run in plan.runs))
    yield Row(f"The efficiency of {workers} simulated workers", 100 * slept / workers / wall, "%", "80")
    yield Row("The share of a core that the driver and the scheduler take", 100 * used / wall, "%")


def run(folder: Path, quick: bool) -> Iterator[Row]:
    pores = rock("berea", quick)[:64, :64, :64]
    seconds = task_seconds(pores, 16 if quick else 64)
    seconds *= (0.1 if quick else _RUN_SECONDS) / seconds.sum(axis=1).mean()
    for workers in (2,) if quick else (16, 64, 256):
        yield from _replay(folder, pores, workers, seconds)
