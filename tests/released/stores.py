"""Comparing results with what an earlier release wrote."""

import functools
import hashlib
import io
import zipfile
from pathlib import Path

import numpy as np
import xarray as xr

TIMES = {"anneal_seconds"}
# The solver is iterative, so another one agrees only to its accuracy.
TOLERANCES = {"formation_factor": 1e-5}


@functools.cache
def _archive(release):
    return zipfile.ZipFile(io.BytesIO(Path(__file__).with_name(f"stored-{release}.zip").read_bytes()))


def unpacked(release, folder, name=""):
    """The release's inputs in `folder`, and those of its folders whose paths begin with `name`."""
    archive, shared = _archive(release), ("exported/", "tables/", name)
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
    nodes = xr.open_groups(results / "results.zarr", engine="zarr", chunks=None)
    return xr.DataTree.from_dict({path: node.load() for path, node in nodes.items()})


def assert_holds(tree, released, ignoring=(), **labels):
    for node, chosen in (("reference", {}), ("runs", labels)):
        found, wanted = (each[node].to_dataset().sel(chosen) for each in (tree, released))
        for name in wanted.variables.keys() - set(ignoring):
            now, then = found.variables[name], wanted.variables[name]
            assert now.attrs["units"] == then.attrs["units"], name
            if name in wanted.coords or then.dtype.kind != "f":
                xr.testing.assert_equal(now, then)
                continue
            # The other labels are held to be equal.
            if set(ignoring).intersection(then.dims):
                now = found[name].reindex_like(wanted[name])
            values = now.transpose(*then.dims).values
            np.testing.assert_allclose(values, then.values, TOLERANCES.get(name, 1e-9), 1e-15, err_msg=name)
