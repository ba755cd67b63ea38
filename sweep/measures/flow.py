"""Flow and conduction through the pores, and the signs that a solve does not suit the volume."""

import functools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.errors import InputError
from sweep.measures.grain_count import FEWEST_GRAINS, too_few
from sweep.measures.measure import AXIS, Measure, Option, Settings, Subject, Values, number, one_of
from sweep.transport import options
from sweep.transport.memory import POROSITY_MARGIN, solve_bytes
from sweep.transport.options import (
    COARSEST_ACCURACY,
    FINEST_ACCURACY,
    SMALLEST_BLOCK,
    FlowOptions,
    SolveStore,
    largest_block,
)
from sweep.variables import Column, Unit, Variable
from sweep.volumes.units import MILLIDARCY_PER_UM2
from sweep.volumes.volume import AXES, Volume
from sweep.volumes.wording import setting

if TYPE_CHECKING:
    import xarray as xr

    from sweep.samples.sample import Sample

_SEAM = 2.0
"""Opposite faces are unlike if they differ so many times as much as any neighbouring layers that are looked at."""
_LAYERS = 8
_NOTABLE_DRAG = 0.15
_GLANCE = 64


def _switch(given: Any) -> bool:
    if given not in (True, False):
        raise InputError(f"allow_few_grains is true or false, not {given!r:.60}")
    return bool(given)


def effective_fields(name: Path) -> Path:
    """Those of the flow through all phases are named apart from those of the open pores."""
    return name.with_stem(f"{name.stem}_effective")


def _new_files(given: Any) -> str:
    from sweep.transport.fields import field_files

    field_files(Path(given))
    field_files(effective_fields(Path(given)))
    return str(given)


WALLS = Option(
    "walls",
    options.WALLS,
    one_of(get_args(options.Walls), "the walls"),
    "A `smooth` surface, or the faces of the `voxels`, which are the default for balls",
    "WALLS",
)
SIDES = Option(
    "flow_sides",
    options.SIDES,
    one_of(get_args(options.Sides), "the sides"),
    "The four sides are mirrors (`free-slip`), walls (`no-slip`) or `periodic`",
    "SIDES",
    stored_as="sides",
)
ALLOW_FEW_GRAINS = Option("allow_few_grains", False, _switch, "Give the flow even of under ten grains")
BLOCK_SIZE = Option(
    "flow_block_size",
    None,
    number(
        lambda size: size >= SMALLEST_BLOCK,
        f"a block of the flow is a whole number of voxels from {SMALLEST_BLOCK} up",
        int,
    ),
    "Solve in blocks of this side; by default 256, above 512^3 voxels, and half of both with unresolved phases",
    "N",
    stored_as="block_size",
)
_ACCURACY = Option(
    "flow_accuracy",
    options.FLOW_ACCURACY,
    number(
        lambda error: FINEST_ACCURACY <= error <= COARSEST_ACCURACY,
        f"the accuracy of the flow is a relative error from {FINEST_ACCURACY:g} to {COARSEST_ACCURACY:g}",
    ),
    "The permeability's relative error",
    "E",
    stored_as="accuracy",
)
_FIELDS = Option(
    "flow_fields",
    None,
    _new_files,
    "Write velocity and pressure for ParaView, a `.vti` file for each axis",
    "NAME.vti",
    adds_measure=True,
    in_studies=False,
)
OF_EVERY_SOLVE = (WALLS, SIDES, ALLOW_FEW_GRAINS)

GRAIN_COUNT = {
    "grain_count": Variable("about how many grains the volume holds; NaN for a shape that is made on purpose")
}
"""Every solve gives it. It is the volume's, and so has none of their attributes."""


def flow_options(settings: Settings) -> FlowOptions:
    fields = _FIELDS.of(settings)
    return FlowOptions(
        SIDES.of(settings), _ACCURACY.of(settings), fields and Path(fields), WALLS.of(settings), BLOCK_SIZE.of(settings)
    )


