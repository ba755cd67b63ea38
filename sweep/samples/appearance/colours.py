"""Colours as numbers, and the labels of a drawn picture."""

import functools
import math
from dataclasses import replace

import numpy as np

from sweep.io.colours import CHANNELS, as_colours, bytes_of, is_colour
from sweep.io.formats.scan import Scan
from sweep.samples.appearance.excerpts import overview, some_values
from sweep.volumes.filters import mapped
from sweep.volumes.limits import check_memory
from sweep.volumes.view import View

_DISTINCT = 96
_RAREST_LABEL = 0.002


def code_of(colour: str) -> int:
    return int(colour.removeprefix("#"), 16)


def name_of(code: float) -> str:
    return f"#{int(code):06x}"


def codes_of(colours: np.ndarray) -> np.ndarray:
    """Each colour as the number 0xRRGGBB."""
    return bytes_of(colours) @ np.array([2**16, 2**8, 1], np.uint32)


def _channels(codes: np.ndarray) -> np.ndarray:
    return (np.asarray(codes)[..., None] >> np.array([16, 8, 0], np.uint32) & 255).astype(np.int32)


def in_colour(scan: Scan) -> Scan:
    """An array whose last axis is red, green and blue, as libraries give a picture, seen as colours."""
    shape = scan.values.shape
    if is_colour(np.dtype(scan.values.dtype)) or len(shape) < 3 or shape[-1] not in (3, 4):
        return scan
    check_memory(16 * math.prod(shape))
    return replace(scan, values=as_colours(np.asarray(scan.values[(slice(None),) * len(shape)])), axis_names=())


def channels_of(colours: np.ndarray) -> np.ndarray:
    """Red, green and blue as they are stored, along a new last axis."""
    return np.stack([colours[name] for name in CHANNELS], axis=-1, dtype=np.float32)


def brightness(colours: np.ndarray) -> np.ndarray:
    return channels_of(colours).mean(axis=-1)


def in_full_range(view: View) -> tuple[View, str]:
    """A camera's 10, 12 or 14 bits, stored in 16, moved up so that its white is white; and the line for the record."""
    if view.dtype[0].kind == "f":
        return _in_usual_range(view), ""
    if view.dtype[0].kind != "u" or view.dtype[0].itemsize != 2:
        return view, ""
    used = int(channels_of(overview(view, 2**20).read()).max()).bit_length()
    bits = max(8, used + used % 2)
    if bits == 16:
        return view, ""
    return mapped(view, functools.partial(_shifted, 16 - bits), view.dtype), f"its colours use {bits} of their 16 bits"


def _in_usual_range(view: View) -> View:
    """Floats of any size. Those from 0 to 1, or to 65,535, stay as they are."""
    some = overview(view, 2**20).read()
    power = math.frexp(max(float(np.nan_to_num(some[name]).max()) for name in CHANNELS))[1]
    return view if -8 < power <= 16 else mapped(view, functools.partial(_scaled, -power), view.dtype)


def _scaled(power: int, colours: np.ndarray) -> np.ndarray:
    return as_colours(np.stack([np.ldexp(colours[name], power) for name in CHANNELS], axis=-1))


def _shifted(bits: int, colours: np.ndarray) -> np.ndarray:
    shifted = np.empty_like(colours)
    for name in CHANNELS:
        shifted[name] = np.minimum(colours[name], 0xFFFF >> bits) << bits
    return shifted


def main_colours(codes: np.ndarray) -> list[int]:
    """The labels of a picture that lossy compression has blurred: common colours far from any commoner one."""
    found, counts = np.unique(codes, return_counts=True)
    _, cells = np.unique(found & 0xE0E0E0, return_inverse=True)
    totals = np.bincount(cells, counts)
    labels: list[int] = []
    for cell in np.argsort(-totals)[: np.count_nonzero(totals >= _RAREST_LABEL * codes.size)]:
        code = int(found[np.argmax(counts * (cells == cell))])
        if not _is_blend(code, labels):
            labels.append(code)
    return labels


def _is_blend(code: int, labels: list[int]) -> bool:
    """Whether a colour lies near one label, or near the line between two."""
    point, ends = _channels(np.array(code)), _channels(np.array(labels, int))
    for start in ends:
        lines = ends - start
        along = (lines @ (point - start) / (lines**2).sum(axis=1).clip(1)).clip(0, 1)
        if np.linalg.norm(start + along[:, None] * lines - point, axis=1).min() < _DISTINCT:
            return True
    return False


def nearest_of(labels: tuple[int, ...], codes: np.ndarray) -> np.ndarray:
    channels, nearest, least = _channels(codes), np.empty_like(codes), np.full(codes.shape, 2**30, np.int32)
    for label in labels:
        distance = ((channels - _channels(np.array(label))) ** 2).sum(axis=-1, dtype=np.int32)
        nearest[distance < least] = label
        np.minimum(least, distance, out=least)
    return nearest


def label_codes(view: View, named: tuple[str, ...] = ()) -> View:
    """Each pixel's code. In a blurred picture, that of the nearest of the `named` colours and its other labels."""
    codes = mapped(view, codes_of, np.uint32)
    if not named:
        return codes
    wanted, found = [code_of(name) for name in named], main_colours(some_values(codes))
    replaced = nearest_of(tuple(found), np.array(wanted, np.uint32)).tolist()
    labels = (*wanted, *(code for code in found if code not in replaced))
    return mapped(codes, functools.partial(nearest_of, labels), np.uint32)
