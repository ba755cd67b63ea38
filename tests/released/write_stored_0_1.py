"""Writes `stored-0.1.zip`: a results folder, a volume store and cell maps of format version 1, all synthetic.

Run it from an empty folder, with commit b485956 first on PYTHONPATH. It uses that commit's private modules.
"""

import shutil
from pathlib import Path

import numpy as np
from scipy import ndimage
from sweep.reconstruction.annealing import Annealing
from sweep.reconstruction.preparation import make_targets
from sweep.results.summary import write_summary

import sweep
from sweep.cli.main import main
from sweep.reconstruction.starts import starting_voxels
from sweep.results.store import Store
from sweep.study.file import read_study
from sweep.study.plan import make_plan

STUDY = """\
[samples.rock]
path = "rock.npy"
voxel_size = "5 um"

[reconstruction]
shape = [16, 16, 16]

[sweep]
measures = ["S", "LS", "PS", "connected"]
schedule = ["fast", "fast", "fast", "quench"]
start = ["random", "random", "random", "grains"]
moves = ["uniform", "uniform", "uniform", "interface"]
zip = ["measures", "schedule", "start", "moves"]
seed = [0, 1]

[analysis]
extra_measures = ["formation_factor", "two_point_cluster", "solid_lineal_path", "lattice_pore_size"]
cell_sizes = [4, 8]
"""
CHECKPOINT_STEP = 5120
CHECKPOINT_SECONDS = 1000.0
"""So long that a run's `anneal_seconds` shows whether it went on from the checkpoint."""


def take_back_to_a_checkpoint(folder):
    """Leave the run LS, seed 1, as a killed command would have."""
    from sweep.measures.counts import tally_images

    plan, store = make_plan(read_study(folder / "study.toml")), Store(folder / "results")
    (run,) = (run for run in plan.runs if (run.labels["measures"], run.labels["seed"]) == ("LS", 1))
    np.save(folder / "unfinished.npy", sweep.open_reconstruction(store.folder, measures="LS", seed=1).values)
    sample = plan.references["rock"].sample
    targets = make_targets(sample, [run.recipe], lambda name, lag: tally_images(name, sample.images, lag))
    annealing = Annealing(run.recipe, targets, starting_voxels(run.recipe, targets))
    annealing._max_steps = CHECKPOINT_STEP
    annealing.finish()
    for path in store.root.glob(f"records/*/{run.id}.*"):
        path.unlink()
    state = {**annealing.checkpoint(), "seconds": np.array(CHECKPOINT_SECONDS)}
    store.put(run.id, "checkpoint", {"step": annealing.step, "state": state})
    write_summary(store, store.manifest())


def write(folder):
    folder.mkdir()
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(24, 24, 24)), 1.5)
    rock = folder / "rock.npy"
    np.save(rock, field < np.quantile(field, 0.35))
    (folder / "study.toml").write_text(STUDY)
    sweep.run(folder / "study.toml", folder / "results", workers=1)
    take_back_to_a_checkpoint(folder)
    main(["convert", str(rock), str(folder / "volume.zarr"), "--voxel-size", "5um"])
    sweep.local_porosity(rock, [8], stride=4, maps=folder / "maps.zarr", voxel_size=5)


if __name__ == "__main__":
    write(Path("stored"))
    shutil.make_archive(str(Path(__file__).with_name("stored-0.1")), "zip", "stored")
