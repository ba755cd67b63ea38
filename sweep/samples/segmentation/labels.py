"""Images that are segmented already: pore is a stored value, or a colour."""

from dataclasses import dataclass

from sweep.errors import InputError
from sweep.io.colours import is_colour
from sweep.samples.appearance import colours
from sweep.samples.appearance.census import LOOK, census, count_labels, greys_of, needs_colours, which_phase
from sweep.samples.segmentation.method import Framed, Segmented, Step
from sweep.samples.segmentation.rule import PoreRule
from sweep.volumes.view import View
from sweep.volumes.wording import first_few, setting


@dataclass(frozen=True)
class ByValue:
    pore: tuple[int | float, ...] | None

    def segment(self, image: Framed) -> Segmented:
        greys = greys_of(image.kept, image.lossy, image.remark)
        if greys.dtype.kind == "b" and set(self.pore or ()) <= {0, 1}:
            return Segmented(greys, PoreRule(self.pore))
        if self.pore is None:
            raise which_phase(greys, image.lossy, image.remark)
        if image.lossy and not 0 < len(count_labels(greys) or ()) <= 2:
            raise InputError(
                f"lossy compression has blurred its labels, so {setting('pore')} would miss pixels; "
                f"give {census(greys, image.lossy)[1]}"
            )
        searched = greys if is_colour(image.kept.dtype) else image.stored
        _require(dict(zip(self.pore, self.pore, strict=True)), searched, searched)
        return Segmented(greys, PoreRule(self.pore))


@dataclass(frozen=True)
class ByColour:
    pore: tuple[str, ...]

    def segment(self, image: Framed) -> Segmented:
        needs_colours(image.kept)
        codes = {name: colours.code_of(name) for name in self.pore}
        _require(codes, self._codes(image.stored, image.lossy), image.stored)
        rule, step = PoreRule((*codes.values(),)), Step(pore=f"the colour {first_few(self.pore)}")
        return Segmented(self._codes(image.kept, image.lossy), rule, (step,), quantity="colour", are_colours=True)

    def _codes(self, view: View, lossy: bool) -> View:
        return colours.label_codes(view, self.pore if lossy else ())


def _require(labels: dict, numbers: View, stored: View) -> None:
    """Labels, by their names, are sought in all that is stored, until each has been seen."""
    for region in numbers.regions():
        values = numbers.part(region).read()
        if not (labels := {name: label for name, label in labels.items() if not (values == label).any()}):
            return
    raise InputError(
        f"{setting('pore')} names {first_few(labels)}, which does not occur: it holds {census(stored)[0]}.", hint=LOOK
    )