def solver_options(subject: Subject) -> FlowOptions:
    """Each phase has blocks and fields of its own. Its name is the user's, so it enters a file's in safe letters."""
    flow, stores = flow_options(subject.settings), (subject.solves, subject.on_the_way)
    if not subject.union:
        return replace(flow, store=subject.solves, on_the_way=subject.on_the_way)
    place, word = subject.unions.index(subject.union), re.sub(r"[^A-Za-z0-9+]", "_", subject.union)
    fields = flow.fields and flow.fields.with_stem(f"{flow.fields.stem}_{place}-{word}")
    store, on_the_way = (None if each is None else _Prefixed(each, str(place)) for each in stores)
    return replace(flow, fields=fields, store=store, on_the_way=on_the_way)


@dataclass(frozen=True)
class _Prefixed:
    store: SolveStore
    prefix: str

    def get(self, name: str) -> Any:
        return self.store.get(f"{self.prefix}-{name}")

    def put(self, name: str, figure: Any) -> None:
        self.store.put(f"{self.prefix}-{name}", figure)


def with_walls_of_a_duct(settings: Settings, sample: "Sample") -> Settings:
    """With no solid at all, only the sides can hold the flow back. A glance spares a large rock the whole count."""
    is_duct = (
        SIDES.key not in settings and sample.images[0].central_block(_GLANCE).read().all() and sample.porosity == 1
    )
    return {**settings, SIDES.key: "no-slip"} if is_duct else settings


def _with_enough_grains(solve: Callable[[Subject], Values], subject: Subject) -> Values:
    if not subject.grain_count < FEWEST_GRAINS:
        return solve(subject) | {"grain_count": subject.grain_count}
    return solve(subject) if ALLOW_FEW_GRAINS.of(subject.settings) else {"grain_count": subject.grain_count}


def _formation_factor(subject: Subject) -> Values:
    from sweep.transport.blocks import conductivities

    whole, spread, blocks, _ = conductivities(subject.volume, subject.porosity, subject.client, solver_options(subject))
    with np.errstate(divide="ignore", invalid="ignore"):
        in_blocks = {"formation_factor_spread": spread / whole**2, "formation_factor_blocks": blocks}
        found = {"formation_factor": 1 / whole, "tortuosity": np.where(whole > 0, subject.porosity, 1) / whole}
    return found | (in_blocks if blocks > 1 else {})


