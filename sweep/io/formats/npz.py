"""NumPy's .npz, a zip of .npy files."""

from pathlib import Path

from sweep.io.formats import npy
from sweep.io.formats.archives import unzip
from sweep.io.formats.scan import Request, Scan, choose_array


def read(path: Path, request: Request) -> Scan:
    folder = request.scratch.new_folder()
    unzip(path, folder)
    members = {member.relative_to(folder).as_posix().removesuffix(".npy"): member for member in folder.rglob("*.npy")}
    shapes = {name: npy.read_header(member)[0] for name, member in sorted(members.items())}
    return npy.read(members[choose_array(shapes, request.dataset)], request)
