import dataclasses
import functools
import hashlib
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import ndimage

import sweep
from sweep.grains.textured.model import GrainModel, Texture
from sweep.measures.counts import tally_sample
from sweep.reconstruction.annealer.sequence import StageSequence
from sweep.reconstruction.auto import correlation, levels, throats, trust
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.auto.choosing import choose
from sweep.reconstruction.auto.levels import stage_of
from sweep.reconstruction.auto.recipe import AutoRecipe
from sweep.reconstruction.auto.starts import VERSION
from sweep.reconstruction.in_process import reconstruct_here
from sweep.reconstruction.recipes.recipe import remarks
from sweep.reconstruction.recipes.settings import Settings
from sweep.reconstruction.targets.fitting import prepare, staged_for
from sweep.reconstruction.targets.fractions import count_targets
from sweep.reconstruction.terms.registry import TERMS
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume
from tests.annealing_tools import recipe_from

GRANULAR = AutoChoice(
    "sections", ["plane_patterns", "two_point"], 500, 0.2, False, 1.0, 5.0, "grains", [6.0] * 3, list(Texture()), 0.0
)


@functools.cache
def pack(side=96, radius=6.0):
    return GrainModel((radius,) * 3, 0.2, Texture()).draw((side,) * 3, (range(side),) * 3, seed=99)


def blobs(shape, sigma, porosity=0.3, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma, mode="wrap")
    return field < np.quantile(field, porosity)


