"""Writes `stored-0.3.zip`: results folders of format version 3, saved studies and a volume store, all synthetic.

Run it from an empty folder, with commit e21d7a1 first on PYTHONPATH. It uses that commit's private modules.
"""

import contextlib
import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster
from PIL import Image
from scipy import ndimage

import sweep
from sweep.by_eye.choices import Stroke
from sweep.by_eye.saving import Saver
from sweep.by_eye.session import Session
from sweep.cli.main import main
from sweep.prediction import api, design
from sweep.prediction.dataset import as_document
from sweep.results.store.folder import Store
from sweep.samples.sample import open_sample
from sweep.study.file import read_study

STUDY = """\
[samples.rock]
{sample}
voxel_size = "5 um"

[reconstruction]
{reconstruction}

[sweep]
{sweep}

[analysis]
{analysis}
cell_sizes = []
"""
SCAN, SMALL, AUTO = 'path = "scan.npy"', "shape = [24, 24, 24]", 'recipe = "auto"'
FLOW = 'measures = ["porosity", "two_point", "specific_surface", "formation_factor", "permeability"]'
QUICK = 'measures = ["porosity", "two_point"]'
STUDIES = {
    "whole": (SCAN, SMALL, f"{AUTO}\nseed = [0, 1]", FLOW),
    "blocks": (SCAN, "shape = [40, 40, 40]\nblock_size = 24", AUTO, f"{FLOW}\nflow_block_size = 32"),
    "phases": (
        'path = "labels.npy"\nphases = { pore = 0, clay = 1, grain = 2 }',
        SMALL,
        AUTO,
        'measures = ["porosity", "volume_fraction", "interface_area"]\nconductivities = { pore = 1, clay = 0.1 }',
    ),
    "strokes": ('path = "grey.png"\nmarks = "grey-marks.png"', SMALL, AUTO, QUICK),
    "unnamed": (SCAN, f"{SMALL}\nmax_steps = 3000", "seed = [0, 1]", f'{FLOW}\nextra_measures = ["drainage"]'),
    "named": (
        SCAN,
        f"{SMALL}\nmax_steps = 3000",
        'measures = "S"\nseed = [0, 1]',
        f'{FLOW}\nextra_measures = ["drainage"]',
    ),
    "unsized": ('path = "section.npy"', "max_steps = 1000\nmax_lag = 8", 'measures = "S"', QUICK),
    "few": ('path = "coarse.npy"', "shape = [16, 16, 16]\nmax_steps = 1000", 'recipe = "connected"', FLOW),
}
TABLE = """\
name,path,voxel_size,measured_permeability
fine,../scan.npy,3 um,400 mD
middle,../scan.npy,5 um,900 mD
coarse,../scan.npy,8 um,3100 mD
section,../section.npy,5 um,1200 mD
"""


def grains(shape, grain_size=8):
    return sweep.read_volume(generator="grains", shape=shape, porosity=0.3, grain_size=grain_size).values


def write_inputs():
    scan, section = grains((32, 32, 32)), grains((16, 96, 96))[0]
    np.save("scan.npy", scan)
    np.save("section.npy", section)
    np.save("coarse.npy", grains((24, 24, 24), grain_size=16))
    np.save("labels.npy", np.where(scan, 0, np.where(ndimage.binary_dilation(scan), 1, 2)).astype(np.uint8))
    noise = np.random.default_rng(0).normal(0, 4, (*section.shape, 3))
    painted = ndimage.gaussian_filter(np.where(section[..., None], (60, 140, 170.0), (230, 215, 190)), (0.7, 0.7, 0))
    photograph = Image.fromarray((painted + noise).clip(0, 255).astype(np.uint8))
    photograph.save("photograph.png")
    photograph.convert("L").save("grey.png")
    Path("tables").mkdir()
    Path("tables/plugs.csv").write_text(TABLE)


def dots(pixels, mark):
    return [Stroke(((x, y),), mark, 2) for y, x in np.argwhere(ndimage.binary_erosion(pixels))[::25].tolist()]


def save_by_eye():
    """As the page's button does. Returns the checksum of each study's pores."""
    section = np.load("section.npy")
    saved = {
        "by-greys": ("grey.png", "greys", {"thresholds": (165.0,)}),
        "by-dye": ("photograph.png", "dye", {}),
        "by-slider": ("photograph.png", "dye", {"dye_level": 35.0}),
        "by-strokes": ("grey.png", "strokes", {"strokes": (*dots(section, 1), *dots(~section, 2))}),
    }
    checksums = {}
    for name, (image, way, chosen) in saved.items():
        session, path = Session([image], {"voxel_size": "5 um"}), Path(f"{name}.toml")
        Saver(session, path).save(replace(session.switched(way), **chosen))
        (spec,) = read_study(path).samples.values()
        checksums[name] = checksum(open_sample(spec, Path()).images[0].read())
    return checksums


def predict_table(client):
    """With small volumes, and with the paths left relative."""
    with (
        mock.patch.object(design, "_anchored", lambda value, base: value),
        mock.patch.object(api, "design", lambda *given: replace(design.design(*given), side=32)),
    ):
        predictions = sweep.predict(table="tables/plugs.csv", out="predicted", client=client)
    Path("predicted/crossplot.html").unlink()  # It holds all of Bokeh.
    return as_document(predictions)


def checksum(voxels):
    return hashlib.sha256(np.asarray(voxels, np.uint8).tobytes()).hexdigest()


def write(client):
    """`recorded.json` and `exported` hold what this release itself read in the stores."""
    write_inputs()
    recorded = {"pores": save_by_eye(), "predicted": predict_table(client), "volumes": {}}
    for name, parts in STUDIES.items():
        keys = dict(zip(("sample", "reconstruction", "sweep", "analysis"), parts, strict=True))
        Path(f"{name}.toml").write_text(STUDY.format(**keys))
        sweep.run(f"{name}.toml", name, client)
    for name in (*STUDIES, "predicted"):
        main(["export", name, f"exported/{name}.csv"])
        runs = Store(Path(name)).manifest().runs
        recorded["volumes"][name] = [
            [run["labels"], checksum(sweep.open_reconstruction(name, **run["labels"]))] for run in runs
        ]
    main(["convert", "labels.npy", "volume.zarr", "--voxel-size", "5um", "--phases", "pore=0,clay=1,grain=2"])
    Path("recorded.json").write_text(json.dumps(recorded, indent=1))


if __name__ == "__main__":
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **loopback)
    Path("stored").mkdir()
    with cluster, Client(cluster) as connected, contextlib.chdir("stored"):
        write(connected)
    shutil.make_archive(str(Path(__file__).with_name("stored-0.3")), "zip", "stored")
