"""NumPy's .npz, a zip of .npy files. A small one may state the voxel size."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep.io.formats import npy
from sweep.io.formats.archives import unzip
from sweep.io.formats.scan import Request, Scan, choose_array
from sweep.io.spacing import spacing_from_attributes


def read(path: Path, request: Request) -> Scan:
    folder = request.scratch.new_folder()
    unzip(path, folder)
    members = {member.relative_to(folder).as_posix().removesuffix(".npy"): member for member in folder.rglob("*.npy")}
    shapes = {name: npy.read_header(member)[0] for name, member in sorted(members.items())}
    scan = npy.read(members[choose_array(shapes, request.dataset)], request)
    notes = {
        name: np.load(member)
        for name, member in members.items()
        if math.prod(shapes[name]) <= 3 and npy.read_header(member)[2].kind in "iufU" and member.stat().st_size < 4096
    }
    return replace(scan, spacing=spacing_from_attributes(notes, scan.values.shape, scan.axis_names))
