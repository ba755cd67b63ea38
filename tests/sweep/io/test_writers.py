import json
import pickle
import shutil
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from PIL import Image
from zarr.core import codec_pipeline

from sweep import InputError, read_volume
from sweep.cli.main import main
from sweep.io import write
from sweep.io.formats import zarr_stores
from sweep.io.write import VOXEL_ENDINGS, check_space, write_volume
from sweep.samples.arrays import as_volume
from sweep.volumes.volume import Volume, periodic_volume
from tests.sweep.io import examples
from tests.sweep.io.examples import PORE


@pytest.mark.parametrize("suffix", VOXEL_ENDINGS)
@pytest.mark.parametrize(("voxels", "size"), [(PORE, 5.345), (PORE[:3], None), (PORE[:1], 1.0), (PORE[..., :3], 0.02)])
def test_what_is_written_reads_back(tmp_path, suffix, voxels, size):
    write_volume(Volume(voxels, size), tmp_path / f"new/my rock{suffix}")
    volume = read_volume(tmp_path / f"new/my rock{suffix}", pore=1)
    np.testing.assert_array_equal(volume, voxels)
    assert volume.attrs.get("voxel_size") == size and not volume.periodic


@pytest.mark.parametrize("suffix", VOXEL_ENDINGS)
@pytest.mark.parametrize("voxels", [PORE, PORE[:1]], ids=["3D", "2D"])
def test_a_periodic_volume_reads_back_periodic_unless_it_is_cropped(tmp_path, suffix, voxels):
    write_volume(Volume(voxels, periodic=True), path := tmp_path / f"v{suffix}")
    assert read_volume(path).periodic
    assert not read_volume(path, crop=":,:8,:").periodic


@pytest.mark.parametrize("suffix", VOXEL_ENDINGS)
def test_named_phases_read_back(tmp_path, suffix):
    write_volume(
        periodic_volume(labels := PORE + np.uint8(PORE[::-1]), ("pore", "wet clay", "grain")), tmp_path / f"v{suffix}"
    )
    np.testing.assert_array_equal(volume := read_volume(tmp_path / f"v{suffix}"), labels)
    assert volume.phases == "pore,wet clay,grain" and volume.periodic


def test_what_others_make_of_a_periodic_volume_is_not_periodic(tmp_path):
    write_volume(Volume(PORE, periodic=True), tmp_path / "v.tif")
    with tifffile.TiffFile(tmp_path / "v.tif") as tiff:
        tifffile.imwrite(tmp_path / "crop.tif", tiff.asarray()[:8], imagej=True, metadata=tiff.imagej_metadata)
    assert not read_volume(tmp_path / "crop.tif").periodic
    for z in range(12):
        write_volume(Volume(PORE[z : z + 1], periodic=True), tmp_path / f"slices/{z}.tif")
    assert not read_volume(tmp_path / "slices").periodic


def test_a_header_has_the_standard_unit_and_those_of_earlier_releases_keep_theirs(tmp_path):
    write_volume(Volume(PORE, 0.25), path := tmp_path / "v.mhd")
    ours = "Offset = 0.125 0.125 0.125\nDistanceUnits = um\n"
    assert ours in path.read_text()
    path.write_text(path.read_text().replace(ours, "SpacingUnit = um\n"))
    assert read_volume(path).voxel_size == 0.25


def test_other_libraries_read_what_is_written(tmp_path):
    for name in ("v.tif", "v.npy", "v.zarr", "v.mhd"):
        write_volume(Volume(PORE, 4.0, periodic=True), tmp_path / name)
    with tifffile.TiffFile(tmp_path / "v.tif") as tiff:
        assert (tiff.imagej_metadata["slices"], tiff.imagej_metadata["spacing"]) == (12, 4)
        assert tiff.pages[0].resolution == (0.25, 0.25)
        np.testing.assert_array_equal(tiff.asarray(), PORE)
    np.testing.assert_array_equal(np.load(tmp_path / "v.npy"), PORE, strict=True)
    np.testing.assert_array_equal(np.load(tmp_path / "v.npy", mmap_mode="r"), PORE)
    assert (tmp_path / "v.raw").read_bytes() == PORE.tobytes()
    stored = xr.open_zarr(tmp_path / "v.zarr", consolidated=False).pore
    np.testing.assert_array_equal(stored.values, PORE, strict=True)
    assert (stored.dims, stored.voxel_size, stored.periodic) == (("z", "y", "x"), 4, True)


