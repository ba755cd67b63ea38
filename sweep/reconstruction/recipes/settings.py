"""The keys of a study's `[reconstruction]` table."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

SMALLEST_SIDE = 4
LARGEST_SIDE = 8192
AUTO_SHAPE = "auto"
"""In place of a shape. `sizing.py` turns it into one before there are `Settings`."""

RELEASED_KEYS = {"shape", "max_lag", "max_steps", "max_rejections", "tolerance", "start", "moves", "per_axis"}
"""Those of the first release, which every run's id holds. Never add to them."""


def is_auto(shape: Any) -> bool:
    return isinstance(shape, str) and shape == AUTO_SHAPE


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
    moves: Literal["uniform", "interface", "flips", "flips_anywhere"] = Field(
        "uniform", description="Which voxels a step may swap, or flip singly."
    )
    per_axis: bool = Field(False, description="Match each direction to its own target, for layered rock.")
    spacings: tuple[Annotated[Whole, Field(ge=1)], ...] = Field(
        (1, 2, 4), min_length=1, description="Between the pixels of `plane_patterns`, in the stage's own voxels."
    )
    coarsening: Whole = Field(1, ge=1, le=LARGEST_SIDE, description="Anneal voxels this many times the sample's edge.")
    porosity_weight: Real = Field(20.0, gt=0, description="Of the porosity's squared error, while flips change it.")
    block_size: Whole = Field(256, ge=8, le=1024, description="Flips anneal more voxels than its cube in blocks.")

    @field_validator("spacings")
    @classmethod
    def _sort_spacings(cls, spacings: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(spacings)))

    @field_validator("shape", mode="before")
    @classmethod
    def _refuse_words(cls, shape: Any) -> Any:
        if isinstance(shape, str):
            raise ValueError(f'expected a list such as [128, 128, 128], or "{AUTO_SHAPE}", not {shape!r:.60}')
        return shape

    @field_validator("shape")
    @classmethod
    def _check_shape(cls, shape: tuple[int, ...]) -> tuple[int, ...]:
        if len(shape) not in (2, 3):
            raise ValueError("a shape is [z, y, x], or [y, x] for a 2D image")
        sides = shape[1:] if len(shape) == 3 and shape[0] == 1 else shape
        if not all(SMALLEST_SIDE <= side <= LARGEST_SIDE for side in sides):
            raise ValueError(f"each side must be from {SMALLEST_SIDE} to {LARGEST_SIDE} voxels")
        return shape
