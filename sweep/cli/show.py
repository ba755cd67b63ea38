"""`sweep show`: draw a volume as it is read."""

import argparse
import contextlib
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweep.cli.volume_options import add_volume_arguments, spec_from
from sweep.errors import InputError, Message

logger = logging.getLogger(__name__)

_SUFFIXES = (".png", ".jpg", ".pdf", ".svg")
_SIGNATURE = "sandsweep show"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_volume_arguments(parser)
    parser.add_argument("--out", metavar="PICTURE.png", type=Path, help="(default: VOLUME's name with -show.png, here)")


@contextlib.contextmanager
def _notes(subject: str) -> Iterator[list[str]]:
    """What is logged meanwhile, to be written under the picture of `subject` too."""
    notes: list[str] = []

    class Recorder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            message = record.msg
            text = message.text if isinstance(message, Message) and message.subject == subject else record.getMessage()
            notes.append(f"Warning: {text}" if record.levelno >= logging.WARNING else text)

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
    from sweep.samples.appearance.census import WhichPhaseError
    from sweep.samples.load import learner, open_scan, to_volume
    from sweep.samples.pipeline import segment_scan, stored_view
    from sweep.samples.sample import Sample, announce
    from sweep.volumes.wording import reading, spelling_options

    spec, target, name = spec_from(arguments), _target(arguments), arguments.volume
    prepared, fault, is_only_asking = None, "", False
    with spelling_options(), _notes(name) as notes, reading(name):
        scan, request = open_scan(spec, Path())
        try:
            prepared = segment_scan(scan, spec, name, learner(spec, Path()))
            volume = to_volume(scan, prepared, name, spec, request)
            announce(Sample((volume,), voxel_size=volume.voxel_size), spec)
        except InputError as error:
            # The stored values are drawn all the same, as they are what shows the way out.
            prepared, fault = None, error.about(name).cause
            is_only_asking = isinstance(error, WhichPhaseError) and spec.pore is None and spec.threshold is None
            notes.append(fault)
        figure = draw(stored_view(scan), prepared, [name, *notes])
    kind = target.suffix.lower()[1:]
    mark: dict[str, Any] = (
        {"pil_kwargs": {"comment": _SIGNATURE}} if kind == "jpg" else {"metadata": {"Creator": _SIGNATURE}}
    )
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as partial:
        figure.savefig(partial, format=kind, **mark)
    logger.info("wrote %s", target)
    if is_only_asking:
        logger.info(Message(fault, name))
    elif fault:
        raise InputError(fault, subject=name)
    return 0
