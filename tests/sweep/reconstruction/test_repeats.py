import numpy as np
import pytest

import sweep
from sweep.measures.counts import tally_sample
from sweep.reconstruction.auto.correlation import porosity_error, repetition
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume
from tests.studies import rock


def stated_error(slices):
    sample = Sample(tuple(Volume(np.ascontiguousarray(each[None])) for each in slices))
    two_point = tally_sample("two_point", sample, 15).pooled()
    return porosity_error(sample, two_point) * repetition(sample.images, two_point) ** 0.5


@pytest.mark.extended
@pytest.mark.parametrize("spacing", [1, 3, 10])
def test_the_error_is_the_scatter_between_stacks_at_any_spacing(spacing):
    stacks = rock((3600, 64, 64))[::spacing].reshape(-1, 6, 64, 64)
    stated = np.median([stated_error(stack) for stack in stacks[:12]])
    assert stated == pytest.approx(stacks.mean(axis=(1, 2, 3)).std(), rel=0.2)


@pytest.mark.parametrize("side", [12, 64, 300])
def test_copies_add_nothing(side):
    image = rock((side, side))
    assert stated_error([image] * 5) == pytest.approx(stated_error([image]))


def test_images_of_one_phase_or_of_other_shapes_repeat_nothing():
    images = [rock((40, 40)), np.zeros((40, 40), bool), rock((30, 50), 1)]
    sample = Sample(tuple(Volume(image[None]) for image in images))
    assert repetition(sample.images, tally_sample("two_point", sample, 15).pooled()) == 1


@pytest.mark.extended
def test_serial_slices_of_bentheimer_cover_its_porosity(real, tmp_path):
    scan, paths = np.load(real("materials/bentheimer.npz"))["pore"], [tmp_path / f"{at}.npy" for at in range(8)]
    for path, image in zip(paths, scan[60:68], strict=True):
        np.save(path, image)
    error = sweep.reconstruct(paths, (24, 24, 24), recipe="auto").porosity_error
    assert abs(scan[60:68].mean() - scan.mean()) < error < 0.03
