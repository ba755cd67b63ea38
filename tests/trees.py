"""Results trees with chosen values, for tests that need to know the right answer."""

import numpy as np
import xarray as xr

from sweep.results.store.manifest import sample_facts

LAGS = np.arange(5)
S2 = np.array([0.2, 0.1, 0.05, 0.04, 0.04])


def with_chord(tree, chord):
    """The sample's pores get that mean chord, in voxels. Those of `S2` have two, from which no flow is predicted."""
    curve = 0.2**2 + 0.2 * 0.8 * (1 - 1 / (0.8 * chord)) ** LAGS
    for node in tree.children.values():
        node["two_point"] = node.two_point.copy(data=node.two_point.values * curve / S2)
    return tree


def with_shape(tree, *sides):
    """Of the sample's image."""
    facts = sample_facts({"sample": 1}, [{"shapes": [sides]}]) | {
        "sample_shape": ("sample", ["x".join(map(str, sides))])
    }
    tree["reference"] = tree["reference"].to_dataset().assign_coords(facts)
    return tree


def tree_of(factors, **axes):
    """One sample, and runs whose S2 and survival time are the sample's times `factors`; NaN is a failed run.

    `factors` lies on `axes` and then the seed. The default axis is `measures`, with the labels m0, m1, ...
    """
    factors = np.asarray(factors, float)
    axes = axes or {"measures": [f"m{index}" for index in range(len(factors))]}
    coords = {"sample": ["rock"], **axes, "seed": np.arange(factors.shape[-1])}
    factor = xr.DataArray(factors[None], coords)
    reference = xr.Dataset(
        {
            "two_point": (("sample", "lag"), [S2]),
            "survival_time": ("sample", [50.0], {"units": "um^2", "long_name": "survival time"}),
        },
        {"sample": ["rock"], "lag": LAGS, "voxel_size": ("sample", [2.0])},
    )
    runs = reference.map(lambda values: (factor * values).assign_attrs(values.attrs))
    runs["status"] = xr.where(factor.isnull(), "failed", "done").astype(object)
    runs["error"] = xr.where(factor.isnull(), "it broke", "").astype(object)
    about = {"synthetic": False, "checksum": "abc"}
    reference = reference.assign_coords({name: ("sample", [value]) for name, value in about.items()})
    attrs = {"study_name": "made", "study": "# text", "checksums": "{}", "versions": "{}", "format_version": 1}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), "reference": reference, "runs": runs})
    return with_shape(tree, 9, 9, 9)


def many_combinations():
    """200 of them, of which the best is PS at a time constant of 3000 and a `max_lag` of 4."""
    factors = np.random.default_rng(0).uniform(1.1, 2, (2, 10, 10, 2))
    factors[1, 2, 3] = 1.01
    return tree_of(factors, measures=["LS", "PS"], time_constant=1e3 * np.arange(1, 11), max_lag=np.arange(1, 11))
