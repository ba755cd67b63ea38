"""`sweep.measure`, and the same for a study's samples and runs."""

import logging
import math
import numbers
import os
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.measures import methods
from sweep.measures.capillary import with_pressures
from sweep.measures.grain_count import FEWEST_GRAINS, too_few
from sweep.measures.monte_carlo import DISTANCE_STEP
from sweep.measures.of_phases import MeasuredPhases, along_phase, for_phase
from sweep.measures.registry import (
    DEFAULT_MEASURES,
    MEASURES,
    PHASE_MEASURES,
    measure_named,
    with_diagonal_distance,
    with_needs,
)
from sweep.progress import Bar
from sweep.samples.arrays import as_volume
from sweep.samples.sample import Sample
from sweep.transport.options import (
    FLOW_ACCURACY,
    MERCURY_ANGLE,
    MERCURY_TENSION,
    SIDES,
    WALLS,
    FlowOptions,
    HeldSolves,
    Sides,
    Walls,
    conductivity_of_each,
    parse_conductivities,
)
from sweep.transport.sides import doubts_of_sides
from sweep.variables import Variable, in_units
from sweep.volumes.phases import TWO_PHASES, listed, members_of
from sweep.volumes.volume import AXES, Volume
from sweep.volumes.wording import setting

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

logger = logging.getLogger(__name__)

DEFAULT_MAX_LAG = 63
_GLANCE = 64

_LABELS = {"axis": AXES, "gradient_axis": AXES, "diagonal": ("y+x", "y-x", "z+x", "z-x", "z+y", "z-y")}
_GRIDS = {
    "lag": (Variable("lag", ("lag",), units="voxel"), 1),
    "distance": (Variable("distance from the solid's surface, δ", ("distance",), 1), DISTANCE_STEP),
    "radius": (Variable("radius of the ball", ("radius",), 1), 1),
    "position": (Variable("number of the layer", ("position",), units="voxel"), 1),
    "length": (Variable("length of the chord", ("length",), 1), 1),
    "squared_distance": (Variable("squared distance from the solid", ("squared_distance",), units="voxel^2"), 1),
}
_SAMPLED_SHARE = Variable("share of the volume on which the measures that cannot be tiled were taken")


def _unknown(variable: Variable, max_lag: int) -> np.ndarray:
    sizes = {"lag": max_lag + 1} | {dim: len(labels) for dim, labels in _LABELS.items()}
    return np.full([sizes.get(dim, 1) for dim in variable.dims], np.nan)


def _from_tables(sample: Sample, max_lag: int) -> dict[str, Any]:
    padded = {name: np.append(curve, np.full(max_lag, np.nan))[: max_lag + 1] for name, curve in sample.tables.items()}
    return {"porosity": sample.porosity, **padded}


def _to_equal_lengths(variables: dict[str, Variable], values: dict[str, Any]) -> None:
    """Local thickness and drainage share their radii, and either may end first."""
    curves = [name for name, variable in variables.items() if variable.dims == ("radius",)]
    length = max((len(values[name]) for name in curves), default=0)
    values |= {name: np.pad(values[name], (0, length - len(values[name])), mode="edge") for name in curves}


def _note_what_was_sampled(dataset: xr.Dataset, parts: dict[str, tuple[int, ...]], whole: tuple[int, ...]) -> None:
    for shape in sorted(set(parts.values()) - {whole}, reverse=True):
        where, names = f"the central {' × '.join(map(str, shape))} voxels", [n for n in parts if parts[n] == shape]
        logger.warning("Sampled on %s, as the volume is too large to hold: %s", where, ", ".join(names))
        for variable in (variable for name in names for variable in MEASURES[name].variables):
            dataset[variable].attrs["sampled"] = f"on {where} where sampled_share is given"
        dataset["sampled_share"] = _SAMPLED_SHARE.holding(math.prod(shape) / math.prod(whole))


