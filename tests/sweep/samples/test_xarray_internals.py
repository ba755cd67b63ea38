import numpy as np
import pytest
import xarray as xr

from sweep.samples.xarray_internals import is_loaded, on_demand

VOXELS = np.random.default_rng(0).random((3, 4, 5)) < 0.3


def test_voxels_on_demand_are_loaded_only_when_asked_for():
    variable = xr.Variable(("z", "y", "x"), on_demand(VOXELS))
    assert (variable[1, ::2].values == VOXELS[1, ::2]).all()
    assert not is_loaded(variable)
    assert is_loaded(variable.load())


def test_an_xarray_without_these_internals_gives_warnings_and_the_same_voxels(monkeypatch):
    monkeypatch.delattr("xarray.core.indexing.explicit_indexing_adapter")
    monkeypatch.delattr(xr.Variable, "_in_memory")
    with pytest.warns(RuntimeWarning, match="read into memory at once"):
        variable = xr.Variable(("z", "y", "x"), on_demand(VOXELS))
    assert (variable.values == VOXELS).all()
    with pytest.warns(RuntimeWarning, match="piece by piece"):
        assert not is_loaded(variable)
