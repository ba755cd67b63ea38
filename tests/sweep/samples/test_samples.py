import functools
import hashlib
import http.server
import itertools
import pickle
import shutil
import threading

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from sweep import InputError, read_volume
from sweep.io.write import write_volume
from sweep.samples import arrays
from sweep.samples.arrays import as_volume
from sweep.samples.keys.spec import SampleSpec, make_spec
from sweep.samples.sample import open_sample, survey
from sweep.samples.segmentation.rule import Phases, PoreRule
from sweep.volumes.blocks import blocks
from sweep.volumes.view import View
from sweep.volumes.volume import Volume
from sweep.volumes.wording import reading
from tests.sweep.io import examples
from tests.sweep.io.examples import LABELS, PORE, SIZE

lengths = st.tuples(*[st.integers(1, 9)] * 3)


@given(lengths, lengths, st.integers(1, 300))
def test_blocks_cover_each_voxel_once(shape, chunk, budget):
    visits = np.zeros(shape, int)
    for region in blocks(shape, chunk, budget):
        visits[region] += 1
    assert (visits == 1).all()


def _cuts(length):
    return st.builds(slice, st.integers(0, length), st.integers(0, length + 2), st.integers(1, 3))


@given(st.permutations([0, 1, 2]), *[st.tuples(*map(_cuts, LABELS.shape))] * 2)
def test_a_part_of_a_view_is_that_of_numpy(order, outer, inner):
    view = View.of(LABELS.transpose(order), ["zyx"[axis] for axis in order]).part(outer)
    np.testing.assert_array_equal(Phases(view, PoreRule((1,)), "")[inner], PORE[outer][inner])


def test_an_error_names_each_file_once_and_keeps_its_parts_from_a_worker():
    with pytest.raises(InputError) as caught, reading("stack"), reading("stack"), reading("1.png"):
        raise InputError("it is blank.", hint="Look")
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.args == (str(error),) == ("stack: 1.png: it is blank. Look",)
    assert (error.subject, error.cause, error.hint) == ("stack", "1.png: it is blank.", "Look")


def test_the_checksum_has_its_fixed_definition(monkeypatch):
    planes = b"".join(hashlib.sha256(np.packbits(plane, axis=1)).digest() for plane in PORE)
    expected = hashlib.sha256(b"[12, 9, 14, false]" + planes).hexdigest()
    monkeypatch.setattr("sweep.samples.sample.blocks", functools.partial(blocks, budget=100))
    assert survey(as_volume(da.from_array(PORE, (5, 2, 3)), voxel_size=3)).checksum == expected
    assert survey(Volume(PORE, periodic=True)).checksum != expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"pore": [1, 7]}, LABELS > 0),
        ({"pore": np.uint8(7)}, LABELS == 7),
        ({"threshold": 7}, LABELS < 7),
        ({"pore": 1, "crop": [2, 8]}, PORE[2:8, 2:8, 2:8]),
        ({"pore": 1, "crop": [[1, 12], [0, 4], [3, 9]], "subsample": 2}, PORE[1::2, :4:2, 3:9:2]),
        ({"pore": 1, "crop": np.s_[:, 4:5, 2:]}, PORE[None, :, 4, 2:]),
    ],
)
def test_phases_crop_and_subsample(tmp_path, options, expected):
    np.save(tmp_path / "v.npy", LABELS)
    np.testing.assert_array_equal(read_volume(tmp_path / "v.npy", **options), expected, strict=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, rf"0 \({100 * (LABELS == 0).mean():.1f} %\), 1 .*, 7 .*Add `pore = 0`"),
        ({"pore": [1, 255]}, "255, which does not occur"),
        ({"pore": -1}, "-1, which does not occur"),
        ({"pore": "black"}, "`pore`: expected"),
        ({"pore": 1, "threshold": 3}, "not both"),
        ({"pore": 1, "crop": "0:10"}, "0:10 along y lies beyond"),
        ({"pore": 1, "crop": "5:2"}, "start:stop"),
        ({"pore": 1, "crop": "0:4,0:4"}, "each of z, y and x"),
        ({"pore": 1, "subsample": 0}, "`subsample`"),
        ({"pore": 1, "subsample": 10}, "too coarse"),
        ({"pore": 1, "dtype": "float"}, "such as uint8"),
        ({"pore": 1, "sha256": "0" * 64}, "its SHA-256 is"),
    ],
)
def test_faulty_options(tmp_path, options, message):
    np.save(tmp_path / "v.npy", LABELS)
    with pytest.raises(InputError, match=message):
        read_volume(tmp_path / "v.npy", **options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pore": 0}, "needs `path`"),
        ({"path": "v.tif", "generator": "grains"}, "`generator` cannot be used with `path`"),
        ({"two_point": "s2.csv", "subsample": 2}, "`subsample` cannot be used"),
        ({"url": "http://127.0.0.1/v.tif"}, "needs `sha256`"),
        ({"path": "data\tomo.tif"}, "single quotes"),
        ({"path": "v.tif", "pores": 0}, "Did you mean 'pore'"),
    ],
)
def test_keys_that_do_not_go_together(keys, message):
    with pytest.raises(InputError, match=message):
        make_spec(**keys)


