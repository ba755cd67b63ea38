"""Comparing results with what an earlier release wrote."""

import numpy as np
import xarray as xr

TIMES = {"anneal_seconds"}
# The solver is iterative, so another one agrees only to its accuracy.
TOLERANCES = {"formation_factor": 1e-5}


def as_written(results):
    """The summary, read without any of our code."""
    with xr.open_datatree(results / "results.zarr", engine="zarr", chunks=None) as tree:
        return tree.load()


def assert_holds(tree, released, ignoring=(), **labels):
    for node, chosen in (("reference", {}), ("runs", labels)):
        found, wanted = (each[node].to_dataset().sel(chosen) for each in (tree, released))
        for name in wanted.variables.keys() - set(ignoring):
            assert found[name].attrs["units"] == wanted[name].attrs["units"], name
            if name in wanted.coords or wanted[name].dtype.kind != "f":
                xr.testing.assert_equal(found[name].variable, wanted[name].variable)
            else:
                values = found[name].reindex_like(wanted[name]).transpose(*wanted[name].dims)
                np.testing.assert_allclose(values, wanted[name], TOLERANCES.get(name, 1e-9), 1e-15, err_msg=name)
