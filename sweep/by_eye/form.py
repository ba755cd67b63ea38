"""All that the user has entered, and what each action in the browser makes of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from sweep.by_eye.choices import Choices
from sweep.by_eye.painting import Stroke
from sweep.by_eye.scale import Scale
from sweep.by_eye.session import Session
from sweep.errors import InputError

_SMALLEST_CROP = 8
_WHOLE = ((0, None),) * 3


@dataclass(frozen=True)
class Form:
    session: Session
    choices: Choices
    """Their pixel size is in `scale`."""
    scale: Scale
    image: int
    plane: int

    @classmethod
    def of(cls, session: Session) -> Self:
        planes, size = session.planes(session.choices), session.choices.voxel_size
        return cls(session, session.choices, Scale(size, f"{size:.6g} um" if size else ""), 0, planes[len(planes) // 2])

    def to_save(self) -> Choices:
        """Raises InputError for a length that cannot be read."""
        return replace(self.choices, voxel_size=self.scale.size())

    @property
    def strokes_key(self) -> str:
        return "strokes" if self.choices.way == "strokes" else "corrections"

    @property
    def _is_cropped_in_z(self) -> bool:
        return len(self.session.planes(self.choices)) < self.session.pictures[0].stored.shape[0]

    def _with(self, **changes: Any) -> Self:
        return replace(self, choices=replace(self.choices, **changes))

    def after(self, action: Mapping[str, Any]) -> Self:
        """Raises InputError, in words for the page, for what cannot be done."""
        choices, value = self.choices, action.get("value")
        match action["kind"], value:
            case "image", int() if 0 <= value < len(self.session.pictures):
                return replace(self, image=value)
            case "plane", int() if 0 <= value < self.session.pictures[0].stored.shape[0]:
                return replace(self, plane=value)
            case "way", str() if value in self.session.ways:
                return self._with(way=value)
            case "dye", str():
                return self._with(dye=value, dye_level=None)
            case "classes", int():
                return self._with(classes=value, thresholds=tuple(sorted(choices.thresholds)[: value - 1]))
            case "thresholds", list() if choices.way == "dye":
                return self._with(dye_level=float(value[0]) if value else None)
            case "thresholds", list():
                return self._with(thresholds=tuple(map(float, value[: choices.classes - 1])))
            case "name", [int(at), str(name)]:
                return self._with(names=(*choices.names[:at], name, *choices.names[at + 1 :]))
            case "median", int():
                return self._with(median=value or None)
            case "flatten", bool():
                return self._with(flatten=value)
            case "paint", list():
                return self._painted(value, action)
            case "undo", _:
                return self._with(**{self.strokes_key: getattr(choices, self.strokes_key)[:-1]})
            case "crop", list():
                return self._cropped(value)
            case "uncrop", _:
                return self._with(crop=((choices.crop or _WHOLE)[0], *_WHOLE[1:]) if self._is_cropped_in_z else None)
            case "slices", [int(first), int(last)]:
                return self._between(first, last)
            case "scale", [[x0, y0], [x1, y1]]:
                if (x0, y0) == (x1, y1):
                    raise InputError("drag from one end of the scale bar to the other")
                return replace(self, scale=replace(self.scale, line=((x0, y0), (x1, y1))))
            case "bar", str():
                return replace(self, scale=replace(self.scale, bar=value))
            case "pixel", str():
                return replace(self, scale=Scale(self.scale.stated, value))
        raise InputError(f"{value!r} cannot be used for the {action['kind']}")

    def _painted(self, points: list[Any], action: Mapping[str, Any]) -> Self:
        """The stroke goes where its tab showed it, whatever has been chosen since."""
        if action["image"] != 0 or self.choices.way == "labels":
            raise InputError("strokes go on the first image, unless it is segmented already")
        # A pixel's centre lies half a pixel from its corner.
        path = tuple((x - 0.5, y - 0.5) for x, y in points)
        stroke = Stroke(path, int(action["mark"]), int(action["width"]), int(action["plane"]))
        key = "strokes" if action["way"] == "strokes" else "corrections"
        return self._with(**{key: (*getattr(self.choices, key), stroke)})

    def _cropped(self, corners: list[Any]) -> Self:
        _, *sides = self.session.pictures[self.image].stored.shape
        spans = [
            sorted(min(max(round(corner[at]), 0), side) for corner in corners)
            for at, side in zip((1, 0), sides, strict=True)
        ]
        if min(stop - start for start, stop in spans) < _SMALLEST_CROP:
            raise InputError(f"drag a box of at least {_SMALLEST_CROP} pixels each way")
        return self._with(crop=((self.choices.crop or _WHOLE)[0], *map(tuple, spans)))

    def _between(self, first: int, last: int) -> Self:
        depth = self.session.pictures[0].stored.shape[0]
        first, last = sorted(min(max(each, 0), depth - 1) for each in (first, last))
        cropped = self._with(crop=((first, last + 1), *(self.choices.crop or _WHOLE)[1:]))
        return replace(cropped, plane=min(max(self.plane, first), last))
