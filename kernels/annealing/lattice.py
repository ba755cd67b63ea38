"""The periodic volume under annealing, bit-packed once along each axis.

Every line of voxels is stored with a margin at either end that repeats its other end, so 64 neighbours in any
direction are one unaligned read, with no wrapping:

    | … v[n−2] v[n−1] | v[0] v[1] … v[n−1] | v[0] v[1] … |
          margin          the line itself       margin
"""

from typing import NamedTuple

import numpy as np
from numba import int64, uint8, uint32, uint64
from numpy.typing import DTypeLike, NDArray

from kernels.annealing.methods import compiled_methods
from kernels.intrinsics import leading_zeros, load_word, prefetch_far, trailing_zeros
from kernels.jit import inline, routine

WORD = 64
CACHE_LINE = 64
_LAYERS_AT_ONCE = 32
PORE, SOLID = np.uint64(2**64 - 1), np.uint64(0)
"""A word of one phase."""

Triple = tuple[int, int, int]
Bytes = NDArray[np.uint8]


class Voxel(NamedTuple):
    code: int
    """Its coordinates as bit fields."""
    places: Triple
    """The number of its bit in the copies along z, y and x."""


class Swap(NamedTuple):
    lost: Voxel
    """The pore voxel that turns solid."""
    gained: Voxel
    """The solid voxel that turns pore."""
    coming: int
    """The code of the voxel that a swap a few steps on will probably lose, as a hint for fetching."""


class Flip(NamedTuple):
    voxel: Voxel
    sign: int
    """1 if the voxel turns pore, −1 if it turns solid."""
    coming: int
    """The code of the voxel that is tried a few steps on, as a hint for fetching."""


def aligned_zeros(count: int, dtype: DTypeLike) -> NDArray:
    """A flat array of `count` zeros that begins on a cache line."""
    size = count * np.dtype(dtype).itemsize
    spare = np.zeros(size + CACHE_LINE, np.uint8)
    start = -spare.ctypes.data % CACHE_LINE
    return spare[start : start + size].view(dtype)


