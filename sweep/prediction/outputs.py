"""The spreadsheet and the crossplot in a prediction's folder. A file of the user's is never replaced."""

import logging
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from sweep.errors import InputError
from sweep.files import replacing
from sweep.measures.export import write_csv
from sweep.prediction.dataset import as_frame
from sweep.results.store.changes import changed_methods
from sweep.results.store.folder import Store
from sweep.results.store.keeping import CROSSPLOT, SPREADSHEET, WRITTEN_SPREADSHEETS, checksum_of, is_own_spreadsheet
from sweep.results.store.records import write_record
from sweep.summaries.intervals.calibration import Calibration
from sweep.summaries.intervals.estimate import Estimate

logger = logging.getLogger(__name__)

_HEADINGS_IN_FORMAT_3 = b"name,permeability_md,permeability_md_low,permeability_md_high,calibrated_md,"


def check_outputs(folder: Path, table: Path | None = None) -> None:
    from sweep.report.html import check_replaceable

    target = folder / SPREADSHEET
    if table and target.exists() and table.exists() and target.samefile(table):
        raise InputError(f"the predictions would replace the table {table}; rename it, or choose another folder")
    if target.exists() and not _is_ours(target, Store(folder)):
        raise InputError(
            f"{target} is not as `sweep predict` wrote it, so it is not replaced; move it, or choose another folder"
        )
    check_replaceable(folder / CROSSPLOT)


def _is_ours(target: Path, store: Store) -> bool:
    """One of format 3 is yet to be kept with the earlier results."""
    is_earlier = changed_methods(store) and not (store.root / WRITTEN_SPREADSHEETS).exists()
    return is_own_spreadsheet(store) or (
        bool(is_earlier) and target.is_file() and target.read_bytes().startswith(_HEADINGS_IN_FORMAT_3)
    )


def write_outputs(
    predictions: xr.Dataset, estimates: Mapping[str, Estimate], calibration: Calibration | None, folder: Path
) -> None:
    from sweep.report.laboratory import write_crossplot

    if predictions.permeability.units != "um^2":
        logger.warning("No predictions.csv is written, as a sample lacks the voxel_size that millidarcy need")
        return
    # Again, as the runs may have taken hours.
    check_outputs(folder)
    target = folder / SPREADSHEET
    with replacing(target) as partial:
        write_csv(as_frame(predictions), partial)
        # Both, and first, so that whichever a kill leaves is known.
        write_record(
            Store(folder).root / WRITTEN_SPREADSHEETS,
            [checksum_of(path) for path in (partial, target) if path.exists()],
        )
    written = [target, write_crossplot(list(estimates.values()), calibration, folder)]
    logger.info("Wrote %s", " and ".join(map(str, filter(None, written))))
