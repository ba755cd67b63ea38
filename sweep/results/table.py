"""The closing table: each sample, then the mean ± deviation over seeds of each combination."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

_HEADINGS = {
    "porosity": "porosity",
    "specific_surface": "surface",
    "mean_pore_size": "pore size",
    "survival_time": "survival time",
    "percolating_fraction": "f_p",
}


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def summary_table(tree: xr.DataTree) -> str:
    reference, runs = tree["reference"].to_dataset(), tree["runs"].to_dataset()
    blocks = [_block(reference.isel(sample=index), runs.isel(sample=index)) for index in range(runs.sizes["sample"])]
    return "\n\n".join(blocks)


def _block(sample: xr.Dataset, runs: xr.Dataset) -> str:
    dims = [dim for dim in runs.status.dims if dim != "seed"]
    axes = [
        name
        for name, labels in runs.coords.items()
        if labels.dims and labels.dims[0] in dims and (name in ("measures", "schedule") or len(set(labels.values)) > 1)
    ]

    def by_combination(values: xr.DataArray) -> np.ndarray:
        spread = values.variable.set_dims(dict(runs.status.sizes))
        return spread.transpose(*dims, "seed").values.reshape(-1, runs.sizes["seed"])

    columns = {heading: by_combination(values) for heading, values in _columns(runs).items()}
    own = _columns(sample)
    labels = [by_combination(runs[axis])[:, 0] for axis in axes]
    rows = [
        [*map(str, axes), "runs", *columns],
        ["(sample)", *[""] * len(axes), *(_mean_and_deviation(np.atleast_1d(own.get(key, np.nan))) for key in columns)],
    ]
    for index, status in enumerate(by_combination(runs.status)):
        if planned := np.count_nonzero(status != "excluded"):
            figures = [_mean_and_deviation(values[index]) for values in columns.values()]
            rows.append([*(str(label[index]) for label in labels), f"{np.sum(status == 'done')}/{planned}", *figures])
    return f"{_title(sample)}\n{aligned(rows)}"


def _title(sample: xr.Dataset) -> str:
    unit = "voxels" if np.isnan(sample.voxel_size) else "um"
    title = f"{sample['sample'].item()}{' (synthetic)' if sample.synthetic else ''}; lengths in {unit}"
    if sampled := [heading for heading, values in _columns(sample).items() if "sampled" in values.attrs]:
        share = sample.sampled_share.item()
        title += f"; sampled on {share:.0%} of it: {', '.join(sampled)}" if share < 1 else ""
    return title


def _columns(results: xr.Dataset) -> dict[str, xr.DataArray]:
    columns = {heading: results[name] for name, heading in _HEADINGS.items() if name in results}
    if "cell_size" in results.get("percolating_cells", xr.DataArray()).dims:
        largest = int(results.cell_size.max())
        columns[f"p({largest})"] = results.percolating_cells.sel(cell_size=largest)
    if "formation_factor" in results:
        # Conductivities are averaged, so that one blocked axis does not make the mean infinite.
        with np.errstate(divide="ignore"):
            columns["F"] = 1 / (1 / results.formation_factor).mean("axis")
        columns["F"].attrs = results.formation_factor.attrs
    if "energy" in results:
        columns["energy"] = results.energy
    return columns


def _mean_and_deviation(values: np.ndarray) -> str:
    values = values[~np.isnan(values)]
    if not values.size:
        return "-"
    mean = values.mean()
    text = f"{mean:.2g}" if abs(mean) < 1e-4 else f"{mean:.4g}"
    if values.size == 1 or np.isinf(mean):
        return text
    return f"{text} ± {values.std(ddof=1) if np.ptp(values) else 0:.2g}"
