"""The closing table: each sample, then the mean ± deviation over seeds of each combination."""

import numpy as np
import xarray as xr

from sweep.summaries.imaged_flow import imaged_flow_notes
from sweep.summaries.prediction import porosity_notes
from sweep.summaries.quantities import FLOW, STRUCTURE, columns_for, partial_notes
from sweep.summaries.text import aligned as aligned
from sweep.summaries.variants import by_variant
from sweep.summaries.withheld import study_notes, without_few_grains

_ALWAYS_NAMED = ("recipe", "measures", "schedule")

Columns = list[tuple[str, xr.DataArray, xr.DataArray]]
"""Each one's heading, the sample's value, and the runs'."""


def summary_table(tree: xr.DataTree) -> str:
    reference, runs = tree["reference"].to_dataset(), tree["runs"].to_dataset()
    blocks = [_block(*variant) for variant in by_variant(reference, runs)]
    return "\n\n".join(blocks + imaged_flow_notes(reference, runs))


def _block(name: str, sample: xr.Dataset, runs: xr.Dataset) -> str:
    """Flow has a table of its own, as one line would not hold it all."""
    sample, runs = without_few_grains(sample), without_few_grains(runs)
    structure, nothing = _columns(STRUCTURE, sample, runs), xr.DataArray(np.nan)
    if "cell_size" in runs.get("percolating_cells", nothing).dims:
        largest = int(runs.cell_size.max())
        cells = (results.percolating_cells.sel(cell_size=largest) for results in (sample, runs))
        structure.append((f"p({largest})", next(cells), next(cells)))
    if "energy" in runs:
        structure.append(("energy", nothing, runs.energy))
    lines = [f"{name}{' (synthetic)' if sample.synthetic else ''}", _table(structure, runs)]
    if flow := _columns(FLOW, sample, runs):
        lines += ["", _table(flow, runs), *study_notes(sample, runs), *porosity_notes(sample, runs)]
    return "\n".join([*lines, *partial_notes(sample, "The sample was"), *partial_notes(runs, "Each run was")])


def _columns(headings: dict[str, tuple[str, str]], sample: xr.Dataset, runs: xr.Dataset) -> Columns:
    return [
        (
            headings[one.name][0] + one.qualifier + f" [{one.unit.name}]" * bool(one.unit.name),
            one.of(sample),
            one.of(runs),
        )
        for one in columns_for(headings, sample, runs)
    ]


def _table(columns: Columns, runs: xr.Dataset) -> str:
    dims = [dim for dim in runs.status.dims if dim != "seed"]
    axes = [
        name
        for name, labels in runs.coords.items()
        if labels.dims and labels.dims[0] in dims and (name in _ALWAYS_NAMED or len(set(labels.values)) > 1)
    ]

    def by_combination(values: xr.DataArray) -> np.ndarray:
        spread = values.variable.set_dims(dict(runs.status.sizes))
        return spread.transpose(*dims, "seed").values.reshape(-1, runs.sizes["seed"])

    labels, of_runs = [by_combination(runs[axis])[:, 0] for axis in axes], [by_combination(one[2]) for one in columns]
    rows = [
        [*map(str, axes), "runs", *(heading for heading, _, _ in columns)],
        ["(sample)", *[""] * len(axes), *(_mean_and_deviation(np.atleast_1d(own)) for _, own, _ in columns)],
    ]
    for index, status in enumerate(by_combination(runs.status)):
        if planned := np.count_nonzero(status != "excluded"):
            figures = [_mean_and_deviation(values[index]) for values in of_runs]
            rows.append([*(str(label[index]) for label in labels), f"{np.sum(status == 'done')}/{planned}", *figures])
    return aligned(rows)


def _mean_and_deviation(values: np.ndarray) -> str:
    values = values[~np.isnan(values)]
    if not values.size:
        return "-"
    mean = values.mean()
    text = f"{mean:.2g}" if abs(mean) < 1e-4 else _digits(mean, 4)
    if values.size == 1 or np.isinf(mean):
        return text
    return f"{text} ± {_digits(values.std(ddof=1) if np.ptp(values) else 0, 2)}"


def _digits(value: float, count: int) -> str:
    """Rounded to so many significant digits, and without an exponent below a million."""
    return f"{float(f'{value:.{count}g}'):g}"
