"""DICOM, through pydicom: a series of slices, or one file of many frames."""

import functools
import itertools
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.dicom_files import DicomFile, Frame, frames_in
from sweep.io.formats.dicom_files import stated_length as stated_length
from sweep.io.formats.dicom_stacks import in_order, magnification_of
from sweep.io.formats.planes import DecodedPlanes
from sweep.io.formats.scan import Request, Scan
from sweep.io.values import Coding
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import first_few, setting

logger = logging.getLogger(__name__)

_SHARED = ("Rows", "Columns", "BitsAllocated", "PixelRepresentation", "PhotometricInterpretation")
_SHARED_SIZES = ("PixelSpacing", "ImagerPixelSpacing", "EstimatedRadiographicMagnificationFactor")


def _decode(places: tuple[tuple[DicomFile, int, Coding], ...], depths: range) -> Iterator[np.ndarray]:
    for file, group in itertools.groupby((places[z] for z in depths), key=lambda place: place[0]):
        _, indices, codings = zip(*group, strict=True)
        yield from map(Coding.decode, codings, file.pixels(indices))


def _chosen_series(files: list[Path], request: Request) -> list[Frame]:
    series: dict[str, list[Frame]] = {}
    for frame in (frame for path in files for frame in frames_in(path, request.scratch)):
        series.setdefault(str(frame.get("SeriesInstanceUID", "")), []).append(frame)
    if not series:
        raise InputError("it is truncated, or holds no image")
    if request.dataset not in series and (len(series) > 1 or request.dataset):
        listed = first_few(f"{name} ({len(frames)} slices)" for name, frames in series.items())
        example = setting("dataset", max(series, key=lambda name: len(series[name])))
        raise InputError(f"it holds the DICOM series {listed}. Choose one, as in {example}")
    return series[request.dataset or next(iter(series))]


def read_series(files: list[Path], request: Request) -> Scan:
    with warnings.catch_warnings(action="ignore"):
        frames, spacing = in_order(_chosen_series(files, request), request.shape)
        first, places = frames[0], tuple((frame.file, frame.index, frame.coding()) for frame in frames)
        for keyword in (*_SHARED, *_SHARED_SIZES):
            if odd := next((frame for frame in frames if frame.get(keyword) != first.get(keyword)), None):
                raise InputError(f"{odd.file.name} differs from {first.file.name} in {keyword}")
    if first.get("PhotometricInterpretation") == "MONOCHROME1":
        logger.warning(
            "%s: it is MONOCHROME1, so viewers show low values as white. %s and %s mean the values, not the shades: "
            "what lies below a threshold is what a viewer shows as bright",
            *(first.file.name, setting("pore"), setting("threshold")),
        )
    shape = len(frames), first.get("Rows"), first.get("Columns")
    check_memory(shape[1] * shape[2] * first.get("BitsAllocated") // 8)
    coded = any(coding != Coding() for *_, coding in places)
    dtype = np.dtype(np.float32) if coded else next(_decode(places, range(1))).dtype
    lines = []
    if any(coding.scales for *_, coding in places):
        lines.append("real values are the stored ones times RescaleSlope, plus RescaleIntercept")
    if any(coding.table for *_, coding in places):
        lines.append("real values are the stored ones looked up in ModalityLUTSequence")
    if (magnification := magnification_of(first)) not in (None, 1):
        lines.append(f"its pixels are those of the detector, divided by the magnification of {magnification:g}")
    elif magnification is None:
        request.warn(
            files[0],
            "it states the pixels of its detector, but no magnification. They are the sample's only if that lay on the "
            f"detector; otherwise give {setting('voxel_size')}",
        )
    return Scan(
        DecodedPlanes(functools.partial(_decode, places), shape, dtype),
        spacing,
        random_access=False,
        lossy=any(frame.lossy for frame in frames),
        preparation=tuple(lines),
    )


def read(path: Path, request: Request) -> Scan:
    return read_series([path], request)
