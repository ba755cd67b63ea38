"""Taking measures of a sample or a run, for `sweep.measure` and for studies."""

import functools
import logging
import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from sweep.errors import InputError
from sweep.measures import flow, registry
from sweep.measures.measure import Measure, Settings, Subject, Values
from sweep.measures.room import lack_of_room
from sweep.progress import Bar
from sweep.samples.sample import Sample
from sweep.tiling.mapping import whole_task_bytes
from sweep.transport.options import HeldSolves, SolveStore, largest_block
from sweep.variables import Variable
from sweep.volumes.phases import TWO_PHASES, members_of, pore_index
from sweep.volumes.wording import setting

if TYPE_CHECKING:
    from sweep.tiling.mapping import Client

logger = logging.getLogger(__name__)

_SAMPLED_SHARE = Variable("share of the volume on which the measures that cannot be tiled were taken")


def measure_sample(
    sample: Sample,
    names: Container[str],
    max_lag: int = 0,
    client: "Client | None" = None,
    settings: Settings | None = None,
    unions: Sequence[str] = (),
    solves: SolveStore | None = None,
    on_the_way: SolveStore | None = None,
) -> xr.Dataset:
    """In voxel units. What the sample cannot give is NaN. A 2D image has a flow if the `settings` say `drawn_out`.

    If it has `phases`, or `unions` of them are named, the measures of one phase lie along the dimension `phase`.
    """
    unions = list(unions or sample.phases)
    subject = Subject(sample, max_lag, client, settings or {}, unions, solves=solves, on_the_way=on_the_way)
    chosen = [measure for name, measure in registry.MEASURES.items() if name in names]
    singly = [measure for measure in chosen if not measure.of_all_phases]
    if unions and singly and sample.images:
        measured = _along_phase([_taken(singly, _of_union(subject, union)) for union in unions], unions)
    else:
        measured = _taken(singly, subject)
    if together := [measure for measure in chosen if measure.of_all_phases]:
        return measured.assign(_taken(together, replace(subject, sample=_named(sample), unions=unions or TWO_PHASES)))
    return measured


def _named(sample: Sample) -> Sample:
    return sample if sample.phases else sample.with_phases(TWO_PHASES)


def _of_union(subject: Subject, union: str) -> Subject:
    named = _named(subject.sample)
    members = members_of(union, named.phases)
    is_open = pore_index(named.phases) in members
    return replace(subject, sample=named.of_phases(members), union=union, has_open_pores=is_open)


def _along_phase(each: Sequence[xr.Dataset], unions: Sequence[str]) -> xr.Dataset:
    """A distribution that ends sooner than another goes on in zeros."""
    joined = xr.concat(each, "phase", data_vars="all", join="outer")
    for name, variable in joined.data_vars.items():
        if "beyond" in variable.attrs:
            joined[name] = variable.where(variable.notnull() | variable.isnull().all(variable.dims[-1:]), 0.0)
    return joined.assign_coords(phase=list(unions))


def _can_give(subject: Subject, measure: Measure) -> bool:
    if not (images := subject.sample.images):
        return False
    is_flat = measure.in_plane or (measure.of_flow and len(images) == 1)
    return not (measure.needs_3d and subject.volume.is_2d) or (is_flat and bool(subject.settings.get("drawn_out")))


def check_room(measures: Iterable[Measure], subject: Subject) -> None:
    """Refuse a volume that is too large for any of them. Its pores are counted only if their number decides."""
    room_on = functools.cache(whole_task_bytes)
    for measure in (each for each in measures if each.has_firm_need):
        # Only solves go to the workers whole.
        room = room_on(subject.client if measure.of_flow else None)
        lack = functools.partial(lack_of_room, measure, subject.volume.shape, settings=subject.settings, room=room)
        if any(lack(porosity, smaller="crop") for porosity in (0.0, 1.0)):
            each = [] if measure.of_all_phases else [_of_union(subject, union) for union in subject.unions]
            for one in each or [subject]:
                if _suits(one, measure) and (words := lack(one.porosity, smaller="crop")):
                    raise InputError(words)


def _suits(subject: Subject, measure: Measure) -> bool:
    """Whether it has the phase and the scale that the measure needs."""
    if measure.of_open_pores and not subject.has_open_pores:
        return False
    return not (measure.of_voxel_size and measure.needs_voxel_size) or bool(subject.settings.get("voxel_size"))


