"""Runs in blocks, made small by a small `block_size`."""

import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib

import numpy as np
import psutil
import pytest
import xarray as xr

import sweep
from sweep.cli.main import main
from sweep.measures.counts import tally_sample
from sweep.reconstruction.annealer.refinement import refine
from sweep.reconstruction.annealer.sequence import StageSequence
from sweep.reconstruction.blocks.run import BlockRun, in_threads
from sweep.reconstruction.targets.fitting import prepare
from sweep.results.store.folder import Store
from sweep.results.store.volumes import StoredShelf
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume
from tests.annealing_tools import anneal_in_blocks, recipe_from
from tests.processes import matching, started, wait_until
from tests.studies import IN_BLOCKS, records, rock, sweep_command, write_blocks_study

SHAPE = (30, 32, 36)


@pytest.fixture(scope="module")
def in_process():
    return sweep.reconstruct(rock(), SHAPE, recipe=IN_BLOCKS, block_size=18)


@pytest.fixture(scope="module")
def finished(tmp_path_factory, own_client):
    folder = tmp_path_factory.mktemp("blocks")
    sweep.run(write_blocks_study(folder), folder / "out", own_client)
    return folder


@pytest.fixture(scope="module")
def prepared():
    sample, recipe = Sample((Volume(rock()),)), recipe_from(IN_BLOCKS, {"block_size": 18}, SHAPE, 0)
    return recipe, prepare(sample, [recipe], lambda name, lag: tally_sample(name, sample, lag))


def snapshots(out):
    return sorted(int(path.name) for path in matching(out, "run-store/blocks/*/*"))


def coarse_stage(recipe, targets):
    sequence = StageSequence(recipe, targets)
    while not sequence.finished:
        sequence.advance()
    return sequence.volume().read(), sequence.summaries()


def test_the_passes_give_what_a_plain_loop_over_an_array_does(in_process, prepared):
    recipe, targets = prepared
    stage = recipe.stages[1]
    plain = anneal_in_blocks(stage, targets, refine(coarse_stage(recipe, targets)[0], SHAPE, stage.seed))
    assert recipe.whole_stages == 1 and np.array_equal(in_process, plain)
    assert in_process.sum() == round(rock().mean() * in_process.size)


def test_a_study_stores_analyses_and_exports_the_same_volume(finished, in_process, tmp_path):
    out = finished / "out"
    assert sweep.open_reconstruction(out).equals(in_process)
    assert len(snapshots(out)) == 1 and not records(out, "*.checkpoint")
    run = sweep.open_results(out)["runs"].to_dataset().squeeze()
    assert run.status == "done" and run.energy == in_process.energy == run.energy_trace[-1]
    assert run.anisotropy == in_process.anisotropy and set(run.stage_trace.values) == {1, 2}
    measured = sweep.measure(in_process, only="two_point,percolating_fraction", max_lag=14)
    for name in ("two_point", "percolating_fraction"):
        np.testing.assert_allclose(run[name], measured[name], 1e-12)
    assert main(["export", str(out), str(tmp_path / "rock.npy")]) == 0
    assert np.array_equal(np.load(tmp_path / "rock.npy"), in_process)


def test_a_large_volume_is_opened_lazily(finished, in_process, monkeypatch):
    monkeypatch.setattr("sweep.samples.arrays.SMALL_VOLUME", 0)
    volume = sweep.open_reconstruction(finished / "out")
    assert not volume.variable._in_memory
    xr.testing.assert_equal(volume[17, ::-3, 5:], in_process[17, ::-3, 5:])


@pytest.mark.extended
def test_a_damaged_block_is_noticed_and_redone(finished, in_process, tmp_path, own_client):
    folder = shutil.copytree(finished, tmp_path / "copy")
    block = min(folder.glob("out/run-store/blocks/*/*/*.3"))
    block.write_bytes(block.read_bytes()[:-1])
    with pytest.raises(sweep.InputError, match="is damaged"):
        sweep.open_reconstruction(folder / "out")
    sweep.run(folder / "study.toml", folder / "out", own_client)
    assert sweep.open_reconstruction(folder / "out").equals(in_process) and len(snapshots(folder / "out")) == 1


def test_a_late_copy_of_a_run_does_no_harm(prepared, in_process, tmp_path):
    shelf = StoredShelf(Store(tmp_path), "run")
    shelf.store.root.mkdir()
    ahead = BlockRun(*prepared, shelf)
    ahead.take_over(*coarse_stage(*prepared))
    ahead.advance(in_threads)
    late = BlockRun(*prepared, shelf)
    for _ in range(2):
        ahead.advance(in_threads)
    with pytest.raises(FileNotFoundError):
        late.advance(in_threads)
    while not (again := BlockRun(*prepared, shelf)).finished:
        again.advance(
            lambda name, work, count: [(block, [work(block), work(block)][1]) for block in range(count)][::-1]
        )
    assert np.array_equal(again.volume().read(), in_process) and len(shelf.numbers()) == 1