def test_a_tiff_beyond_4_gb_describes_every_page(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "_LARGEST_CLASSIC_TIFF", 100)
    write_volume(Volume(PORE, 4.0), tmp_path / "v.tif")
    np.testing.assert_array_equal(volume := read_volume(tmp_path / "v.tif"), PORE)
    assert volume.voxel_size == 4
    with Image.open(tmp_path / "v.tif") as picture:
        picture.seek(11)
        np.testing.assert_array_equal(picture, PORE[11])


@pytest.mark.parametrize("name", examples.AWKWARD_NAMES)
def test_a_header_and_its_data_find_each_other_under_any_name(tmp_path, name):
    write_volume(Volume(PORE), tmp_path / f"{name}.raw")
    for path in (tmp_path / f"{name}.raw", tmp_path / f"{name}.mhd", tmp_path):
        np.testing.assert_array_equal(read_volume(path), PORE)


@pytest.fixture
def small_disk(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**10, free=2 * 10**9))


@pytest.mark.usefixtures("small_disk")
def test_the_space_that_volumes_need(tmp_path, caplog):
    check_space(target := tmp_path / "new/v.tif", (1200,) * 3)
    check_space(tmp_path / "v.zarr", (2000,) * 3)
    assert not caplog.messages
    with pytest.raises(InputError, match=r"8192 x 8192 x 8192 voxels take 549\.8 GB, but its disk has 2\.0 GB free"):
        check_space(target, (8192,) * 3)
    with pytest.raises(InputError, match=r"2 volumes take 3\.5 GB"):
        check_space(target, (1200,) * 3, (1200,) * 3)
    check_space(tmp_path / "v.zarr", (8192,) * 3)
    assert "may take up to 68.7 GB" in caplog.text
    with pytest.raises(InputError, match=r"take at least 2\.1 GB"):
        check_space(tmp_path / "v.zarr", (10240,) * 3)


@pytest.mark.usefixtures("small_disk")
def test_a_hundredfold_resampling_is_refused_with_its_size(tmp_path, capsys):
    np.save(source := tmp_path / "v.npy", np.tile(PORE, (2, 2, 2)))
    assert main(["convert", str(source), str(tmp_path / "v.tif"), "--voxel-size=100", "--resample=1"]) == 2
    assert "2400 x 1800 x 2800 voxels take 12.1 GB" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(("existing", "target"), [("v.tif", "v.tif"), ("v.raw", "v.mhd"), ("v.zarr", "v.zarr")])
def test_nothing_is_overwritten(tmp_path, existing, target):
    (tmp_path / existing).write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write_volume(Volume(PORE), tmp_path / target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("suffix", VOXEL_ENDINGS)
def test_a_failed_write_leaves_nothing(tmp_path, suffix):
    class Failing:
        shape = PORE.shape

        def __getitem__(self, region):
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        write_volume(Volume(Failing()), tmp_path / f"v{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A store of twelve chunks, of which the first is all solid."""
    monkeypatch.setattr(zarr_stores, "_CHUNK_EDGE", 6)
    voxels = PORE.copy()
    voxels[:6, :6, :6] = False
    write_volume(Volume(voxels), tmp_path / "v.zarr")
    return tmp_path / "v.zarr"


def _flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


def _set_attribute(folder, key, value):
    metadata = json.loads((folder / "zarr.json").read_text())
    metadata["attributes"][key] = value
    (folder / "zarr.json").write_text(json.dumps(metadata))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: (path / "pore/c/0/0/0").unlink(), "lacks the chunk pore/c/0/0/0"),
        (lambda path: shutil.rmtree(path / "pore/c"), "lacks the chunk"),
        (lambda path: (path / "pore/c/1/1/2").write_bytes(b""), "damaged"),
        (lambda path: _flip_a_bit(path / "pore/c/1/0/1"), "damaged"),
        (lambda path: (path / "pore/zarr.json").unlink(), "half written"),
        (lambda path: (path / "zarr.json").unlink(), "not a whole zarr store"),
        (lambda path: _set_attribute(path / "pore", "complete", None), "half written"),
        (lambda path: _set_attribute(path, zarr_stores.MARK, 3), "format version 3"),
    ],
)
def test_a_damaged_store_is_refused(stored, spoil, message):
    spoil(stored)
    with pytest.raises(InputError, match=message):
        read_volume(stored)


