"""A sample beside one reconstruction of it, in a few figures that are quick to take."""

import dataclasses
import math
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from sweep.measures.api import measure_sample
from sweep.measures.grain_count import FEWEST_GRAINS
from sweep.samples.sample import Sample
from sweep.summaries.closing import aligned
from sweep.summaries.imaged_flow import imaged_flow_notes
from sweep.summaries.quantities import FLOW, STRUCTURE, quantity, units_for
from sweep.summaries.withheld import withheld_notes, without_few_grains
from sweep.variables import in_units

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

_OF_THE_BLOCK = ("chord_length", "percolating_fraction", "formation_factor", "permeability")
_NAMES = {name: words for name, (_, words) in (STRUCTURE | FLOW).items()}
_ROWS = (
    "porosity",
    "specific_surface",
    "mean_chord_length",
    "percolating_fraction",
    "formation_factor",
    "permeability",
)


def measure_for_comparison(sample: Sample, client: "Client | None", side: int) -> xr.Dataset:
    """The porosity and the surface of the whole, and the rest on a central block of at most that side."""
    if sample.phases:
        each = [measure_for_comparison(sample.of_phases([phase]), client, side) for phase in range(len(sample.phases))]
        return xr.concat(
            [one.drop_dims("length", errors="ignore") for one in each], "phase", data_vars="all"
        ).assign_coords(phase=list(sample.phases))
    # A volume that fits is taken as it is, with its greys, and so has the figures of `measure`.
    images = tuple(
        image if image.is_2d or max(image.shape) <= side else image.central_block(side) for image in sample.images
    )
    measured = measure_sample(dataclasses.replace(sample, images=images), _OF_THE_BLOCK, 0, client)
    measured = measured.merge(measure_sample(sample, ["specific_surface"], 0, client))
    is_3d = bool(images) and not images[0].is_2d
    grains = float(measured.grain_count)
    is_cut = any(block.shape != image.shape for block, image in zip(images, sample.images, strict=True))
    whole_would_do = is_3d and grains * math.prod(sample.images[0].shape) / math.prod(images[0].shape) >= FEWEST_GRAINS
    attrs = {
        "is_cut": is_cut,
        "side": side,
        "whole_would_do": whole_would_do,
        "has_micrometres": bool(sample.voxel_size),
    }
    return in_units(measured, sample.voxel_size).assign(porosity=sample.porosity).assign_attrs(attrs)


def _whose(name: str, measured: xr.Dataset) -> str:
    return f"the {name}: {'its central block' if measured.is_cut else 'it'} holds"


def comparison_table(sample: xr.Dataset, volume: xr.Dataset) -> str:
    if "phase" in volume.dims:
        tables = [comparison_table(sample.sel(phase=phase), volume.sel(phase=phase)) for phase in volume.phase.values]
        # Notes that hold for several phases are said once, at the end.
        lines = Counter(line for table in tables for line in table.splitlines() if "  " not in line)
        shared = [line for line, count in lines.items() if count > 1]
        own = ("\n".join(line for line in table.splitlines() if line not in shared) for table in tables)
        return "\n\n".join([*own, "\n".join(shared)]).strip()
    shown_of = without_few_grains(sample), without_few_grains(volume)
    phase = volume.phase.item() if "phase" in volume.coords else ""
    rows = [[phase, "sample", "reconstruction", "ratio"]]
    for name in _ROWS:
        values = np.array([quantity(measured, name).item() for measured in shown_of])
        if np.isnan(values).all():
            continue
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = values[1] / values[0]
        for unit in units_for(name, [values], volume.has_micrometres):
            shown = ["-" if np.isnan(value) else f"{value * unit.factor:.4g}" for value in values]
            heading = ("volume fraction" if phase and name == "porosity" else _NAMES[name]) + f" [{unit.name}]" * bool(
                unit.name
            )
            rows.append([heading, *shown, f"{ratio:.2f}" if np.isfinite(ratio) else "-"])
    advice = "Give it to `sweep measure`, which takes the whole." if volume.whole_would_do else "Use `--size auto`."
    notes = [f"{note}." for note in withheld_notes(sample, _whose("sample", sample), "")]
    notes += withheld_notes(volume, _whose("reconstruction", volume), advice)
    if np.isfinite(volume.percolating_fraction):
        notes.append("Flow and conduction are means over the three axes.")
        if closed := volume.axis.values[volume.permeability.values == 0].tolist():
            notes.append(
                f"No pore joins the reconstruction's faces along {' or '.join(closed)}, so those means are unreliable."
            )
        if np.isnan(sample.percolating_fraction):
            notes.append("2D images cannot tell how the pores connect.")
    if sample.is_cut or volume.is_cut:
        notes.append(
            f"All but the porosity and the surface are from a central block of at most {volume.side} voxels a side,"
            " and vary from block to block.\n`sweep measure` takes the whole."
        )
    return "\n".join([aligned(rows), *notes, *imaged_flow_notes(sample, volume)])
