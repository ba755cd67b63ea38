"""Figures to go on with while the study runs."""

import numpy as np

from sweep.prediction.design import Design
from sweep.results.intervals.estimate import LIKELIEST_RECIPES
from sweep.results.intervals.wording import rounded
from sweep.results.store.folder import Store
from sweep.study.plan import Run
from sweep.volumes.units import MILLIDARCY_PER_UM2


def rough_figure(design: Design) -> str:
    factor, unit = (MILLIDARCY_PER_UM2, "mD") if design.voxel_size else (1, "voxel^2")
    figure = rounded(factor * design.rough_permeability, 1)
    return f"A rough first figure, by Kozeny-Carman: a permeability of about {figure} {unit}"


class FirstFigures:
    """Tells the permeability of each sample's first volume."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def __call__(self, run: Run, store: Store) -> str:
        solve = next((analysis for analysis in run.analyses if analysis.name == "permeability"), None)
        if run.sample in self._told or run.labels.get("recipe") not in LIKELIEST_RECIPES or not solve:
            return ""
        self._told.add(run.sample)
        figure, unit = float(np.mean(store.require(run.id, solve.id)["permeability"]["values"])), "voxel^2"
        if np.isnan(figure):
            return ""
        if voxel_size := store.manifest().samples[run.sample]["voxel_size"]:
            figure, unit = figure * voxel_size**2 * MILLIDARCY_PER_UM2, "mD"
        return f"{run.sample}: the first volume has a permeability of {rounded(figure, 2)} {unit}; the interval follows"
