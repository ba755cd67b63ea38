"""Comparing results with what an earlier release wrote."""

import hashlib
import zipfile
from pathlib import Path

import numpy as np
import xarray as xr

TIMES = {"anneal_seconds"}
# The solver is iterative, so another one agrees only to its accuracy.
TOLERANCES = {"formation_factor": 1e-5}


def unpacked(release, folder, name=""):
    """The release's inputs in `folder`, and those of its folders whose paths begin with `name`."""
    with zipfile.ZipFile(Path(__file__).with_name(f"stored-{release}.zip")) as archive:
        shared = ("exported/", "tables/", name)
        archive.extractall(folder, [path for path in archive.namelist() if "/" not in path or path.startswith(shared)])
    return folder / name


def checksum(*volumes):
    return hashlib.sha256(b"".join(np.asarray(voxels, np.uint8).tobytes() for voxels in volumes)).hexdigest()


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def edit(study, old, new):
    assert old in study.read_text()
    study.write_text(study.read_text().replace(old, new))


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
