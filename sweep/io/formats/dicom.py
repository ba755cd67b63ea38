"""DICOM, through pydicom: a series of slices or one file of many frames, if they form an upright, even stack."""

import contextlib
import functools
import itertools
import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.filereader import read_dataset, read_preamble
from pydicom.pixels import get_decoder, iter_pixels

from sweep.errors import InputError
from sweep.io.formats.archives import copy_stated
from sweep.io.formats.axes import MOST_SHEAR, check_right_angles, check_shape_is_given, check_shear
from sweep.io.formats.raw import Inflating
from sweep.io.formats.scan import DecodedPlanes, Request, Scan, Scratch
from sweep.io.spacing import Spacing, numbered_in_steps
from sweep.io.values import Coding
from sweep.volumes.limits import check_memory
from sweep.volumes.wording import first_few, reading, setting

_CODECS = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg_decode"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys((uid.JPEG2000Lossless, uid.JPEG2000), "jpeg2k_decode"),
    **dict.fromkeys((uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K), "jpeg2k_decode"),
}
_JPEG_2000_START = b"\xff\x4f\xff\x51"

_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLSNearLossless, uid.JPEG2000, uid.HTJ2K)
_LONGEST_ELEMENT = 2**20
"""A longer one is read only if it is asked for. As many bytes may follow the pixels."""

_UNEVEN = 0.501
"""Positions are rounded text, so steps may differ by this share, as 2 and 3 do. A missing slice doubles one."""
_MICROMETRE = 1e-3
_TIMES = ("TemporalPositionIdentifier", "TemporalPositionIndex", "EchoNumbers")
_FRAME_TIMES = (0x00181063, 0x00181065)

_SHARED = ("Rows", "Columns", "BitsAllocated", "PixelRepresentation", "PhotometricInterpretation")
_SHARED_SIZES = ("PixelSpacing", "ImagerPixelSpacing", "EstimatedRadiographicMagnificationFactor")


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode_frame(content: bytes, runner: Any) -> bytes:
    # A damaged size would have the decoder fill the memory.
    if content.startswith(_JPEG_2000_START):
        right, bottom, left, top = struct.unpack_from(">4I", content, 8)
        if (bottom - top, right - left) != (runner.rows, runner.columns):
            raise ValueError("its JPEG 2000 has another size than its header")
    pixels = getattr(imagecodecs, _CODECS[runner.transfer_syntax])(content)
    return pixels.astype(f"<{pixels.dtype.kind}{runner.bits_allocated // 8}").tobytes()


# With these two, this module is a plugin that decodes every kind of JPEG. Those that pydicom finds itself come first.
for _syntax in _CODECS:
    get_decoder(_syntax).add_plugin(__name__, (__name__, decode_frame.__name__))


@dataclass(frozen=True)
class _DicomFile:
    name: str
    path: Path
    """Of the file or, if that is deflated, of its inflated copy."""
    syntax: uid.UID

    def pixels(self, indices: Sequence[int]) -> Iterator[np.ndarray]:
        frames = iter_pixels(self.path, indices=indices, transfer_syntax_uid=self.syntax)
        for _ in indices:
            with reading(self.name), warnings.catch_warnings(action="ignore"):
                frame = next(frames)
            yield frame


class _Frame:
    """What is stated of one slice, by its own group, the groups' shared part, or the file."""

    def __init__(self, file: _DicomFile, index: int, header: Any) -> None:
        own = header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]
        groups = [*own, *header.get("SharedFunctionalGroupsSequence", [])]
        self.file, self.index = file, index
        self.places = [item for group in groups for entry in group if entry.VR == "SQ" for item in entry.value]
        self.places.append(header)
        self.position = self.get("ImagePositionPatient") if own or _count(header) == 1 else None
        self.lossy = file.syntax in _LOSSY or self.get("LossyImageCompression") == "01"

    def get(self, keyword: str, default: Any = None) -> Any:
        return next((value for place in self.places if (value := place.get(keyword)) not in (None, "")), default)

    def coding(self) -> Coding:
        padding = self.get("PixelPaddingValue")
        limit = self.get("PixelPaddingRangeLimit", padding)
        ends = [] if padding is None else [self._as_stored(padding), self._as_stored(limit)]
        missing = tuple(range(min(ends), max(ends) + 1)) if ends else ()
        if tables := self.get("ModalityLUTSequence"):
            count, start, _ = tables[0].LUTDescriptor
            entries = _entries(tables[0].LUTData, count % 2**16 or 2**16, self.file.syntax.is_little_endian)
            return Coding(missing=missing, table=_one_copy(entries), table_start=self._as_stored(start))
        return Coding(float(self.get("RescaleSlope", 1)), float(self.get("RescaleIntercept", 0)), missing)

    def _as_stored(self, value: int) -> int:
        """Writers often give a negative pixel value as an unsigned number."""
        return value - 2**16 if self.get("PixelRepresentation") == 1 and value >= 2**15 else value


