import numpy as np
import pytest

from kernels.packing.facets import CORNER, GRAIN, LARGEST_GAP, keyed_uniforms, nearest_gaps


@pytest.mark.parametrize("seed", range(4))
def test_the_three_nearest_gaps_equal_those_of_every_point_to_every_grain(seed):
    rng = np.random.default_rng(seed)
    grains = np.zeros(60, GRAIN)
    grains["centre"], grains["radius"] = rng.uniform(-3, 6, (60, 3)), rng.uniform(0.5, 1.5, 60)
    grains["short_axis"], grains["normals"] = rng.normal(size=(60, 3)), rng.normal(0, 0.5, (60, 5, 3))
    steps, metric, angularity = (0.85, 0.21, 0.13), (0.9, 0.3), rng.random()
    indices = range(-1, 3), range(-5, 20), range(3, [40, 4, 11, 12][seed])
    gaps = nearest_gaps(grains, indices, steps, metric, angularity).reshape(3, -1, len(indices[2]))

    points = np.stack(np.meshgrid(*indices, indexing="ij"), axis=-1).reshape(*gaps.shape[1:], 3) * steps
    offsets = points - grains["centre"][:, None, None]
    distance, radius = np.linalg.norm(offsets, axis=-1), grains["radius"][:, None, None]
    along = np.einsum("gyxc,gc->gyx", offsets, grains["short_axis"])
    spheroid = np.sqrt(metric[0] * distance**2 + metric[1] * along**2)
    polyhedron = np.abs(np.einsum("gyxc,gfc->gyxf", offsets, grains["normals"])).max(axis=-1)
    every = (1 - angularity) * spheroid + angularity * polyhedron - radius
    every = np.where(distance <= CORNER * radius + LARGEST_GAP, np.minimum(every, LARGEST_GAP), LARGEST_GAP)
    assert (gaps[2] < LARGEST_GAP).any()
    np.testing.assert_allclose(gaps, np.sort(every, axis=0)[:3], atol=1e-4)


def test_keyed_numbers_are_uniform_and_follow_from_their_key():
    many, few = np.empty((5000, 4)), np.empty((2, 3))
    keyed_uniforms(many, np.arange(5000), np.uint64(7))
    keyed_uniforms(few, np.array([4000, 12]), np.uint64(7))
    assert (few == many[[4000, 12], :3]).all()
    assert np.abs(np.sort(many.ravel()) - np.linspace(0, 1, many.size)).max() < 0.015
    assert np.abs(np.corrcoef(many.T) - np.eye(4)).max() < 0.05
