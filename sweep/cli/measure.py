"""`sweep measure`."""

import argparse
import contextlib
import math
from typing import TYPE_CHECKING, Any, get_args

from sweep.cli.output import add_output_arguments, emit
from sweep.cli.volume_options import add_volume_arguments, volume_from
from sweep.threads import threads_at_most
from sweep.transport.options import FLOW_ACCURACY, MERCURY_ANGLE, MERCURY_TENSION, Sides, Walls, largest_block

if TYPE_CHECKING:
    import xarray as xr

    from sweep.volumes.volume import Volume

_FLOW_OPTIONS: tuple[str, ...] = (
    "flow_sides",
    "flow_accuracy",
    "flow_fields",
    "walls",
    "flow_block_size",
    "conductivities",
    "phase",
    "surface_tension",
    "contact_angle",
    "allow_few_grains",
)
_LAGS_SHOWN = (0, 1, 2, 3, 5, 10, 20, 40)


class _Joined(argparse.Action):
    """A list that is given again goes on, where argparse would drop the first."""

    def __call__(self, parser: Any, arguments: argparse.Namespace, values: Any, option: str | None = None) -> None:
        earlier = getattr(arguments, self.dest)
        setattr(arguments, self.dest, values if earlier is None else f"{earlier},{values}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_volume_arguments(parser)
    add = parser.add_argument
    add(
        "--only",
        metavar="NAME,...",
        action=_Joined,
        help="these measures, such as porosity,permeability,formation_factor,drainage",
    )
    add(
        "--phase",
        metavar="NAME,...",
        action=_Joined,
        help="only these phases, or unions such as pore+micro (default: each)",
    )
    add("--max-lag", metavar="R", type=int, help="the largest lag in voxels (default: 63, or what fits)")
    add("--workers", metavar="N", type=int, help="share out the tiles and the solves over this many cores")
    add("--scheduler", metavar="ADDRESS", help="or over a running Dask scheduler")
    add_output_arguments(parser)
    add = parser.add_argument_group("flow and conduction").add_argument
    add("--flow-sides", choices=get_args(Sides), help="walls, mirrors (default), or wrapping")
    add("--walls", choices=get_args(Walls), help="the voxels' faces, or a smooth surface (default for flow)")
    add("--allow-few-grains", action="store_true", help="give the flow even of a volume of under ten grains")
    add(
        "--flow-block-size",
        metavar="N",
        type=int,
        help="solve in blocks of this side (default: 256, above 512^3 voxels)",
    )
    add(
        "--conductivities",
        metavar="NAME=VALUE,...",
        action=_Joined,
        help="of the phases, for the effective conductivity",
    )
    add(
        "--surface-tension",
        metavar="N/M",
        type=float,
        default=MERCURY_TENSION,
        help="(default: mercury's, %(default)s)",
    )
    add(
        "--contact-angle",
        metavar="DEGREES",
        type=float,
        default=MERCURY_ANGLE,
        help="(default: mercury's, %(default)s)",
    )
    add("--flow-accuracy", metavar="E", type=float, default=FLOW_ACCURACY, help="relative (default: %(default)s)")
    add("--flow-fields", metavar="NAME.vti", help="write velocity and pressure for ParaView, a file for each axis")


def execute(arguments: argparse.Namespace) -> int:
    from sweep.measures.api import chosen_measures, measure
    from sweep.volumes.wording import spelling_options

    names = None if arguments.only is None else chosen_measures(arguments.only)
    volume = volume_from(arguments)
    with contextlib.ExitStack() as stack:
        client = None
        if (arguments.workers or 0) > 0 and not arguments.scheduler and _is_undivided(names, volume, arguments):
            # Three axes do not share workers evenly, whereas threads share each solve.
            stack.enter_context(threads_at_most(arguments.workers))
        elif arguments.workers is not None or arguments.scheduler:
            from sweep.execution.clusters.connect import connect

            client = stack.enter_context(connect(workers=arguments.workers, scheduler=arguments.scheduler))
        flow = {name: getattr(arguments, name) for name in _FLOW_OPTIONS}
        with spelling_options():
            measured = measure(volume, only=names, max_lag=arguments.max_lag, client=client, **flow)
    emit(measured, arguments, _table)
    return 0


def _is_undivided(names: list[str] | None, volume: "Volume", arguments: argparse.Namespace) -> bool:
    """Whether all that is asked for are solves of the whole volume."""
    from sweep.measures.registry import MEASURES

    is_whole = not arguments.flow_block_size and largest_block(volume.shape, None) >= math.prod(volume.shape)
    return is_whole and names is not None and all(MEASURES[name].is_solve or name == "porosity" for name in names)


def _table(measured: "xr.Dataset") -> str:
    from sweep.measures.registry import DIAGONAL_DISTANCE, ON_DIAGONALS
    from sweep.summaries.closing import aligned
    from sweep.summaries.imaged_flow import imaged_flow_notes
    from sweep.summaries.quantities import partial_notes, units_for
    from sweep.summaries.withheld import ADVICE, OF_FLOW, withheld_notes
    from sweep.volumes.volume import AXES

    if "phase" in measured.dims:
        shared = measured.drop_dims("phase")
        own = measured.drop_vars(list(shared.data_vars))
        blocks = [f"{phase}\n{_table(own.sel(phase=phase))}" for phase in measured.phase.values]
        return "\n\n".join(blocks + [f"all phases\n{_table(shared[list(shared.data_vars)])}"] * bool(shared.data_vars))
    withheld = withheld_notes(measured, "this volume: it holds", ADVICE)
    hidden = ["grain_count", *(OF_FLOW if withheld else ())]
    measured = measured.drop_vars(hidden, errors="ignore")
    singles, curves = [], []
    for name, variable in measured.data_vars.items():
        if variable.dims == ("lag",):
            curves.append(variable)
        elif variable.dims in ((), ("axis",)):
            remark = ["along z, y, x"] * variable.ndim + ["(sampled)"] * ("sampled" in variable.attrs)
            # An error or a spread takes the unit of what it belongs to.
            like = measured[str(name).removesuffix("_error").removesuffix("_spread")].values
            for unit in units_for(str(name), [like], variable.units.startswith("um")):
                values = " ".join(f"{value * unit.factor:.6g}" for value in variable.values.flat)
                singles.append([str(name), values, " ".join([unit.name, *remark]).strip()])
        elif name == "interface_area":
            (unit,) = units_for(str(name), [variable.values], variable.units.startswith("um"))
            others = [other for other in variable.other_phase.values if other not in variable.phase.item().split("+")]
            singles += [
                [f"{name} with {other}", f"{variable.sel(other_phase=other).item() * unit.factor:.6g}", unit.name]
                for other in others
            ]
        elif name == "permeability_tensor":
            for unit in units_for(str(name), [variable.values], variable.units.startswith("um")):
                for axis, row in zip(AXES, variable.values * unit.factor, strict=True):
                    values = " ".join(f"{value:.6g}" for value in row)
                    singles.append([f"{name} {axis}", values, f"{unit.name} under a gradient along z, y, x"])
    blocks = [aligned(singles)] if singles else []
    partial = partial_notes(measured.drop_vars("sampled_share", errors="ignore"), "The volume was")
    if notes := withheld + partial + imaged_flow_notes(measured):
        blocks.append("\n".join(notes))
    if curves:
        lags = [lag for lag in _LAGS_SHOWN if lag in measured.lag]
        if DIAGONAL_DISTANCE in measured.coords:
            curves.sort(key=lambda curve: curve.name in ON_DIAGONALS)
            curves.insert(-1, measured[DIAGONAL_DISTANCE])
        rows = [[str(curve.name), *(f"{value:.4g}" for value in curve.sel(lag=lags).values)] for curve in curves]
        blocks.append(aligned([["lag", *map(str, lags)], *rows]))
    if "capillary_pressure" in measured:
        points = zip(*(measured[name].values[1:] for name in ("radius", "capillary_pressure", "drainage")), strict=True)
        rows = [[f"{value:.4g}" for value in point] for point in points]
        blocks.append(aligned([[f"radius [{measured.radius.units}]", "capillary_pressure [Pa]", "drainage"], *rows]))
    if set(measured.dims) - {"axis", "gradient_axis", "other_phase"}:
        blocks.append("--json or --out gives the whole curves.")
    return "\n\n".join(blocks)