@pytest.fixture(
    params=[name for name in ("BatchedCodecPipeline", "FusedCodecPipeline") if hasattr(codec_pipeline, name)]
)
def any_pipeline(request):
    with zarr.config.set({"codec_pipeline.path": f"{codec_pipeline.__name__}.{request.param}"}):
        yield


@pytest.mark.usefixtures("any_pipeline")
def test_a_chunk_that_goes_missing_later_is_an_error_on_any_worker(stored):
    sources = [stored, stored / "pore", zarr.open(stored), zarr.open(stored / "pore")]
    volumes = [pickle.loads(pickle.dumps(as_volume(source))) for source in sources]
    assert not any(volume.read(np.s_[:6, :6, :6]).any() for volume in volumes)
    (stored / "pore/c/1/1/1").unlink()
    for volume in volumes:
        with pytest.raises(InputError, match="lacks the chunk"):
            volume.read()


def test_a_foreign_store_may_leave_out_chunks(tmp_path):
    zarr.create_array(tmp_path / "v.zarr", shape=(4, 4, 4), chunks=(2, 2, 2), dtype=bool)[:2] = True
    assert read_volume(tmp_path / "v.zarr").mean() == 0.5


@pytest.mark.parametrize("suffix", [".zarr", ".tif"])
def test_conversion_streams(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(zarr_stores, "_SLAB_VOXELS", 2**23)
    shape = (2176, 256, 256)
    with (tmp_path / "v.raw").open("wb") as file:
        file.truncate(np.prod(shape))
    tracemalloc.start()
    try:
        volume = as_volume(read_volume(tmp_path / "v.raw", shape=shape, pore=0))
        write_volume(volume, tmp_path / f"out{suffix}")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.6 * np.prod(shape)


def test_the_command_names_the_option_to_add_and_then_converts(tmp_path, monkeypatch, capsys):
    examples.write(tmp_path, "sized_imagej.tif")
    monkeypatch.chdir(tmp_path)
    command = ["convert", "sized_imagej.tif", "v.npy"]
    assert (main(command), (refused := capsys.readouterr().err).count("\n")) == (2, 1)
    assert f"1 ({100 * PORE.mean():.1f} %)" in refused and "`--pore 0`" in refused
    assert main([*command, "--pore", "1", "--pore", "7", "--crop", "2:,:8,0:6", "--subsample=2"]) == 0
    assert "shape 5 x 4 x 3 (z, y, x), voxel size 5 um, porosity 0." in capsys.readouterr().err
    np.testing.assert_array_equal(np.load(tmp_path / "v.npy"), examples.LABELS[2::2, :8:2, :6:2] > 0)


@pytest.mark.parametrize("suffix", VOXEL_ENDINGS)
def test_our_own_files_say_which_phase_is_pore(tmp_path, suffix):
    write_volume(Volume(PORE), path := tmp_path / f"v{suffix}")
    np.testing.assert_array_equal(read_volume(path), PORE)
    np.testing.assert_array_equal(read_volume(path, pore=0), ~PORE)
