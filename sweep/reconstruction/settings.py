"""The keys of a study's `[reconstruction]` table."""

import math
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

SMALLEST_SIDE = 4
LARGEST_SIDE = 8192
ADDRESS_BITS = 32
"""The annealer packs a voxel's three coordinates into one word of this many bits."""

RELEASED_KEYS = {"shape", "max_lag", "max_steps", "max_rejections", "tolerance", "start", "moves", "per_axis"}
"""Those of the first release, which every run's id holds. Never add to them."""


def _refuse_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


Whole = Annotated[int, BeforeValidator(_refuse_booleans), Field(le=2**62)]
Real = Annotated[float, BeforeValidator(_refuse_booleans), Field(allow_inf_nan=False)]


class Settings(BaseModel):
    """How to reconstruct, apart from the terms, the schedule and the seed."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    shape: tuple[Whole, ...] = Field((128, 128, 128), description="Voxels along z, y, x; or y, x for a 2D image.")
    max_lag: Whole | None = Field(None, ge=1, description="Default: 63, or less than half the shortest side.")
    max_steps: Whole | None = Field(None, ge=0, description="Default: the schedule's cooling, then a fixed allowance.")
    max_rejections: Whole = Field(100_000, ge=1, description="Stop after this many rejections in a row.")
    tolerance: Real | None = Field(None, ge=0, description="Stop once the energy is at or below this.")
    start: str = Field("random", min_length=1, description='"random", "grains", or the name of a sample to start from.')
    moves: Literal["uniform", "interface"] = Field("uniform", description="Which voxels a step may swap.")
    per_axis: bool = Field(False, description="Match each direction to its own target, for layered rock.")

    @field_validator("shape")
    @classmethod
    def _check_shape(cls, shape: tuple[int, ...]) -> tuple[int, ...]:
        if len(shape) not in (2, 3):
            raise ValueError("a shape is [z, y, x], or [y, x] for a 2D image")
        sides = shape[1:] if len(shape) == 3 and shape[0] == 1 else shape
        if not all(SMALLEST_SIDE <= side <= LARGEST_SIDE for side in sides):
            raise ValueError(f"each side must be from {SMALLEST_SIDE} to {LARGEST_SIDE} voxels")
        if sum((side - 1).bit_length() for side in sides) > ADDRESS_BITS:
            raise ValueError(f"{math.prod(sides):,} voxels are too many; the largest is 1024 × 2048 × 2048")
        return shape
