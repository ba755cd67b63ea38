"""A shape in the wrong order is refused, and a right one is not."""

import gzip
import itertools

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from sweep import read_volume
from sweep.cli.main import main
from sweep.io.formats.layouts import better_shape
from tests.sweep.io.refusals import hints, refusal
from tests.sweep.samples.rocks import PORES, STORED, greys, rock

WRITERS = {
    "v.raw": STORED.tofile,
    "v.raw.gz": lambda path: path.write_bytes(gzip.compress(STORED.tobytes())),
    "v.txt": lambda path: np.savetxt(path, STORED.ravel(), "%d"),
    "v.gslib": lambda path: np.savetxt(path, STORED.ravel(), "%d", header="rock\n1\nphase", comments=""),
}


def _wrong_orders(shape):
    return set(itertools.permutations(shape)) - {shape}


@pytest.mark.parametrize("name", WRITERS)
def test_a_shape_with_x_first_is_refused_unless_it_is_forced(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    wrong = STORED.shape[::-1]
    assert hints(refusal(path, pore=0, shape=wrong)) == {"shape": list(STORED.shape), "force_shape": True}
    np.testing.assert_array_equal(read_volume(path, pore=0, shape=STORED.shape), PORES)
    np.testing.assert_array_equal(read_volume(path, pore=0, shape=wrong, force_shape=True), PORES.reshape(wrong))


def test_the_command_takes_the_option_that_it_offers(tmp_path, capsys):
    STORED.tofile(tmp_path / "v.raw")
    command = ["convert", str(tmp_path / "v.raw"), str(tmp_path / "v.npy"), "--pore", "0", "--shape", "40,32,24"]
    assert main(command) == 2 and "`--force-shape`" in capsys.readouterr().err
    assert main([*command, "--force-shape"]) == 0


@pytest.mark.parametrize(("suffix", "save"), [(".raw", np.ndarray.tofile), (".txt", lambda a, to: a.tofile(to, "\n"))])
def test_slices_whose_rows_and_columns_are_exchanged(tmp_path, suffix, save):
    stored = rock((4, 48, 64)).astype("u1")
    for z, plane in enumerate(stored):
        save(plane, tmp_path / f"slice{z}{suffix}")
    assert hints(refusal(tmp_path, pore=1, shape=(4, 64, 48)))["shape"] == [4, 48, 64]
    np.testing.assert_array_equal(read_volume(tmp_path, pore=1, shape=(4, 48, 64)), stored)
    assert read_volume(tmp_path, pore=1, shape=(4, 64, 48), force_shape=True).shape == (4, 64, 48)


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("v.mhd", "NDims = 3\nDimSize = {}\nElementType = MET_UCHAR\nElementDataFile = v.raw\n"),
        ("v.nhdr", "NRRD0004\ntype: uint8\ndimension: 3\nsizes: {}\nencoding: raw\ndata file: v.raw\n"),
    ],
)
def test_a_typed_header_with_z_first(tmp_path, name, header):
    STORED.tofile(tmp_path / "v.raw")
    (path := tmp_path / name).write_text(header.format("24 32 40"))
    assert "40 32 24 does not" in refusal(path, pore=0)
    assert read_volume(path, pore=0, force_shape=True).shape == (40, 32, 24)
    path.write_text(header.format("40 32 24"))
    np.testing.assert_array_equal(read_volume(path, pore=0), PORES)


@pytest.mark.parametrize("shape", [(40, 41, 42), (16, 32, 64), (40, 40, 30), (4, 60, 50)])
def test_every_wrong_order_names_the_right_one(shape):
    values = rock(shape).ravel()
    assert {better_shape(wrong, values) for wrong in _wrong_orders(shape)} == {shape}


def test_a_noisy_grey_scan():
    values = greys(rock((30, 40, 50)), noise=1500).ravel()
    assert better_shape((30, 40, 50), values) is None and better_shape((50, 40, 30), values) == (30, 40, 50)


def _made(shape):
    rng, places = np.random.default_rng(0), np.indices(shape)
    yield rng.random(shape) < 0.3
    yield (places // 4).sum(axis=0) % 2
    yield ((places % 10 - 5) ** 2).sum(axis=0) < 20
    for axis in range(3):
        along, (u, v) = places[axis], np.delete(places, axis, 0)
        yield (u > 0) & (u < u.max()) & (v > 0) & (v < v.max())
        yield abs(along - along.mean()) < along.max() / 4
        yield from (along % 2, along % 10 < 5, (u + v) % 8 < 3, (u % 10 - 5) ** 2 + (v % 10 - 5) ** 2 < 12)
        yield gaussian_filter(rng.normal(size=shape), np.roll([0, 5, 5], axis)) > 0


@pytest.mark.parametrize("shape", [(10, 20, 40), (13, 14, 15)])
def test_noise_ducts_slits_layers_and_lattices_keep_their_shape(shape):
    assert not any(better_shape(shape, volume.astype("u1").ravel()) for volume in _made(shape))


@pytest.mark.parametrize("name", ["separator", "soil", "fibres", "tight"])
def test_real_materials(real, name):
    volume = np.load(real(f"materials/{name}.npz"))["pore"][:40, :50, :60]
    assert better_shape(volume.shape, volume.ravel()) is None
    assert better_shape(volume.shape[::-1], volume.ravel()) == volume.shape
