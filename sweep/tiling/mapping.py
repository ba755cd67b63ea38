"""Running a function on every tile of a volume: in this process, or on a Dask cluster."""

import functools
import itertools
import math
import operator
import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from sweep.errors import InputError
from sweep.machine import memory_limit
from sweep.progress import Bar
from sweep.threads import side_by_side, thread_share
from sweep.tiling.tiles import Tile, plan_tiles
from sweep.volumes.bits import packed, unpacked
from sweep.volumes.volume import Volume, VoxelSource

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")
Work = Callable[[Any, Tile], Result]

# What a worker holds before it has a task: Python, Dask, zarr and the compiled kernels.
_WORKER_BYTES = 300e6
# Dask pauses a worker at 80 % of its limit.
_USABLE_SHARE = 0.75
_LEAST_TASK_BYTES = 32e6
_DEFAULT_TASK_BYTES = 450e6
# Larger tiles save little halo, and take too long to be shared out evenly or to be interrupted.
_LARGEST_EDGE = 256
_SMALLEST_EDGE = 16
# Enough waiting tasks that no worker idles, and that an adaptive cluster sees a reason to grow.
_TASKS_PER_THREAD = 4
# Larger solves lose little by taking turns, as each keeps the threads busy with its slabs.
_SIDE_BY_SIDE_BYTES = 2e9
_WARNING_BYTES = "distributed.admin.large-graph-warning-threshold"

reading = threading.Lock()
"""Held while a thread reads a volume, as not every format's reader can be shared."""


class _Source(NamedTuple):
    voxels: VoxelSource
    dtype: type


def _share(limit: float, threads: int) -> float:
    return max((_USABLE_SHARE * limit - _WORKER_BYTES) / threads, _LEAST_TASK_BYTES)


def _shares(client: "Client | None") -> list[float]:
    workers = client.scheduler_info(n_workers=-1)["workers"].values() if client else ()
    return [_share(worker["memory_limit"], worker["nthreads"]) for worker in workers if worker["memory_limit"]]


def task_bytes(client: "Client | None") -> float:
    """The memory that one task may use on the cluster's smallest worker."""
    return min(_shares(client), default=_DEFAULT_TASK_BYTES)


def whole_task_bytes(client: "Client | None") -> float:
    """The same for work that suffers from being divided: with no cluster, what this worker or this machine allows."""
    if shares := _shares(client):
        return min(shares)
    if client:
        return _share(memory_limit(), max(client.nthreads().values(), default=1))
    try:
        # It is slow to import, and without it this is no worker.
        worker = sys.modules["distributed"].get_worker()
        return _share(worker.memory_manager.memory_limit or memory_limit(), worker.state.nthreads)
    except (KeyError, ValueError, AttributeError):
        # No least share is granted here: with no room for the solver itself, loading it would abort the process.
        return max(_USABLE_SHARE * memory_limit() - _WORKER_BYTES, 0)


def thread_count(client: "Client | None") -> int:
    """How many tasks can run at once just now; at least one."""
    return max(sum(client.nthreads().values()), 1) if client else 1


def tile_edge(shape: Sequence[int], halo: int, bytes_per_voxel: float, client: "Client | None" = None) -> int:
    """The longest edge of a core whose block, `halo` voxels longer, fits a task's memory.

    The edge is a multiple of 16. It is never less, even if so wide a halo does not fit.
    """
    budget = task_bytes(client)
    for edge in range(_LARGEST_EDGE, _SMALLEST_EDGE, -_SMALLEST_EDGE):
        if bytes_per_voxel * math.prod(min(edge + halo, length) for length in shape) <= budget:
            return edge
    return _SMALLEST_EDGE


def map_tiles(
    work: Work[Result],
    volume: Volume,
    tiles: Sequence[Tile],
    *,
    name: str,
    client: "Client | None" = None,
    quiet: bool = False,
    of_labels: bool = False,
    tile_bytes: float = math.inf,
) -> Iterator[tuple[Tile, Result]]:
    """Yield each tile with `work(block, tile)`, in any order.

    Parameters
    ----------
    work : callable
        Gets the tile's block, C-contiguous and not to be written to. With a client, it must pickle.
    volume : Volume
        Unless it is in memory already, only the workers read it.
    tiles : sequence of Tile
    name : str
        Of the tasks, as the dashboard shows it.
    client : distributed.Client, optional
        Without one the tiles are done in this process.
    quiet : bool
        Whether the caller reports the progress itself.
    of_labels : bool
        Whether `work` gets the labels of the phases, in place of the pores.
    tile_bytes : float, optional
        What the work on one tile takes. Without a client, tiles that are small enough go side by side in threads.
    """
    source = _Source(volume.numbered, np.uint8) if of_labels else _Source(volume.voxels, np.bool_)
    if client is None:
        results = _map_in_threads(work, source, tiles, at_once(tile_bytes) if len(tiles) > 1 else 1)
    else:
        results = _map_on_cluster(work, source, tiles, name, client)
    with Bar(name) as bar:
        for done, result in enumerate(results, start=1):
            if not quiet and done < len(tiles):
                bar.show(done / len(tiles))
            yield result


