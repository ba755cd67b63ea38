"""A slab of rows, shrunk to a graph whose nodes are the patches: the 2D clusters of each of its layers."""

from typing import NamedTuple

import numpy as np

from kernels.cells.forest import NODE, extend, unite
from kernels.cells.runs import INDEX, PAIR, Runs, list_contacts
from kernels.jit import inline, lean_kernel

_FAR = np.iinfo(INDEX).max


class Slab(NamedTuple):
    """Each `first_...` array holds, for every layer and one more, where its entries begin."""

    first_patch: np.ndarray
    patches: np.ndarray
    """Nodes that are each their own parent."""
    first_link: np.ndarray
    links: np.ndarray
    """Pairs of touching patches, of a layer and the one before."""
    patch_of_run: np.ndarray


def empty_slab(runs: Runs, layers: int) -> Slab:
    """Room for any slab of the first `layers` layers."""
    count = len(runs.anchor) + 1
    first_patch, first_link = np.zeros((2, layers + 1), INDEX)
    return Slab(first_patch, np.empty(count, NODE), first_link, np.empty(2 * count, PAIR), np.empty(count, INDEX))


@lean_kernel
def fill_slab(slab: Slab, runs: Runs, first_row: int, rows: int, forest: np.ndarray) -> None:
    """Make `slab` the graph of `rows` rows from `first_row` on. `forest` is scratch space as long as its patches."""
    for layer in range(len(slab.first_patch) - 1):
        line = layer * runs.rows + first_row
        _label_layer(slab, runs, layer, line, line + rows, forest)
        if layer:
            _link_layer(slab, runs, layer, line, line + rows)


@inline
def _label_layer(slab: Slab, runs: Runs, layer: int, line: int, end_line: int, forest: np.ndarray) -> None:
    label = slab.patch_of_run
    first_run, end_run = runs.first_run[line], runs.first_run[end_line]
    nodes = 0
    for run in range(first_run, end_run):
        # A fresh node is prepared always and kept only for a run with no anchor in the slab, to spare a branch.
        forest[nodes].parent, forest[nodes].start, forest[nodes].stop = nodes, _FAR, 0
        label[run] = nodes
        source = runs.anchor[run] if runs.anchor[run] >= first_run else INDEX(run)
        label[run] = node = label[source]
        nodes += source == run
        extend(forest, node, runs.bounds[2 * run], runs.bounds[2 * run + 1])
    for index in range(runs.first_join[line + 1], runs.first_join[end_line]):
        unite(forest, label[runs.joins[index].one], label[runs.joins[index].other], True)

    # Parents precede their children, so one pass can replace each node's parent by its patch.
    patch = np.int64(slab.first_patch[layer])
    for node in range(nodes):
        is_root = forest[node].parent == node
        forest[node].parent = patch if is_root else forest[forest[node].parent].parent
        slab.patches[patch] = forest[node]
        patch += is_root
    slab.first_patch[layer + 1] = patch
    for run in range(first_run, end_run):
        label[run] = forest[label[run]].parent


@inline
def _link_layer(slab: Slab, runs: Runs, layer: int, line: int, end_line: int) -> None:
    links = slab.links
    # The first row needs all its contacts, as the anchors that would stand in for them lie outside the slab.
    count = list_contacts(runs, line, line - runs.rows, links, np.int64(slab.first_link[layer]))
    for index in range(runs.first_link[line + 1], runs.first_link[end_line]):
        links[count] = runs.links[index]
        count += 1
    for index in range(slab.first_link[layer], count):
        links[index].one = slab.patch_of_run[links[index].one]
        links[index].other = slab.patch_of_run[links[index].other]
    slab.first_link[layer + 1] = count
