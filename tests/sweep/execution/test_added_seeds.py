"""Seeds that are added until a mean is known."""

import logging
import os
import signal

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweep
from sweep.execution.driver.seeds import uncertainty
from tests.processes import wait_until
from tests.studies import records, sweep_command, write_study

OF = "specific_surface"
ANALYSIS = f'measures = ["{OF}"]\ncell_sizes = []'


def write(folder, seed, **parts):
    return write_study(
        folder,
        sweep=f'measures = "LS"\nmax_steps = [300, 3000]\nseed = {seed}',
        **{"analysis": ANALYSIS} | parts,
        reconstruction="shape = [12, 12, 12]",
    )


def until(share, most=12):
    return f'{{ start = 2, count = 3, until = {share}, most = {most}, of = "{OF}" }}'


def half_width(values):
    low, high = stats.t.interval(0.9, len(values) - 1, np.mean(values), stats.sem(values))
    return (high - low) / 2 / np.mean(values)


def counts(tree):
    return (tree["runs"].status == "done").sum("seed").values.ravel().tolist()


@pytest.fixture(scope="module")
def known(tmp_path_factory, own_client):
    """Each combination's values, a target that they meet at different counts, and those counts."""
    folder = tmp_path_factory.mktemp("all")
    values = sweep.run(write(folder, "{ start = 2, count = 12 }"), folder / "out", own_client)["runs"][OF].squeeze()
    rows = values.transpose(..., "seed").values
    widths = np.array([[half_width(row[:count]) for count in range(3, 13)] for row in rows])
    target = float(widths[:, 5].max()) * 1.0001
    return folder, target, [3 + int(np.argmax(row <= target)) for row in widths]


def test_the_uncertainty_is_students():
    values = np.random.default_rng(0).normal(5, 1, 7)
    assert uncertainty(values) == pytest.approx(half_width(values))
    assert (uncertainty([0.0, 0.0]), uncertainty([1.0, np.inf]), uncertainty([-1.0, 1.0])) == (0, np.inf, np.inf)


def test_each_combination_stops_where_its_own_seeds_say_whatever_else_is_stored(known, tmp_path, own_client):
    folder, target, wanted = known
    assert len(set(wanted)) == 2 and max(wanted) > 3
    fresh = sweep.run(write(tmp_path, until(target)), tmp_path / "out", own_client)
    assert counts(fresh) == wanted and fresh["runs"].seed.values.tolist() == list(range(2, 2 + max(wanted)))
    assert set(fresh["runs"].status.values.flat) == {"done", "excluded"}
    before = records(folder / "out")
    among_all = sweep.run(write(folder, until(target)), folder / "out", own_client)
    xr.testing.assert_identical(among_all["runs"][OF], fresh["runs"][OF])
    assert records(folder / "out") == before


@pytest.mark.extended
def test_the_stop_is_the_same_on_more_workers_and_after_a_kill(known, tmp_path):
    _, target, wanted = known
    path, out = write(tmp_path, until(target)), tmp_path / "out"
    with sweep_command("run", path, "--out", out, "--workers", "1") as command:
        wait_until(lambda: len(records(out, "*.volume")) > 6)
        os.killpg(command.pid, signal.SIGKILL)
    assert counts(sweep.run(path, out, workers=3)) == wanted


def test_a_mean_that_stays_unknown_is_named(known, own_client, caplog):
    with caplog.at_level(logging.WARNING):
        tree = sweep.run(write(known[0], until(1e-9, most=5)), known[0] / "out", own_client)
    assert counts(tree) == [5, 5] and caplog.text.count(f"after 5 seeds, the mean {OF} is known only to") == 2


def test_runs_that_fail_end_the_adding(tmp_path, own_client):
    (tmp_path / "broken.py").write_text("def f(volume):\n    raise ValueError('no')")
    path = write(tmp_path, until(0.01).replace(OF, "f"), analysis=ANALYSIS + '\nfunctions = "broken:f"')
    assert sweep.run(path, tmp_path / "out", own_client)["runs"].status.values.ravel().tolist() == ["failed"] * 6


@pytest.mark.parametrize(
    ("seed", "words"),
    [
        ("{ count = 1, until = 0.05 }", "at least 2"),
        ("{ count = 3, until = 5 }", "less than 1"),
        ("{ count = 3, most = 5 }", "`most` needs `until`"),
        ("{ count = 3, until = 0.1, most = 2 }", "less than count"),
        ("{ count = 3, until = 0.1 }", "permeability is known, but it is not measured"),
        ('{ count = 2, until = 0.1, of = "specific_surfac" }', "Did you mean 'specific_surface'"),
        ('{ count = 2, until = 0.1, of = "energy_trace" }', "not one number"),
    ],
)
def test_faults_name_their_cause(tmp_path, own_client, seed, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.run(write(tmp_path, seed), tmp_path / "out", own_client)
