"""Reading and segmenting one variant of a sample on a worker."""

import contextlib
import io
import logging
import os
import pickle
import threading
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from sweep.io.formats.scan import Scratch
from sweep.samples.keys.spec import SampleSpec
from sweep.study.opening import Opened, open_spec


class Parcel(NamedTuple):
    content: bytes
    remarks: list[tuple[int, str]]
    """What was logged, each line with its level."""

    def opened(self) -> Opened:
        return pickle.loads(zlib.decompress(self.content))


class _PortablePickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Scratch) and value.root:
            raise pickle.PicklingError("it is read from a temporary folder of this worker")
        return super().reducer_override(value)


class _ThreadsRemarks(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[tuple[int, str]] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.lines.append((record.levelno, record.getMessage()))


@contextlib.contextmanager
def _remarks_for(driver_process: int) -> Iterator[list[tuple[int, str]]]:
    """A worker in the driver's own process logs as the driver does, so nothing is collected there."""
    logger, remarks = logging.getLogger("sweep"), _ThreadsRemarks()
    if driver_process != os.getpid():
        logger.setLevel(logging.INFO)
        logger.addHandler(remarks)
    try:
        yield remarks.lines
    finally:
        logger.removeHandler(remarks)


def open_variant(spec: SampleSpec, base: Path, for_flow: bool, keeps_greys: bool, driver_process: int) -> Parcel:
    with _remarks_for(driver_process) as remarks:
        opened = open_spec(spec, base, for_flow)
    if not keeps_greys:
        # In place, as the sample holds its checksum, which took a pass over all of it.
        vars(opened.sample)["images"] = tuple(replace(image, greys=None) for image in opened.sample.images)
    buffer = io.BytesIO()
    _PortablePickler(buffer).dump(opened)
    return Parcel(zlib.compress(buffer.getbuffer(), 1), remarks)
