"""`sweep.predict`."""

import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.execution.api import ClusterOverrides, run_study
from sweep.files import replacing
from sweep.measures.export import write_csv
from sweep.prediction.dataset import as_dataset, as_frame
from sweep.prediction.design import Design, anchored, design, study_tables
from sweep.prediction.first_figures import FirstFigures, rough_figure
from sweep.prediction.study_file import check_folder, write_study
from sweep.prediction.table import Row, read_table
from sweep.results.intervals.calibration import FEWEST_PLUGS, Calibration, calibrate
from sweep.results.intervals.estimate import Estimate, estimate
from sweep.results.intervals.wording import range_warning
from sweep.results.tables.combinations import Comparison, comparisons
from sweep.results.tables.withheld import has_few_grains
from sweep.samples.keys.spec import ORIENTATIONS
from sweep.study.file import read_study
from sweep.volumes.wording import setting

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

logger = logging.getLogger(__name__)

_ARRAY_NAME = "array"


def predict(
    sample: Any = None,
    *,
    table: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    **keys: Any,
) -> xr.Dataset:
    """Porosity, permeability and formation factor, each with a 90 % interval. It writes a study, and runs it.

    The figures are means over the three axes, for the imaged pore space in bulk, between smooth walls.

    Parameters
    ----------
    sample : path, list of paths, array_like, mapping or xarray.DataTree, optional
        A 2D image or a scan; several 2D images of one rock; or the keys of a study's ``[samples.NAME]``. It may also be
        a study file that has the recipe "auto" and measures flow, or the results of one, for which nothing is run.
    table : path, optional
        In place of `sample`: a CSV or xlsx file with a row a sample. With three plugs or more in its column
        ``measured_permeability``, the figures are calibrated too.
    out : path, optional
        The folder for ``study.toml`` and its results. The default is ``results/NAME``, after the sample or the table.
    client, workers, scheduler, cluster : optional
        As for `run`.
    **keys
        Sample keys, such as ``pore="blue", voxel_size="5 um"``. In a table, they stand in for empty cells.

    Returns
    -------
    xarray.Dataset
        `porosity`, `permeability` (µm²) and `formation_factor` along `bound`, which is "low", "median" and "high".
        `variance_share` splits the permeability's uncertainty by `part`, and `advice` says what would narrow it.
        Several samples lie along `sample`; `note` says why one has no figure.

    Raises
    ------
    InputError
        If the sample has faults, or no row of the table can be used.

    Examples
    --------
    >>> rock = {"generator": "grains", "shape": [64, 64, 64], "grain_size": 12, "voxel_size": "5 um"}
    >>> low, median, high = predict(rock, out="predicted", workers=1).permeability.values
    >>> bool(0 < low < median < high)
    True
    """
    if isinstance(sample, xr.DataTree):
        return _single_if_one(as_dataset(*_estimated(sample, [])))
    keys = {key: value for key, value in keys.items() if value is not None}
    if _is_study(sample) and not table:
        if keys:
            raise InputError(f"a study has its own sample keys, so leave out {setting(next(iter(keys)))}")
        study = Path(sample).expanduser()
        folder = Path(
            out or (study.parent if (study.parent / "run-store").is_dir() else read_study(study).default_folder)
        )
        rows: list[Row] = []
    else:
        study, rows = _write(sample, Path(table).expanduser() if table else None, out, keys)
        folder = study.parent
    parsed = read_study(study, Path(cluster) if cluster else None)
    if not parsed.analysis.has_flow:
        raise InputError(f'{study} measures no flow; add extra_measures = ["permeability"] to its [analysis]')
    if "porosity" not in parsed.analysis.measure_names():
        raise InputError(f'{study} does not measure the porosity, which an interval needs; add "porosity" to measures')
    tree, _ = run_study(parsed, folder, ClusterOverrides(workers, scheduler, client), FirstFigures())
    rows, estimates, calibration = _estimated(tree, rows)
    predictions = as_dataset(rows, estimates, calibration)
    if table or len(rows) > 1:
        _write_outputs(predictions, estimates, calibration, folder.expanduser())
    logger.info("The study is %s, and its results are in %s", study, folder)
    return predictions if table else _single_if_one(predictions)


def _is_study(sample: Any) -> bool:
    return isinstance(sample, str | os.PathLike) and Path(sample).suffix.lower() == ".toml"


def _single_if_one(predictions: xr.Dataset) -> xr.Dataset:
    return predictions.squeeze("sample") if predictions.sizes["sample"] == 1 else predictions