def _entries(data: Any, count: int, is_little_endian: bool) -> bytes:
    """Of a look-up table, which holds numbers, words or single bytes."""
    if isinstance(data, bytes):
        data = np.frombuffer(data, "u1" if len(data) < 2 * count else "<u2" if is_little_endian else ">u2")
    if len(entries := np.ravel(data)[:count]) < count:
        raise InputError(f"it is damaged: its ModalityLUTSequence has {len(entries)} of {count} entries")
    return entries.astype("<u2").tobytes()


@functools.lru_cache(1)
def _one_copy(table: bytes) -> bytes:
    """Each slice repeats the table, which a worker is then sent only once."""
    return table


def _count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def _pixel_bytes(header: Any) -> int:
    return _count(header) * header.Rows * header.Columns * header.BitsAllocated // 8


def _stated_syntax(file: BinaryIO) -> uid.UID | None:
    """Leaves the file where its data set starts. To get so far, `dcmread` would inflate it all in memory."""
    read_preamble(file, force=True)
    return read_dataset(file, False, True, stop_when=lambda tag, *_: tag.group != 2).get("TransferSyntaxUID")


def _header(source: Path | BinaryIO) -> Any:
    return pydicom.dcmread(source, defer_size=_LONGEST_ELEMENT, stop_before_pixels=True, force=True)


def stated_length(start: Path) -> int | None:
    # The header may be longer than this start, and break off anywhere.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"), start.open("rb") as file:
        if _stated_syntax(file) != uid.DeflatedExplicitVRLittleEndian:
            file.seek(0)
            size = _pixel_bytes(_header(file))
            # Compression can make noise larger.
            return file.tell() + 2 * size + _LONGEST_ELEMENT if file.read(8) else None
    return None


def _frames_in(path: Path, scratch: Scratch) -> list[_Frame]:
    with reading(name := path.name):
        with path.open("rb") as file:
            syntax = _stated_syntax(file)
            if syntax == uid.DeflatedExplicitVRLittleEndian:
                path, syntax = scratch.new_folder() / "inflated", uid.ExplicitVRLittleEndian
                copy_stated(Inflating(file, -zlib.MAX_WBITS), path, stated_length)
        header = _header(path)
        if "Rows" not in header:
            return []
        if header.get("SamplesPerPixel", 1) != 1:
            raise InputError("it is in colour; save it as grey values")
        if not syntax:
            implicit, little = header.original_encoding
            explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
            syntax = uid.ImplicitVRLittleEndian if implicit else explicit
        try:
            get_decoder(syntax)
        except NotImplementedError:
            raise InputError(f"its compression, {syntax.name}, is not supported; export it uncompressed") from None
        if (8 * _count(header) if syntax.is_compressed else _pixel_bytes(header)) > path.stat().st_size:
            raise InputError("it is truncated: it holds less data than its header describes")
        return [_Frame(_DicomFile(name, path, syntax), index, header) for index in range(_count(header))]


def _magnification_of(frame: _Frame) -> float | None:
    """How many times the stated pixel is larger than the sample's. None if it is the detector's, and nothing tells."""
    own, pitch = frame.get("PixelSpacing"), frame.get("ImagerPixelSpacing")
    # In a radiograph that was not calibrated, PixelSpacing only repeats the detector's.
    is_repeated = own == pitch and frame.get("Modality") != "CT" and not frame.get("PixelSpacingCalibrationType")
    if not pitch or (own and not is_repeated):
        return 1
    if factor := frame.get("EstimatedRadiographicMagnificationFactor"):
        return float(factor)
    far, near = (frame.get(f"DistanceSourceTo{place}") for place in ("Detector", "Patient"))
    return 1 if own else float(far) / float(near) if far and near else None


def _pixel_spacing(frame: _Frame) -> list[float]:
    """Between rows and between columns of the sample, in millimetres; 0 if unknown."""
    stated = frame.get("PixelSpacing") or frame.get("ImagerPixelSpacing") or (0, 0)
    return [float(length) / (_magnification_of(frame) or 1) for length in stated]


def _spacing(step: float, frame: _Frame) -> Spacing:
    return Spacing.unless_default([step, *_pixel_spacing(frame)], "mm")


def _in_order(frames: list[_Frame], shape: tuple[int, ...] | None) -> tuple[list[_Frame], Spacing]:
    """By position or else by number. `shape` is the user's."""
    first, axes = frames[0], _axes(frames)
    if len(frames) == 1:
        return frames, _spacing(0, first)
    stated = abs(float(first.get("SpacingBetweenSlices") or first.get("SliceThickness") or 0))
    positions = np.array([frame.position for frame in frames] if all(f.position for f in frames) else [[0] * 3], float)
    places = positions @ axes.T
    placed = np.ptp(places[:, 2]) > 0
    # Slices that a program has set upright may keep the tilt of their scan.
    if not (placed and "DERIVED" in first.get("ImageType", ())):
        check_shear(float(first.get("GantryDetectorTilt", 0)))
    if not placed:
        _check_times(frames, shape)
        frames, numbers = _sorted(frames, [int(frame.get("InstanceNumber", 0)) + frame.index for frame in frames])
        _check_even(frames, numbers)
        spacing, skip = _spacing(stated, first), int(numbers[1] - numbers[0])
        return frames, numbered_in_steps(spacing, skip) if skip > 1 else spacing
    rounding = _rounding(positions) * abs(axes).sum(axis=1).max()
    frames, heights = _sorted(frames, places[:, 2].tolist())
    step, pixel = float(np.diff(heights).mean()), _pixel_spacing(first)[1]
    drift = np.ptp(places[:, :2], axis=0).max()
    if drift > max((pixel or step) / 2, min(1.01 * rounding, step)):
        check_shear(math.degrees(math.atan2(drift, np.ptp(heights))))
    if fitting := next((each for each in (stated, pixel) if _rounds_to(each, heights, rounding)), None):
        return frames, _spacing(fitting, first)
    _check_even(frames, heights)
    return frames, _spacing(stated if math.isclose(step, stated, rel_tol=0.01) else float(f"{step:.7g}"), first)


