import math

import numpy as np
import pytest
from scipy import ndimage

import sweep
from sweep.cli.main import main
from sweep.measures import counts
from tests.studies import rock

PORES = rock((20, 34, 27), porosity=0.15)


@pytest.mark.parametrize("tiled", [False, True])
def test_connected_porosity_and_the_profile_equal_plain_counts(own_client, monkeypatch, tiled):
    monkeypatch.setattr(counts, "tile_edge", lambda *_: 16)
    found = sweep.measure(PORES, only="connected_porosity,porosity_profile", client=own_client if tiled else None)
    labels = ndimage.label(PORES)[0]
    for axis, name in enumerate("zyx"):
        joining = np.setdiff1d(np.intersect1d(labels.take(0, axis), labels.take(-1, axis)), [0])
        assert found.connected_porosity.sel(axis=name) == np.isin(labels, joining).mean()
        np.testing.assert_allclose(
            found.porosity_profile.sel(axis=name).dropna("position"), np.moveaxis(PORES, axis, 0).mean((1, 2))
        )
    assert len(set(found.connected_porosity.values)) > 1


def test_capillary_pressure_follows_washburn(tmp_path, capsys):
    mercury = sweep.measure(PORES, only="capillary_pressure", voxel_size=2)
    assert mercury.capillary_pressure.sel(radius=2).item() == pytest.approx(
        -2 * 0.485 * math.cos(math.radians(140)) / 2e-6
    )
    assert mercury.capillary_pressure.dims == mercury.drainage.dims and mercury.capillary_pressure.units == "Pa"
    assert sweep.measure(PORES, only="capillary_pressure").capillary_pressure.isnull().all()
    np.save(tmp_path / "v.npy", PORES)
    command = [
        "measure",
        str(tmp_path / "v.npy"),
        "--only",
        "capillary_pressure",
        "--voxel-size",
        "2um",
        "--contact-angle",
        "0",
    ]
    assert main([*command, "--surface-tension", "0.072"]) == 0 and "72000" in capsys.readouterr().out
    assert main([*command, "--surface-tension", "72"]) == 2 and "in N/m" in capsys.readouterr().err


@pytest.mark.extended
def test_in_a_study_each_radius_has_its_pressure_whatever_the_voxel(tmp_path, own_client):
    np.save(tmp_path / "v.npy", PORES)
    tables = {
        "samples": {
            name: {"path": tmp_path / "v.npy", "voxel_size": size} for name, size in (("a", 2), ("b", 3), ("c", None))
        },
        "reconstruction": {"shape": [12] * 3, "max_steps": 10, "max_lag": 4},
        "analysis": {
            "measures": ["capillary_pressure", "porosity_profile", "connected_porosity"],
            "cell_sizes": [],
            "surface_tension": 0.03,
            "contact_angle": 180,
        },
    }
    tree = sweep.run(tables, tmp_path / "out", own_client)
    for node in ("reference", "runs"):
        found = tree[node].to_dataset().isel(radius=slice(1, None))
        np.testing.assert_allclose((found.capillary_pressure * found.radius).sel(sample=["a", "b"]), 6e4)
        assert found.capillary_pressure.sel(sample="c").isnull().all()
    assert tree["runs"].porosity_profile.count("position").max() == 12
    assert (
        main(["report", str(tmp_path / "out")])
        == main(["export", str(tmp_path / "out"), str(tmp_path / "v.stl"), "--select", "sample=a"])
        == 0
    )