def sections(voxels, oriented=False, count=6):
    places = range(3, min(voxels.shape), min(voxels.shape) // count)[:count]
    images = tuple(Volume(voxels.take(place, axis)[None]) for axis in range(3) for place in places)
    return Sample(images, orientations=tuple(plane for plane in ("xy", "xz", "yz") for _ in places) * oriented)


def tallies(sample):
    return lambda name, max_lag: tally_sample(name, sample, max_lag)


def run(sample, shape):
    volume, summary = reconstruct_here(sample, recipe_from("auto", {}, shape, 0))
    return volume.read(), summary


def flow(voxels):
    found = sweep.measure(voxels, only="formation_factor,permeability", flow_accuracy=0.01)
    return np.array([(1 / found.formation_factor).mean(), found.permeability.mean()])


def test_sections_of_a_pack_give_its_grains_back():
    sample = sections(pack())
    choice = choose(sample, 3, tallies(sample))
    assert choice.has_grains and not choice.per_axis and choice.terms == ["plane_patterns", "two_point"]
    assert choice.radius == pytest.approx(6, rel=0.15)
    channels = [choice.candidate(rank).texture[-1] for rank in range(4)]
    assert channels == [0.4, 0.0, 0.8, 0.4] and not choice.barely_spans


@pytest.mark.parametrize(("right", "slope", "trials"), [(0.1, 0.4, 2), (-0.15, 0.3, 2), (0.5, 0.6, 3), (-0.6, 0.25, 3)])
def test_the_throats_are_set_where_the_flow_is_the_scan_s(monkeypatch, right, slope, trials):
    """The flow is made to follow a known law of the opening, which is all that a trial then holds."""
    openings, sample = [], Sample((Volume(pack()),))
    monkeypatch.setattr(AutoChoice, "draw", lambda self, *_: np.full((1, 1, 1), self.texture[-1] - Texture().channels))
    monkeypatch.setattr(throats, "count_targets", lambda *_: None)
    monkeypatch.setattr(throats, "Annealing", lambda *given: Mock(roughly=lambda: Mock(read=lambda: given[-1])))

    def mean_flow(voxels):
        openings.extend(voxels.ravel() if voxels.size == 1 else ())
        return np.exp(slope * (voxels.item() - right)) if voxels.size == 1 else 1.0

    monkeypatch.setattr(throats, "_mean_flow", mean_flow)
    found = throats.with_throats_of_scan(dataclasses.replace(GRANULAR, source="scan"), sample, None)
    assert len(openings) == trials and abs(slope * (found.throat_opening - right)) < 0.04


@pytest.mark.parametrize(
    ("changes", "digest"),
    [
        ({"start": "grains"}, "98bb878e7258"),
        ({"start": "noise"}, "725e95323164"),
        ({"start": "bubbles"}, "77761dcb7754"),
        ({"start": "fibres", "radii": [2.0] * 3, "texture": [1, 2, 3]}, "8a0ce726c03e"),
        ({"start": "noise", "per_axis": True, "anisotropy": 2.0}, "b588c27892dc"),
    ],
)
def test_a_choice_gives_the_volume_that_its_version_gave(changes, digest):
    sample = sections(blobs((48, 48, 48), 2), oriented="per_axis" in changes)
    choice = dataclasses.replace(GRANULAR, **changes, field_of_view=48, porosity=sample.porosity)
    recipe = recipe_from("auto", {}, (32, 32, 32), 0)
    targets = prepare(sample, [recipe], tallies(sample), lambda fit, dimensions: choice.as_fitted())
    sequence = StageSequence(staged_for(recipe, targets), targets)
    while not sequence.finished:
        sequence.advance()
    voxels = sequence.volume().read()
    assert voxels.sum() == round(sample.porosity * voxels.size)
    assert (VERSION, hashlib.sha256(np.packbits(voxels)).hexdigest()[:12]) == (4, digest)


@pytest.mark.parametrize(
    ("changes", "side", "coarsenings"),
    [
        ({}, 128, [1]),
        ({"radii": [100.0] * 3}, 512, [4, 2, 1]),
        ({"radii": [100.0] * 3}, 32, [2, 1]),
        ({"start": "noise"}, 128, [4, 2, 1]),
        ({"start": "noise", "field_of_view": 20}, 128, [1]),
    ],
)
def test_the_levels_follow_the_size_of_the_features(changes, side, coarsenings):
    fitted = dataclasses.replace(GRANULAR, **changes).as_fitted()
    assert [stage.settings.coarsening for stage in levels.levels_of(AutoChoice.of(fitted), (side,) * 3)] == coarsenings


@pytest.mark.parametrize(
    ("changes", "side", "words"),
    [
        ({"pores": 3000, "porosity_error": 0.003}, 128, None),
        (
            {"pores": 80, "porosity_error": 0.02},
            128,
            "too few pores (80), so the porosity, 0.200, is uncertain by ±0.02",
        ),
        ({"porosity_error": 0.02}, 128, "the sample is small"),
        ({}, 32, "too few grains (about 23)"),
        ({"radii": [50.0] * 3}, 128, "subsample the sample by 4"),
        ({"start": "noise"}, 32, "at least 60 voxels"),
        ({"porosity": 0.06}, 128, "so tight a rock"),
        ({"porosity": 0.06, "barely_spans": True}, 128, "beyond us"),
    ],
)
def test_cautions_name_what_is_too_small(changes, side, words):
    cautions = list(trust.cautions(dataclasses.replace(GRANULAR, **changes), (side,) * 3))
    assert [words in caution for caution in cautions] == [True] * bool(words)


@pytest.mark.parametrize("shape", [(1, 96, 96), (32, 32, 32)])
def test_the_porosity_error_is_the_scatter_between_samples(shape):
    field = blobs((1, 960, 960) if shape[0] == 1 else (128, 128, 128), 2)
    parts = np.lib.stride_tricks.sliding_window_view(field, shape)[:: shape[0], :: shape[1], :: shape[2]]
    samples = [Sample((Volume(part.copy()),)) for part in parts.reshape(-1, *shape)]
    errors = [correlation.porosity_error(each, tally_sample("two_point", each, 20).pooled()) for each in samples]
    assert np.median(errors) == pytest.approx(np.std([each.porosity for each in samples]), rel=0.25)


def test_the_targets_of_each_axis_share_one_porosity():
    images = [Volume(blobs((1, 40, 40), 2, porosity)) for porosity in (0.2, 0.3, 0.4)]
    sample = Sample(tuple(images), orientations=("xy", "xz", "yz"))
    (stage,) = map(
        stage_of, levels.levels_of(dataclasses.replace(GRANULAR, per_axis=True, field_of_view=40), (16, 16, 16))
    )
    targets = count_targets(sample, [stage], tallies(sample))
    for axis in range(3):
        wanted, seen = TERMS["two_point"].wanted(stage, targets, axis), targets.curve("two_point", stage, axis)
        assert wanted[0] == pytest.approx(0.3)
        assert correlation.autocorrelation(wanted) == pytest.approx(correlation.autocorrelation(seen))


def test_an_image_of_a_few_pixels_is_refused():
    with pytest.raises(sweep.InputError, match="at least 4 pixels"):
        sweep.reconstruct(np.eye(3, dtype=bool), (16, 16, 16), recipe="auto")


@functools.cache
def layers():
    """Their voxels, and the choice and the volume that come of their oriented sections."""
    layered = blobs((64, 64, 64), (1, 5, 5), 0.5)
    voxels, summary = run(sections(layered, oriented=True), (48, 48, 48))
    return layered, summary.choice.item(), voxels


@pytest.mark.extended
@pytest.mark.parametrize("axis", range(3))
def test_layers_have_the_walls_of_their_sections(axis):
    layered, _, voxels = layers()
    shown = tally_sample("two_point", sections(layered, oriented=True), 1).fraction()
    walls = 2 * (shown[axis, 0] - shown[axis, 1])
    assert np.mean(voxels != np.roll(voxels, 1, axis)) == pytest.approx(walls, rel=0.1)


@pytest.mark.extended
def test_oriented_sections_of_layers_are_matched_by_axis():
    _, choice, _ = layers()
    assert "noise" in choice and "axis by axis" in choice


@pytest.mark.extended
@pytest.mark.parametrize("names", [("two_point",), ("lineal_path",)])
def test_tables_are_matched(names):
    measured = sweep.measure(pack(), only=names, max_lag=15)
    voxels, _ = run(Sample(tables={name: measured[name].values for name in names}), (48, 48, 48))
    found = sweep.measure(voxels, only=names, max_lag=15, periodic=True)
    assert all(np.abs(found[name] - measured[name]).max() < 0.004 for name in names)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("image", "shape"),
    [
        (blobs((80, 80), 2), (64, 64)),
        (np.eye(4, dtype=bool), (8, 8, 8)),
        (np.indices((30, 30)).sum(axis=0) % 2 == 0, (9, 10, 11)),
        (np.indices((40, 40))[0] < 20, (16, 16, 16)),
        (blobs((20, 20, 20), 1, 0.97), (4, 4, 40)),
    ],
    ids=["2D", "tiny", "chequered", "halves", "foam"],
)
def test_odd_samples_give_a_volume_of_their_porosity(image, shape):
    volume = sweep.reconstruct(image, shape, isotropic=True, crop="none")
    assert volume.sum() == round(image.mean() * volume.size)