def cementation_exponent(formation_factor: ArrayLike, porosity: ArrayLike) -> NDArray[np.float64]:
    """The m of Archie's F = φ⁻ᵐ. NaN where nothing conducts, or all does."""
    factor, share = np.asarray(formation_factor, float), np.asarray(porosity, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        is_defined = (share > 0) & (share < 1) & (factor > 0) & (factor < math.inf)
        return np.where(is_defined, -np.log(factor) / np.log(share), np.nan)


def _with_cementation(results: "xr.Dataset") -> "xr.Dataset":
    """Records that lack the exponent gain it too. The tortuosity tells the porosity, which may not stand beside it."""
    if "tortuosity" not in results:
        return results
    factor = results.formation_factor
    exponent = factor.copy(data=cementation_exponent(factor, results.tortuosity / factor))
    return results.assign(cementation_exponent=exponent.assign_attrs(long_name=_CEMENTATION.long_name))


def _permeability(subject: Subject) -> Values:
    from sweep.transport.blocks import permeabilities

    whole, spread, blocks, _ = permeabilities(subject.volume, subject.porosity, subject.client, solver_options(subject))
    return {"permeability": whole} | (
        {"permeability_spread": spread, "permeability_blocks": blocks} if blocks > 1 else {}
    )


def _tensor(subject: Subject) -> Values:
    from sweep.transport.blocks import tensor

    volume, flow = subject.volume, solver_options(subject)
    if not volume.periodic and flow.sides != "periodic" and _unlike_faces(volume):
        return {}
    return {"permeability_tensor": tensor(volume, subject.porosity, subject.client, flow)}


_LEAST_SECONDS, _MARGINS_SLOWING = 0.03, 1.4


def solve_seconds(microseconds: float, shape: Sequence[int], porosity: float, settings: Settings) -> float:
    """Tight rock has fewer unknowns but takes more iterations, and a large volume waits for memory."""
    at_once = largest_block(shape, flow_options(settings).block_size)
    slowing = max(1, at_once / 1e6) ** 0.1 * (_MARGINS_SLOWING if at_once < math.prod(shape) else 1)
    return _LEAST_SECONDS + 1e-6 * microseconds * math.prod(shape) * math.sqrt(porosity) * slowing


def solve_memory(name: str, in_blocks: bool, shape: Sequence[int], porosity: float, settings: Settings) -> float:
    flow, voxels = flow_options(settings), math.prod(shape)
    at_once = largest_block(shape, flow.block_size) if in_blocks else voxels
    is_whole = at_once == voxels
    return solve_bytes(name, flow, at_once, porosity if is_whole else min(1, POROSITY_MARGIN * porosity), is_whole)


def _unlike_faces(volume: Volume) -> list[str]:
    """The axes along which the last layer does not go on in the first, as it does in a periodic volume."""
    unlike = []
    for axis, side in enumerate(volume.shape):
        places = np.unique(np.linspace(0, max(side - 2, 0), _LAYERS).astype(int)).tolist()
        pairs = [(0, side - 1), *((place, min(place + 1, side - 1)) for place in places)]
        seam, *inside = (np.mean(volume.layer(axis, one) != volume.layer(axis, other)) for one, other in pairs)
        if seam > _SEAM * max(inside):
            unlike.append(AXES[axis])
    return unlike


def doubts_of_sides(subject: Subject, _: "xr.Dataset") -> Iterator[str]:
    volume = subject.volume
    if SIDES.of(subject.settings) == "periodic" and not volume.periodic and (unlike := _unlike_faces(volume)):
        yield (
            f"its faces along {' and '.join(unlike)} do not match, so periodic sides cut its pores there. For a scan, "
            f"use {setting(SIDES.name, 'free-slip')}"
        )


def doubts_of_drawing_out(subject: Subject) -> Iterator[str]:
    if subject.volume.is_2d:
        yield (
            "this is the flow of the 2D image drawn out along z, as in a deep micromodel. A rock's is another: "
            "`sweep reconstruct` makes a volume from its section"
        )


def few_grains(count: float) -> str:
    remedy = f"For a shape that is made on purpose, give {setting(ALLOW_FEW_GRAINS.name, True)}"
    return f"the volume holds {too_few(count)}. {remedy}"


def _doubts(subject: Subject, measured: "xr.Dataset") -> Iterator[str]:
    yield from doubts_of_drawing_out(subject)
    yield from doubts_of_sides(subject, measured)
    if (grains := float(measured.grain_count)) < FEWEST_GRAINS:
        whose = " of the open pores alone" if subject.settings.get("unresolved") else ""
        yield f"no flow{whose} is given: {few_grains(grains)}"


def _doubts_of_tensor(subject: Subject, measured: "xr.Dataset") -> Iterator[str]:
    yield from _doubts(subject, measured)
    if measured.permeability_tensor.isnull().all() and not measured.grain_count < FEWEST_GRAINS:
        remedy = setting("periodic", True)
        yield f"the tensor is that of a periodic volume, and this one's opposite faces differ. If it is, add {remedy}"


def _doubts_of_drag(subject: Subject, measured: "xr.Dataset") -> Iterator[str]:
    yield from _doubts(subject, measured)
    if SIDES.of(subject.settings) != "no-slip":
        return
    volume = subject.volume
    open_shares = [[volume.layer(axis, end).mean() for end in (0, side - 1)] for axis, side in enumerate(volume.shape)]
    porosity, losses = float(np.mean(open_shares)), []
    # With no solid in sight, it is a duct, and its walls are meant.
    for axis, figure in enumerate(measured.permeability.values.tolist() if 0 < porosity < 1 else ()):
        beside = [other for other in range(3) if other != axis and volume.shape[other] > 1]
        # A wall stops the flow in a layer as thick as Brinkman's length, where the pores reach it.
        walls = sum(sum(open_shares[other]) / porosity / volume.shape[other] for other in beside)
        losses.append(walls * math.sqrt(figure / max(np.mean(open_shares[axis]), porosity)))
    if max(losses, default=0) > _NOTABLE_DRAG:
        yield (
            "the four sides are walls, whose drag lowers the permeability of so open or so small a volume by a "
            f"seventh or more. For the material in bulk, use {setting(SIDES.name, 'periodic')} if it is periodic, or "
            f"{setting(SIDES.name, 'free-slip')}"
        )


def of_blocks(name: str, length_power: int, also_in: Unit | None = None) -> dict[str, Variable]:
    words = name.replace("_", " ")
    spread = f"standard deviation of the {words} over the blocks"
    return {
        f"{name}_spread": Variable(spread, ("axis",), length_power, also_in=also_in, belongs_to=name),
        f"{name}_blocks": Variable(f"number of blocks in which the {words} was solved"),
    }


def boundaries(subject: Subject) -> dict[str, str]:
    return {"walls": WALLS.of(subject.settings), "sides": SIDES.of(subject.settings)}


def _solve(name: str, solve: Callable[[Subject], Values], variables: dict[str, Variable], **rest: Any) -> Measure:
    return Measure(
        name,
        functools.partial(_with_enough_grains, solve),
        variables | GRAIN_COUNT,
        of_flow=True,
        memory=functools.partial(solve_memory, name, "in_blocks" in rest),
        attributes=boundaries,
        **rest,
    )


MILLIDARCY = Unit("mD", MILLIDARCY_PER_UM2)
PERMEABILITY = _solve(
    "permeability",
    _permeability,
    {
        "permeability": Variable(
            "permeability, k",
            ("axis",),
            2,
            also_in=MILLIDARCY,
            column=Column("flow", "permeability", "permeability"),
            criterion="permeability",
            tells_connectivity=True,
        )
    },
    options=(*OF_EVERY_SOLVE, BLOCK_SIZE, _ACCURACY, _FIELDS),
    in_blocks=of_blocks("permeability", 2, MILLIDARCY),
    seconds=functools.partial(solve_seconds, 2.4),
    doubts=_doubts_of_drag,
    version=2,
)
_CEMENTATION = Variable(
    "cementation exponent of Archie's law", ("axis",), column=Column("flow", "m", "cementation exponent")
)
FORMATION_FACTOR = _solve(
    "formation_factor",
    _formation_factor,
    {
        "formation_factor": Variable(
            "formation factor, F",
            ("axis",),
            harmonic=True,
            column=Column("flow", "F", "formation factor"),
            criterion="formation factor",
            tells_connectivity=True,
        ),
        "tortuosity": Variable(
            "tortuosity factor, φF", ("axis",), harmonic=True, column=Column("flow", "tortuosity", "tortuosity factor")
        ),
        "cementation_exponent": _CEMENTATION,
    },
    options=(*OF_EVERY_SOLVE, BLOCK_SIZE),
    follows=PERMEABILITY.name,
    in_blocks=of_blocks("formation_factor", 0),
    seconds=functools.partial(solve_seconds, 0.6),
    doubts=_doubts,
    finish=_with_cementation,
    version=3,
)
PERMEABILITY_TENSOR = _solve(
    "permeability_tensor",
    _tensor,
    {
        "permeability_tensor": Variable(
            "permeability tensor of a periodic volume",
            ("axis", "gradient_axis"),
            2,
            symmetric=True,
            also_in=MILLIDARCY,
        )
    },
    dimensions={"gradient_axis": AXIS},
    options=(*OF_EVERY_SOLVE, _ACCURACY),
    seconds=functools.partial(solve_seconds, 2.9),
    doubts=_doubts_of_tensor,
    version=2,
)
