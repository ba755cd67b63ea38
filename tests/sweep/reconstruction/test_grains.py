import numpy as np
import pytest

import sweep
from kernels.packing.scatter import scatter_pores
from kernels.packing.spheres import LEVELS, draw_gaps
from sweep.grains.spheres import Pack, grain_pack, synthetic_sandstone
from sweep.reconstruction.starts.pack_fit import connectivity, sized_pack

RECIPE = {"recipe": "connected"}


def test_scattered_pores_are_exact_in_number_and_even():
    voxels, sums = np.empty(50, bool), np.zeros(50)
    for stream in np.random.SeedSequence(0).generate_state(40_000, np.uint64):
        scatter_pores(voxels, 10, stream)
        assert voxels.sum() == 10
        sums += voxels
    assert np.allclose(sums / 40_000, 0.2, atol=0.008)


def test_gaps_are_the_distances_to_the_two_nearest_spheres():
    shape, generator = (20, 22, 25), np.random.default_rng(0)
    centres, radii = generator.random((40, 3)) * shape, generator.uniform(3.5, 4.5, 40)
    gaps = np.full((2, *shape), LEVELS - 1, np.uint16)
    draw_gaps(gaps, centres, radii, 4.0)
    apart = abs(np.moveaxis(np.indices(shape), 0, -1)[..., None, :] - centres)
    nearest = np.sort(np.linalg.norm(np.minimum(apart, shape - apart), axis=-1) - radii)[..., :2]
    assert np.allclose(np.moveaxis(gaps, 0, -1) / (LEVELS - 1) * 7.6 - 4, nearest.clip(-4, 3.6), atol=1e-3)


@pytest.mark.parametrize(("shape", "porosity"), [((40, 48, 56), 0.2), ((90, 100), 0.3), ((16, 16, 16), 0.9)])
def test_synthetic_sandstone_has_its_porosity(shape, porosity):
    voxels = synthetic_sandstone(shape, porosity, 10, seed=1)
    assert voxels.shape == shape and voxels.sum() == round(porosity * voxels.size)
    assert np.array_equal(voxels, synthetic_sandstone(shape, porosity, 10, seed=1))
    assert not np.array_equal(voxels, synthetic_sandstone(shape, porosity, 10, seed=2))


def test_loose_grains_have_the_surface_of_spheres_of_their_size():
    surface = sweep.measure(synthetic_sandstone((96,) * 3, 0.45, 16, 0), only="specific_surface").specific_surface
    assert surface == pytest.approx(6 * 0.55 / 16, rel=0.08)


@pytest.mark.parametrize("radius", [4, 9])
def test_the_radius_is_found_again(radius):
    voxels = grain_pack((96, 96, 96), 0.2, Pack(radius), seed=7)
    two_point = sweep.measure(voxels, only="two_point", max_lag=40).two_point.values
    assert sized_pack(two_point, 3, Pack(1)).radius == pytest.approx(radius, rel=0.06)


def test_the_throat_area_of_square_tubes():
    is_open = np.indices((30, 30, 30)) % 6 < 3
    tubes = is_open.sum(axis=0) >= 2
    assert connectivity(tubes, [12]).tolist() == [9, 1]


@pytest.mark.extended
@pytest.mark.parametrize("pack", [Pack(5, -0.2, 0.95), Pack(6, 0.3)])
def test_the_recipe_connects_as_its_sample_does(pack):
    sample = grain_pack((100, 100, 100), 0.14, pack, seed=3)
    volumes = [sample, *(sweep.reconstruct(sample, seed=seed, **RECIPE) for seed in range(3))]
    wanted, *found = (sweep.measure(volume, only="percolating_fraction").percolating_fraction for volume in volumes)
    assert abs(sum(found) / 3 - wanted) < 0.05
    wanted, *found = (sweep.local_porosity(volume, [10, 20, 30]).percolating_cells for volume in volumes)
    assert abs(sum(found) / 3 - wanted).max() < 0.08


@pytest.mark.parametrize("shape", [(32, 32, 32), (64, 64)])
def test_a_slice_sizes_the_grains(shape):
    image = synthetic_sandstone((8, 200, 200), 0.25, 10, 0)[0]
    options = {"start": "grains", "measures": "S", "max_steps": 0}
    assert (
        sweep.reconstruct(image, shape, **options).energy
        < sweep.reconstruct(image, shape, **options | {"start": "random"}).energy / 10
    )
