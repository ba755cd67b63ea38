"""Union-find whose clusters know how far they extend along the runs."""

import numpy as np

from kernels.jit import inline

NODE = np.dtype([("parent", np.int32), ("start", np.int32), ("stop", np.int32)])


@inline
def _find_root(forest: np.ndarray, node: int) -> int:
    while forest[node].parent != node:
        forest[node].parent = forest[forest[node].parent].parent
        node = forest[node].parent
    return node


@inline
def extend(forest: np.ndarray, node: int, start: int, stop: int) -> None:
    forest[node].start = min(forest[node].start, start)
    forest[node].stop = max(forest[node].stop, stop)


@inline
def unite(forest: np.ndarray, node: int, other: int, direction: int) -> int:
    """Merge two clusters and return their root: the lower of the two if `direction` is 1, the higher if it is -1."""
    node, other = _find_root(forest, node), _find_root(forest, other)
    root = node if (other - node) * direction > 0 else other
    child = node + other - root
    forest[child].parent = root
    extend(forest, root, forest[child].start, forest[child].stop)
    return root
