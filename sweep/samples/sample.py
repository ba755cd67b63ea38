"""The reference of a reconstruction: a volume, some 2D images, or tabulated functions."""

import hashlib
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.samples.load import load_images
from sweep.samples.spec import TABULATED, SampleSpec
from sweep.samples.tables import read_tables
from sweep.volumes.survey import Survey, survey
from sweep.volumes.volume import Volume
from sweep.volumes.wording import dimensions, first_few, setting

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sample:
    images: tuple[Volume, ...] = ()
    """One volume, or one or more 2D images, or none."""
    tables: Mapping[str, np.ndarray] = field(default_factory=dict)
    """`two_point` and `lineal_path` at the lags 0, 1, 2, ... voxels, where there is no image."""
    voxel_size: float | None = None
    periodic: bool = False
    synthetic: bool = False

    @cached_property
    def _surveys(self) -> list[Survey]:
        return [survey(image) for image in self.images]

    @property
    def porosity(self) -> float:
        if not self.images:
            return float(next(self.tables[name][0] for name in TABULATED if name in self.tables))
        return sum(each.pore_voxels for each in self._surveys) / sum(math.prod(image.shape) for image in self.images)

    @property
    def checksum(self) -> str:
        """Of the content alone: not of the file's format, the voxel size or the order of several images."""
        if len(self.images) == 1:
            return self._surveys[0].checksum
        parts = sorted(each.checksum for each in self._surveys)
        parts += [f"{name} {value:.10g}" for name in sorted(self.tables) for value in self.tables[name]]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def open_sample(spec: SampleSpec, base: Path) -> Sample:
    """Read and check a sample whose paths are relative to `base`, and log its shape, voxel size and porosity."""
    if spec.two_point or spec.lineal_path:
        tables, voxel_size = read_tables(spec, base)
        sample = Sample(tables=tables, voxel_size=voxel_size, periodic=bool(spec.periodic))
        content = " and ".join(f"{name} to lag {len(table) - 1}" for name, table in tables.items())
    else:
        images = load_images(spec, base)
        sample = Sample(images, {}, _common_voxel_size(images), images[0].periodic, spec.generator is not None)
        content = "shape " + first_few(dimensions(image.shape[image.is_2d :]) for image in images)
        content += " (y, x)" if images[0].is_2d else " (z, y, x)"
    source = spec.path or spec.url or spec.two_point or spec.lineal_path or "synthetic sandstone"
    name = source if isinstance(source, str) else first_few(source, 2)
    size = "unknown" if sample.voxel_size is None else f"{sample.voxel_size:g} um"
    logger.info("%s: %s, voxel size %s, porosity %.6f", name, content, size, sample.porosity)
    if spec.threshold is not None and sample.porosity in (0, 1):
        logger.warning("%s: every value is on one side of %s", name, setting("threshold", spec.threshold))
    if (spec.path or spec.url) and spec.pore is None and spec.threshold is None and 0.5 < sample.porosity < 1:
        logger.warning(
            "%s: True is taken as pore, and is most of it. If True is solid, add %s", name, setting("pore", 0)
        )
    return sample


def _common_voxel_size(images: tuple[Volume, ...]) -> float | None:
    first = images[0].voxel_size
    if not all(math.isclose(image.voxel_size or 0, first or 0, rel_tol=1e-3) for image in images):
        sizes = first_few(f"{image.voxel_size:g} um" if image.voxel_size else "unknown" for image in images)
        raise InputError(f"the images of one sample must have one pixel size, but theirs are {sizes}")
    return first
