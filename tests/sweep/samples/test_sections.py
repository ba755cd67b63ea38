import argparse

import numpy as np
import pytest

from sweep import InputError
from sweep.cli.volume_options import add_sample_arguments, sample_from
from sweep.samples.keys.spec import make_spec
from sweep.samples.sample import open_sample

IMAGES = dict(zip("abc", np.random.default_rng(0).random((3, 6, 9)) < 0.3, strict=True))


@pytest.fixture
def opened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, image in IMAGES.items():
        np.save(f"{name}.npy", image)
    return lambda **keys: open_sample(make_spec(**keys), tmp_path)


def test_one_upright_section_stands_for_the_other(opened):
    for given in ("xz", "yz"):
        sample = opened(xy="a.npy", **{given: ["b.npy", "c.npy"]})
        assert len(sample.images) == 3
        for name, expected in {"xy": "a", "xz": "bc", "yz": "bc"}.items():
            found = [image.read()[0] for image in sample.sections[name]]
            np.testing.assert_array_equal(found, [IMAGES[letter] for letter in expected])
    assert list(opened(xz="a.npy").sections) == ["xz", "yz"]
    assert not opened(path=["a.npy", "b.npy"]).sections


def test_the_checksum_covers_the_orientation(opened):
    keys = [{"xy": "a.npy", "xz": "b.npy"}, {"xy": "b.npy", "xz": "a.npy"}, {"path": ["a.npy", "b.npy"]}]
    assert len({opened(**each).checksum for each in [*keys, {"xz": "a.npy"}, {"path": "a.npy"}]}) == 5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"xy": "a.npy"}, "says nothing of z"),
        ({"xz": "a.npy", "path": "b.npy"}, "cannot be used with"),
        ({"xz": "volume.npy"}, "is 3D"),
    ],
)
def test_sections_that_are_refused(opened, keys, message):
    np.save("volume.npy", list(IMAGES.values()))
    with pytest.raises(InputError, match=message):
        opened(**keys)


def test_samples_on_the_command_line(opened):
    parser = argparse.ArgumentParser()
    add_sample_arguments(parser)
    parser.add_argument("target")

    def checksum(line):
        return sample_from(parser.parse_args(line.split())).checksum

    assert checksum("a.npy b.npy out --crop 0:4") == opened(path=["a.npy", "b.npy"], crop="0:4").checksum
    assert checksum("--xy a.npy --xz b.npy --xz c.npy out") == opened(xy="a.npy", xz=["b.npy", "c.npy"]).checksum
    with pytest.raises(InputError, match="either SAMPLE or sections"):
        checksum("--xz a.npy b.npy out")
