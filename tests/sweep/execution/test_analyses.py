"""Measures in studies: each costly one is stored by itself, and none is ever taken twice."""

import dask.array as da
import numpy as np
import pytest

import sweep
from sweep.execution.worker.analyses import analyse_volume
from sweep.measures.registry import MEASURES
from sweep.results.export import results_frame
from sweep.study.analyses import Analysis, built_in_analyses
from sweep.study.tables import AnalysisSpec
from sweep.summaries.closing import summary_table
from sweep.volumes.volume import Volume
from tests.annealing_tools import blobs
from tests.studies import rock, write_study


def ids(max_lag=7, **keys):
    return {analysis.name: analysis.id for analysis in built_in_analyses(AnalysisSpec(**keys), max_lag, [])}


def test_a_measure_is_named_only_by_what_changes_it():
    usual, every = ids(), ids(extra_measures=list(MEASURES))
    assert usual.items() <= ids(extra_measures="tortuosity").items() <= every.items()
    changed = ids(9, extra_measures=list(MEASURES), flow_sides="no-slip").items() - every.items()
    whole = {"permeability_tensor", "relative_permeability", "resistivity_index"}
    effective = {"effective_conductivity", "effective_permeability", "effective_formation_factor"}
    flow = {"permeability", "formation_factor"} | effective | whole
    with_lags = {"measures", "solid_lineal_path", "two_point_cluster", "surface_void", "surface_surface"}
    assert {name for name, _ in changed} == with_lags | flow
    for walls, names in (("voxels", flow), ("smooth", {"local_thickness", "section_local_thickness", "drainage"})):
        assert {name for name, _ in ids(extra_measures=list(MEASURES), walls=walls).items() - every.items()} == names
    changed = ids(extra_measures=list(MEASURES), flow_block_size=64).items() - every.items()
    assert {name for name, _ in changed} == flow - whole


@pytest.mark.extended
def test_flow_in_a_study_and_a_measure_added_later(tmp_path, own_client):
    def run(measures):
        analysis = f'cell_sizes = []\nflow_sides = "free-slip"\nextra_measures = {measures}'
        study = write_study(
            tmp_path, sample='voxel_size = "20 nm"', sweep='measures = "LS"\nseed = [0, 1]', analysis=analysis
        )
        tree = sweep.run(study, tmp_path / "out", own_client)
        return tree, {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/run-store/records/*/*")}

    _, before = run(["permeability"])
    tree, after = run(["permeability", "tortuosity", "drainage", "local_thickness", "chord_length"])
    assert before.items() < after.items() and (tree["runs"].status == "done").all()
    alone = sweep.measure(rock(), only="permeability,drainage", voxel_size=0.02, flow_sides="free-slip")
    assert np.allclose(tree["reference"].permeability[0], alone.permeability, atol=0)
    assert np.allclose(tree["reference"].drainage[0, : alone.sizes["radius"]], alone.drainage)
    table = summary_table(tree)
    assert "permeability [nm^2]  permeability [mD]" in table and f"{1013.25 * alone.permeability.mean():.4g}" in table
    frame = results_frame(tree)
    assert frame.permeability_md_z.tolist() == pytest.approx((1013.25 * frame.permeability_z).tolist())
    assert frame.tortuosity_x.tolist() == pytest.approx((frame.porosity * frame.formation_factor_x).tolist())


@pytest.mark.extended
def test_every_measure_copes_with_a_volume_that_is_not_in_memory():
    voxels = blobs((12, 13, 14), 0.5, 0)
    for analysis in built_in_analyses(AnalysisSpec(extra_measures=list(MEASURES), conductivities={"pore": 1}), 5, [4]):
        held, lazy = (analyse_volume(analysis, Volume(one, None, True)) for one in (voxels, da.from_array(voxels, 8)))
        np.testing.assert_equal(lazy, held)


def test_workers_solve_the_blocks(own_client):
    pores = rock((12, 24, 24), porosity=0.4)
    in_turn, shared = (
        sweep.measure(pores, only="permeability", flow_block_size=12, client=client) for client in (None, own_client)
    )
    assert shared.permeability_blocks > 1 and shared.identical(in_turn)


def test_memory_grows_with_the_pores_until_the_volume_can_be_divided():
    flow = Analysis("permeability", {"walls": "voxels"})
    assert flow.memory_bytes((128,) * 3, 0.4) > 1.7 * flow.memory_bytes((128,) * 3, 0.2) > 2e8
    assert flow.memory_bytes((2048,) * 3, 0.2) == flow.memory_bytes((1024,) * 3, 0.2) < 2e9
    assert Analysis("permeability", {"walls": "voxels", "block_size": 192}).memory_bytes((2048,) * 3, 0.2) < 1.2e9
    assert 2e9 < Analysis("permeability", {}).memory_bytes((1024,) * 3, 0.2) < 3e9
    assert flow.memory_bytes((1, 4000, 4000)) == 0
