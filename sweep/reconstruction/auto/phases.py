"""What `auto` found in a sample of more than two phases, and the stages that follow from it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sweep.reconstruction.auto import levels
from sweep.reconstruction.auto.choice import AutoChoice
from sweep.reconstruction.recipes.start import Fitted, Shape

TERMS = ("plane_patterns", "two_point")
"""Which each phase matches by itself."""


class Nest(NamedTuple):
    """A phase that is drawn from a pack of grains, and stands still while the others grow in what is left."""

    phase: int
    is_grains: bool
    """If not, it is the space between them."""
    pack: AutoChoice


@dataclass(frozen=True)
class PhaseChoice:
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

    def levels(self, rank: int, shape: Shape) -> list[tuple[levels.Level, int | None]]:
        """Each with its frozen phase. The last of a nested run frees it, and is cold."""
        grown = levels.levels_of(self.plan, shape)
        if not (nest := self.nest(rank)):
            return [(level, None) for level in grown]
        return [*((level, nest.phase) for level in grown), (levels.level_at(self.plan, shape, 1, levels.RESHAPE), None)]

    def describe(self, rank: int, shape: Shape) -> str:
        start = "all phases grown from noise"
        if nest := self.nest(rank):
            place = "is" if nest.is_grains else "lies between"
            pack = f"grains about {2 * nest.pack.radius:.0f} voxels across"
            start = f"nested phases: {self.names[nest.phase]} {place} {pack}, and the others grow in what is left"
        return f"{start}; {levels.describe(self.plan, shape).partition('; ')[2]}"