def _axes(frames: list[_Frame]) -> np.ndarray:
    """The directions along a row, down a column and across the slices, which all must share."""
    stated = [frame for frame in frames if frame.get("ImageOrientationPatient")]
    cosines = np.array([frame.get("ImageOrientationPatient") for frame in stated] or [[1, 0, 0, 0, 1, 0]], float)
    turns = abs(cosines - cosines[0]).max(axis=1)
    if turns.max() > math.radians(MOST_SHEAR):
        raise InputError(
            f"its slices are not parallel: {stated[turns.argmax()].file.name} differs from {stated[0].file.name} in "
            "orientation. Keep only the slices of one stack"
        )
    across, down = cosines[0].reshape(2, 3)
    check_right_angles([across, down], (frames[0].get("Columns"), frames[0].get("Rows")))
    return np.array([across, down, np.cross(across, down)])


def _check_times(frames: list[_Frame], shape: tuple[int, ...] | None) -> None:
    for keyword in _TIMES:
        if len({str(frame.get(keyword)) for frame in frames}) > 1:
            raise InputError(f"it has several channels or times of one slice ({keyword}), where one volume is expected")
    # Some programs write any stack as a film, so this is no proof.
    if frames[0].get("FrameIncrementPointer") in _FRAME_TIMES:
        stored = len(frames), frames[0].get("Rows"), frames[0].get("Columns")
        fault = "it states that its frames are times; save the one that you mean"
        check_shape_is_given(stored, shape, fault, "they are slices along z")


def _sorted(frames: list[_Frame], keys: list[float]) -> tuple[list[_Frame], np.ndarray]:
    if len(set(keys)) < len(keys):
        raise InputError("no position or instance number puts its slices in order, or two are at the same place")
    return [frames[index] for index in np.argsort(keys)], np.sort(keys)


def _check_even(frames: list[_Frame], keys: np.ndarray) -> None:
    steps = np.diff(keys)
    if np.ptp(steps) > _UNEVEN * np.median(steps):
        raise InputError(f"its slices are not evenly spaced: one is missing after {frames[steps.argmax()].file.name}")


def _is_whole(numbers: np.ndarray | float) -> bool:
    return np.allclose(numbers, np.rint(numbers), rtol=0, atol=1e-4)


def _rounding(positions: np.ndarray) -> float:
    """The last decimal place that the positions use."""
    return next((10.0**-decimals for decimals in range(7) if _is_whole(positions * 10**decimals)), 0)


def _rounds_to(step: float, heights: np.ndarray, rounding: float) -> bool:
    """Whether slices so far apart would be given these heights."""
    # Even steps such as 0.5 mm are more likely exact than rounded.
    exact = rounding > 2 * _MICROMETRE and np.ptp(np.diff(heights)) < rounding / 2
    if exact or not 0 < rounding < step or _is_whole(step / rounding):
        return False
    return np.ptp(heights - step * np.arange(len(heights))) < 1.001 * rounding


def _decode(places: tuple[tuple[_DicomFile, int, Coding], ...], depths: range) -> Iterator[np.ndarray]:
    for file, group in itertools.groupby((places[z] for z in depths), key=lambda place: place[0]):
        _, indices, codings = zip(*group, strict=True)
        yield from map(Coding.decode, codings, file.pixels(indices))


def _chosen_series(files: list[Path], request: Request) -> list[_Frame]:
    series: dict[str, list[_Frame]] = {}
    for frame in (frame for path in files for frame in _frames_in(path, request.scratch)):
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
        frames, spacing = _in_order(_chosen_series(files, request), request.shape)
        first, places = frames[0], tuple((frame.file, frame.index, frame.coding()) for frame in frames)
        for keyword in (*_SHARED, *_SHARED_SIZES):
            if odd := next((frame for frame in frames if frame.get(keyword) != first.get(keyword)), None):
                raise InputError(f"{odd.file.name} differs from {first.file.name} in {keyword}")
    if first.get("PhotometricInterpretation") == "MONOCHROME1":
        request.warn(
            Path(first.file.name),
            f"it is MONOCHROME1, so viewers show low values as white. {setting('pore')} and {setting('threshold')} "
            "mean the values, not the shades: what lies below a threshold is what a viewer shows as bright",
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
    if (magnification := _magnification_of(first)) not in (None, 1):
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
