"""Estimates as an xarray dataset, as JSON, as a spreadsheet and as the terminal shows them."""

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
from sweep.summaries.intervals.wording import (
    OUT_OF_RANGE,
    advice,
    assumed_sentence,
    calibration_sentences,
    figure_and_span,
    rounded,
)
from sweep.summaries.notes import imaged_flow_notes
from sweep.summaries.text import IN_TERMINAL, aligned
from sweep.volumes.units import MILLIDARCY_PER_UM2

FIGURES = ("porosity", "permeability", "formation_factor")

_UNKNOWN = Interval(math.nan)
_AREAS = ("permeability", "measured_permeability", "calibrated_permeability", "kozeny_carman")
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
        dataset[name].attrs = {"long_name": long_name, "units": area if name in _AREAS else "1"}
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


def _figure(values: xr.DataArray, factor: float = 1.0) -> list[str]:
    if values.isnull().all():
        return [IN_TERMINAL.missing, ""]
    return list(figure_and_span(values.values, factor))


def _assumed(sample: xr.Dataset) -> str:
    return assumed_sentence(sample.part.values[sample.is_assumed.values])


def as_text(predictions: xr.Dataset) -> str:
    units = predictions.permeability.units
    factor, unit = (MILLIDARCY_PER_UM2, "mD") if units == "um^2" else (1.0, units)
    lines = (_of_many if "sample" in predictions.dims else _of_one)(predictions, factor, unit)
    if units != "um^2":
        lines.append("Give the sample a voxel_size to have the permeability in millidarcy.")
    return "\n".join([*lines, *imaged_flow_notes(predictions)])


def _of_one(sample: xr.Dataset, factor: float, unit: str) -> list[str]:
    rows = [
        [sample.sample.item(), "median", "90 % interval"],
        ["porosity", *_figure(sample.porosity)],
        [f"permeability [{unit}]", *_figure(sample.permeability, factor)],
        ["formation factor", *_figure(sample.formation_factor)],
    ]
    if (measured := sample.measured_permeability.item()) > 0:
        rows.append(["the laboratory's [mD]", rounded(MILLIDARCY_PER_UM2 * measured), ""])
    shares = sample.variance_share.dropna("part")
    parts = ", ".join(f"{part} {share:.0%}" for part, share in zip(shares.part.values, shares.values, strict=True))
    remarks = [
        parts and f"Parts of the uncertainty: {parts}.",
        _assumed(sample),
        sample.advice.item(),
        sample.note.item(),
    ]
    return [aligned(rows), "", *filter(None, remarks)]


def _of_many(predictions: xr.Dataset, factor: float, unit: str) -> list[str]:
    is_calibrated = "calibration" in predictions.attrs
    rows = [["sample", "porosity", f"permeability [{unit}]", "90 % interval", "largest part"]]
    if is_calibrated:
        rows[0] += ["calibrated [mD]", "90 % interval", "measured [mD]"]
    notes = []
    for name in predictions.sample.values:
        one = predictions.sel(sample=name)
        rows.append([name, _figure(one.porosity)[0], *_figure(one.permeability, factor), one.largest_part.item()])
        if is_calibrated:
            measured = MILLIDARCY_PER_UM2 * one.measured_permeability.item()
            rows[-1] += _figure(one.calibrated_permeability, MILLIDARCY_PER_UM2)
            rows[-1].append(rounded(measured) if measured > 0 else IN_TERMINAL.missing)
        notes += [f"{name}: {note}" for note in (one.note.item(), _assumed(one)) if note]
    return [aligned(rows), "", *notes, *([predictions.attrs["calibration"]] if is_calibrated else [])]