@pytest.mark.parametrize(("start", "shape"), [("random", (20, 20, 20)), ("random", (90, 70)), (rock(seed=1), None)])
def test_a_first_stage_can_be_in_blocks(start, shape):
    stage = IN_BLOCKS["stages"][1] | {"measures": IN_BLOCKS["measures"], "spacings": IN_BLOCKS["spacings"]}
    options = {"start": start, "block_size": 12, **stage}
    volume, before = (sweep.reconstruct(rock(), shape, **options, **more) for more in ({}, {"max_steps": 0}))
    assert volume.sum() == round(rock().mean() * volume.size) and volume.energy < before.energy


def test_blocks_give_way_to_a_later_stage_that_needs_the_whole():
    stages = [{"moves": "flips", "measures": {"plane_patterns": 1}}, {"measures": "S"}]
    assert recipe_from(stages[:1], {"block_size": 12}, SHAPE, 0).is_in_blocks
    assert not recipe_from(stages, {"block_size": 12}, SHAPE, 0).is_in_blocks


@pytest.mark.extended
def test_killed_workers_and_a_killed_command_change_nothing(tmp_path):
    study, out = write_blocks_study(tmp_path, shape=SHAPE, sweeps=30), tmp_path / "out"

    def await_round(more):
        wanted = max(snapshots(out), default=0) + more
        wait_until(lambda: max(snapshots(out), default=0) >= wanted)

    with sweep_command("run", study, "--out", out, "--workers", 2) as command:
        for victims in (slice(0, 1), slice(None)):
            await_round(3)
            for worker in psutil.Process(command.pid).children()[victims]:
                worker.kill()
        await_round(2)
        os.killpg(command.pid, signal.SIGKILL)
    assert not records(out, "*.volume") and len(snapshots(out)) <= 3
    with sweep_command("run", study, "--out", out, "--workers", 1) as command:
        await_round(2)
        os.killpg(command.pid, signal.SIGINT)
        assert command.wait(60) == 130
    kept = max(snapshots(out)) - 1
    with sweep_command("run", study, "--out", out, "--workers", 2) as command:
        while command.poll() is None:
            assert min(snapshots(out), default=kept) >= kept - 1
            time.sleep(0.05)
        assert command.returncode == 0, command.stderr.read()
    recipe = tomllib.loads(study.read_text())["recipes"]["levels"]
    assert sweep.open_reconstruction(out).equals(sweep.reconstruct(rock(), SHAPE, recipe=recipe, block_size=18))


@pytest.mark.extended
def test_the_reconstruct_command_goes_on_after_a_kill(tmp_path):
    # The command has no option for the size of its blocks.
    script = (
        "import sys, pathlib, sweep.cli.main, sweep.execution.single as single, functools\n"
        "single.reconstruct_to_file = functools.partial(single.reconstruct_to_file, block_size=12)\n"
        "sys.exit(sweep.cli.main.main())"
    )
    np.save(tmp_path / "rock.npy", rock())
    words = [sys.executable, "-c", script, "reconstruct", "rock.npy", "out.npy", "--size", 36, "--workers", 1]
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "start_new_session": True}
    work = tmp_path / "out.npy.unfinished"
    with started(words, **options) as command:
        wait_until(lambda: max(snapshots(work), default=0) >= 3)
        os.killpg(command.pid, signal.SIGKILL)
    kept = max(snapshots(work)) - 1
    assert not (tmp_path / "out.npy").exists()
    with started(words, **options) as command:
        while command.poll() is None:
            assert min(snapshots(work), default=kept) >= kept - 1
            time.sleep(0.05)
        assert "permeability" in command.stdout.read() and not work.exists()
    alone = sweep.reconstruct(rock(), (36, 36, 36), recipe="auto", block_size=12)
    assert np.array_equal(np.load(tmp_path / "out.npy"), alone)


@pytest.mark.extended
def test_transport_equals_that_of_an_undivided_run():
    def transport(block_size):
        volumes = (
            sweep.reconstruct(rock((64,) * 3), recipe=IN_BLOCKS, seed=seed, block_size=block_size) for seed in range(3)
        )
        measured = xr.concat(
            [sweep.measure(volume, only="permeability,formation_factor") for volume in volumes], "seed"
        )
        return measured.permeability.mean().item(), (1 / measured.formation_factor).mean().item()

    assert transport(32) == pytest.approx(transport(64), rel=0.05)
