import numpy as np
import pytest

from sweep.cli.main import main
from sweep.io import stl

RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def surface(folder, pores, *options):
    np.save(folder / "v.npy", pores)
    assert main(["convert", str(folder / "v.npy"), str(folder / "v.stl"), *options]) == 0
    content = (folder / "v.stl").read_bytes()
    triangles = np.frombuffer(content, RECORD, offset=84)
    assert int.from_bytes(content[80:84], "little") == len(triangles) and not content.startswith(b"solid")
    return triangles


def enclosed(triangles):
    return np.linalg.det(triangles["corners"].astype(float)).sum() / 6


@pytest.mark.parametrize(
    ("shape", "porosity"), [((14, 15, 16), 0.2), ((14, 15, 16), 0.5), ((14, 15, 16), 0.8), ((1, 9, 9), 0.5)]
)
def test_every_edge_is_met_once_in_each_sense(tmp_path, monkeypatch, shape, porosity):
    monkeypatch.setattr(stl, "_SLAB_VOXELS", 700)
    triangles = surface(tmp_path, np.random.default_rng(0).random(shape) < porosity, "--voxel-size", "5.345um")
    numbers = np.unique(triangles["corners"].reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges = [(one[at], one[(at + 1) % 3]) for one in numbers.tolist() for at in range(3)]
    assert len(set(edges)) == len(edges) and set(edges) == {(second, first) for first, second in edges}
    assert enclosed(triangles) > 0


def test_a_ball_faces_outward_in_micrometres_with_x_first(tmp_path):
    pores = np.linalg.norm(np.indices((30, 40, 50)).T - [14.5, 19.5, 29.5], axis=-1).T < 12
    triangles = surface(tmp_path, pores, "--voxel-size", "2um")
    assert enclosed(triangles) == pytest.approx(8 * pores.sum(), rel=0.01)
    corners = triangles["corners"].reshape(-1, 3)
    np.testing.assert_array_equal([corners.min(axis=0), corners.max(axis=0)], [[36, 16, 6], [84, 64, 54]])
    assert (((triangles["corners"].mean(axis=1) - [60, 40, 30]) * triangles["normal"]).sum(axis=1) > 0).all()


@pytest.mark.extended
def test_vtk_finds_it_closed(tmp_path):
    import vtk

    triangles = surface(tmp_path, np.random.default_rng(1).random((12, 12, 12)) < 0.5)
    reader, edges = vtk.vtkSTLReader(), vtk.vtkFeatureEdges()
    reader.SetFileName(str(tmp_path / "v.stl"))
    edges.SetInputConnection(reader.GetOutputPort())
    edges.FeatureEdgesOff()
    edges.Update()
    assert (reader.GetOutput().GetNumberOfCells(), edges.GetOutput().GetNumberOfCells()) == (len(triangles), 0)


def test_too_large_a_surface_and_none_at_all_are_refused(tmp_path, monkeypatch, capsys):
    size = surface(tmp_path, np.random.default_rng(0).random((60, 20, 20)) < 0.3).nbytes
    monkeypatch.setattr(stl, "LARGEST_FILE", int(0.9 * size))
    assert main(["convert", str(tmp_path / "v.npy"), str(tmp_path / "large.stl")]) == 2
    said = capsys.readouterr().err.splitlines()[-1]
    assert "would take about" in said and "--subsample 2" in said
    np.save(tmp_path / "solid.npy", np.zeros((4, 4, 4), bool))
    assert main(["convert", str(tmp_path / "solid.npy"), str(tmp_path / "none.stl")]) == 2
    assert main(["reconstruct", str(tmp_path / "v.npy"), str(tmp_path / "new.stl")]) == 2
    assert [path.name for path in tmp_path.iterdir() if "stl" in path.name] == ["v.stl"]
