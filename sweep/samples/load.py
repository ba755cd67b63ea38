"""From a sample's keys to its volumes: find the file, read it, check it, crop it and split it into phases."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.io.download import check_sha256, download
from sweep.io.formats.folders import matching_files
from sweep.io.formats.registry import read_scan
from sweep.io.formats.scan import Request, Scan
from sweep.io.spacing import voxel_size_of
from sweep.io.text import typed_path
from sweep.samples.phases import Phases, PoreRule
from sweep.samples.spec import ORIENTATIONS, SampleSpec, is_url
from sweep.volumes.limits import SMALL_VOLUME, check_memory, check_voxels
from sweep.volumes.view import View
from sweep.volumes.volume import Volume
from sweep.volumes.wording import dimensions, reading, setting

logger = logging.getLogger(__name__)

_GENERATED_SHAPE = (64, 64, 64)
_GENERATOR_BYTES_PER_VOXEL = 16


def load_images(spec: SampleSpec, base: Path) -> tuple[Volume, ...]:
    """One volume, or the separate 2D images that a list of paths names."""
    if spec.generator:
        return (_generate(spec),)
    if not isinstance(spec.path, tuple):
        name = str(spec.url or spec.path)
        with reading(name):
            return (_load(_locate(name, spec.sha256, base), name, spec),)
    images = _load_each(spec.path, spec, base)
    if len(images) > 1 and (thick := [file.name for file, image in images.items() if not image.is_2d]):
        raise InputError(f"a list of paths names separate 2D images, but {thick[0]} is 3D; make it a sample of its own")
    return tuple(images.values())


def load_sections(spec: SampleSpec, base: Path) -> dict[str, tuple[Volume, ...]]:
    """The 2D images of each orientation that is given."""
    sections = {}
    for name in ORIENTATIONS:
        if images := _load_each(spec.files(name), spec, base):
            if thick := [file.name for file, image in images.items() if not image.is_2d]:
                raise InputError(
                    f"{setting(name)} names 2D images, but {thick[0]} is 3D; a volume needs no orientation"
                )
            sections[name] = tuple(images.values())
    return sections


def _load_each(entries: tuple[str, ...], spec: SampleSpec, base: Path) -> dict[Path, Volume]:
    images = {}
    for entry in entries:
        with reading(entry):
            path = typed_path(entry, base).absolute()
            files = [path] if path.exists() else matching_files(path)
        for file in files:
            with reading(file.name):
                images[file] = _load(file, file.name, spec)
    return images


def _locate(name: str, sha256: str | None, base: Path) -> Path | str:
    if is_url(name):
        return download(name, sha256) if sha256 else name
    path = typed_path(name, base).absolute()
    if sha256:
        check_sha256(path, sha256)
    return path


def _generate(spec: SampleSpec) -> Volume:
    from sweep.grains.pack import synthetic_sandstone

    name, shape = "synthetic sandstone", spec.shape or _GENERATED_SHAPE
    with reading(name):
        check_memory(_GENERATOR_BYTES_PER_VOXEL * math.prod(shape))
    scan = Scan(synthetic_sandstone(shape, spec.porosity, spec.grain_size, spec.seed), periodic=True)
    with reading(name):
        return _to_volume(scan, name, spec, Request())


def _load(location: Path | str, name: str, spec: SampleSpec) -> Volume:
    request = Request(spec.shape, spec.dtype, spec.offset, spec.dataset)
    return _to_volume(read_scan(location, request), name, spec, request)


def _to_volume(scan: Scan, name: str, spec: SampleSpec, request: Request) -> Volume:
    whole = View.of(scan.values, scan.axis_names).laid_flat()
    _check_against_header(spec, whole)
    voxel_size = voxel_size_of(scan.spacing, whole, spec.voxel_size, name)
    view = _selected(whole, spec)
    check_voxels(whole.shape)
    rule = PoreRule(spec.pore, spec.threshold)
    rule.check(whole, scan.remark)
    if scan.remark:
        logger.info("%s: %s", name, scan.remark)
    volume = Volume(
        Phases(view, rule, name, request.scratch),
        None if voxel_size is None else voxel_size * spec.subsample,
        scan.periodic and _keeps_period(whole, view, spec.subsample) if spec.periodic is None else spec.periodic,
    )
    unpacked = request.scratch.root is not None
    small = math.prod(view.shape) <= SMALL_VOLUME
    if isinstance(scan.values, np.ndarray) or (small and (unpacked or not scan.random_access)):
        return replace(volume, voxels=volume.read())
    if unpacked:
        logger.info(
            "%s: unpacked to a temporary folder; for workers on other machines, run `sweep convert` first", name
        )
    return volume


def _keeps_period(whole: View, view: View, subsample: int) -> bool:
    return all(full in (1, part * subsample) for full, part in zip(whole.shape, view.shape, strict=True))


def _check_against_header(spec: SampleSpec, view: View) -> None:
    if spec.shape and [length for length in spec.shape if length > 1] != [
        length for length in view.shape if length > 1
    ]:
        raise InputError(
            f"its shape is {dimensions(view.shape)}, not {dimensions(spec.shape)}; drop {setting('shape')}"
        )
    if spec.dtype and spec.dtype[1:] != view.dtype.str[1:]:
        raise InputError(f"its type is {view.dtype.name}, not {np.dtype(spec.dtype).name}; drop {setting('dtype')}")


def _selected(whole: View, spec: SampleSpec) -> View:
    cropped = whole.cropped(spec.crop) if spec.crop else whole
    view = cropped.part([slice(None, None, spec.subsample)] * 3)
    if view.shape.count(1) > cropped.shape.count(1):
        raise InputError(f"{setting('subsample', spec.subsample)} is too coarse for {dimensions(cropped.shape)} voxels")
    if view.shape.count(1) > 1:
        raise InputError(f"{dimensions(view.shape)} voxels are a line, not an image or a volume")
    return view.laid_flat()
