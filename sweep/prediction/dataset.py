"""Estimates as an xarray dataset, as JSON and as a spreadsheet."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.prediction.table import Row
from sweep.summaries.intervals.calibration import Calibrated, Calibration
from sweep.summaries.intervals.estimate import Estimate
from sweep.summaries.intervals.interval import BOUNDS, CONFIDENCE, PARTS, Interval
from sweep.summaries.intervals.wording import OUT_OF_RANGE, advice, calibration_sentences
from sweep.volumes.units import MILLIDARCY_PER_UM2

FIGURES = ("porosity", "permeability", "formation_factor")

_UNKNOWN = Interval(math.nan)
_LONG_NAMES = {
    "porosity": "porosity",
    "permeability": "permeability of the imaged pore space",
    "formation_factor": "formation factor",
    "variance_share": "share of the variance of the permeability's logarithm",
    "is_assumed": "whether the part is assumed, as the study could not measure it",
    "largest_part": "largest part of the permeability's uncertainty",
    "advice": "what would narrow the interval",
    "measured_permeability": "the laboratory's permeability",
    "calibrated_permeability": "permeability that the laboratory would measure, by the other plugs",
    "kozeny_carman": "permeability by Kozeny and Carman; calibrated alike, if there is a calibration",
    "note": "why a sample has no figure, or what to beware of",
}


def _values(row: Row, found: Estimate | None, calibrated: Calibrated | None) -> dict[str, Any]:
    intervals = found.intervals if found else {}
    flow = intervals.get("permeability", _UNKNOWN)
    notes = [
        row.error,
        row.note,
        found.withheld if found else "",
        OUT_OF_RANGE if calibrated and not calibrated.is_in_range else "",
    ]
    return {name: ("bound", list(intervals.get(name, _UNKNOWN).bounds)) for name in FIGURES} | {
        "variance_share": ("part", [flow.share(part) for part in PARTS]),
        "is_assumed": ("part", [found is not None and part in found.assumed for part in PARTS]),
        "largest_part": flow.largest_part,
        "advice": advice(found) if found else "",
        "measured_permeability": found.measured_permeability if found else math.nan,
        "calibrated_permeability": ("bound", list((calibrated.permeability if calibrated else _UNKNOWN).bounds)),
        "kozeny_carman": calibrated.kozeny_carman if calibrated else found.kozeny_carman if found else math.nan,
        "note": "; ".join(filter(None, notes)),
    }


def as_dataset(rows: Sequence[Row], estimates: Mapping[str, Estimate], calibration: Calibration | None) -> xr.Dataset:
    """With a `sample` for each row."""
    calibrated = calibration.samples if calibration else {}
    each = [xr.Dataset(_values(row, estimates.get(row.name), calibrated.get(row.name))) for row in rows]
    dataset = xr.concat(each, "sample", data_vars="all")
    scaled = {one.has_micrometres for one in estimates.values()}
    area = "um^2" if False not in scaled else "voxel^2" if True not in scaled else "um^2 (voxel^2 without a voxel_size)"
    for name, long_name in _LONG_NAMES.items():
        is_area = name.endswith("permeability") or name == "kozeny_carman"
        dataset[name].attrs = {"long_name": long_name, "units": area if is_area else "1"}
    for name in ("permeability", "formation_factor"):
        dataset[name].attrs |= next((dict(one.solved_with) for one in estimates.values()), {})
    dataset.attrs = {"confidence": CONFIDENCE}
    if calibration:
        errors = (*calibration.errors(), *calibration.errors(of_kozeny_carman=True))
        names = [f"{whose}_{how}_error" for whose in ("calibrated", "kozeny_carman") for how in ("mean", "worst")]
        dataset.attrs |= {
            "calibration": " ".join(calibration_sentences(calibration)),
            **dict(zip(names, errors, strict=True)),
        }
    labels = {"sample": [row.name for row in rows], "bound": BOUNDS, "part": PARTS}
    return dataset.assign_coords({dim: np.array(values, object) for dim, values in labels.items()})


def solved_with(predictions: xr.Dataset) -> dict[str, str]:
    """The walls and the sides; empty if nothing was solved."""
    return {key: value for key, value in predictions.permeability.attrs.items() if key in ("walls", "sides")}


def _number(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_document(predictions: xr.Dataset) -> dict[str, Any]:
    """For JSON, which has no NaN or infinity: one sample's figures, or each sample's under its name."""
    if "sample" in predictions.dims:
        samples = {name: as_document(predictions.sel(sample=name)) for name in predictions.sample.values}
        return {"samples": samples} | {key: _number(value) for key, value in predictions.attrs.items()}
    document: dict[str, Any] = {}
    for name, variable in predictions.data_vars.items():
        if variable.dims:
            labels = variable[variable.dims[0]].values
            document[str(name)] = dict(zip(labels, map(_number, variable.values.tolist()), strict=True))
        else:
            document[str(name)] = _number(variable.item())
    return document | {"permeability_units": predictions.permeability.units} | solved_with(predictions)


def as_frame(predictions: xr.Dataset) -> pd.DataFrame:
    """The columns of `predictions.csv`."""
    columns: dict[str, Any] = {"name": predictions.sample.values}
    figures = {
        "permeability_md": MILLIDARCY_PER_UM2 * predictions.permeability,
        "calibrated_md": MILLIDARCY_PER_UM2 * predictions.calibrated_permeability,
        "kozeny_carman_md": MILLIDARCY_PER_UM2 * predictions.kozeny_carman,
        "measured_md": MILLIDARCY_PER_UM2 * predictions.measured_permeability,
        "porosity": predictions.porosity,
        "formation_factor": predictions.formation_factor,
    }
    for name, values in figures.items():
        if "bound" not in values.dims:
            columns[name] = values.values
            continue
        for bound, suffix in (("median", ""), ("low", "_low"), ("high", "_high")):
            columns[name + suffix] = values.sel(bound=bound).values
    columns |= {name: predictions[name].values for name in ("largest_part", "note")} | solved_with(predictions)
    assumed = [" ".join(predictions.part.values[own]) for own in predictions.is_assumed.values]
    return pd.DataFrame(columns | {"assumed_parts": assumed})
