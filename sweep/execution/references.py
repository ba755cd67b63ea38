"""The work on samples: their targets, and their own analysis.

Tiling a sample blocks the thread that does it, so this has a thread of its own, beside the one that feeds the runs.
The kernels are imported in that thread too, while the cluster starts.
"""

import functools
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from distributed import Client

from sweep.measures.tally import Tally
from sweep.reconstruction.stage import Stage
from sweep.reconstruction.targets import Targets
from sweep.results.packing import central_layers, pack_voxels
from sweep.results.store import LAYERS, VOLUME, Store
from sweep.samples.sample import Sample
from sweep.study.analyses import ANALYSIS_VERSION, Analysis
from sweep.study.identity import digest
from sweep.study.plan import Plan


class SampleWork:
    """Does what it is given in turn. It can begin before there is a cluster."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._client: Future[Client] = Future()
        self._queue: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._closed = False
        # Not an executor's thread, which Python would wait for after Ctrl-C.
        threading.Thread(target=self._serve, name="samples", daemon=True).start()

    def use_cluster_of(self, client: Client) -> None:
        # Closing a client of our own cancels this thread's tasks, and none of the caller's.
        self._client.set_result(Client(client.scheduler.address, security=client.security, set_as_default=False))

    def close(self) -> None:
        self._closed = True
        self._queue.put(None)
        if not self._client.cancel():
            self._client.result().close()

    def targets(self, sample: Sample, recipes: list[Stage]) -> Future[Targets]:
        return self._submit(functools.partial(self._targets, sample, recipes))

    def analyse(self, sample: Sample, analysis: Analysis) -> Future[None]:
        def work() -> None:
            from sweep.execution.analyses import analyse_sample

            self._store.put(sample.checksum, analysis.id, analyse_sample(analysis, sample, self._client.result()))

        return self._submit(work)

    def _submit(self, work: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        self._queue.put((work, future))
        return future

    def _serve(self) -> None:
        while (item := self._queue.get()) and not self._closed:
            work, future = item
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

    def _targets(self, sample: Sample, recipes: list[Stage]) -> Targets:
        from sweep.reconstruction.preparation import make_targets

        kind = f"targets-{digest(sorted({digest(recipe.identity()) for recipe in recipes}))}"
        if stored := self._store.get(sample.checksum, kind):
            return Targets.from_arrays(stored)
        targets = make_targets(sample, recipes, functools.partial(self._tally, sample))
        self._store.put(sample.checksum, kind, targets.to_arrays())
        return targets

    def _tally(self, sample: Sample, name: str, max_lag: int) -> Tally:
        from sweep.measures.counts import tally_images

        kind = f"tally-{digest([name, max_lag, ANALYSIS_VERSION])}"
        if stored := self._store.get(sample.checksum, kind):
            return Tally(**stored)
        # A sample that is in memory is counted here, while the cluster starts.
        is_here = all(image.in_memory for image in sample.images)
        tally = tally_images(name, sample.images, max_lag, None if is_here else self._client.result())
        self._store.put(sample.checksum, kind, {"hits": tally.hits, "trials": tally.trials})
        return tally


def store_images(plan: Plan, store: Store) -> None:
    """Store what is needed of the samples where their files may be out of reach: starts, and some layers of each."""
    for checksum, sample in plan.starts.items():
        if not store.has(checksum, VOLUME):
            store.put(checksum, VOLUME, {"voxels": pack_voxels(sample.images[0].read())})
    for sample in (reference.sample for reference in plan.references.values()):
        if sample.images and not store.has(sample.checksum, LAYERS):
            store.put(sample.checksum, LAYERS, pack_voxels(central_layers(sample.images[0])))
