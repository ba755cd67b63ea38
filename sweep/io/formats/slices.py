"""A stack of slices, one to a file, in any format that holds a 2D image."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io import microscopes, rims
from sweep.io.formats import numbering, shredding
from sweep.io.formats.axes import check_shape_is_given
from sweep.io.formats.planes import DecodedPlanes
from sweep.io.formats.scan import Request, Scan, Scratch
from sweep.io.spacing import Spacing, named_by_position, numbered_in_steps
from sweep.volumes.limits import SMALL_VOLUME
from sweep.volumes.view import View
from sweep.volumes.wording import dimensions, reading, setting

Reader = Callable[[Path, Request], Scan]


def _slice(read_file: Reader, path: Path, request: Request) -> tuple[np.ndarray, Scan]:
    """Its pixels, and all else that it states, with the spacing of its rows and columns."""
    request = replace(request, scratch=Scratch())
    with reading(path.name):
        scan = read_file(path, request)
        view = View.of(scan.values, scan.axis_names).laid_flat()
        if view.shape[0] > 1:
            raise InputError(f"it is a volume, not a slice; name it alone, by its path or by {setting('dataset')}")
        stated = scan.spacing.lengths
        lengths = tuple(stated[axis] if stated and axis is not None else None for axis in view.axes)
        pixels = view.read()[0]
    # Text takes the smallest type that holds a file's numbers, which may differ from slice to slice.
    pixels = pixels.astype(np.float64) if scan.meaning == "text" and not request.dtype else pixels
    return pixels, replace(
        scan, values=None, spacing=Spacing(lengths, scan.spacing.has_unit), axis_names=(), is_bare=False, periodic=False
    )


def _decode(
    read_file: Reader, files: tuple[Path, ...], request: Request, like: np.ndarray, first: Scan, depths: range
) -> Iterator[np.ndarray]:
    for z in depths:
        pixels, scan = _slice(read_file, files[z], request)
        name, other, shape = files[z].name, files[0].name, like.shape[1:]
        if pixels.shape != shape:
            raise InputError(f"{name} is {dimensions(pixels.shape)}, but {other} is {dimensions(shape)}")
        if scan.meaning != first.meaning or pixels.dtype != like.dtype:
            raise InputError(f"{name} differs from {other} in bit depth, palette or colour")
        widths = scan.spacing.lengths[2], first.spacing.lengths[2]
        if widths[0] and widths[1] and abs(widths[0] / widths[1] - 1) > 0.01:
            raise InputError(f"{name} differs from {other} in its pixel size")
        if scan.opaque and rims.shared([scan.opaque, first.opaque]) != first.opaque:
            raise InputError(f"{name} has a transparent rim, but {other} has none; save them alike")
        yield pixels


def _rims(read_file: Reader, files: list[Path], request: Request) -> Iterator[rims.Box | None]:
    for path in files:
        # A damaged slice is refused when it is read, as it may be cropped off.
        with contextlib.suppress(InputError), reading(path.name):
            yield read_file(path, replace(request, scratch=Scratch())).opaque


def _check_shape(read_file: Reader, files: list[Path], request: Request) -> None:
    """By the middle slice, as the first is often blank."""
    pixels = _slice(read_file, files[len(files) // 2], request)[0]
    if better := shredding.better_shape(pixels.shape, pixels.ravel()):
        raise shredding.shredded((len(files), *pixels.shape), (len(files), *better[1:]))


def read(files: list[Path], request: Request, read_file: Reader) -> Scan:
    files, step, counted, distance = numbering.in_order(files)
    request = replace(request, shape=request.shape and (1, *request.shape[1:]), scratch=Scratch(), one_slice=True)
    try:
        pixels, first = _slice(read_file, files[0], request)
    except InputError as error:
        if "not a slice" in str(error) or files[0].suffix.lower() not in (".raw", ".bin", ".dat", ".txt", ".csv"):
            raise
        raise InputError(
            f"its {len(files)} numbered files are taken as slices; if each is a volume, name one alone. {error}"
        ) from error
    height, width = pixels.shape
    if counted != "slices":
        fault = (
            f"its {len(files)} files, such as {files[0].name}, are {counted} and not slices; name the one that you mean"
        )
        check_shape_is_given((len(files), height, width), request.shape, fault, "they are slices along z")
    if request.shape and not request.force_shape and first.meaning in ("raw", "text"):
        _check_shape(read_file, files, request)
    like, request = np.empty((0, height, width), pixels.dtype), replace(request, quiet=True)
    if first.opaque or (first.has_alpha and len(files) * pixels.size <= SMALL_VOLUME):
        first = replace(first, opaque=rims.shared([first.opaque, *_rims(read_file, files[1:], request)]))
    decode = functools.partial(_decode, read_file, tuple(files), request, like, first)
    scan = replace(first, values=DecodedPlanes(decode, (len(files), height, width), pixels.dtype), random_access=False)
    log = microscopes.from_skyscan_log(files[0], (height, width))
    scan = scan.with_micrograph(log)
    if distance:
        line = f"by their names, its slices lie {distance.length:g} um apart"
        return replace(scan, spacing=named_by_position(scan.spacing, distance), preparation=(*scan.preparation, line))
    # SkyScan's log says itself how many sections were skipped.
    if step == 1 or (log and log.depth and log.pixel[1] and round(log.depth / log.pixel[1]) == step):
        return scan
    return replace(scan, spacing=numbered_in_steps(scan.spacing, step))
