"""Darcy's law, or Ohm's, on a network of conductances."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sweep.transport.iteration import NotConvergedError

Pressures = NDArray[np.float64]
Values = NDArray[np.float64]

INLET, OUTLET = -2, -1
"""The names of the electrodes. Those of other nodes are not negative."""
_SETTLED = 1e-12
"""The squared residual over the power. It is so small as a loose layer between tight ones shows little in it."""
_MOST_ITERATIONS = 100_000
_STRONG = 1e-3
"""Of all the conductance at either end of a link. One with less does not tie their pressures together."""
_MOST_LINKS_REMOVED = 3
"""A node with more would leave more links among its neighbours than it had."""
_ROUNDS = 6
"""Of removing nodes. Later ones find few."""


class Network(NamedTuple):
    names: NDArray[np.int64]
    """Of the nodes. Where networks are joined, those of one name are one."""
    ends: NDArray[np.int32]
    """[2, link]"""
    conductances: NDArray[np.float32]


def _matrix(network: Network) -> sparse.csr_array:
    links = sparse.csr_array((network.conductances.astype(float), tuple(network.ends)), 2 * network.names.shape)
    return links + links.T


def joined(networks: Sequence[Network]) -> Network:
    names = np.unique(np.concatenate([[INLET, OUTLET], *(each.names for each in networks)]))
    ends = [np.searchsorted(names, each.names).astype(np.int32)[each.ends] for each in networks]
    return Network(names, np.hstack(ends), np.concatenate([each.conductances for each in networks]))


def _mesh(ends: NDArray[np.int64], values: Values, goes: NDArray[np.bool_]) -> tuple[NDArray[np.int64], Values]:
    """The links among the neighbours of each node that `goes`, which conduct as its star did, and their values."""
    end, link = np.nonzero(goes[ends])
    centres, tips = ends[end, link], ends[1 - end, link]
    order = np.lexsort((tips, centres))
    centres, tips, arms = centres[order], tips[order], values[link[order]]
    _, firsts, stars = np.unique(centres, return_index=True, return_inverse=True)
    shares = arms * (1 / np.add.reduceat(arms, firsts))[stars]
    # Each arm is paired with the later ones of its star.
    later = np.arange(len(arms))[:, None] + np.arange(1, _MOST_LINKS_REMOVED)
    one, which = np.nonzero(later < np.searchsorted(centres, centres, "right")[:, None])
    other = later[one, which]
    return np.array([tips[one], tips[other]]), shares[one] * arms[other]


def reduced(network: Network, is_inner: NDArray[np.bool_]) -> Network:
    """A smaller one that conducts the same. Only nodes that `is_inner` marks are removed."""
    upper, size = sparse.triu(_matrix(network), 1), len(network.names)
    ends, values = np.array([upper.row, upper.col], np.int64), upper.data
    for _ in range(_ROUNDS):
        counts = np.bincount(ends.ravel(), minlength=size)
        goes = is_inner & (counts > 0) & (counts <= _MOST_LINKS_REMOVED)
        # No two neighbours go at once.
        goes[ends[1, goes[ends[0]]]] = False
        stays = ~goes & (counts > 0)
        if not goes.any():
            break
        (new_ends, new_values), kept = _mesh(ends, values, goes), stays[ends].all(axis=0)
        lower, higher = np.hstack([new_ends, ends[:, kept]])
        pairs, pair = np.unique(lower * size + higher, return_inverse=True)
        ends, values = np.array(np.divmod(pairs, size)), np.bincount(pair, np.concatenate([new_values, values[kept]]))
    return Network(network.names[stays], (np.cumsum(stays, dtype=np.int32) - 1)[ends], values.astype(np.float32))


def conductance(network: Network, has_vugs: bool = False) -> float:
    """From the inlet to the outlet; 0 if nothing joins them."""
    return float(np.sum(powers(network, has_vugs)))


def powers(network: Network, has_vugs: bool = False) -> NDArray[np.float64]:
    """What each link dissipates."""
    return network.conductances * drops(network, has_vugs) ** 2


def _by_vugs(links: sparse.csr_array, is_free: NDArray[np.bool_]) -> Callable[[Pressures], Pressures]:
    """Corrects each group of strongly linked nodes as one. Node by node, a vug in a tight matrix would hardly move."""
    totals, pairs = links.sum(axis=1), links.tocoo()
    one, other = pairs.row, pairs.col
    ties = is_free[one] & is_free[other] & (pairs.data > _STRONG * np.maximum(totals[one], totals[other]))
    count, vugs = connected_components(sparse.coo_array((pairs.data[ties], (one[ties], other[ties])), links.shape))
    leaks = np.bincount(vugs[one], pairs.data * (is_free[one] & (vugs[one] != vugs[other])), count)
    inverse = np.divide(1, leaks, out=np.zeros(count), where=leaks > 0)
    return lambda residual: (inverse * np.bincount(vugs, residual, count))[vugs]


def drops(network: Network, has_vugs: bool = False) -> Pressures:
    """Of the pressure along each link, where it is 1 at the inlet and 0 at the outlet. All are 0 if nothing flows.

    `has_vugs` says that some links may conduct millions of times as well as those around them.
    """
    network = joined([network])
    links = _matrix(network)
    clusters = connected_components(links, directed=False)[1]
    if clusters[0] != clusters[1]:
        return np.zeros(len(network.conductances))
    # The electrodes' names come first. Their pressures, and those of loose nodes, stay as they are.
    totals, is_free = links.sum(axis=1), (clusters == clusters[0]) & (network.names >= 0)
    inverse = np.divide(1, totals, out=np.zeros_like(totals), where=is_free)
    pressure = (network.names == INLET).astype(float)
    residual, direction, power, before = links @ pressure, np.zeros_like(totals), totals[0], 1.0
    by_vugs = _by_vugs(links, is_free) if has_vugs else None
    # Conjugate gradients. SciPy's sum through BLAS, whose rounding depends on the number of threads.
    for _ in range(_MOST_ITERATIONS):
        scaled = inverse * residual + (by_vugs(residual) if by_vugs else 0)
        if (square := np.sum(scaled * residual)) <= _SETTLED * power:
            return pressure[network.ends[0]] - pressure[network.ends[1]]
        direction = scaled + square / before * direction
        outflow = totals * direction - links @ direction
        step = square / np.sum(direction * outflow)
        pressure += step * direction
        residual -= step * outflow
        power, before = power - step * square, square
    raise NotConvergedError("the flow between the blocks did not settle")
