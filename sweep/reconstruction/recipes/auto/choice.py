"""What `auto` found in a sample."""

import math
from dataclasses import dataclass, fields
from typing import Literal, Self

import numpy as np

from sweep.reconstruction.recipes.start import Fitted


@dataclass(frozen=True)
class AutoChoice:
    """Lengths are in the sample's voxels."""

    source: Literal["scan", "sections", "tables"]
    terms: list[str]
    """Those for which the sample has targets."""
    reach: int
    """The side within which the sample shows every direction."""
    porosity: float
    per_axis: bool
    anisotropy: float
    """The longest correlation length over the shortest."""
    shortest_chord: float
    """The mean chord of whichever phase is thinner, along the axis on which it is thinnest."""
    has_grains: bool
    radii: list[float]
    texture: list[float]
    """With `radii`, the grain model that fits best, even if it fits badly."""
    misfit: float
    throat_opening: float = math.nan
    """By how much trials against a scan have changed the texture's throats."""
    porosity_error: float = math.nan
    pores: float = math.nan
    """How many different ones the sections show."""
    ignores_anisotropy: bool = False

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        return cls(**{field.name: np.asarray(fitted[field.name]).tolist() for field in fields(cls)})

    @property
    def radius(self) -> float:
        return math.prod(self.radii) ** (1 / 3)
