"""Thin sections: pore is the dyed epoxy."""

from dataclasses import dataclass

from sweep.errors import InputError
from sweep.samples.appearance.dyes import PLAIN_DYE, NoDyeError, find_dye
from sweep.samples.checks.census import LOOK, dye_in, needs_colours
from sweep.samples.segmentation.method import Framed, Segmented
from sweep.samples.segmentation.rule import PoreRule
from sweep.volumes.wording import setting


@dataclass(frozen=True)
class ByDye:
    colour: str
    threshold: float | None = None

    def segment(self, image: Framed) -> Segmented:
        needs_colours(image.kept)
        try:
            dye = find_dye(image.kept, self.colour, insist=self.threshold is None)
        except NoDyeError as error:
            other = dye_in(image.kept)
            hint = f". It seems to have {other} dye: try {setting('pore', other)}" if other else ""
            raise InputError(f"no dye found, so it has no porosity: {error}{hint}. {LOOK}") from None
        wall = dye.wall if self.threshold is None else self.threshold
        if dye.glows:
            quantity = "glow (% of the pores')"
            line = f"pore is epoxy that glows {self.colour}, from {wall:g} % of its usual brightness"
        else:
            quantity = f"depth of {self.colour} (%)"
            line = f"pore is {self.colour} epoxy, from a depth of colour of {wall:g} %; it is usually {dye.level:.0f} %"
        doubt = f"its dye is faint, and tinted minerals may count as pore; {setting('marks')} can mend that. {LOOK}"
        is_faint = self.threshold is None and dye.level < PLAIN_DYE
        return Segmented(image.on_cubes(dye.depth), PoreRule.from_level(wall), (line,), doubt * is_faint, quantity)
