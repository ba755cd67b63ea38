"""NetCDF 3 and 4, decoded by xarray: packed values are unpacked, and missing ones become NaN."""

import warnings
from pathlib import Path

import xarray as xr

from sweep.errors import InputError
from sweep.io.formats.hdf5_files import open_file
from sweep.io.formats.labelled import data_array_scan
from sweep.io.formats.scan import Request, Scan, choose_array


def _open_groups(path: Path) -> dict[str, xr.Dataset]:
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == b"CDF\5":
        raise InputError("it is in the CDF-5 variant, which is not supported; convert it with `nccopy -k nc4`")
    if signature.startswith(b"CDF"):
        return {"/": xr.open_dataset(path, engine="scipy", decode_cf=False, cache=False)}
    # h5netcdf prints a traceback if it meets damage while opening, so h5py meets it first.
    with open_file(path) as hdf5:
        list(hdf5.attrs)
    return xr.open_groups(path, engine="h5netcdf", decode_cf=False, cache=False, phony_dims="sort")


def read(path: Path, request: Request) -> Scan:
    groups = _open_groups(path)
    try:
        homes = {f"{group}/{name}".lstrip("/"): (stored, name) for group, stored in groups.items() for name in stored}
        shapes = {key: stored[name].shape for key, (stored, name) in homes.items() if stored[name].dtype.kind in "biuf"}
        stored, name = homes[choose_array(shapes, request.dataset)]
        # ANU's tomograms keep unsigned values in a signed type, and say so only in their description.
        if "<ushort>" in str(stored.attrs.get("data_description")) and stored[name].dtype.kind == "i":
            stored.variables[name].attrs["_Unsigned"] = "true"
        if int(stored.attrs.get("number_of_files", 1)) > 1:
            raise InputError("it is one block of a volume that is split over several files; join them")
        with warnings.catch_warnings(action="ignore"):
            decoded = xr.decode_cf(stored[[name]], decode_times=False, decode_timedelta=False, decode_coords=False)
        return data_array_scan(decoded[name], {**groups["/"].attrs, **stored.attrs})
    finally:
        for stored in groups.values():
            stored.close()
