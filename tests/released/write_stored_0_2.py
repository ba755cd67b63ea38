"""Writes `stored-0.2.zip`: three synthetic results folders of format version 2, with runs that were cut short.

Run it from an empty folder, with commit c6ec20f first on PYTHONPATH. It uses that commit's private modules.
"""

import inspect
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster
from PIL import Image
from scipy import ndimage
from sweep.reconstruction.block_run import BlockRun
from sweep.reconstruction.sequence import StageSequence
from sweep.results.summary import write_summary

import sweep
from sweep.results.store import Store

STUDY = """\
{samples}
[reconstruction]
{reconstruction}

[sweep]
recipe = "auto"
seed = [0, 1]

[analysis]
measures = ["porosity", "two_point", "formation_factor", "permeability"]
cell_sizes = [8]
"""
SCAN = '[samples.scan]\npath = "scan.npy"\nvoxel_size = "5 um"\n'
IMAGES = """\
[samples.photograph]
path = "photograph.png"
pore = "blue"
voxel_size = "5 um"

[samples.cmyk]
path = "cmyk.tif"
pore = "blue"
voxel_size = "5 um"

[samples.plug]
path = "plug.png"
threshold = "otsu"
crop = "inscribed"
voxel_size = "5 um"
"""
STUDIES = {
    "whole": STUDY.format(samples=SCAN, reconstruction="shape = [24, 24, 24]"),
    "blocks": STUDY.format(samples=SCAN, reconstruction="shape = [40, 40, 40]\nblock_size = 24"),
    "images": STUDY.format(samples=IMAGES, reconstruction="shape = [24, 24, 24]"),
}
CHECKPOINT_SECONDS = 1000.0
"""So long that a run's `anneal_seconds` shows whether it went on from where it was."""


def write_inputs(folder):
    np.save(folder / "scan.npy", sweep.read_volume(generator="grains", shape=(48,) * 3, porosity=0.3, grain_size=10))
    pores = sweep.read_volume(generator="grains", shape=(16, 128, 128), porosity=0.3, grain_size=10).values
    noise = np.random.default_rng(0).normal(0, 4, (128, 128, 3))
    painted = ndimage.gaussian_filter(np.where(pores[0, ..., None], (60, 140, 170.0), (230, 215, 190)), (1, 1, 0))
    photograph = Image.fromarray((painted + noise).clip(0, 255).astype(np.uint8))
    photograph.save(folder / "photograph.png")
    photograph.convert("CMYK").save(folder / "cmyk.tif")
    y, x = np.indices((128, 128))
    solid = (np.hypot(y - 50, x - 64) < 45) & ~pores[8] | (y >= 108) & (y < 118)
    Image.fromarray((np.where(solid, 180, 30) + noise[..., 0]).astype(np.uint8)).save(folder / "plug.png")


def stop_at_a_checkpoint(store, advance=StageSequence.advance):
    def advance_or_stop(sequence):
        if sequence._stages[0].seed == 0 or sequence._recipe.is_in_blocks:
            return advance(sequence)
        annealing = sequence._annealing
        annealing._chain.run_to(annealing._grid)
        state = {**sequence.checkpoint(), "seconds": np.array(CHECKPOINT_SECONDS)}
        (attempt,) = (frame.frame.f_locals["self"] for frame in inspect.stack() if frame.function == "_whole_stages")
        store.put(attempt._id, "checkpoint", {"step": annealing.step, "state": state})
        raise RuntimeError("cut short")

    return mock.patch.object(StageSequence, "advance", advance_or_stop)


def stop_after_a_round(commit=BlockRun._commit):
    def commit_and_stop(run, state):
        if run._recipe.stages[0].seed == 0 or len(state.energies) != 2:
            return commit(run, state)
        commit(run, state._replace(seconds=CHECKPOINT_SECONDS))
        raise RuntimeError("cut short")

    return mock.patch.object(BlockRun, "_commit", commit_and_stop)


def write(folder, client):
    """Seed 0 is finished. Seed 1 is left as a killed command would leave it, and its end is in `unfinished.npz`."""
    folder.mkdir()
    write_inputs(folder)
    unfinished = {}
    for name, text in STUDIES.items():
        study, store = folder / f"{name}.toml", Store((folder / name).absolute())
        study.write_text(text)
        for sample in sweep.run(study, f"whole-{name}", client)["runs"].sample.values:
            unfinished[f"{name}/{sample}"] = sweep.open_reconstruction(f"whole-{name}", sample=sample, seed=1)
        with stop_at_a_checkpoint(store), stop_after_a_round():
            sweep.run(study, store.folder, client)
        for error in store.root.glob("records/*/*.error"):
            error.unlink()
        write_summary(store, store.manifest())
    np.savez_compressed(folder / "unfinished.npz", **unfinished)


if __name__ == "__main__":
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **loopback)
    with cluster, Client(cluster) as connected:
        write(Path("stored"), connected)
    shutil.make_archive(str(Path(__file__).with_name("stored-0.2")), "zip", "stored")
