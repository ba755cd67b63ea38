"""The keys of `[samples.NAME]`, which are also the options of every VOLUME and the arguments of `read_volume`."""

import os
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from sweep.errors import InputError, did_you_mean
from sweep.samples.spec_values import (
    parse_crop,
    parse_dtype,
    parse_labels,
    parse_median,
    parse_outside,
    parse_shape,
    parse_threshold,
    parse_voxel_size,
    plain,
)
from sweep.volumes.units import parse_length
from sweep.volumes.wording import setting

TABULATED = ("two_point", "lineal_path")
ORIENTATIONS = ("xy", "xz", "yz")
"""In a section, columns run along the first letter and rows along the second."""
_FILE_KEYS = {"sha256", "pore", "threshold", "shape", "dtype", "offset", "dataset", "crop", "subsample"}
_FILE_KEYS |= {"outside", "resample", "median"}
_KEYS_OF_SOURCE = {
    "path": _FILE_KEYS,
    "url": _FILE_KEYS,
    **{name: _FILE_KEYS - {"sha256"} | set(ORIENTATIONS) for name in ORIENTATIONS},
    "generator": {"shape", "porosity", "grain_size", "seed", "crop", "subsample"},
    "two_point": {"lineal_path"},
    "lineal_path": set(),
}


def is_url(text: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+]+(://|::)", text) is not None


def _paths(value: Any) -> Any:
    if isinstance(value, list | tuple) and value:
        return tuple(_path(item) for item in value)
    return _path(value)


def _path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"expected the name of a file, not {type(value).__name__ if value else repr(value)}")
    text = os.fspath(value)
    if re.search(r"[\x00-\x1f]", text):
        raise InputError(f"{text!r} holds a control character: write a path with / or in 'single quotes'")
    return text


def _digest(value: Any) -> str:
    digest = str(value).strip().lower().removeprefix("sha256:")
    if not re.fullmatch(r"[0-9a-f]{64}", digest):
        raise InputError("expected the 64 hexadecimal digits that `sha256sum FILE` prints")
    return digest


_Count = Annotated[int, BeforeValidator(plain)]
_File = Annotated[str, BeforeValidator(_path)]
_Files = Annotated[str | tuple[str, ...], BeforeValidator(_paths)]


class SampleSpec(BaseModel):
    """Where a sample comes from and how to read it. docs/formats.md describes each key."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    path: _Files | None = None
    xy: _Files | None = None
    xz: _Files | None = None
    yz: _Files | None = None
    url: str | None = None
    sha256: Annotated[str, BeforeValidator(_digest)] | None = None
    generator: Literal["grains"] | None = None
    two_point: _File | None = None
    lineal_path: _File | None = None

    pore: Annotated[tuple[int | float | str, ...], BeforeValidator(parse_labels)] | None = None
    threshold: Annotated[float | Literal["otsu"], BeforeValidator(parse_threshold)] | None = None
    voxel_size: Annotated[float | tuple[float, ...], BeforeValidator(parse_voxel_size)] | None = None
    shape: Annotated[tuple[int, int, int], BeforeValidator(parse_shape)] | None = None
    dtype: Annotated[str, BeforeValidator(parse_dtype)] | None = None
    offset: _Count = Field(0, ge=0)
    dataset: str | None = None
    crop: Annotated[tuple[tuple[int, int | None], ...] | Literal["inscribed"], BeforeValidator(parse_crop)] | None = (
        None
    )
    outside: Annotated[int | float | str, BeforeValidator(parse_outside)] | None = None
    resample: Annotated[float, BeforeValidator(parse_length)] | None = None
    median: Annotated[int, BeforeValidator(parse_median)] | None = None
    subsample: _Count = Field(1, ge=1)
    periodic: bool | None = None

    porosity: float = Field(0.2, gt=0, lt=1)
    grain_size: float = Field(16.0, ge=2, allow_inf_nan=False)
    seed: _Count = Field(0, ge=0, lt=2**63)

    @property
    def by_colour(self) -> bool:
        return bool(self.pore and isinstance(self.pore[0], str))

    @property
    def by_dye(self) -> bool:
        return self.pore == ("blue",)

    @property
    def in_plug(self) -> bool:
        return self.crop == "inscribed" or self.outside is not None

    def files(self, key: str) -> tuple[str, ...]:
        """The paths or globs under `path`, `xy`, `xz` or `yz`."""
        value = getattr(self, key) or ()
        return (value,) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_that_keys_go_together(self) -> Self:
        given = {key for key, field in type(self).model_fields.items() if getattr(self, key) != field.default}
        source = next((key for key in _KEYS_OF_SOURCE if key in given), None)
        if source is None:
            raise InputError(
                "a sample needs `path`, `url` and `sha256`, `generator`, sections in `xy`, `xz` and `yz`, or a table "
                "in `two_point`"
            )
        if stray := sorted(given - _KEYS_OF_SOURCE[source] - {source, "voxel_size", "periodic"}):
            raise InputError(f"{', '.join(map(setting, stray))} cannot be used with {setting(source)}")
        if given & set(ORIENTATIONS) == {"xy"}:
            raise InputError(
                f"{setting('xy')} alone says nothing of z. Add {setting('xz')} or {setting('yz')}; if the material is "
                "alike in all directions, give the image without an orientation"
            )
        if isinstance(self.voxel_size, tuple) and not self.resample:
            remedy = setting("resample", f"{min(self.voxel_size):g}um")
            advice = f"add {remedy}" if "resample" in _KEYS_OF_SOURCE[source] else "give one length"
            raise InputError(f"{setting('voxel_size')} gives voxels that are not cubes; {advice}")
        if {"pore", "threshold"} <= given and not self.by_dye:
            raise InputError(f"give {setting('pore')} or {setting('threshold')}, not both")
        if self.url is not None and not re.match(r"(https?|ftp)://", self.url):
            raise InputError("`url` starts with https://, http:// or ftp://; a local file or a zarr store is a `path`")
        if self.url and not self.sha256:
            raise InputError("`url` needs `sha256`, as `sha256sum FILE` prints it; a remote zarr store is a `path`")
        if self.sha256 and isinstance(self.path, tuple):
            raise InputError("`sha256` is that of one file, and cannot be used with a list of paths")
        return self


def make_spec(**keys: Any) -> SampleSpec:
    """A spec from arguments or options, of which None means not given, with all faults in one line."""
    try:
        return SampleSpec(**{key: value for key, value in keys.items() if value is not None})
    except ValidationError as error:
        raise InputError("; ".join(_describe(fault) for fault in error.errors())) from None


def _describe(fault: Any) -> str:
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        message = f"no such key. {did_you_mean(fault['loc'][0], SampleSpec.model_fields)}"
    return f"{setting(fault['loc'][0])}: {message}" if fault["loc"] else message
