"""The order of DICOM slices and the distance between them, if they form an upright, even stack."""

import math

import numpy as np

from sweep.errors import InputError
from sweep.io.formats.axes import MOST_SHEAR, check_right_angles, check_shape_is_given, check_shear
from sweep.io.formats.dicom_files import Frame
from sweep.io.spacing import Spacing, numbered_in_steps

_UNEVEN = 0.501
"""Positions are rounded text, so steps may differ by this share, as 2 and 3 do. A missing slice doubles one."""
_MICROMETRE = 1e-3
_TIMES = ("TemporalPositionIdentifier", "TemporalPositionIndex", "EchoNumbers")
_FRAME_TIMES = (0x00181063, 0x00181065)


def magnification_of(frame: Frame) -> float | None:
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


def _pixel_spacing(frame: Frame) -> list[float]:
    """Between rows and between columns of the sample, in millimetres; 0 if unknown."""
    stated = frame.get("PixelSpacing") or frame.get("ImagerPixelSpacing") or (0, 0)
    return [float(length) / (magnification_of(frame) or 1) for length in stated]


def _spacing(step: float, frame: Frame) -> Spacing:
    return Spacing.unless_default([step, *_pixel_spacing(frame)], "mm")


def in_order(frames: list[Frame], shape: tuple[int, ...] | None) -> tuple[list[Frame], Spacing]:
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


def _axes(frames: list[Frame]) -> np.ndarray:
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


def _check_times(frames: list[Frame], shape: tuple[int, ...] | None) -> None:
    for keyword in _TIMES:
        if len({str(frame.get(keyword)) for frame in frames}) > 1:
            raise InputError(f"it has several channels or times of one slice ({keyword}), where one volume is expected")
    # Some programs write any stack as a film, so this is no proof.
    if frames[0].get("FrameIncrementPointer") in _FRAME_TIMES:
        stored = len(frames), frames[0].get("Rows"), frames[0].get("Columns")
        fault = "it states that its frames are times; save the one that you mean"
        check_shape_is_given(stored, shape, fault, "they are slices along z")


def _sorted(frames: list[Frame], keys: list[float]) -> tuple[list[Frame], np.ndarray]:
    if len(set(keys)) < len(keys):
        raise InputError("no position or instance number puts its slices in order, or two are at the same place")
    return [frames[index] for index in np.argsort(keys)], np.sort(keys)


def _check_even(frames: list[Frame], keys: np.ndarray) -> None:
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
