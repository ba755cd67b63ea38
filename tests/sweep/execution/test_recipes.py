"""Studies and commands whose runs are recipes."""

import numpy as np
import pytest

import sweep
from sweep.cli.main import main
from sweep.measures.counts import tally_sample
from sweep.reconstruction.annealer.sequence import StageSequence
from sweep.reconstruction.targets.fitting import prepare
from sweep.results.store.records import read_record, write_record
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume
from tests.annealing_tools import recipe_from
from tests.studies import records, rock

SHAPE = (16, 16, 16)
STAGES = [{"measures": "S", "max_steps": 4000}, {"measures": "LS", "schedule": "quench", "max_steps": 3000}]


def tables(**sweeps):
    return {
        "samples": {"rock": rock()},
        "reconstruction": {"shape": SHAPE},
        "recipes": {"mine": {"stages": STAGES}},
        "sweep": sweeps,
        "analysis": {"measures": "porosity", "cell_sizes": []},
    }


def test_a_run_of_stages_is_its_stages_one_after_another(tmp_path, own_client):
    runs = sweep.run(tables(recipe=["S", "mine"]), tmp_path, own_client)["runs"].to_dataset()
    assert runs.status.dims == ("sample", "recipe", "seed")
    first = sweep.reconstruct(rock(), SHAPE, **STAGES[0])
    seed = recipe_from(STAGES, {}, SHAPE, 0).stages[1].seed
    second = sweep.reconstruct(rock(), start=first, seed=seed, **STAGES[1])
    assert second.equals(sweep.open_reconstruction(tmp_path, recipe="mine"))
    assert second.equals(sweep.reconstruct(rock(), SHAPE, recipe=STAGES))
    run = runs.sel(recipe="mine").squeeze().dropna("trace", subset=["step_trace"])
    assert run.steps == run.step_trace[-1] == 7000 and run.energy == second.energy
    assert (
        run.step_trace[run.stage_trace == 2][0] == 4000 and run.energy_trace[run.stage_trace == 1][-1] == first.energy
    )


def test_stages_go_on_from_any_checkpoint(tmp_path):
    sample, recipe = Sample((Volume(rock()),)), recipe_from(STAGES, {}, SHAPE, 0)
    targets = prepare(sample, [recipe], lambda name, lag: tally_sample(name, sample, lag))
    sequence, seen = StageSequence(recipe, targets), set()
    while not sequence.finished:
        sequence.advance()
        write_record(tmp_path / "checkpoint", sequence.checkpoint())
        sequence = StageSequence(recipe, targets, read_record(tmp_path / "checkpoint"))
        seen.add(sequence.stage_index)
    assert seen == {0, 1} and sequence.progress().step == 7000
    assert np.array_equal(sequence.volume().read(), sweep.reconstruct(rock(), SHAPE, recipe=STAGES))


@pytest.mark.parametrize("start", ["random", "grains", rock((22, 22, 21))], ids=["random", "grains", "given"])
@pytest.mark.parametrize("later", [[], [{}]], ids=["alone", "then_fine"])
def test_a_coarse_stage_of_swaps_ends_at_full_size_and_porosity(start, later):
    image = rock((1, 60, 60))
    recipe = {"measures": "S", "max_steps": 2000, "stages": [{"coarsening": 2}, *later]}
    volume = sweep.reconstruct(image, (22, 22, 21), recipe=recipe, start=start)
    assert volume.shape == (22, 22, 21) and volume.sum() == round(image.mean() * volume.size)


@pytest.mark.extended
def test_auto_is_fitted_once_and_says_what_it_chose(tmp_path, own_client, caplog):
    caplog.set_level("INFO", "sweep")
    runs = sweep.run(tables(recipe="auto"), tmp_path, own_client)["runs"]
    alone = sweep.reconstruct(rock(), SHAPE, recipe="auto")
    assert alone.equals(sweep.open_reconstruction(tmp_path)) and runs.choice.item() == alone.choice
    assert caplog.text.count("rock: the rock is modelled as ") == 1
    fits = records(tmp_path, "*.fit-*")
    more = tables(recipe=["auto", "auto-second", "mine"], seed=1)
    more["recipes"]["mine"]["start"] = "fitted_grains"
    more |= {"reconstruction": {"shape": (16, 16, 20)}}
    assert (sweep.run(more, tmp_path, own_client)["runs"].status == "done").all()
    # The start that is always a pack has a fit of its own.
    assert fits and records(tmp_path, "*.fit-starts*") == fits and len(records(tmp_path, "*.fit-*")) == 2


def test_a_large_sample_on_disk_is_counted_across_the_cluster(tmp_path, own_client, monkeypatch):
    monkeypatch.setattr("sweep.execution.worker.targets.SMALL_VOLUME", 0)
    np.save(tmp_path / "rock.npy", rock())
    sweep.run(tables(recipe="mine") | {"samples": {"rock": {"path": tmp_path / "rock.npy"}}}, tmp_path, own_client)
    assert sweep.open_reconstruction(tmp_path).equals(sweep.reconstruct(rock(), SHAPE, recipe=STAGES))


@pytest.mark.extended
@pytest.mark.parametrize("on_cluster", [False, True])
def test_the_command_writes_the_functions_volume_and_compares(tmp_path, own_client, capsys, on_cluster):
    np.save(tmp_path / "rock.npy", rock())
    words = [tmp_path / "rock.npy", "--recipe", "S", tmp_path / "out.tif", "--size", "16", "--voxel-size", "2um"]
    words += ["--scheduler", own_client.scheduler.address] * on_cluster
    assert main(["reconstruct", *map(str, words)]) == 0
    written = sweep.read_volume(tmp_path / "out.tif", pore=1)
    assert written.equals(sweep.reconstruct(rock(), SHAPE, recipe="S")) and written.voxel_size == 2
    assert {path.name for path in tmp_path.iterdir()} == {"rock.npy", "out.tif"}
    (row,) = (line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("formation factor"))
    factors = sweep.measure(rock(), only="formation_factor").formation_factor
    assert float(row[2]) == pytest.approx(1 / (1 / factors).mean().item(), rel=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["lost.npy", "out.png"], "must end in"),
        (["lost.npy", "rock.npy"], "already exists"),
        (["lost.npy", "rock.npy/out.tif"], "is no folder"),
        (["lost.npy", "out.tif", "--recipe", "atuo"], "Did you mean 'auto'"),
        (["rock.npy"], "give SAMPLE and then TARGET"),
        (["rock.npy", "out.tif", "--size", "2"], "each side must be"),
    ],
)
def test_the_command_refuses_before_it_works(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    np.save("rock.npy", rock())
    assert main(["reconstruct", *words]) == 2
    assert message in capsys.readouterr().err and [path.name for path in tmp_path.iterdir()] == ["rock.npy"]
