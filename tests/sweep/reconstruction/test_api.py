import hashlib

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.reconstruction.recipes.stage import ALGORITHM_VERSION
from sweep.reconstruction.terms.registry import MEASURE_SETS, TERMS
from tests.annealing_tools import blobs

SAMPLE = blobs((24, 24, 24), 0.25, 0)


def test_the_functions_are_matched():
    volume = sweep.reconstruct(SAMPLE, (20, 26, 23), recipe="LS", max_lag=6, voxel_size=2)
    assert (volume.dims, volume.shape, volume.dtype) == (("z", "y", "x"), (20, 26, 23), bool)
    assert volume.sum() == round(0.25 * volume.size) and volume.periodic and volume.voxel_size == 2
    own, wanted = (sweep.measure(voxels, only="two_point,lineal_path", max_lag=6) for voxels in (volume, SAMPLE))
    for name in ("two_point", "lineal_path"):
        assert ((own[name] - wanted[name]) ** 2).sum() == pytest.approx(volume.attrs[f"energy_{name}"], rel=1e-5)
    assert volume.energy < 1e-6


def test_any_kind_of_array_gives_the_same_volume_and_a_seed_another():
    kinds = SAMPLE, da.from_array(SAMPLE, 10), xr.DataArray(SAMPLE.T, dims=("x", "y", "z"))
    first, *others = (sweep.reconstruct(sample, measures="S", max_steps=30_000) for sample in kinds)
    assert all(first.equals(other) for other in others)
    assert not first.equals(sweep.reconstruct(SAMPLE, measures="S", max_steps=30_000, seed=1))


@pytest.mark.parametrize(
    ("measures", "versions", "digest"),
    [("S", [1, 1], "a8050c151a52"), ("LS", [1, 1, 2], "c59ab1cae69d"), ("PS", [1, 1, 1], "70a4de9c155f")],
)
def test_volumes_change_only_with_the_algorithm_version_or_a_terms(measures, versions, digest):
    """Stored runs are reused by those versions, on any CPU. If this fails, raise one, then renew the digests."""
    z, y, x = np.indices((20, 21, 22))
    volume = sweep.reconstruct((z * z + 3 * y * x + x) // 40 % 4 == 0, measures=measures, max_steps=200_000)
    assert [ALGORITHM_VERSION, *(TERMS[name].version for name in MEASURE_SETS[measures])] == versions
    assert hashlib.sha256(np.packbits(volume.values)).hexdigest()[:12] == digest


def test_from_2d_to_3d_and_to_2d():
    image = blobs((1, 60, 60), 0.3, 1)[0]
    for shape in ((20, 20, 20), (40, 50)):
        volume = sweep.reconstruct(image, shape, recipe="LS", max_lag=6)
        assert volume.shape == (1, *shape)[-3:] and volume.energy < 1e-5


@pytest.mark.extended
def test_per_axis_targets_keep_layers():
    layered = blobs((32, 32, 32), 0.3, 0, smoothing=(0.7, 2.5, 2.5))
    wanted = sweep.measure(layered, only="two_point", max_lag=8).two_point_by_axis
    volume = sweep.reconstruct(layered, measures="S", max_lag=8, per_axis=True)
    assert abs(sweep.measure(volume, only="two_point", max_lag=8).two_point_by_axis - wanted).max() < 1e-3
    assert np.ptp(wanted.sel(lag=2).values) > 0.05


@pytest.mark.parametrize("porosity", [0.1, 0.25, 0.6])
def test_a_given_start_takes_the_samples_porosity_at_its_interface(porosity):
    given = blobs((16, 18, 20), porosity, 5, smoothing=2.5)
    volume = sweep.reconstruct(SAMPLE, start=given, measures="S", max_steps=0).values
    assert volume.sum() == round(0.25 * given.size)
    assert (volume >= given).all() or (volume <= given).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measures": "SL"}, "unknown name 'SL'"),
        ({"measures": {"two_pont": 1}}, "Did you mean 'two_point'"),
        ({"schedule": {"kind": "exponential"}}, "time_constant"),
        ({"max_lags": 3}, "Did you mean 'max_lag'"),
        ({"max_lag": 24}, "does not fit"),
        ({"start": "grain"}, "Did you mean 'grains'"),
        ({"start": SAMPLE[:20], "shape": (24, 24, 24)}, "start volume has the shape"),
        ({"seed": -1}, "seed"),
        ({"shape": (4000, 4000, 4000), "recipe": "LS"}, "too many"),
        ({"sample": np.ones((8, 8, 8), bool)}, "only one phase"),
        ({"sample": SAMPLE[0], "shape": (16, 16, 16), "measures": "PS"}, "pore_size is refused: a 2D image"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.reconstruct(**{"sample": SAMPLE, **arguments})
