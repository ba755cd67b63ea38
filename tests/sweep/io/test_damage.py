import gc
import gzip
import json
import pickle
import re
import tarfile
import tempfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import zarr

from sweep import InputError, read_volume
from sweep.cli.main import main
from sweep.samples import load
from sweep.samples.arrays import as_volume
from sweep.volumes import limits
from tests.sweep.io import examples
from tests.sweep.io.examples import LABELS, PORE

CHECKSUMMED = ["slices.zip", "bytes.raw.gz", "bytes.raw.tar.gz", "one.npz", "c.npy.bz2", "sized_2.nii.gz"]


def _is_refused(path, options):
    """Anything but the right volume or a refusal in one line fails the test."""
    try:
        volume = read_volume(path, **options)
    except InputError as error:
        assert "\n" not in str(error)
        return True
    np.testing.assert_array_equal(volume, PORE)
    return False


# A table states no size, so one that is cut at the end of a row is a smaller table.
UNCHECKED = (".zarr", "xyzv.txt", "pores.xyz", "pores_from_1.txt", "sized_table.csv", ".vgi")


@pytest.mark.parametrize("name", [name for name in examples.FILES if "." in name and not name.endswith(UNCHECKED)])
def test_a_truncated_file_is_never_misread(tmp_path, name, capfd):
    path, options = examples.write(tmp_path, name)
    content, refusals = path.read_bytes(), 0
    for length in np.linspace(3, len(content) - 2, 9, dtype=int):
        path.write_bytes(content[:length])
        refusals += _is_refused(path, options)
    assert refusals
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("name", CHECKSUMMED)
def test_a_flipped_bit_is_noticed_where_the_format_has_a_checksum(tmp_path, name):
    path, options = examples.write(tmp_path, name)
    content, refusals = path.read_bytes(), 0
    for position in np.linspace(0, len(content) - 1, 12, dtype=int):
        path.write_bytes(content[:position] + bytes([content[position] ^ 4]) + content[position + 1 :])
        refusals += _is_refused(path, options)
    assert refusals


def test_damage_to_a_zip_s_list_of_files_hides_no_slice(tmp_path):
    path, options = examples.write(tmp_path, "slices.zip")
    content = path.read_bytes()
    # The high byte of each entry's length of comment.
    for position in (entry.start() + 33 for entry in re.finditer(b"PK\x01\x02", content)):
        path.write_bytes(content[:position] + b"\x04" + content[position + 1 :])
        is_last = b"PK\x01\x02" not in content[position:]
        assert _is_refused(path, options) or is_last


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_damage_to_the_root_of_a_netcdf_file_gives_no_traceback(tmp_path):
    path, options = examples.write(tmp_path, "sized_4.nc")
    path.write_bytes(path.read_bytes().replace(b"OHDR", b"????", 1))
    assert _is_refused(path, options)
    gc.collect()


def test_a_tar_cut_between_two_slices(tmp_path):
    examples.slices(tmp_path / "png")
    examples.tarred(
        tmp_path / "v.tar", {f"{z}.png": (tmp_path / f"png/scan2_{z}.png").read_bytes() for z in range(1, 13)}
    )
    (tmp_path / "v.tar").write_bytes((tmp_path / "v.tar").read_bytes()[: 6 * 1024])
    with pytest.raises(InputError, match="truncated"):
        read_volume(tmp_path / "v.tar", pore=1)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "v.npy", LABELS.astype(object))
    np.savez(tmp_path / "v.npz", LABELS.astype(object))
    zarr.create_array(tmp_path / "v.zarr", data=LABELS, zarr_format=2)
    metadata = tmp_path / "v.zarr/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"compressor": {"id": "pickle"}}))
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"pickled Python objects|metadata is missing or damaged"):
            read_volume(path, pore=1)


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    folder = tmp_path / "a/b/temporary"
    folder.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.mark.parametrize("member", ["../../../out.npy", "..\\..\\..\\out.npy", "{}/out.npy"])
def test_an_archive_cannot_write_outside_its_folder(tmp_path, temporary, member):
    with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
        archive.writestr(member.format(tmp_path), examples.npy_bytes())
    examples.tarred(tmp_path / "v.tar", {member.format(tmp_path): examples.npy_bytes()})
    for name in ("v.zip", "v.tar"):
        with pytest.raises(InputError, match="outside the archive"):
            read_volume(tmp_path / name, pore=1)
    assert not list(tmp_path.rglob("out.npy"))


