import subprocess
import sys

import numpy as np
import pytest

from kernels.transport.networks import Network
from sweep.transport.multigrid import Factors

HELD_BY_A_THREAD_AT_THE_END = """
import threading
from tests.sweep.transport.test_factors import Factors, random_network

def hold():
    factors = Factors(random_network(0)[0])
    is_held.set()
    threading.Event().wait()

is_held = threading.Event()
threading.Thread(target=hold, daemon=True).start()
print(is_held.wait(60))
"""


def random_network(seed, nodes=40):
    """It and its dense matrices, [lane, node, node]."""
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.random((4, nodes, nodes), np.float32) * (rng.random((nodes, nodes)) < 0.1), 1)
    weights += weights.transpose(0, 2, 1)
    diagonal = weights.sum(axis=2) + np.float32(0.1)
    own, other = weights.any(axis=0).nonzero()
    starts, spare = np.searchsorted(own, np.arange(nodes + 1)), np.zeros((1, 4), np.float32)
    network = Network(
        starts=starts,
        middles=starts[:-1] + np.bincount(own[other < own], minlength=nodes),
        neighbours=np.append(other, nodes),
        weights=np.vstack([weights[:, own, other].T, spare]),
        diagonal=np.vstack([diagonal.T, spare]),
    )
    return network, diagonal[:, None] * np.eye(nodes) - weights


@pytest.mark.parametrize("seed", range(5))
def test_the_solution_is_that_of_the_dense_matrices(seed):
    network, matrices = random_network(seed)
    source, out = np.random.default_rng(seed).random((2, *network.diagonal.shape), np.float32)
    Factors(network)(source, out)
    expected = np.linalg.solve(matrices, source[:-1].T[..., None])[..., 0].T
    np.testing.assert_allclose(out[:-1], expected, rtol=1e-6)


def test_python_ends_cleanly_while_a_thread_holds_factors(pytestconfig):
    command = [sys.executable, "-c", HELD_BY_A_THREAD_AT_THE_END]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath, check=False)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "True\n", "")
