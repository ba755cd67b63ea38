"""Predictions as the terminal shows them."""

import xarray as xr

from sweep.summaries.closing import aligned
from sweep.summaries.imaged_flow import imaged_flow_notes
from sweep.summaries.intervals.wording import assumed_sentence, figure_and_span, rounded
from sweep.volumes.units import MILLIDARCY_PER_UM2


def _figure(values: xr.DataArray, factor: float = 1.0) -> list[str]:
    if values.isnull().all():
        return ["-", ""]
    return list(figure_and_span(values.values, factor))


def _assumed(sample: xr.Dataset) -> str:
    return assumed_sentence(sample.part.values[sample.is_assumed.values])


def as_text(predictions: xr.Dataset) -> str:
    units = predictions.permeability.units
    factor, unit = (MILLIDARCY_PER_UM2, "mD") if units == "um^2" else (1.0, units)
    body = (_of_many if "sample" in predictions.dims else _of_one)(predictions, factor, unit)
    scale = ["Give the sample a voxel_size to have the permeability in millidarcy."] * (units != "um^2")
    return "\n".join([*body, *scale, *imaged_flow_notes(predictions)])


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
    rows[0] += ["calibrated [mD]", "90 % interval", "measured [mD]"] * is_calibrated
    notes = []
    for name in predictions.sample.values:
        one = predictions.sel(sample=name)
        rows.append([name, _figure(one.porosity)[0], *_figure(one.permeability, factor), one.largest_part.item()])
        measured = MILLIDARCY_PER_UM2 * one.measured_permeability.item()
        calibrated = _figure(one.calibrated_permeability, MILLIDARCY_PER_UM2)
        rows[-1] += [*calibrated, rounded(measured) if measured > 0 else "-"] * is_calibrated
        notes += [f"{name}: {note}" for note in (one.note.item(), _assumed(one)) if note]
    return [aligned(rows), "", *notes, *([predictions.attrs["calibration"]] if is_calibrated else [])]
