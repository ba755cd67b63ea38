"""What `auto` found in a sample."""

import math
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from sweep.reconstruction.recipes.stage import Stage
from sweep.reconstruction.recipes.start import Box, Fitted
from sweep.volumes.volume import Voxels

StartKind = Literal["grains", "bubbles", "fibres", "noise"]
"""Bubbles are the grain model with the phases exchanged, which also gives moulds, vugs and struts."""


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
    start: StartKind
    radii: list[float]
    texture: list[float]
    """With `radii`, the start's model: a `Texture`, or the fibres' leanings. For noise, the pack that fits best."""
    misfit: float
    """Of that model's patterns, before any annealing."""
    throat_opening: float = math.nan
    """By how much trials against a scan have changed the texture's throats."""
    porosity_error: float = math.nan
    pores: float = math.nan
    """How many different ones the sections show."""
    barely_spans: bool = False
    alternatives: list[dict[str, Any]] = field(default_factory=list)
    """The fields in which the candidates differ that the sample cannot tell from this one."""
    throat_variant: str = ""

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        return cls(**{each.name: np.asarray(fitted[each.name]).tolist() for each in fields(cls) if each.name in fitted})

    def as_fitted(self) -> Fitted:
        """As it is stored, and as `of` reads it."""
        return asdict(self)

    def candidate(self, rank: int) -> Self:
        """0 is this one, which also stands in for those that do not exist."""
        return replace(self, **self.alternatives[rank - 1]) if 0 < rank <= len(self.alternatives) else self

    def as_alternative(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("start", "radii", "texture", "misfit", "throat_variant")}

    @property
    def has_grains(self) -> bool:
        return self.start == "grains"

    @property
    def radius(self) -> float:
        return math.prod(self.radii) ** (1 / 3)

    def draw(self, stage: Stage, box: Box, seed: int) -> Voxels:
        """A box of the start's model. For a choice of noise, the pack that fits best."""
        from sweep.grains.fibres import FibreModel
        from sweep.grains.textured.model import GrainModel, Texture

        radii = tuple(radius / stage.settings.coarsening for radius in self.radii)
        if self.start == "fibres":
            share = min(self.porosity, 1 - self.porosity)
            fibres = FibreModel(radii[0], share, tuple(self.texture)).draw(stage.shape, box, seed)
            return fibres if share == self.porosity else ~fibres
        if self.start == "bubbles":
            return ~GrainModel(radii, 1 - self.porosity, Texture(*self.texture)).draw(stage.shape, box, seed)
        return GrainModel(radii, self.porosity, Texture(*self.texture)).draw(stage.shape, box, seed)


class Nest(NamedTuple):
    """A phase that is drawn from a pack of grains, and stands still while the others grow in what is left."""

    phase: int
    is_grains: bool
    """If not, it is the space between them."""
    pack: AutoChoice


@dataclass(frozen=True)
class PhaseChoice:
    """What `auto` found in a sample of more than two phases."""

    names: tuple[str, ...]
    fractions: tuple[float, ...]
    plan: AutoChoice
    """The scale and the symmetry by which the phases grow from noise."""
    nests: tuple[Nest | None, ...]
    """The likeliest first. With None, all phases grow from noise."""

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        nests = (
            each and Nest(each["phase"], each["is_grains"], AutoChoice.of(each["pack"])) for each in fitted["nests"]
        )
        return cls(tuple(fitted["phases"]), tuple(fitted["fractions"]), AutoChoice.of(fitted["plan"]), tuple(nests))

    def as_fitted(self) -> dict[str, Any]:
        nests = [each and each._asdict() | {"pack": each.pack.as_fitted()} for each in self.nests]
        return {
            "phases": list(self.names),
            "fractions": list(self.fractions),
            "plan": self.plan.as_fitted(),
            "nests": nests,
        }

    def nest(self, rank: int) -> Nest | None:
        return self.nests[rank if rank < len(self.nests) else 0]
