"""What `auto` found in a sample."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Literal, Self

import numpy as np

from sweep.reconstruction.recipes.start import Fitted

_STORED_KEYS = {"field_of_view": "reach"}
"""The keys of stored fits, where they differ from the fields' names."""


@dataclass(frozen=True)
class AutoChoice:
    """Lengths are in the sample's voxels."""

    source: Literal["scan", "sections", "tables"]
    terms: list[str]
    """Those for which the sample has targets."""
    field_of_view: int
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
        keys = {field.name: _STORED_KEYS.get(field.name, field.name) for field in fields(cls)}
        return cls(**{name: np.asarray(fitted[key]).tolist() for name, key in keys.items()})

    def as_fitted(self) -> Fitted:
        """As it is stored, and as `of` reads it."""
        return {_STORED_KEYS.get(name, name): value for name, value in asdict(self).items()}

    @property
    def radius(self) -> float:
        return math.prod(self.radii) ** (1 / 3)
