"""Datasets as CSV, NetCDF and JSON."""

import json
import math
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sweep.files import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _as_text(value: Any) -> Any:
    """A spreadsheet takes what follows an apostrophe as text, never as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def write_csv(frame: pd.DataFrame, target: Path) -> None:
    texts = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    safe = frame.assign(**{str(name): frame[name].map(_as_text) for name in texts}).rename(columns=_as_text)
    with replacing(target) as partial:
        safe.to_csv(partial, index=False, encoding="utf-8")


def write_netcdf(results: xr.Dataset | xr.DataTree, target: Path) -> None:
    def plain(node: xr.Dataset) -> xr.Dataset:
        return node.drop_encoding()

    # Through a file object HDF5 takes no lock, which many cluster file systems lack.
    with replacing(target) as partial, partial.open("w+b") as file:
        cleared = results.map_over_datasets(plain) if isinstance(results, xr.DataTree) else plain(results)
        cleared.to_netcdf(file, engine="h5netcdf")


def write_zarr(dataset: xr.Dataset, target: Path) -> None:
    from zarr.storage import LocalStore

    # Zarr has no standard type for text of a fixed width.
    labels = {name: labels.astype(object) for name, labels in dataset.coords.items() if labels.dtype.kind == "U"}
    # Given as text, a name with `::` would be taken for a URL.
    dataset.assign_coords(labels).to_zarr(LocalStore(target), mode="w-", consolidated=False)


def _flow_settings(dataset: xr.Dataset) -> dict[str, str]:
    """The walls and sides of its first figure of flow, if it has one."""
    attrs = next((variable.attrs for variable in dataset.data_vars.values() if "sides" in variable.attrs), None)
    return {key: attrs[key] for key in ("walls", "sides")} if attrs else {}


def long_frame(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each value, with its variable, its place along each dimension, its units, and any walls and sides."""
    settings = list(_flow_settings(dataset))
    frames = [
        (variable.to_dataframe("value").reset_index() if variable.dims else pd.DataFrame({"value": [variable.item()]}))
        .astype(dict.fromkeys(variable.dims, object))
        .assign(variable=name, units=variable.units, **{key: variable.attrs.get(key, "") for key in settings})
        for name, variable in dataset.data_vars.items()
    ]
    return pd.concat(frames)[["variable", *dataset.dims, "value", "units", *settings]]


def _finite(values: Any) -> Any:
    if isinstance(values, list):
        return [_finite(value) for value in values]
    return None if isinstance(values, float) and not math.isfinite(values) else values


def as_json(dataset: xr.Dataset) -> str:
    """One object keyed by variable and coordinate, curves as lists. JSON has no NaN or infinity, so they are null."""
    values = {str(name): _finite(variable.values.tolist()) for name, variable in dataset.variables.items()}
    return json.dumps(values | _flow_settings(dataset))
