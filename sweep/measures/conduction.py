"""The formation factor, by finite volumes on the clusters that span the volume."""

import math

import numpy as np
import pyamg
from numpy.typing import NDArray
from scipy import sparse

from sweep.measures.clusters import label_clusters
from sweep.volumes.volume import Voxels

_TOLERANCE = 1e-5
"""Of the residual. The dissipated power, which gives the conductance, has an error of its square."""
_MOST_ITERATIONS = 1000
_ELECTRODE_CONDUCTANCE = 2.0
"""An electrode lies on the outer face, half a voxel from the first centres."""


def _network(conducting: Voxels) -> tuple[sparse.csr_array, NDArray[np.float64]]:
    """The conductance matrix, and the currents from an electrode at potential 1 before the first layer."""
    count = np.count_nonzero(conducting)
    numbers = np.full([side + 2 for side in conducting.shape], -1, np.int32)
    numbers[1:-1, 1:-1, 1:-1][conducting] = np.arange(count, dtype=np.int32)
    places = np.flatnonzero(numbers >= 0)
    plane, line = numbers[0].size, conducting.shape[2] + 2
    columns = np.stack([numbers.ravel()[places + step] for step in (-plane, -line, -1, 0, 1, line, plane)], axis=1)
    present = columns >= 0
    entries = present.sum(axis=1)
    starts = np.concatenate([[0], entries.cumsum()]).astype(np.int32)
    inflow, outflow = np.zeros((2, count))
    inflow[: np.count_nonzero(conducting[0])] = outflow[-np.count_nonzero(conducting[-1]) :] = _ELECTRODE_CONDUCTANCE
    values = np.full(starts[-1], -1.0)
    values[starts[:-1] + present[:, :3].sum(axis=1)] = entries - 1 + inflow + outflow
    return sparse.csr_array((values, columns[present], starts), shape=(count, count)), inflow


def _along_first_axis(labels: NDArray[np.uint32]) -> float:
    spanning = np.zeros(int(labels.max()) + 1, np.bool_)
    spanning[np.intersect1d(labels[0], labels[-1])] = True
    if not spanning[1:].any():
        return math.inf
    spanning[0] = False
    conducting = spanning[labels]
    matrix, inflow = _network(conducting)
    layers = len(conducting)
    straight = np.repeat(1 - (np.arange(layers) + 0.5) / layers, conducting.sum(axis=(1, 2)))
    multigrid = pyamg.ruge_stuben_solver(
        matrix,
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=500,
        coarse_solver="splu",
    )
    potential, failed = sparse.linalg.cg(
        matrix, inflow, straight, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=multigrid.aspreconditioner()
    )
    if failed:
        raise RuntimeError(f"the formation factor did not converge in {_MOST_ITERATIONS} iterations")
    power = inflow.sum() + potential @ (matrix @ potential - 2 * inflow)
    return conducting[0].size / layers / power


def formation_factors(voxels: Voxels) -> list[float]:
    """Along z, y and x."""
    labels = label_clusters(voxels)
    return [_along_first_axis(np.moveaxis(labels, axis, 0)) for axis in range(3)]
