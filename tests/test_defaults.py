"""With no option but the pores and the voxel size, every route gives one answer, and it is the rock's."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import sweep
from sweep.cli.main import main
from sweep.measures.scale import elongation
from sweep.reconstruction.auto.recipe import AutoRecipe
from sweep.reconstruction.resolver import resolve_arguments
from sweep.samples.sample import Sample
from sweep.study.file import study_of
from sweep.study.plan import make_plan
from sweep.volumes.volume import Volume
from tests.marks import exhaustive

FLOW = ["permeability", "formation_factor"]
MATERIALS = "bentheimer bone bubbles cathode coarse_cathode fibres gildehauser sand sandy_soil separator soil tight yan"


def field(shape, width, porosity=0.3, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")
    return values < np.quantile(values, porosity)


def means(results):
    """k and F, as tables and predictions give them."""
    with np.errstate(divide="ignore"):
        return [np.mean(results["permeability"]), 1 / np.mean(1 / np.array(results["formation_factor"]))]


def planned(sample, **tables):
    return make_plan(study_of({"samples": {"rock": sample}, **tables}))


@pytest.mark.extended
@pytest.mark.parametrize("side", [64, exhaustive(None)])
@pytest.mark.parametrize("name", MATERIALS.split())
def test_every_route_gives_one_flow(name, side, real, tmp_path, own_client, capsys):
    np.save(path := tmp_path / "rock.npy", np.load(real(f"materials/{name}.npz"))["pore"][:side, :side, :side])
    function = sweep.measure(path, only=FLOW, voxel_size="5 um")
    assert main(["measure", str(path), "--only", ",".join(FLOW), "--voxel-size", "5um", "--json"]) == 0
    command = json.loads(capsys.readouterr().out)
    tables = {
        "samples": {"rock": {"path": path, "voxel_size": "5 um"}},
        "reconstruction": {"shape": [8, 8, 8], "max_steps": 1},
        "sweep": {"measures": "S"},
        "analysis": {"measures": FLOW, "cell_sizes": []},
    }
    study = sweep.run(tables, tmp_path / "study", own_client)["reference"].to_dataset().squeeze("sample")
    predicted = sweep.predict(path, voxel_size="5 um", out=tmp_path / "predicted", client=own_client)

    assert side or function.permeability.notnull().all()
    for figure in FLOW:
        wanted = function[figure].values
        assert command[figure] == [value if math.isfinite(value) else None for value in wanted]
        np.testing.assert_array_equal(study[figure], wanted)
        for each in (function, study, predicted):
            assert (each[figure].walls, each[figure].sides) == (command["walls"], command["sides"])
    medians = [predicted[figure].sel(bound="median") for figure in FLOW]
    np.testing.assert_allclose(medians, means({figure: function[figure].values for figure in FLOW}), rtol=1e-12)


def test_flow_has_smooth_walls_and_free_sides_and_says_so(tmp_path, capsys):
    np.save(path := tmp_path / "rock.npy", rock := field((24, 24, 24), 1, 0.45))
    usual = sweep.measure(rock, only=FLOW, conductivities={"pore": 2})
    assert usual[FLOW].identical(sweep.measure(rock, only=FLOW, walls="smooth", flow_sides="free-slip")[FLOW])
    np.testing.assert_allclose(usual.effective_conductivity, 2 / usual.formation_factor)
    assert main(["measure", str(path), "--only", "tortuosity", "--out", str(tmp_path / "flow.csv")]) == 0
    assert "smooth walls and free-slip sides" in capsys.readouterr().out
    rows = pd.read_csv(tmp_path / "flow.csv").query("variable == 'formation_factor'")
    assert set(zip(rows.walls, rows.sides, strict=True)) == {("smooth", "free-slip")}


def test_a_volume_without_solid_is_still_a_duct():
    duct = sweep.measure(np.ones((8, 32, 32), bool), only="permeability").permeability
    assert duct.sides == "no-slip" and duct.sel(axis="z") == pytest.approx(0.035144 * 32**2, rel=0.005)


@pytest.mark.extended
def test_fibres_flow_as_in_bulk(real):
    found = sweep.measure(np.load(real("materials/fibres.npz"))["pore"], only="permeability")
    assert found.permeability.mean() == pytest.approx(18.7, rel=0.02)


@pytest.mark.extended
@pytest.mark.parametrize(("step", "factor"), [(2, 17.4), (3, 17.1), (4, 17.4)])
def test_thinning_leaves_the_formation_factor(real, step, factor):
    found = sweep.measure(real("sandstones/BB_cube.npz"), pore=1, subsample=step, only="formation_factor")
    assert 1 / (1 / found.formation_factor).mean() == pytest.approx(factor, rel=0.01)


def test_measure_takes_the_keys_of_a_sample(tmp_path):
    np.save(path := tmp_path / "grey.npy", greys := np.random.default_rng(0).integers(0, 200, (12, 16, 20)))
    keys = {"threshold": 60, "crop": [[0, 8], [2, 14], [0, 20]], "subsample": 2, "voxel_size": "2 um"}
    found = sweep.measure(path, only="porosity,specific_surface", **keys)
    assert found.porosity == (greys[0:8:2, 2:14:2, ::2] < 60).mean()
    assert found.identical(sweep.measure(greys, only="porosity,specific_surface", **keys))


@pytest.mark.parametrize(
    ("keys", "is_auto"),
    [
        ({}, True),
        ({"max_lag": 5, "max_steps": 100}, True),
        ({"measures": "LS"}, False),
        ({"schedule": "fast"}, False),
        ({"start": "random"}, False),
        ({"moves": "uniform"}, False),
    ],
)
def test_the_recipe_is_auto_unless_a_part_of_a_method_is_named(keys, is_auto):
    rock, shape = field((24, 24, 24), 1.5), (16, 16, 16)
    alone = resolve_arguments(Sample((Volume(rock),)), None, keys, shape, 0)[1].recipe
    (run,) = planned(rock, reconstruction={"shape": shape}, sweep=keys).runs
    assert run.recipe.identity() == alone.identity() and isinstance(alone, AutoRecipe) == is_auto
    if not is_auto:
        assert alone.identity() == resolve_arguments(Sample((Volume(rock),)), "LS", {}, shape, 0)[1].recipe.identity()


def test_images_get_the_automatic_size_by_every_route():
    image = field((1, 900, 900), 14)
    thinned, alone = resolve_arguments(Sample((Volume(image),)), None, {}, None, 0)
    unstated, stated = planned(image), planned(image, reconstruction={"shape": "auto"}, sweep={"recipe": "auto"})
    assert alone.sizing.step > 1 and unstated.references["rock"].sample.checksum == thinned.checksum
    assert unstated.runs == stated.runs and unstated.runs[0].recipe.identity() == alone.recipe.identity()


@pytest.mark.extended
def test_the_function_keeps_one_image_flat():
    volume = sweep.reconstruct(field((48, 48), 1.5))
    assert volume.shape == (1, 48, 48) and "choice" in volume.attrs


@pytest.mark.parametrize(("width", "recipe", "side"), [(2, "auto", 128), (9, "auto", 144), (9, "LS", 128)])
def test_a_study_of_a_scan_holds_enough_grains(width, recipe, side):
    assert planned(field((144, 96, 96), width), sweep={"recipe": recipe}).runs[0].recipe.shape == (side,) * 3


@pytest.mark.parametrize("name", ["auto-0.2", "auto-0.3"])
def test_a_removed_recipe_gives_the_upgrade_step(name, capsys):
    with pytest.raises(sweep.InputError, match="Name 'auto' in its place"):
        sweep.reconstruct(field((24, 24), 1), recipe=name)
    with pytest.raises(sweep.InputError, match="Name 'auto' in its place"):
        planned(field((24, 24), 1), sweep={"recipe": name})
    assert main(["reconstruct", "a.npy", "b.tif", "--recipe", name]) == 2 and "'auto' in" in capsys.readouterr().err


@pytest.mark.parametrize("turn", [0, 45, 90])
def test_elongation_is_the_ratio_of_a_fields_widths_whichever_way_it_lies(turn):
    turned = ndimage.rotate(field((700, 700), (2, 6)).astype(float), turn, reshape=False, order=1) > 0.5
    image = turned[None, 120:-120, 120:-120]
    assert elongation([Volume(image)]) == pytest.approx(3, rel=0.15)
    assert elongation([Volume(image), Volume(image.swapaxes(1, 2))]) == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize(("side", "width", "porosity"), [(48, 3, 0.3), (128, 8, 0.1), (128, 2, 0.5)])
def test_chance_makes_no_image_elongated(side, width, porosity):
    assert all(elongation([Volume(field((1, side, side), width, porosity, seed))]) < 1.25 for seed in range(30))


def test_elongated_sections_are_refused_until_their_planes_are_named(tmp_path, capsys):
    np.save(path := tmp_path / "layers.npy", field((200, 200), (1.5, 5)))
    for words in (["reconstruct", path, tmp_path / "rock.tif"], ["predict", path, "--out", tmp_path / "out"]):
        assert main([*map(str, words)]) == 2 and "--isotropic" in capsys.readouterr().err
    with pytest.raises(sweep.InputError, match="planes are not named"):
        planned({"path": path})
    assert list(tmp_path.iterdir()) == [path]
    assert planned({"xz": path}).runs and planned({"path": path, "isotropic": True}).runs
    assert planned({"path": path}, reconstruction={"shape": [64, 64]}).runs


@pytest.mark.extended
def test_cross_sections_of_a_separator_are_refused(real):
    separator = np.load(real("materials/separator.npz"))["pore"]
    sections = Sample(tuple(Volume(separator[None, at]) for at in (20, 40, 60, 80)))
    with pytest.raises(sweep.InputError, match="planes are not named"):
        resolve_arguments(sections, None, {}, None, 0)


def test_pores_of_under_three_voxels_get_no_prediction(tmp_path):
    np.save(path := tmp_path / "coarse.npy", field((64, 64, 64), 2, 0.2)[::3, ::3, ::3])
    with pytest.raises(sweep.InputError, match="under about three"):
        sweep.predict(path, out=tmp_path / "out")


@pytest.mark.extended
def test_a_scan_of_few_grains_gets_a_porosity_and_the_reason(tmp_path, own_client):
    found = sweep.predict(field((32, 32, 32), 4), out=tmp_path, client=own_client)
    assert found.porosity.notnull().all() and "a matter of chance" in found.note.item()
    assert all(found[name].isnull().all() for name in (*FLOW, "kozeny_carman"))


@pytest.mark.extended
def test_the_closing_table_takes_a_block_that_holds_enough_grains(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sweep.execution.single._COMPARED_SIDE", 16)
    np.save(path := tmp_path / "rock.npy", rock := field((40, 40, 40), 2))
    assert main(["reconstruct", str(path), str(tmp_path / "new.tif"), "--recipe", "S"]) == 0
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("permeability ["))
    assert row.split()[2] == f"{sweep.measure(rock, only='permeability').permeability.mean().item():.4g}"
