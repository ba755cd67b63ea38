"""Why a stage cannot be annealed from a sample."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from sweep.reconstruction.blocks import Blocks
from sweep.reconstruction.terms import TERMS

if TYPE_CHECKING:
    from sweep.reconstruction.stage import Stage
    from sweep.samples.sample import Sample
    from sweep.volumes.volume import Volume

_ADDRESS_BITS = 32
"""An undivided stage lists voxels by their three coordinates, in one word of this many bits."""


def refusals(stage: "Stage", sample: "Sample") -> list[str]:
    faults = list(_of_stage(stage))
    if not 0 < round(sample.porosity * stage.voxels) < stage.voxels:
        faults.append(f"a porosity of {sample.porosity:g} leaves only one phase, so there is nothing to swap")
    return [*faults, *(_of_images(stage, sample) if sample.images else _of_tables(stage, sample))]


def _lag(stage: "Stage") -> int:
    """The longest, in the sample's voxels."""
    return stage.max_lag * stage.settings.coarsening


def _of_stage(stage: "Stage") -> Iterator[str]:
    settings = stage.settings
    if stage.max_lag >= stage.shortest_side:
        yield f"max_lag = {_lag(stage)} does not fit in a side of {stage.shortest_side * settings.coarsening} voxels"
    if "plane_patterns" in stage.terms and not stage.spacings:
        yield f"no pattern of spacings = {list(settings.spacings)} fits in a side of {stage.shortest_side} voxels"
    if Blocks(stage).divided:
        if settings.tolerance is not None:
            yield f"tolerance is refused: more than {settings.block_size}³ voxels are annealed in blocks, to the end"
    elif sum((side - 1).bit_length() for side in stage.shape) > _ADDRESS_BITS:
        yield (
            f"{stage.voxels:,} voxels are too many; the largest is 1024 × 2048 × 2048, "
            "except for flips without the term pore_size"
        )


def _groups(stage: "Stage", sample: "Sample") -> Iterable[tuple["Volume", ...]]:
    """The sets of images that each give targets of their own."""
    return sample.sections.values() if stage.settings.per_axis and sample.sections else [sample.images]


def _reach(stage: "Stage", sample: "Sample") -> int:
    """The side within which the sample shows every direction that the stage needs."""
    sides = [[max(image.shape[axis] for image in images) for axis in range(3)] for images in _groups(stage, sample)]
    return min(side for depth, *others in sides for side in (others if depth == 1 else [depth, *others]))


def _of_images(stage: "Stage", sample: "Sample") -> Iterator[str]:
    settings, reach, windows = stage.settings, _reach(stage, sample), {TERMS[name].window for name in stage.terms}
    if settings.coarsening > 1 and reach <= 2 * settings.coarsening:
        yield f"coarsening = {settings.coarsening} leaves too little of the sample's side of {reach}; set a smaller one"
        return
    if "line" in windows and _lag(stage) >= reach:
        yield f"max_lag = {_lag(stage)} does not fit in the sample's side of {reach}; set a smaller one"
    if "plane" in windows and stage.spacings:
        span = 2 * max(stage.spacings) * settings.coarsening + 1
        # One image must hold the whole pattern.
        room = min(reach, *(max(min(image.shape[1:]) for image in images) for images in _groups(stage, sample)))
        if span > room:
            yield (
                f"a pattern at spacing {max(stage.spacings)} spans {span} of the sample's voxels, "
                f"but its side is {room}; set smaller spacings"
            )
    sample_is_2d, is_2d = all(image.is_2d for image in sample.images), stage.dimensions == 2
    if sample_is_2d != is_2d:
        reason = "a 2D image cannot give its 3D value" if sample_is_2d else "its 3D value does not hold in 2D"
        solid_terms = [name for name in stage.terms if TERMS[name].window in ("cube", "cell")]
        yield from (f"the term {name} is refused: {reason}" for name in solid_terms)
    if settings.per_axis and sample_is_2d and not is_2d and not sample.sections:
        yield "per_axis is refused: a 2D image has no target along z; give oriented sections (xy, xz, yz)"
    if settings.per_axis and is_2d and sample.sections:
        yield "per_axis is refused: a 2D image is made from one plane, so give that plane's sections alone, as `path`"


def _of_tables(stage: "Stage", sample: "Sample") -> Iterator[str]:
    for name in stage.terms:
        if name not in sample.tables:
            yield f"the term {name} is refused: the sample has no image and no table of it"
        elif len(sample.tables[name]) <= _lag(stage):
            yield f"max_lag = {_lag(stage)}, but the table of {name} ends at {len(sample.tables[name]) - 1}"
    if stage.settings.per_axis:
        yield "per_axis is refused: a table has one target for all axes"