def measure_sample(
    sample: Sample,
    names: Container[str],
    max_lag: int = 0,
    client: "Client | None" = None,
    flow: FlowOptions | None = None,
    unions: Sequence[str] = (),
) -> xr.Dataset:
    """In voxel units. What the sample cannot give is NaN.

    If it has `phases`, or `unions` of them are named, the measures of one phase lie along the dimension `phase`.
    """
    options, unions = flow or FlowOptions(), list(unions or sample.phases)
    together = [name for name, measure in MEASURES.items() if name in names and measure.of_all_phases]
    singly = [name for name, measure in MEASURES.items() if name in names and not measure.of_all_phases]
    named = sample if sample.phases else sample.with_phases(TWO_PHASES)

    def of_union(union: str) -> xr.Dataset:
        own = named.of_phases(members_of(union, named.phases))
        return _measure_pores(own, singly, max_lag, client, for_phase(options, union, unions.index(union)))

    if unions and singly and sample.images:
        measured = along_phase(of_union, unions)
    else:
        measured = _measure_pores(sample, singly, max_lag, client, options)
    if not together:
        return measured
    return measured.assign(MeasuredPhases(named, unions or TWO_PHASES, client, options).dataset(together))


def _measure_pores(
    sample: Sample, names: Container[str], max_lag: int, client: "Client | None", flow: FlowOptions
) -> xr.Dataset:
    chosen = {name: measure for name, measure in MEASURES.items() if name in names}
    if {"permeability", "formation_factor"} <= set(chosen):
        flow = replace(flow, on_the_way=HeldSolves())
    subject = methods.MeasuredVolume(sample, max_lag, client, flow)
    drawn_out = flow.drawn_out and len(sample.images) == 1
    is_3d = any(not image.is_2d for image in sample.images)
    values = _from_tables(sample, max_lag) if not sample.images else {}
    variables_of = {name: measure.variables for name, measure in chosen.items()}
    # The permeability gives the formation factor on the way.
    in_turn = sorted(chosen.items(), key=lambda each: each[0] == "formation_factor")
    with Bar("Measuring") as bar:
        for done, (name, measure) in enumerate(in_turn):
            bar.words = f"Measuring {name}"
            bar.show(done / len(chosen))
            if is_3d and measure.is_solve and subject.grain_count < FEWEST_GRAINS:
                values["grain_count"] = subject.grain_count
            elif is_3d or (sample.images and not measure.needs_3d) or (drawn_out and measure.is_solve):
                found = getattr(methods, name)(subject)
                variables_of[name] = measure.variables | (
                    measure.in_blocks if len(found) > len(measure.variables) else {}
                )
                values |= zip(variables_of[name], found, strict=True)
    variables = {name: variable for own in variables_of.values() for name, variable in own.items()}
    values = {name: values.get(name, _unknown(variable, max_lag)) for name, variable in variables.items()}
    _to_equal_lengths(variables, values)
    dataset = xr.Dataset({name: variable.holding(values[name]) for name, variable in variables.items()})
    for name, measure in chosen.items():
        for variable in variables_of[name].keys() - {"grain_count"}:
            if measure.is_solve:
                dataset[variable].attrs |= {"walls": flow.walls, "sides": flow.sides}
            elif measure.fits_balls:
                dataset[variable].attrs["walls"] = "smooth" if flow.smooth_balls else "voxels"
    untiled = [name for name, measure in chosen.items() if not measure.tiled]
    if is_3d:
        _note_what_was_sampled(
            dataset, {name: subject.part_for(name).shape for name in untiled}, sample.images[0].shape
        )
    grids = {
        dim: grid.holding(np.arange(dataset.sizes[dim]) * step)
        for dim, (grid, step) in _GRIDS.items()
        if dim in dataset.dims
    }
    return dataset.assign_coords(grids | {dim: list(labels) for dim, labels in _LABELS.items() if dim in dataset.dims})


def chosen_measures(only: str | Iterable[str] | None) -> list[str]:
    if only is None:
        return list(DEFAULT_MEASURES)
    names = [name.strip() for name in (only.split(",") if isinstance(only, str) else only)]
    if not names:
        raise InputError("name at least one measure")
    return with_needs(map(measure_named, names))


