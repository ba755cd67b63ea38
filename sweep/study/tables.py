"""The keys of a study's `[analysis]` and `[execution]` tables."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from sweep.measures.registry import DEFAULT_MEASURES, measure_named, with_needs
from sweep.reconstruction.recipes.settings import Real, Whole
from sweep.transport.options import (
    COARSEST_ACCURACY,
    FINEST_ACCURACY,
    FLOW_ACCURACY,
    LARGEST_TENSION,
    MERCURY_ANGLE,
    MERCURY_TENSION,
    SIDES,
    SMALLEST_BLOCK,
    Sides,
    Walls,
    parse_conductivities,
)
from sweep.volumes.phases import listed

PAPER_CELL_SIZES = (10, 20, 30, 40, 50, 60)

_OneOrSeveral = BeforeValidator(lambda given: [given] if isinstance(given, str | int) else given)
_Measures = Annotated[tuple[Annotated[str, AfterValidator(measure_named)], ...], _OneOrSeveral]


class AnalysisSpec(BaseModel):
    """What is computed for each sample and reconstruction."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    measures: _Measures = Field(tuple(DEFAULT_MEASURES), description="The measures, in place of the usual ones.")
    extra_measures: _Measures = Field((), description="Measures to add.")
    cell_sizes: Annotated[tuple[Annotated[Whole, Field(ge=1)], ...], _OneOrSeveral] | None = Field(
        None, description="Sides of the cells of local porosity theory. Default: those of 10, 20, ... 60 that fit."
    )
    cell_stride: Whole = Field(1, ge=1, description="Voxels from one cell position to the next.")
    walls: Walls | None = Field(
        None, description="A smooth surface, or the voxels' faces. Default: smooth for flow, and the faces for balls."
    )
    flow_sides: Sides = Field(SIDES, description="The volume's four sides: mirrors, walls, or wrapping.")
    allow_few_grains: bool = Field(False, description="Give the flow even of volumes that hold under ten grains.")
    flow_block_size: Annotated[Whole, Field(ge=SMALLEST_BLOCK)] | None = Field(
        None, description="The side of the blocks in which flow is solved. Default: 256, above 512³ voxels."
    )
    flow_accuracy: Real = Field(
        FLOW_ACCURACY, ge=FINEST_ACCURACY, le=COARSEST_ACCURACY, description="The permeability's relative error."
    )
    phase: Annotated[tuple[str, ...], _OneOrSeveral, AfterValidator(lambda given: tuple(listed(given)))] = Field(
        (), description='The phases to measure, or unions such as "pore+micro". Default: each of a sample\'s `phases`.'
    )
    conductivities: Annotated[dict[str, float], BeforeValidator(parse_conductivities)] | None = Field(
        None, description="Of the phases; the others have none. This adds the measure effective_conductivity."
    )
    surface_tension: Real = Field(
        MERCURY_TENSION, gt=0, le=LARGEST_TENSION, description="In N/m, for capillary_pressure."
    )
    contact_angle: Real = Field(MERCURY_ANGLE, ge=0, le=180, description="In degrees, for capillary_pressure.")
    functions: Annotated[tuple[str, ...], _OneOrSeveral] = Field((), description='Your own, as "module:function".')

    def measure_names(self) -> list[str]:
        names = {*self.measures, *self.extra_measures, *["effective_conductivity"] * bool(self.conductivities)}
        return sorted(with_needs(names))

    @property
    def has_flow(self) -> bool:
        return bool({"permeability", "formation_factor"} & set(self.measure_names()))

    def sizes_within(self, side: int) -> list[int]:
        """The cell sizes for a volume whose shortest side is `side`."""
        if self.cell_sizes is None:
            return [size for size in PAPER_CELL_SIZES if size <= side] or [side // 2]
        return sorted({size for size in self.cell_sizes if size <= side})


class ExecutionSpec(BaseModel):
    """How runs are carried out. Nothing here changes a result."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    checkpoint_interval: Real = Field(10.0, gt=0, description="Seconds of annealing from one checkpoint to the next.")
