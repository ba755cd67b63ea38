"""The VOLUME argument, with the keys of a sample as its options."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sweep.volumes.volume import Volume

_OPTIONS = {
    "pore": ("VALUE[,VALUE...]", "the stored value of the pore phase; a boolean array needs none"),
    "threshold": ("VALUE", "in a grey image, values below this are pore"),
    "voxel_size": ("LENGTH", "such as 5.345um (default: what the file states)"),
    "shape": ("Z,Y,X", "of a raw or text file, in which x runs fastest"),
    "dtype": ("TYPE", "of a raw file: uint8 (default), uint16, float32, ...; uint16be if big-endian"),
    "offset": ("BYTES", "the length of a raw file's header"),
    "dataset": ("NAME", "the array to read, where a file or archive holds several"),
    "crop": ("Z0:Z1,Y0:Y1,X0:X1", "keep this part; a single range applies to every axis"),
    "subsample": ("N", "keep every N-th voxel, after cropping"),
    "sha256": ("HEX", "the file's checksum; with it, VOLUME may be a URL to download"),
}


def add_volume_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "volume", metavar="VOLUME", help="a file, an archive, a folder or quoted glob of slices, or zarr"
    )
    group = parser.add_argument_group("reading VOLUME")
    for key, (metavar, summary) in _OPTIONS.items():
        action = "append" if key == "pore" else "store"
        group.add_argument("--" + key.replace("_", "-"), metavar=metavar, help=summary, action=action)
    group.add_argument("--periodic", action=argparse.BooleanOptionalAction, help="whether the volume wraps around")


def volume_from(arguments: argparse.Namespace) -> "Volume":
    from sweep.samples.sample import open_sample
    from sweep.samples.spec import make_spec
    from sweep.volumes.wording import spelling_options

    keys = {key: getattr(arguments, key) for key in _OPTIONS}
    keys["pore"] = keys["pore"] and ",".join(keys["pore"])
    with spelling_options():
        return open_sample(make_spec(path=arguments.volume, periodic=arguments.periodic, **keys), Path()).images[0]