def _taken(measures: Sequence[Measure], subject: Subject) -> xr.Dataset:
    if any(each.follows == other.name for each in measures for other in measures):
        subject = replace(subject, on_the_way=HeldSolves())
    possible = [measure for measure in measures if _can_give(subject, measure) and _suits(subject, measure)]
    values = {} if subject.sample.images else _from_tables(subject.sample, subject.max_lag)
    with Bar("Measuring") as bar:
        for done, measure in enumerate(possible):
            bar.words = f"Measuring {measure.name}"
            bar.show(done / len(possible))
            values |= measure.function(subject)
    dataset = _labelled(measures, values, subject)
    _note_what_was_sampled(dataset, {one.name: one.part(subject).shape for one in possible if one.part}, subject)
    return dataset


def _from_tables(sample: Sample, max_lag: int) -> Values:
    padded = {name: np.append(curve, np.full(max_lag, np.nan))[: max_lag + 1] for name, curve in sample.tables.items()}
    return {"porosity": sample.porosity, **padded}


def _labelled(measures: Sequence[Measure], values: Values, subject: Subject) -> xr.Dataset:
    variables: dict[str, Variable] = {}
    attributes: dict[str, dict[str, str]] = {}
    for measure in measures:
        own = measure.variables | {name: one for name, one in measure.in_blocks.items() if name in values}
        variables |= own
        attributes |= dict.fromkeys(own.keys() - flow.GRAIN_COUNT.keys(), measure.attributes(subject))
    coordinates = _coordinates(variables, values, subject)
    labelled = {}
    for name, variable in variables.items():
        shape = [coordinates[dim].size for dim in variable.dims]
        found = values.get(name, np.full(shape, np.nan))
        if variable.ends_in_zero:
            # Distributions may share a dimension, and either may end first.
            found = np.pad(found, [(0, size - own) for size, own in zip(shape, np.shape(found), strict=True)], "edge")
        labelled[name] = xr.Variable(*variable.holding(found))
        labelled[name].attrs |= attributes.get(name, {})
    return xr.Dataset(labelled, coordinates)


def _coordinates(variables: dict[str, Variable], values: Values, subject: Subject) -> dict[str, xr.Variable]:
    coordinates = {}
    for dim, dimension in registry.dimensions().items():
        if not (along := {name: one.dims.index(dim) for name, one in variables.items() if dim in one.dims}):
            continue
        size = max((np.shape(values[name])[place] for name, place in along.items() if name in values), default=1)
        points = dimension.points(subject) if dimension.points else values.get(dim, np.arange(size) * dimension.step)
        described = Variable(dimension.long_name, (dim,), dimension.length_power, dimension.units)
        coordinates[dim] = (
            xr.Variable(*described.holding(points)) if dimension.long_name else xr.Variable(dim, list(points))
        )
    return coordinates


def _note_what_was_sampled(dataset: xr.Dataset, parts: dict[str, tuple[int, ...]], subject: Subject) -> None:
    for shape in sorted({shape for shape in parts.values() if shape != subject.volume.shape}, reverse=True):
        where, names = f"the central {' × '.join(map(str, shape))} voxels", [n for n in parts if parts[n] == shape]
        logger.warning("Sampled on %s, as the volume is too large to hold: %s", where, ", ".join(names))
        for variable in (variable for name in names for variable in registry.MEASURES[name].variables):
            dataset[variable].attrs["sampled"] = f"on {where} where sampled_share is given"
        dataset["sampled_share"] = _SAMPLED_SHARE.holding(math.prod(shape) / math.prod(subject.volume.shape))


def named_measures(only: str | Iterable[str] | None) -> list[str]:
    if only is None:
        return []
    names = [name.strip() for name in (only.split(",") if isinstance(only, str) else only)]
    if not names:
        raise InputError("name at least one measure")
    return [registry.measure_named(name) for name in names]


def is_undivided(names: Sequence[str], shape: Sequence[int], settings: Settings) -> bool:
    """Whether all that these ask for are solves of the whole volume, which threads share better than workers."""
    is_whole = not flow.BLOCK_SIZE.of(settings) and largest_block(shape, None) >= math.prod(shape)
    return is_whole and bool(names) and all(registry.MEASURES[name].is_solve or name == "porosity" for name in names)


def doubts_of(asked: Sequence[Measure], subject: Subject, measured: xr.Dataset) -> Iterator[str]:
    """Of the measures that were asked for. Of several phases, the first stands for all."""
    first = _of_union(subject, subject.unions[0]) if subject.unions else subject
    if lacking := [measure.name for measure in asked if not _can_give(subject, measure)]:
        yield f"a 2D image has no {' or '.join(lacking)}; `sweep reconstruct` makes a volume from it"
    for measure in asked:
        if measure.doubts:
            yield from measure.doubts(first, measured.isel(phase=0, missing_dims="ignore"))
        if measure.needs_voxel_size and not subject.volume.voxel_size:
            yield f"the {measure.name.replace('_', ' ')} needs the size of the voxels; give {setting('voxel_size')}"