@pytest.mark.extended
@pytest.mark.parametrize(("is_scan", "within"), [(False, 0.2), (True, 0.15)])
def test_a_sandstone_flows_like_its_reconstruction(real, is_scan, within):
    rock = np.load(real("materials/bentheimer.npz"))["pore"]
    voxels, summary = run(Sample((Volume(rock),)) if is_scan else sections(rock, count=8), rock.shape)
    assert flow(voxels) == pytest.approx(flow(rock), rel=within)
    assert summary.energy_two_point < (1e-4 if is_scan else 1e-5)
    assert ("scan's flow" in summary.choice.item()) == is_scan


def test_the_candidates_of_a_sample_are_told_in_one_plain_line():
    choice = dataclasses.replace(GRANULAR, radii=[10.0] * 3, pores=3000, porosity_error=0.003)
    others = [dataclasses.replace(choice, throat_variant=word).as_alternative() for word in ("narrower", "wider")]
    fitted = dataclasses.replace(choice, alternatives=others).as_fitted()
    recipes = [AutoRecipe(Settings(shape=(128,) * 3), {}, rank=rank).staged(fitted) for rank in (0, 0, 1, 2)]
    ((_, line),) = remarks(recipes, 5.0)
    assert line == (
        "the rock is modelled as a pack of grains about 20 voxels (100 um) across, alike in all directions. "
        "The sample does not rule out narrower throats or wider throats, so such volumes are made too"
    )
    assert remarks(recipes[2:3], None)[0][1].endswith("alike in all directions, with narrower throats than fit best")