def margin_for(max_lag: int) -> int:
    return -(-max_lag // WORD) * WORD


def line_bits(side: int, margin: int) -> int:
    return -(-(side + 2 * margin) // 8) * 8


@inline
def ahead(bits: Bytes, place: int) -> int:
    """The 64 bits after `place`, the nearest lowest."""
    byte, shift = place >> 3, uint64(place & 7)
    return load_word(bits, byte) >> (shift + uint64(1)) | load_word(bits, byte + 1) << (uint64(7) - shift)


@inline
def behind(bits: Bytes, place: int) -> int:
    """The 64 bits before `place`, the nearest highest."""
    byte, shift = place >> 3, uint64(place & 7)
    return load_word(bits, byte - 8) >> shift | load_word(bits, byte - 7) << (uint64(8) - shift)


@inline
def toggle(bits: Bytes, place: int, wanted: bool) -> None:
    """Flip a bit if `wanted`, without a branch: which margins a random voxel falls in cannot be predicted."""
    bits[uint64(place >> 3)] ^= uint8(int64(wanted) << (place & 7))


@inline
def wrap(coordinate: int, side: int) -> int:
    """Bring back a coordinate that is less than one side out of range."""
    coordinate += side * (coordinate < 0)
    return coordinate - side * (coordinate >= side)


@inline
def _product(first: int, second: int) -> int:
    """Of two numbers below 2³², which vector units multiply in one go."""
    return int64(uint64(uint32(first)) * uint64(uint32(second)))


@routine
def _long_run(bits: Bytes, place: int, sense: int, phase: np.uint64, limit: int) -> int:
    """The length of the run ahead, or behind if `sense` is −1, up to `limit`."""
    for read in range(0, limit, WORD):
        if sense > 0:
            length = trailing_zeros(ahead(bits, place + read) ^ phase)
        else:
            length = leading_zeros(behind(bits, place - read) ^ phase)
        if length < WORD:
            return min(read + length, limit)
    return limit


@compiled_methods
class Lattice(NamedTuple):
    bits: Bytes
    shape: Triple
    margin: int
    origins: Triple
    """For each copy, the place of voxel (0, 0, 0)."""
    plane_strides: Triple
    line_strides: Triple
    z_shift: int
    y_shift: int
    field_masks: Triple
    """The bits of a code that hold z, y and x."""

    def encode(self, z: int, y: int, x: int) -> int:
        return z << self.z_shift | y << self.y_shift | x

    def coordinates(self, code: int) -> Triple:
        return code >> self.z_shift, (code & self.field_masks[1]) >> self.y_shift, code & self.field_masks[2]

    def place_along_x(self, z: int, y: int, x: int) -> int:
        return self.origins[2] + _product(z, self.plane_strides[2]) + _product(y, self.line_strides[2]) + x

    def voxel_at(self, z: int, y: int, x: int) -> Voxel:
        along_z = self.origins[0] + _product(y, self.plane_strides[0]) + _product(x, self.line_strides[0]) + z
        along_y = self.origins[1] + _product(z, self.plane_strides[1]) + _product(x, self.line_strides[1]) + y
        return Voxel(self.encode(z, y, x), (along_z, along_y, self.place_along_x(z, y, x)))

    def decode(self, code: int) -> Voxel:
        z, y, x = self.coordinates(code)
        return self.voxel_at(z, y, x)

    def bit(self, place: int) -> int:
        return int64(self.bits[uint64(place >> 3)]) >> (place & 7) & 1

    def triple(self, place: int) -> int:
        """A voxel's bit between those of its two neighbours."""
        return int64(load_word(self.bits, (place - 1) >> 3) >> uint64((place - 1) & 7)) & 7

    def on_interface(self, voxel: Voxel, bit: int) -> bool:
        """Whether the voxel holds `bit` and one of its face neighbours does not."""
        along_z, along_y, along_x = voxel.places
        others = self.triple(along_z) ^ -bit | self.triple(along_y) ^ -bit | self.triple(along_x) ^ -bit
        return (others & 2 == 0) & (others & 5 != 0)

    def fetch(self, voxel: Voxel) -> None:
        for place in voxel.places:
            prefetch_far(self.bits, (place >> 3) - 8)
            prefetch_far(self.bits, (place >> 3) + 8)

    def flip(self, voxel: Voxel) -> None:
        coordinates = self.coordinates(voxel.code)
        for axis in range(3):
            place, side = voxel.places[axis], self.shape[axis]
            repeats_after, repeats_before = coordinates[axis] < self.margin, coordinates[axis] >= side - self.margin
            toggle(self.bits, place, True)
            toggle(self.bits, place + side * repeats_after, repeats_after)
            toggle(self.bits, place - side * repeats_before, repeats_before)

    def collinear(self, swap: Swap) -> bool:
        differing = swap.lost.code ^ swap.gained.code
        z_mask, y_mask, x_mask = self.field_masks
        return min(differing & ~z_mask, differing & ~y_mask, differing & ~x_mask) == 0

    def runs_beside(self, place: int, phase: np.uint64, limit: int) -> tuple[int, int]:
        """How many voxels of a phase come just before `place`, and just after. Beyond `limit`, they are not exact."""
        byte, shift = place >> 3, uint64(place & 7)
        before = leading_zeros((load_word(self.bits, byte - 7) ^ phase) << (uint64(8) - shift))
        after = trailing_zeros((load_word(self.bits, byte) ^ phase) >> (shift + uint64(1)))
        # One read shows at least 56 neighbours, and a run that fills it comes out as 64.
        if before | after < WORD:
            return before, after
        before = _long_run(self.bits, place, np.int64(-1), phase, limit)
        return before, _long_run(self.bits, place, np.int64(1), phase, limit)


def gather_bits(voxels: Bytes, axis: int, sources: NDArray[np.int64]) -> Bytes:
    """Bit k of entry i along `axis` is the voxel at `sources[i, k]` along it."""
    packed = voxels.take(sources[:, -1], axis)
    for source in sources.T[-2::-1]:
        packed += packed
        packed += voxels.take(source, axis)
    return packed


def _fill(lattice: Lattice, voxels: Bytes) -> None:
    for axis, (side, length) in enumerate(zip(lattice.shape, lattice.line_strides, strict=True)):
        start = (lattice.origins[axis] - lattice.margin) // 8
        lines = np.moveaxis(voxels, axis, 2).shape[:2]
        copy = lattice.bits[start : start + voxels.size // side * length // 8].reshape(*lines, -1)
        if axis < 2:
            sources = (np.arange(length) - lattice.margin) % side
            copy[:] = np.moveaxis(gather_bits(voxels, axis, sources.reshape(-1, 8)), axis, 2)
            continue
        # A few layers at a time, as the margins are added at a byte a voxel.
        margins = (0, 0), (0, 0), (lattice.margin, length - side - lattice.margin)
        for z in range(0, len(voxels), _LAYERS_AT_ONCE):
            layers = np.pad(voxels[z : z + _LAYERS_AT_ONCE], margins, "wrap")
            copy[z : z + _LAYERS_AT_ONCE] = np.packbits(layers, axis=2, bitorder="little")


def pack(voxels: NDArray[np.bool_], max_lag: int) -> Lattice:
    """A new lattice of `voxels[z, y, x]`, true for pore, whose margins serve lags up to `max_lag`."""
    depth, height, width = voxels.shape
    margin = margin_for(max_lag)
    lines = line_bits(depth, margin), line_bits(height, margin), line_bits(width, margin)
    planes = width * lines[0], width * lines[1], height * lines[2]
    # The copy along x comes first, so that `unpack` finds it at the start.
    z_start = depth * planes[2]
    y_start = z_start + height * planes[0]
    y_shift = (width - 1).bit_length()
    z_shift = y_shift + (height - 1).bit_length()
    lattice = Lattice(
        bits=aligned_zeros((y_start + depth * planes[1] + WORD) // 8, np.uint8),
        shape=(depth, height, width),
        margin=margin,
        origins=(z_start + margin, y_start + margin, margin),
        plane_strides=planes,
        line_strides=lines,
        z_shift=z_shift,
        y_shift=y_shift,
        field_masks=(-1 << z_shift, (1 << z_shift) - (1 << y_shift), (1 << y_shift) - 1),
    )
    _fill(lattice, voxels.view(np.uint8))
    return lattice


def unpack(lattice: Lattice) -> NDArray[np.bool_]:
    """A new array of the lattice's voxels [z, y, x]."""
    depth, height, width = lattice.shape
    lines = lattice.bits[: depth * lattice.plane_strides[2] // 8].reshape(depth, height, -1)
    return np.unpackbits(lines[..., lattice.margin // 8 :], axis=-1, count=width, bitorder="little").view(np.bool_)
