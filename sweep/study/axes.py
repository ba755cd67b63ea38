"""The `[sweep]` table: which keys are axes, and the values along each."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from sweep.faults import Faults
from sweep.reconstruction.recipes.schedules import Schedule
from sweep.reconstruction.recipes.settings import Real, Settings, Whole, is_auto
from sweep.reconstruction.terms.registry import TERMS

MOST_RUNS = 100_000
CORE_AXES = ("sample", "recipe", "measures", "schedule", "seed")
"""Each is a dimension of its own. The runs always have a sample and a seed, and either a recipe or the other two."""

SCHEDULE_KINDS = {kind.model_fields["kind"].default: kind for kind in get_args(get_args(Schedule)[0])}
SCHEDULE_AXES = {
    name: field
    for kind in SCHEDULE_KINDS.values()
    for name, field in kind.model_fields.items()
    if name not in ("kind", "steps")
}
"""A table's `steps` cannot be an axis, as the results have a variable of that name."""
WEIGHT_AXES = {f"weight_{term}": term for term in TERMS}
AXES = (*CORE_AXES, *Settings.model_fields, *SCHEDULE_AXES, *WEIGHT_AXES)

_LIST_VALUED = ("shape", "temperatures", "spacings")

Label = str | bool | int | float


class SeedRange(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    start: Whole = Field(0, ge=0, description="The first seed.")
    count: Whole = Field(ge=1, description="How many seeds, one after another.")


def label(axis: str, value: Any) -> Label:
    """What stands for a value along its dimension. Lists become text, so that coordinates stay plain."""
    if isinstance(value, tuple | list):
        return ("x" if axis == "shape" else ",").join(map(str, value))
    return value


def read_values(key: str, axis: str, given: Any, names: Mapping[str, Collection[str]], faults: Faults) -> list[Any]:
    """The valid values that `given` lists for an axis. `names` holds the choices of the axes that take names."""
    if axis == "seed" and isinstance(given, dict):
        return _seeds(key, given, faults)
    if given == []:
        faults.add(key, "give at least one value")
        return []
    values = []
    for item in given if _lists_several(axis, given) else [given]:
        if axis not in names:
            values.append(_validated(key, axis, item, faults))
        elif isinstance(item, str) and item in names[axis]:
            values.append(item)
        else:
            faults.unknown(key, "name", item, names[axis])
    return [value for value in values if value is not None]


def _lists_several(axis: str, given: Any) -> bool:
    if not isinstance(given, list):
        return False
    return axis not in _LIST_VALUED or isinstance(given[0], list) or (axis == "shape" and is_auto(given[0]))


def _seeds(key: str, given: dict[str, Any], faults: Faults) -> list[int]:
    seeds = faults.validate(key, SeedRange, given)
    if seeds is None:
        return []
    if seeds.count > MOST_RUNS:
        faults.add(key, f"{seeds.count:,} seeds are too many; the limit is {MOST_RUNS:,} runs in a study")
        return []
    return list(range(seeds.start, seeds.start + seeds.count))


def _validated(key: str, axis: str, item: Any, faults: Faults) -> Any:
    if axis == "shape" and is_auto(item):
        return item
    if axis in Settings.model_fields:
        return getattr(faults.validate(key.removesuffix(f".{axis}"), _adapter(axis), {axis: item}), axis, None)
    return faults.validate(key, _adapter(axis), item)


@cache
def _adapter(axis: str) -> TypeAdapter[Any]:
    if axis in Settings.model_fields:
        return TypeAdapter(Settings)
    kind: Any = Whole if axis == "seed" else Real
    field = Field(ge=0)
    if axis in SCHEDULE_AXES:
        kind, field = SCHEDULE_AXES[axis].annotation, SCHEDULE_AXES[axis]
    checked: Any = Annotated[kind, field]
    return TypeAdapter(checked)