def test_a_spec_survives_being_dumped():
    spec = SampleSpec(path=["a", "b"], pore=0, crop="1:,:5", dtype=np.uint16, shape="4x5", voxel_size="2 mm")
    assert SampleSpec(**spec.model_dump()) == spec


def test_a_part_of_a_periodic_volume_is_not_periodic(tmp_path):
    write_volume(Volume(PORE[:, :8], periodic=True), path := tmp_path / "v.zarr")
    cases = [{}, {"subsample": 2}, {"subsample": 3}, {"crop": "0:6"}, {"periodic": False}]
    assert [read_volume(path, **options).periodic for options in cases] == [True, True, False, False, False]


def test_several_2d_images(tmp_path):
    (tmp_path / "cuts").mkdir()
    images = {"a": LABELS[0], "b": LABELS[:, 0]}
    for name, image in images.items():
        Image.fromarray(image).save(tmp_path / f"cuts/{name}.png")
    listed = open_sample(SampleSpec(path=["cuts\\b.png", "cuts/a.png"], pore=1), tmp_path)
    assert [image.shape for image in listed.images] == [(1, 12, 14), (1, 9, 14)]
    assert listed.porosity == np.concatenate([PORE[0], PORE[:, 0]]).mean()
    assert open_sample(SampleSpec(path=["cuts/*.png"], pore=1), tmp_path).checksum == listed.checksum
    np.save(tmp_path / "v.npy", LABELS)
    with pytest.raises(InputError, match=r"v\.npy is 3D"):
        open_sample(SampleSpec(path=["cuts/a.png", "v.npy"], pore=1), tmp_path)


def test_the_generator_gives_a_periodic_sample_marked_as_synthetic(tmp_path):
    sample = open_sample(SampleSpec(generator="grains", shape=[24, 28, 32], porosity=0.25, grain_size=8), tmp_path)
    assert (sample.synthetic, sample.periodic, sample.images[0].shape) == (True, True, (24, 28, 32))
    assert sample.porosity == pytest.approx(0.25, abs=1e-3)


def test_arrays_of_every_kind():
    labelled = examples.labelled()
    orders = [labelled.transpose(*order) for order in itertools.permutations("zyx")]
    for data in [LABELS, LABELS.tolist(), zarr.array(LABELS), labelled.chunk(5), labelled.to_dataset(), *orders]:
        volume = as_volume(data, pore=1)
        np.testing.assert_array_equal(volume.read(), PORE)
        assert volume.voxel_size == (SIZE if isinstance(data, xr.DataArray | xr.Dataset) else None)
    assert as_volume(labelled[::2, ::2, ::2].assign_attrs(voxel_size=SIZE), pore=1).voxel_size == 2 * SIZE
    with pytest.raises(InputError, match="which phase is pore"):
        as_volume(PORE * 255)