def sum_tiles(
    work: Work[Result],
    volume: Volume,
    tiles: Sequence[Tile],
    *,
    name: str,
    client: "Client | None" = None,
    of_labels: bool = False,
    tile_bytes: float = _DEFAULT_TASK_BYTES,
) -> Result:
    """The sum, by `+`, of the results of `map_tiles`."""
    results = map_tiles(work, volume, tiles, name=name, client=client, of_labels=of_labels, tile_bytes=tile_bytes)
    return functools.reduce(operator.add, (result for _, result in results))


def in_one_task(
    work: Callable[[Any], Result], volume: Volume, name: str, client: "Client | None", of_labels: bool = False
) -> Result:
    """`work` on the whole volume, so that a worker does it if there is one."""
    whole = plan_tiles(volume.shape, volume.shape)
    return sum_tiles(
        functools.partial(_without_tile, work), volume, whole, name=name, client=client, of_labels=of_labels
    )


def _without_tile(work: Callable[[Any], Result], block: np.ndarray, _: Tile) -> Result:
    return work(block)


def lazy_stack(sources: Sequence[VoxelSource], chunk: Sequence[int], dtype: type) -> Any:
    """A Dask array of volumes of one shape. Each task is sent its own source alone, which must pickle."""
    import dask.array as da

    name = f"volumes-{uuid.uuid4().hex}"
    chunks = da.core.normalize_chunks((1, *chunk), (len(sources), *sources[0].shape))
    regions = da.core.slices_from_chunks(chunks)
    graph = {
        (name, *place): (functools.partial(_layer_of_stack, sources[place[0]], region[1:]),)
        for place, region in zip(np.ndindex(*map(len, chunks)), regions, strict=True)
    }
    return da.Array(graph, name, chunks, dtype)


def _layer_of_stack(source: VoxelSource, region: tuple[slice, ...]) -> np.ndarray:
    return source[region][None]


def at_once(each_bytes: float) -> int:
    """How many pieces of work of that size may go side by side in this process."""
    return max(1, int(min(_SIDE_BY_SIDE_BYTES, whole_task_bytes(None)) // max(each_bytes, 1)))


def _map_in_threads(
    work: Work[Result], source: _Source, tiles: Sequence[Tile], most: int
) -> Iterator[tuple[Tile, Result]]:
    def on_tile(tile: Tile) -> Result:
        with reading:
            block = tile.cut(source.voxels)
        return _on_block(work, block, source.dtype, tile)

    threads = min(most, thread_share())
    batch = _TASKS_PER_THREAD * threads if threads > 1 else 1
    for first in range(0, len(tiles), batch):
        some = tiles[first : first + batch]
        yield from zip(some, side_by_side(on_tile, some, most), strict=True)


def _map_on_cluster(
    work: Work[Result], source: _Source, tiles: Sequence[Tile], name: str, client: "Client"
) -> Iterator[tuple[Tile, Result]]:
    from distributed import KilledWorker, as_completed

    job = uuid.uuid4().hex
    waiting = enumerate(tiles)
    running: dict[Future, Tile] = {}
    finished = as_completed(loop=client.loop)
    try:
        while True:
            room = max(_TASKS_PER_THREAD * thread_count(client) - len(running), 0)
            for number, tile in itertools.islice(waiting, room):
                future = _submit(work, source, tile, (f"{name}-{job}", number), client)
                running[future] = tile
                finished.add(future)
            if not running:
                return
            future = next(finished)
            yield running.pop(future), future.result()
    except KilledWorker as error:
        raise InputError(f"workers keep dying on a tile of {name}; most likely they need more memory") from error
    finally:
        for future in running:
            future.release()


def _submit(work: Work[Result], source: _Source, tile: Tile, key: tuple[str, int], client: "Client") -> "Future":
    import dask

    # Bound beforehand, so that Dask neither looks inside these nor takes them for keys.
    if isinstance(source.voxels, np.ndarray):
        block = tile.cut(source.voxels)
        bits = packed(block.astype(source.dtype, copy=False))
        # The voxels have no other way to a worker, so Dask's advice against large tasks would only alarm the user.
        with dask.config.set({_WARNING_BYTES: bits.nbytes + dask.utils.parse_bytes(dask.config.get(_WARNING_BYTES))}):
            return client.submit(functools.partial(_on_bits, work, bits, block.shape, tile), key=key)
    if dask.is_dask_collection(source.voxels):
        task = dask.delayed(functools.partial(_on_block, work, dtype=source.dtype, tile=tile))
        return client.compute(task(tile.cut(source.voxels), dask_key_name=key))
    return client.submit(functools.partial(_on_source, work, source, tile), key=key)


def _on_block(work: Work[Result], block: Any, dtype: type, tile: Tile) -> Result:
    return work(np.ascontiguousarray(block, dtype=dtype), tile)


def _on_source(work: Work[Result], source: _Source, tile: Tile) -> Result:
    return _on_block(work, tile.cut(source.voxels), source.dtype, tile)


def _on_bits(work: Work[Result], bits: np.ndarray, shape: tuple[int, ...], tile: Tile) -> Result:
    return work(unpacked(bits, shape), tile)
