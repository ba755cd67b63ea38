"""Union-find whose clusters know how far they extend along the runs."""

import numpy as np

from kernels.cells.runs import INDEX
from kernels.jit import inline

NODE = np.dtype([("parent", INDEX), ("start", INDEX), ("stop", INDEX)])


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
def unite(forest: np.ndarray, node: int, other: int, keep_lower: bool) -> int:
    """Merge two clusters and return their root: which is the lower or the higher of their two roots."""
    node, other = _find_root(forest, INDEX(node)), _find_root(forest, INDEX(other))
    low, high = min(node, other), max(node, other)
    root, child = (low, high) if keep_lower else (high, low)
    forest[child].parent = root
    extend(forest, root, forest[child].start, forest[child].stop)
    return root