def test_numbers_that_are_not_micrometres_give_no_voxel_size():
    array = xr.DataArray(PORE, {"x": np.arange(14) * 2}, ("z", "y", "x"))
    in_pixels = array.assign_coords(x=("x", np.arange(14) * 2.0, {"units": "pixel"}))
    for data in (array, in_pixels, array.assign_attrs(voxel_size=5e-6)):
        assert as_volume(data).voxel_size is None
    assert as_volume(array.assign_attrs(voxel_size=5e-6, units="m")).voxel_size == 5


def test_true_may_be_any_byte():
    assert as_volume((PORE * np.uint8(255)).view(bool)).read().tobytes() == PORE.tobytes()


def test_a_boolean_dask_array_is_not_computed():
    lazy = da.zeros((4, 5), dtype=bool).map_blocks(lambda _: pytest.fail("computed"), meta=np.empty((0, 0), bool))
    voxels = as_volume(lazy).voxels
    assert isinstance(voxels, da.Array) and voxels.shape == (1, 4, 5)


def test_a_large_volume_is_read_on_demand(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "SMALL_VOLUME", 100)
    path, options = examples.write(tmp_path, "v2.zarr")
    array = read_volume(path, **options)
    assert not as_volume(array).in_memory
    np.testing.assert_array_equal(array[-1, ::-2, [5, 2]], PORE[-1, ::-2][:, [5, 2]])
    np.testing.assert_array_equal(as_volume(array[2:].transpose()).read(), PORE[2:])


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The address of a folder that is served on loopback, and the folder."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("SWEEP_DATA", raising=False)
    monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
    (folder := tmp_path / "served").mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield f"http://127.0.0.1:{server.server_port}", folder
        server.shutdown()


def test_a_file_is_downloaded_once_and_checked(served, tmp_path, monkeypatch):
    address, folder = served
    path, options = examples.write(folder, "bytes.raw.tar.gz")
    url, sha256 = f"{address}/{path.name}?download=1", hashlib.sha256(path.read_bytes()).hexdigest()
    with pytest.raises(InputError, match=f"SHA-256 is {sha256}"):
        open_sample(SampleSpec(url=url, sha256="0" * 64, **options), tmp_path)
    spec = SampleSpec(url=url, sha256=sha256, **options)
    first = open_sample(spec, tmp_path)
    np.testing.assert_array_equal(first.images[0].read(), PORE)

    path.rename(tmp_path / path.name)
    assert open_sample(spec, tmp_path).checksum == first.checksum
    shutil.rmtree(tmp_path / "cache")
    with pytest.raises(InputError, match=r"download failed .*404.*SWEEP_DATA"):
        open_sample(spec, tmp_path)
    monkeypatch.setenv("SWEEP_DATA", str(tmp_path))
    assert open_sample(spec, tmp_path).checksum == first.checksum


@pytest.mark.extended
def test_zarr_by_url(served):
    address, folder = served
    write_volume(Volume(PORE), folder / "ours.zarr")
    examples.write(folder, "v2.zarr")
    examples.write(folder, "sized_ome_2.zarr")
    for name in ("ours.zarr", "v2.zarr", "sized_ome_2.zarr"):
        np.testing.assert_array_equal(read_volume(f"{address}/{name}", pore=1), PORE)
    np.testing.assert_array_equal(read_volume((folder / "ours.zarr").as_uri()), PORE)
    (folder / "ours.zarr/pore/c/0/0/0").unlink()
    with pytest.raises(InputError, match="lacks the chunk"):
        read_volume(f"{address}/ours.zarr")
    with pytest.raises(InputError, match="no zarr store answers"):
        read_volume(f"{address}/absent.zarr")
