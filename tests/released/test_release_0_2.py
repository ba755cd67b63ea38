"""What commit c6ec20f stored with `auto` still opens: whole, in blocks, with flow, and from pictures."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sweep
from tests.released.stores import as_written, assert_holds

SAMPLES = {"whole": ["scan"], "blocks": ["scan"], "images": ["photograph", "cmyk", "plug"]}


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("stored-0.2.zip"), tmp_path)
    return tmp_path


@pytest.mark.parametrize("keeps_summary", [True, False])
@pytest.mark.parametrize("name", SAMPLES)
def test_the_results_open_whole(stored, name, keeps_summary):
    released = as_written(stored / name)
    assert np.isfinite(released["runs"].permeability.sel(seed=0)).all()
    if not keeps_summary:
        shutil.rmtree(stored / name / "results.zarr")
    assert_holds(sweep.open_results(stored / name), released)
    for sample in SAMPLES[name]:
        volume = sweep.open_reconstruction(stored / name, sample=sample, seed=0)
        assert volume.mean() == released["runs"].porosity.sel(sample=sample, seed=0).item()
