"""DICOM, through pydicom: a series of slices, or one file of many frames."""

import functools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import get_decoder, pixel_array

from sweep.errors import InputError
from sweep.io.formats.planes import Planes
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import Spacing
from sweep.io.values import Coding
from sweep.volumes.wording import first_few, reading, setting

_UNEVEN = 0.25
"""Positions are rounded text, so steps may differ by this share. A missing slice doubles one."""


class _Frame:
    """What is stated of one slice, by its own group, the groups' shared part, or the file."""

    def __init__(self, path: Path, index: int, header: Any) -> None:
        own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
        groups = [*own, *header.get("SharedFunctionalGroupsSequence", [])]
        self.path, self.index = path, index
        self.places = [item for group in groups for entry in group if entry.VR == "SQ" for item in entry.value]
        self.places.append(header)
        self.has_position = bool(own) or int(header.get("NumberOfFrames") or 1) == 1

    def get(self, keyword: str, default: Any = None) -> Any:
        return next((value for place in self.places if (value := place.get(keyword)) not in (None, "")), default)

    def height(self) -> float | None:
        """In millimetres, along the normal of the slices."""
        position = self.get("ImagePositionPatient") if self.has_position else None
        across, down = np.array(self.get("ImageOrientationPatient", [1, 0, 0, 0, 1, 0]), float).reshape(2, 3)
        return None if position is None else float(np.cross(across, down) @ np.array(position, float))

    def coding(self) -> Coding:
        padding = self.get("PixelPaddingValue")
        # Writers often give a negative padding value as an unsigned number.
        if padding is not None and self.get("PixelRepresentation") == 1 and padding >= 2**15:
            padding -= 2**16
        limit = self.get("PixelPaddingRangeLimit", padding)
        missing = () if padding is None else tuple(range(min(padding, limit), max(padding, limit) + 1))
        return Coding(float(self.get("RescaleSlope", 1)), float(self.get("RescaleIntercept", 0)), missing)


def _frames(path: Path) -> list[_Frame]:
    with reading(path.name):
        header = pydicom.dcmread(path, stop_before_pixels=True)
        if "Rows" not in header:
            return []
        if header.get("SamplesPerPixel", 1) != 1:
            raise InputError("it is in colour; save it as grey values")
        syntax, count = header.file_meta.TransferSyntaxUID, int(header.get("NumberOfFrames") or 1)
        if not get_decoder(syntax).is_available:
            raise InputError(f"its compression, {syntax.name}, needs the package python-gdcm or pylibjpeg")
        plain = not (syntax.is_compressed or syntax.is_deflated)
        if count * (header.Rows * header.Columns * header.BitsAllocated // 8 if plain else 8) > path.stat().st_size:
            raise InputError("it is truncated: it holds less data than its header describes")
        return [_Frame(path, index, header) for index in range(count)]


def _decode(places: tuple[tuple[Path, int, Coding], ...], depths: range) -> Iterator[np.ndarray]:
    for z in depths:
        path, index, coding = places[z]
        with reading(path.name), warnings.catch_warnings(action="ignore"):
            deflated = pydicom.filereader.read_file_meta_info(path).TransferSyntaxUID.is_deflated
            pixels = pixel_array(pydicom.dcmread(path) if deflated else path, index=index)
        yield coding.decode(pixels)


def _in_order(frames: list[_Frame]) -> tuple[list[_Frame], float | None]:
    """By position or else by number, with the distance between them."""
    heights = [frame.height() for frame in frames]
    placed = None not in heights and len(set(heights)) > 1
    keys = heights if placed else [int(frame.get("InstanceNumber", 0)) + frame.index for frame in frames]
    order = np.argsort(np.array(keys, float), kind="stable")
    frames, steps = [frames[index] for index in order], np.diff(np.array(keys, float)[order])
    if len(steps) and not steps.all():
        raise InputError("no position or instance number puts its slices in order, or two are at the same place")
    if len(steps) and np.ptp(steps) > _UNEVEN * np.median(steps) * 2:
        place = frames[int(steps.argmax())].path.name
        raise InputError(f"its slices are not evenly spaced: one is missing after {place}")
    stated = float(frames[0].get("SpacingBetweenSlices") or frames[0].get("SliceThickness") or 0)
    if placed and not math.isclose(steps.mean(), abs(stated), rel_tol=0.01):
        return frames, float(f"{steps.mean():.7g}")
    return frames, stated


def read_series(files: list[Path], request: Request) -> Scan:
    with warnings.catch_warnings(action="ignore"):
        series: dict[str, list[_Frame]] = {}
        for frame in (frame for path in files for frame in _frames(path)):
            series.setdefault(str(frame.get("SeriesInstanceUID", "")), []).append(frame)
        if not series:
            raise InputError("it is truncated, or holds no image")
        if request.dataset not in series and (len(series) > 1 or request.dataset):
            listed = first_few(f"{name} ({len(frames)} slices)" for name, frames in series.items())
            example = setting("dataset", max(series, key=lambda name: len(series[name])))
            raise InputError(f"it holds the DICOM series {listed}. Choose one, as in {example}")
        frames, step = _in_order(series[request.dataset or next(iter(series))])
        first, places = frames[0], tuple((frame.path, frame.index, frame.coding()) for frame in frames)
        for keyword in ("Rows", "Columns", "BitsAllocated", "PixelRepresentation", "PixelSpacing"):
            if odd := next((frame for frame in frames if frame.get(keyword) != first.get(keyword)), None):
                raise InputError(f"{odd.path.name} differs from {first.path.name} in {keyword}")
    coded = any(coding != Coding() for *_, coding in places)
    dtype = np.dtype(np.float32) if coded else next(_decode(places, range(1))).dtype
    shape = len(frames), first.get("Rows"), first.get("Columns")
    pixel = first.get("PixelSpacing") or first.get("ImagerPixelSpacing") or (None, None)
    scales = any(coding.scales for *_, coding in places)
    return Scan(
        Planes(functools.partial(_decode, places), shape, dtype),
        Spacing.stated([step, *pixel], "mm"),
        random_access=False,
        lossy=first.get("LossyImageCompression") == "01",
        preparation=("real values are the stored ones times RescaleSlope, plus RescaleIntercept",) if scales else (),
    )


def read(path: Path, request: Request) -> Scan:
    return read_series([path], request)