def test_a_link_in_an_archive_is_not_made(tmp_path, temporary):
    (tmp_path / "elsewhere").mkdir()
    np.save(tmp_path / "v.npy", LABELS)
    with tarfile.open(tmp_path / "v.tar", "w") as archive:
        link = tarfile.TarInfo("link")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "elsewhere")
        archive.addfile(link)
        archive.add(tmp_path / "v.npy", "link/v.npy")
    np.testing.assert_array_equal(read_volume(tmp_path / "v.tar", pore=1), PORE)
    assert not list((tmp_path / "elsewhere").iterdir())


def test_unpacked_files_last_as_long_as_their_volume(tmp_path, temporary, monkeypatch):
    path, _ = examples.write(tmp_path, "one.npz")
    assert as_volume(path, pore=1).in_memory
    assert not list(temporary.iterdir())
    monkeypatch.setattr(load, "SMALL_VOLUME", 100)
    volume = as_volume(path, pore=1)
    pickle.loads(pickle.dumps(volume))
    np.testing.assert_array_equal(volume.read(), PORE)
    del volume
    assert not list(temporary.iterdir())


@pytest.mark.parametrize(
    "name",
    [
        "slices.zip",
        "bytes.raw.gz",
        "bytes.raw.tar.gz",
        "sized.mha",
        "unitless_zlib.vti",
        "sized_zip.am",
        "sized_runs.am",
    ],
)
def test_the_unpacked_size_is_limited(tmp_path, monkeypatch, name):
    path, options = examples.write(tmp_path, name)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_volume(path, **options)


def test_archives_do_not_nest_without_end(tmp_path):
    content = examples.npy_bytes()
    for _ in range(4):
        content = gzip.compress(content)
    (tmp_path / "v.gz").write_bytes(content)
    with pytest.raises(InputError, match="nests archives"):
        read_volume(tmp_path / "v.gz", pore=1)


def test_an_absurd_shape_is_refused_before_any_reading(tmp_path):
    path, options = examples.write(tmp_path, "v2.zarr")
    metadata = json.loads((path / ".zarray").read_text())
    (path / ".zarray").write_text(json.dumps(metadata | {"shape": [10**5] * 3}))
    with pytest.raises(InputError, match="beyond the limit"):
        read_volume(path, **options)


@pytest.mark.extended
@pytest.mark.parametrize(
    "name", ["sized.am", "sized_runs.am", "sized.nii", "sized.mrc", "sized_frames.dcm", "sized.vgi"]
)
def test_a_damaged_header_gives_one_line_in_bounded_memory(tmp_path, name, capsys):
    path, _ = examples.write(tmp_path, name)
    content, statuses = path.read_bytes(), set()
    read_volume(path, pore=1)
    tracemalloc.start()
    try:
        for position in range(0, 240, 3) if name != "sized_frames.dcm" else range(300, 660, 5):
            path.write_bytes(content[:position] + b"99" + content[position + 2 :])
            statuses.add(status := main(["convert", str(path), str(tmp_path / f"{position}.npy"), "--pore", "1"]))
            assert (capsys.readouterr().err.splitlines()[-1].startswith(f"sweep: {path}")) == (status == 2)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert 2 in statuses


@pytest.mark.parametrize(
    ("name", "lost", "message"),
    [
        ("sized_dicom", "IM1.dcm", "one is missing after"),
        ("sized_anu_4", "block00000001.nc", "z = 5 is missing"),
        ("sized_anu_3", "block00000002.nc", "z = 10 is missing"),
        ("sized_ome_files", "plane_3.ome.tif", "plane_3.ome.tif, which is missing"),
        ("text_slices", "slice4.txt", "slice 4 is missing"),
    ],
)
def test_a_lost_or_cut_part_of_a_volume_is_noticed(tmp_path, name, lost, message):
    folder, options = examples.write(tmp_path, name)
    (folder / lost).write_bytes((folder / lost).read_bytes()[: (folder / lost).stat().st_size // 2])
    assert _is_refused(folder, options)
    (folder / lost).unlink()
    with pytest.raises(InputError, match=message):
        read_volume(folder, **options)
