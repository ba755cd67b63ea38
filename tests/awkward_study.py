"""A study with all that makes a plot hard: several kinds of sample, markup in names, failed and excluded runs."""

import json

import numpy as np

import sweep
from tests.studies import rock

MARKUP = "</script><img src=x onerror=window.hit=1>{{7*7}}"
TEX = "$$x^2$$"
FIELD = "@label{safe} $x"

_STUDY = f"""# {MARKUP} <!-- µ
[samples.{json.dumps(MARKUP)}]
path = "rock.npy"
voxel_size = "4 um"

[samples.{json.dumps(TEX)}]
path = "slice.npy"

[samples.table]
two_point = "table.csv"
lineal_path = "table.csv"

[reconstruction]
shape = [16, 16, 16]

[measures.{json.dumps(TEX)}]
two_point = 1
lineal_path = 1

[measures.{json.dumps(FIELD + MARKUP)}]
two_point = 1

[sweep]
measures = [{json.dumps(TEX)}, {json.dumps(FIELD + MARKUP)}]
max_steps = [0, 60000]
seed = [0, 1]
exclude = [{{ measures = {json.dumps(TEX)}, max_steps = 0 }}]

[analysis]
cell_sizes = [4, 8]
measures = ["porosity", "two_point", "lineal_path", "specific_surface", "pore_size", "percolating_fraction"]
functions = ["fussy:refuse_noise_of_the_table"]
"""

_FUSSY = f"""
def refuse_noise_of_the_table(volume):
    if abs(volume.mean() - 0.5) < 0.001 and (volume.values[1:] == volume.values[:-1]).mean() < 0.6:
        raise ValueError({MARKUP!r})
    return {{"profile": volume.mean(["y", "x"]).assign_attrs(long_name={TEX!r})}}
"""


def run_awkward_study(folder):
    """Returns the results folder. The two runs of the table that take no step fail."""
    np.save(folder / "rock.npy", rock())
    np.save(folder / "slice.npy", rock((40, 56)))
    rows = [f"{lag},{0.25 + 0.25 * np.exp(-lag / 2)},{0.5 * np.exp(-lag / 4)}" for lag in range(10)]
    (folder / "table.csv").write_text("\n".join(["lag,S2,L", *rows]))
    (folder / "fussy.py").write_text(_FUSSY)
    (folder / "study.toml").write_text(_STUDY, encoding="utf-8")
    sweep.run(folder / "study.toml", out=folder / "out", workers=1)
    return folder / "out"