def _doubts(volume: Volume, names: list[str], flow: FlowOptions, measured: xr.Dataset) -> Iterator[str]:
    """Of the measures that were asked for by name."""
    solves = [name for name in names if MEASURES[name].is_solve]
    has_few_grains = float(measured.get("grain_count", math.nan)) < FEWEST_GRAINS
    if volume.is_2d and (
        lacking := [
            name for name in names if MEASURES[name].needs_3d and name not in (*solves, "effective_conductivity")
        ]
    ):
        yield f"a 2D image has no {' or '.join(lacking)}; `sweep reconstruct` makes a volume from it"
    if volume.is_2d and solves:
        yield (
            "this is the flow of the 2D image drawn out along z, as in a deep micromodel. A rock's is another: "
            "`sweep reconstruct` makes a volume from its section"
        )
    if solves or "effective_conductivity" in names:
        yield from doubts_of_sides(
            volume, flow.sides, measured["permeability"].values.tolist() if "permeability" in names else []
        )
    if "permeability_tensor" in names and measured["permeability_tensor"].isnull().all() and not has_few_grains:
        remedy = setting("periodic", True)
        yield f"the tensor is that of a periodic volume, and this one's opposite faces differ. If it is, add {remedy}"


def _is_duct(sample: Sample) -> bool:
    """With no solid at all, only the sides can hold the flow back. A glance spares a large rock the whole count."""
    return bool(sample.images[0].central_block(_GLANCE).read().all()) and sample.porosity == 1