def _write(sample: Any, table: Path | None, out: Any, keys: dict[str, Any]) -> tuple[Path, list[Row]]:
    """The study file, and the rows that it was written for, some of which may have faults."""
    if table and sample is not None:
        raise InputError("give either a sample or a table")
    if hasattr(sample, "shape"):
        name = _ARRAY_NAME
    elif table:
        name = table.stem
    else:
        keys = keys | (dict(sample) if isinstance(sample, Mapping) else {} if sample is None else {"path": sample})
        name = _name_of(keys)
    folder = Path(out or Path("results", name)).expanduser()
    check_folder(folder)
    if table:
        rows = read_table(table)
        designs = {row.name: found for row in rows if (found := _design_of_row(row, keys, table))}
        if not designs:
            raise InputError(f"no row of {table} can be used. {rows[0].name}: {rows[0].error}")
    else:
        keys = _stored_array(sample, keys, folder) if hasattr(sample, "shape") else keys
        rows, designs = [Row(name)], {name: design(keys, Path())}
        logger.info("%s", rough_figure(designs[name]))
    return write_study(study_tables(designs), folder), rows


def _name_of(keys: Mapping[str, Any]) -> str:
    """After its first file, and fit to be a folder's."""
    source = next((keys[key] for key in ("path", *ORIENTATIONS, "url", "two_point") if keys.get(key)), "sample")
    first = str(source[0] if isinstance(source, list | tuple) else source).replace("\\", "/")
    return re.sub(r"[^\w .+-]", "", Path(first).stem).strip(" .") or "sample"


def _stored_array(array: Any, keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The study must be able to read it again."""
    if isinstance(array, xr.DataArray) and array.dtype == bool:
        from sweep.samples.arrays import as_volume

        volume = as_volume(array)
        stated = {"voxel_size": volume.voxel_size, "measured_permeability": array.attrs.get("measured_permeability")}
        stated["measured_permeability"] = stated["measured_permeability"] and f"{stated['measured_permeability']} um2"
        array, keys = volume.read(), stated | keys
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(path := folder / "predicted-array.npy") as partial:
        np.save(partial, np.asarray(array))
    return keys | {"path": path}


def _design_of_row(row: Row, defaults: Mapping[str, Any], table: Path) -> Design | None:
    found = None
    try:
        if not row.error:
            found = design(anchored(defaults, Path()) | row.keys, table.parent)
            if not found.voxel_size:
                raise InputError("it needs a voxel_size, for a permeability in millidarcy")
    except InputError as error:
        found, row.error = None, str(error)
    for remark in filter(None, (row.error and f"left out: {row.error}", row.note)):
        logger.warning("%s: %s: %s", table.name, row.name, remark)
    return found


def _failure(comparison: Comparison) -> str:
    return next(filter(None, comparison.runs.error.values.ravel().tolist()), "")


def _estimated(tree: xr.DataTree, rows: list[Row]) -> tuple[list[Row], dict[str, Estimate], Calibration | None]:
    by_name, estimates = {row.name: row for row in rows}, {}
    for comparison in comparisons(tree):
        row, failure = by_name.setdefault(comparison.name, Row(comparison.name)), _failure(comparison)
        if found := estimate(comparison):
            estimates[comparison.name] = found
            judged = comparison.reference if found.material == "scan" else comparison.runs
            too_few = "do not trust the permeability, as a volume holds too few grains" * has_few_grains(judged)
            row.note = "; ".join(filter(None, [row.note, too_few, failure and f"a run failed: {failure}"]))
        else:
            row.error = failure or 'it has no finished run of the recipe "auto" whose flow was solved'
    calibration = calibrate(list(estimates.values()))
    if calibration and (warning := range_warning(calibration)):
        logger.warning("%s", warning)
    elif not calibration and len(estimates) > 1 and any(one.measured_permeability > 0 for one in estimates.values()):
        logger.warning("Nothing is calibrated: that takes %d samples with a measured permeability", FEWEST_PLUGS)
    return list(by_name.values()), estimates, calibration


def _write_outputs(
    predictions: xr.Dataset, estimates: Mapping[str, Estimate], calibration: Calibration | None, folder: Path
) -> None:
    from sweep.report.laboratory import write_crossplot

    if predictions.permeability.units != "um^2":
        logger.warning("No predictions.csv is written, as a sample lacks the voxel_size that millidarcy need")
        return
    write_csv(as_frame(predictions), folder / "predictions.csv")
    written = [folder / "predictions.csv", write_crossplot(list(estimates.values()), calibration, folder)]
    logger.info("Wrote %s", " and ".join(map(str, filter(None, written))))
