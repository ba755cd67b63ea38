"""Which start `auto` chooses, by what, and what it says of rock that barely spans."""

import logging

import numpy as np
import pytest
from skimage.measure import label, regionprops

import sweep
from benchmarks import materials
from benchmarks.rocks import sample_of
from sweep.cli.main import main
from sweep.measures.counts import tally_sample
from sweep.reconstruction.auto.choosing import choose
from sweep.reconstruction.auto.trials import cluster_distances, cluster_sums
from sweep.reconstruction.in_process import reconstruct_here
from tests.annealing_tools import recipe_from
from tests.sweep.reconstruction.test_auto import blobs


def solid_conductivity(pores):
    return (1 / sweep.measure(~pores, only="formation_factor", flow_accuracy=0.01).formation_factor).mean().item()


@pytest.mark.parametrize("seed", range(3))
def test_the_clusters_sizes_and_elongations_are_scikit_images(seed):
    window = blobs((40, 50), 1.5, 0.4, seed)
    for phase, sums in zip((window, ~window), cluster_sums(window, 1.5), strict=True):
        labels = label(phase, connectivity=1)
        areas, gyrations = np.array([(each.area, np.trace(each.inertia_tensor)) for each in regionprops(labels)]).T
        assert sums[0] == pytest.approx([areas @ np.log(areas), phase.sum()])
        assert sums[1, 0] == pytest.approx(areas @ np.log((gyrations + 1 / 6) / areas))
        pairs = [(row[x], row[x + 3]) for image in (labels, labels.T) for row in image for x in range(len(row) - 3)]
        pairs = [pair for pair in pairs if all(pair)]
        assert sums[4].tolist() == [sum(one == other for one, other in pairs), len(pairs)]


def test_windows_are_near_their_own_kind_and_far_from_another():
    own, alike = ([blobs((48, 48), 2, 0.3, first + seed) for seed in range(24)] for first in (0, 100))
    discs = list(materials.moulds(48, 4.0, 0.3))
    itself, near, far = cluster_distances(own, [own, alike, discs], 3.0)
    assert itself == 0 and near < 2 < far
    assert np.isfinite(cluster_distances([np.ones((9, 9), bool)] * 4, [own], 3.0)).all()


def test_the_candidates_are_runs_of_their_own():
    names = ["auto", "auto-second", "auto-third"]
    assert len({repr(recipe_from(name, {}, (8, 8, 8), 0).identity()) for name in names}) == 3


@pytest.mark.extended
@pytest.mark.parametrize(("material", "start"), [(materials.open_foam, "bubbles"), (materials.felt, "fibres")])
def test_the_solid_of_a_foam_or_a_felt_conducts(material, start):
    pores = material(112)
    volume, summary = reconstruct_here(sample_of(pores, "oriented"), recipe_from("auto", {}, (96, 96, 96), 0))
    assert summary.choice.item().startswith(start) and summary.chosen_start == start and not summary.barely_spans
    assert solid_conductivity(volume.read()) == pytest.approx(solid_conductivity(pores), rel=0.35)


@pytest.mark.extended
@pytest.mark.parametrize("source", ["slices", "scan"])
def test_closed_pores_are_recognised_though_the_porosity_is_ample(source):
    sample = sample_of(materials.moulds(96, 3.0, 0.2), source)
    choice = choose(sample, 3, lambda name, max_lag: tally_sample(name, sample, max_lag))
    assert choice.barely_spans and choice.start != "grains"


@pytest.mark.extended
def test_a_study_of_tight_rock_keeps_its_candidates_and_says_that_flow_is_beyond_us(tmp_path, own_client, caplog):
    np.save(tmp_path / "section.npy", blobs((200, 200), 1.5, 0.08))
    study = {
        "samples": {"tight": {"path": tmp_path / "section.npy"}},
        "reconstruction": {"shape": [40, 40, 40]},
        "sweep": {"recipe": ["auto", "auto-second", "S"]},
        "analysis": {"measures": ["permeability"], "cell_sizes": []},
    }
    with caplog.at_level(logging.WARNING):
        tree = sweep.run(study, tmp_path / "out", own_client)
    runs = tree["runs"].to_dataset().squeeze()
    np.testing.assert_array_equal(runs.barely_spans, [1, 1, np.nan])
    assert ["narrower" in choice for choice in runs.choice.values] == [
        False,
        True,
        False,
    ] and "beyond us" in caplog.text
    assert main(["report", str(tmp_path / "out")]) == 0
    assert "beyond us" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