def measure(
    volume: Any,
    *,
    only: str | Iterable[str] | None = None,
    max_lag: int | None = None,
    client: "Client | None" = None,
    flow_sides: Sides | None = None,
    flow_accuracy: float = FLOW_ACCURACY,
    flow_fields: str | os.PathLike[str] | None = None,
    walls: Walls | None = None,
    flow_block_size: int | None = None,
    allow_few_grains: bool = False,
    phase: str | Iterable[str] | None = None,
    conductivities: Mapping[str, float] | str | None = None,
    surface_tension: float = MERCURY_TENSION,
    contact_angle: float = MERCURY_ANGLE,
    **keys: Any,
) -> xr.Dataset:
    """The porosity, correlation functions, pore sizes, connectivity and transport of one volume.

    Parameters
    ----------
    volume : array_like or path
        A NumPy, Dask, zarr or xarray array on (z, y, x), True = pore. The 3D measures of a 2D image are NaN,
        but its flow, if you ask for it, is that of the image drawn out along z.
    only : str or iterable of str, optional
        The measures, by their own name or that of one of their variables. The default leaves out `permeability`,
        `permeability_tensor`, `formation_factor` (with `tortuosity`), `local_thickness`, `drainage`, `chord_length`,
        `two_point_cluster`, `solid_lineal_path`, `lattice_pore_size`, `connected_porosity`, `porosity_profile`,
        `section_euler_density` and `capillary_pressure`.
    max_lag : int, optional
        The largest lag, in voxels. The default is 63, or what the shortest side holds.
    client : distributed.Client, optional
        The cluster that counts the tiles and does the solves. Without one, they are done in this process, in threads.
    flow_sides : {"free-slip", "no-slip", "periodic"}, optional
        What the four sides of the volume are to the flow: mirrors, walls, or joined to the side opposite. The default
        is the first, unless there is no solid at all: such a volume is a duct.
    flow_accuracy : float
        The relative error of the permeability at which the solver stops.
    flow_fields : path, optional
        Write the velocity and the pressure for ParaView: "flow.vti" gives flow_z.vti, flow_y.vti and flow_x.vti.
        This adds `permeability` to the measures.
    walls : {"smooth", "voxels"}, optional
        Whether the solid ends at a smooth wall that is recovered from the voxels, or from the greys where `threshold`
        splits the volume here; or at the voxels' faces. By default flow and conduction have smooth walls, and
        `local_thickness` and `drainage` the voxels'.
    flow_block_size : int, optional
        The side of the blocks in which flow and conduction are solved. By default a volume of up to 512³ voxels is
        solved whole, and a larger one in blocks of 256.
    allow_few_grains : bool
        Give flow and conduction even of a volume that holds under ten grains, as of a shape that is made on purpose.
    phase : str or iterable of str, optional
        The phases to measure, or unions of them such as "pore+micro". The default is each of a volume's `phases`.
    conductivities : mapping, optional
        Of the phases, as ``{"pore": 1, "micro": 0.1}``; the others have none. This adds `effective_conductivity`.
    surface_tension, contact_angle : float
        For `capillary_pressure`, in N/m and in degrees. The defaults are those of mercury against air.
    **keys
        Any of a sample's keys, as for `read_volume`: `pore`, `threshold`, `voxel_size`, `crop`, `phases` and the rest.

    Returns
    -------
    xarray.Dataset
        Lengths are micrometres, or voxels if no voxel size is known. With phases, the measures lie along `phase`.
        Each figure of flow has the attributes `walls` and `sides`.

    References
    ----------
    Manwart, Torquato & Hilfer, Phys. Rev. E 62, 893 (2000).

    Examples
    --------
    >>> pores = np.zeros((4, 4, 4), bool)
    >>> pores[:2] = True
    >>> measure(pores, only="two_point", max_lag=1).two_point_by_axis.sel(axis="z").values.round(3)
    array([0.5  , 0.333])
    """
    fields = None if flow_fields is None else Path(flow_fields)
    each = {} if conductivities is None else parse_conductivities(conductivities)
    flow = FlowOptions(
        flow_sides or SIDES,
        flow_accuracy,
        fields,
        walls or WALLS,
        flow_block_size,
        drawn_out=True,
        conductivities=each,
        surface_tension=surface_tension,
        contact_angle=contact_angle,
        smooth_balls=walls == "smooth",
        allow_few_grains=allow_few_grains,
    )
    names = (
        chosen_measures(only) + ["permeability"] * (flow.fields is not None) + ["effective_conductivity"] * bool(each)
    )
    opened = as_volume(volume, **keys)
    names += PHASE_MEASURES if opened.phases and only is None else ()
    unions = listed(phase or opened.phases)
    for union in unions:
        members_of(union, opened.phases or TWO_PHASES)
    if each:
        conductivity_of_each(each, opened.phases or TWO_PHASES)
    if flow.fields:
        from sweep.transport.fields import field_files

        field_files(flow.fields)
    if max_lag is None:
        max_lag = min(DEFAULT_MAX_LAG, min((side for side in opened.shape if side > 1), default=1) - 1)
    if not isinstance(max_lag, numbers.Integral) or not 0 <= max_lag < max(opened.shape):
        raise InputError(f"the largest lag must be a whole number from 0 to {max(opened.shape) - 1}, not {max_lag}")
    sample = Sample((opened,))
    if flow_sides is None and any(MEASURES[name].is_solve for name in names) and _is_duct(sample):
        flow = replace(flow, sides="no-slip")
    measured = measure_sample(sample, names, int(max_lag), client, flow, unions)
    first = measured.isel(phase=0, missing_dims="ignore")
    of_first = replace(opened, phases=opened.phases or TWO_PHASES)
    of_first = of_first.of_phases(members_of(unions[0], of_first.phases)) if unions else opened
    for doubt in _doubts(of_first, [] if only is None and not fields else names, flow, first):
        logger.warning("%s", doubt[0].upper() + doubt[1:])
    if (grains := float(first.get("grain_count", math.nan))) < FEWEST_GRAINS:
        remedy = f"For a shape that is made on purpose, give {setting('allow_few_grains', True)}"
        logger.warning("No flow is given: the volume holds %s. %s", too_few(grains), remedy)
    if "capillary_pressure" in names and not opened.voxel_size:
        logger.warning("A capillary pressure needs the size of the voxels; give %s", setting("voxel_size"))
    return with_diagonal_distance(with_pressures(in_units(measured, opened.voxel_size), bool(opened.voxel_size)))
