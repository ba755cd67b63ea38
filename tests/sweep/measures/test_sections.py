import numpy as np
import pytest

from sweep.measures.api import measure_sample
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume
from tests.annealing_tools import blobs

VOXELS = blobs((8, 9, 10), 0.5, 0)
NAMES = ["two_point", "two_point_diagonal", "lineal_path", "chord_length"]


def sections(*planes):
    cuts = [(plane, image) for plane in planes for image in np.moveaxis(VOXELS, ("xy", "xz", "yz").index(plane), 0)]
    return Sample(
        tuple(Volume(image[None].copy()) for _, image in cuts), orientations=tuple(plane for plane, _ in cuts)
    )


@pytest.mark.parametrize("name", ["two_point_by_axis", "two_point_by_diagonal", "lineal_path_by_axis", "chord_length"])
def test_all_sections_of_a_volume_give_its_own_directions(name):
    whole = measure_sample(Sample((Volume(VOXELS),)), NAMES, 5)[name]
    np.testing.assert_allclose(measure_sample(sections("xy", "xz", "yz"), NAMES, 5)[name], whole)


def test_an_upright_section_stands_for_the_other():
    measured, whole = measure_sample(sections("xz"), NAMES, 5), measure_sample(Sample((Volume(VOXELS),)), NAMES, 5)
    np.testing.assert_allclose(measured.two_point_by_axis, whole.two_point_by_axis.sel(axis=["z", "x", "x"]))
    np.testing.assert_allclose(measured.two_point, measured.two_point_by_axis.mean("axis"))
    assert measured.two_point_by_diagonal.isnull().any("lag").values.tolist() == [True] * 2 + [False] * 4
