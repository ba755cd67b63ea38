"""`sweep show`: draw a volume as it is read."""

import argparse
import contextlib
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweep.cli.volume_options import add_volume_arguments, spec_from
from sweep.errors import InputError

logger = logging.getLogger(__name__)

_SUFFIXES = (".png", ".jpg", ".pdf", ".svg")
_SIGNATURE = "sandsweep show"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_volume_arguments(parser)
    parser.add_argument("--out", metavar="PICTURE.png", type=Path, help="(default: VOLUME's name with -show.png, here)")


@contextlib.contextmanager
def _notes() -> Iterator[list[str]]:
    """What is logged meanwhile, to be written under the picture too."""
    notes: list[str] = []

    class Recorder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes.append(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())

    logging.getLogger("sweep").addHandler(recorder := Recorder())
    try:
        yield notes
    finally:
        logging.getLogger("sweep").removeHandler(recorder)


def _target(arguments: argparse.Namespace) -> Path:
    name = re.sub(r"(\.[A-Za-z]\w{0,4})+$|[*?\[\]]", "", Path(arguments.volume).absolute().name)
    target = arguments.out or Path(f"{name or 'slices'}-show.png")
    if target.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{target}: the name must end in one of {', '.join(_SUFFIXES)}")
    if target.exists():
        with target.open("rb") as file:
            # An image that somebody took is never replaced, least of all the one that is shown.
            if _SIGNATURE.encode() not in file.read():
                raise InputError(f"{target} already exists; remove it or choose another name")
    return target


def execute(arguments: argparse.Namespace) -> int:
    from sweep.files import replacing
    from sweep.plot.segmentation import draw
    from sweep.samples.checks.census import LOOK
    from sweep.samples.load import learner, open_scan, to_volume
    from sweep.samples.prepare import prepare, stored_view
    from sweep.samples.sample import Sample, announce
    from sweep.volumes.wording import reading, spelling_options

    spec, target, name = spec_from(arguments), _target(arguments), arguments.volume
    prepared, fault = None, None
    with spelling_options(), _notes() as notes, reading(name):
        scan, request = open_scan(spec, Path())
        try:
            prepared = prepare(scan, spec, name, learner(spec, Path()))
            volume = to_volume(scan, prepared, name, spec, request)
            announce(Sample((volume,), voxel_size=volume.voxel_size), spec)
        except InputError as error:
            # The stored values are drawn all the same, as they are what shows the way out.
            prepared, fault = None, str(error).removeprefix(f"{name}: ").removesuffix(f" {LOOK}")
        lines = [note.replace(f"{name}: ", "").removesuffix(f" {LOOK}") for note in notes]
        figure = draw(stored_view(scan), prepared, [name, *lines, *filter(None, [fault])])
    kind = target.suffix.lower()[1:]
    mark: dict[str, Any] = (
        {"pil_kwargs": {"comment": _SIGNATURE}} if kind == "jpg" else {"metadata": {"Creator": _SIGNATURE}}
    )
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as partial:
        figure.savefig(partial, format=kind, **mark)
    logger.info("wrote %s", target)
    if fault and not (fault.startswith("which phase") and spec.pore is None and spec.threshold is None):
        raise InputError(f"{name}: {fault}")
    if fault:
        logger.info("%s: %s", name, fault)
    return 0
