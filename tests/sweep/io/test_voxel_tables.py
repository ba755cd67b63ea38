"""Tables of x, y, z and a phase, with what else people keep in them."""

import numpy as np
import pytest

from sweep import InputError, read_volume
from tests.sweep.io.examples import LABELS, PORE

NAMES = {0: "quartz", 1: "pore", 7: "K feldspar"}


def _table(path, heading, row):
    rows = [
        row.format(x=x, y=y, z=z, v=label, name=NAMES[label], note="see 2 above" * (x == y == z == 3))
        for (z, y, x), label in np.ndenumerate(LABELS)
    ]
    path.write_text("\n".join([heading, *rows]) + "\n")
    return path


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("x,y,z,phase,mineral", "{x},{y},{z},{v},{name}"),
        ("", "{x},{y},{z},{v},{name}"),
        ("Sample 3\n\nmineral;z;y;x;phase", "{name};{z},0;{y},0;{x},0;{v}"),
        ("z\ty\tmineral\tx\tphase", "{z}\t{y}\t{name}\t{x}\t{v}"),
        ("# z y x phase mineral", "{z} {y} {x} {v} {name}"),
        ("z,y,x,phase,note", '{z},{y},{x},{v},"{name}, 2, seen"'),
        ("z,y,x,phase,note", '{z},{y},{x},{v},"{name}\nseen"'),
        ("z,y,x,phase,note", "{z},{y},{x},{v},{note}"),
        ("z,y,x,phase,note", "{z},{y},{x},{v},"),
        (",z,y,x,phase,mineral", "{z}{y}{x},{z},{y},{x},{v},{name}"),
    ],
)
def test_a_column_of_text_is_left_out(tmp_path, heading, row):
    np.testing.assert_array_equal(read_volume(_table(tmp_path / "v.csv", heading, row), pore=1), PORE)


def test_phases_in_words_are_not_all_taken_as_pore(tmp_path):
    lines = _table(tmp_path / "v.csv", "x,y,z,phase", "{x},{y},{z},{name}").read_text().splitlines()
    (tmp_path / "v.csv").write_text("\n".join(line for line in lines if "quartz" not in line))
    with pytest.raises(InputError, match="give each voxel's phase as a number"):
        read_volume(tmp_path / "v.csv")


@pytest.mark.parametrize("options", [{}, {"shape": LABELS.shape}])
@pytest.mark.parametrize("row", ["{x},{y},{z},{v}", "{x} {y} {z} {v}", "{x};{y};{z};{v};{name}"])
@pytest.mark.parametrize("place", [0, 1200, -1])
def test_an_empty_cell_is_named_without_headings(tmp_path, row, place, options):
    lines = _table(tmp_path / "v.txt", "", row).read_text().strip().split("\n")
    lines[place] = row.format(x=5, y=6, z=7, v="", name="pore")
    (tmp_path / "v.txt").write_text("\n".join(lines))
    with pytest.raises(InputError, match="the row '5 6 7' has 3 numbers where the others have 4; fill its empty cell"):
        read_volume(tmp_path / "v.txt", pore=1, **options)
