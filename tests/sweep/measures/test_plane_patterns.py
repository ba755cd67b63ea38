import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.measures import counts
from sweep.measures.counts import tally, tally_sample
from sweep.measures.pattern_tables import plane_classes
from sweep.samples.sample import Sample
from sweep.volumes.volume import Volume
from tests.annealing_tools import blobs
from tests.recount import plane_pattern_counts

sides = st.integers(2, 40)


@given(st.tuples(st.just(1) | sides, sides, sides), st.integers(1, 6), st.booleans(), st.sampled_from([0.1, 0.9]))
def test_the_tally_equals_a_plain_count(shape, spacing, periodic, porosity):
    voxels = blobs(shape, porosity, spacing)
    found = tally(f"plane_patterns@{spacing}", Volume(voxels, periodic=periodic), 0)
    assert np.array_equal(found.hits, plane_pattern_counts(voxels, spacing, periodic))


@pytest.mark.parametrize("name", ["plane_patterns", "plane_patterns@5", "lineal_path@2", "patterns@3"])
@pytest.mark.parametrize("periodic", [False, True])
def test_tiles_on_disk_give_the_same(monkeypatch, name, periodic):
    voxels = blobs((18, 24, 21), 0.3, 0)
    monkeypatch.setattr(counts, "tile_edge", lambda *_: 8)
    whole, tiled = (tally(name, Volume(each, periodic=periodic), 4) for each in (voxels, dask.array.from_array(voxels)))
    assert np.array_equal(whole.hits, tiled.hits) and np.array_equal(whole.trials, tiled.trials)


def test_all_oriented_sections_of_a_volume_give_its_own_tally():
    voxels = blobs((7, 8, 9), 0.4, 0)
    cuts = [(plane, cut[None]) for axis, plane in enumerate(("xy", "xz", "yz")) for cut in np.moveaxis(voxels, axis, 0)]
    sample = Sample(tuple(Volume(cut) for _, cut in cuts), orientations=tuple(plane for plane, _ in cuts))
    assert np.array_equal(tally_sample("plane_patterns@2", sample, 0).hits, plane_pattern_counts(voxels, 2, False))


def test_the_numbers_of_classes_are_burnsides():
    assert (plane_classes(False).max() + 1, plane_classes(True).max() + 1) == (102, (2**9 + 2**5) // 2)
