"""The comparison with measured plugs, as a section of the report and as a page of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bokeh.models import LayoutDOM

from sweep.plot.laboratory import laboratory_figure
from sweep.report.html import check_replaceable, filled, write_page
from sweep.results.store.keeping import CROSSPLOT
from sweep.summaries.intervals.calibration import Calibration, flows
from sweep.summaries.intervals.estimate import Estimate
from sweep.summaries.intervals.wording import calibration_sentences, range_warning


@dataclass(frozen=True)
class Laboratory:
    figure: LayoutDOM
    sentences: list[str]
    warning: str


def laboratory(estimates: Sequence[Estimate], calibration: Calibration | None) -> Laboratory | None:
    """None if no sample has a plug."""
    if not (plugs := [one for one in estimates if flows(one) and one.measured_permeability > 0]):
        return None
    words = (calibration_sentences(calibration), range_warning(calibration)) if calibration else ([], "")
    return Laboratory(laboratory_figure(plugs, calibration), *words)


def write_crossplot(estimates: Sequence[Estimate], calibration: Calibration | None, folder: Path) -> Path | None:
    check_replaceable(target := folder / CROSSPLOT)
    if not (section := laboratory(estimates, calibration)):
        target.unlink(missing_ok=True)
        return None
    return write_page(filled("crossplot.html", laboratory=section), target)
