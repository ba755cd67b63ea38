"""A counter-based generator (SplitMix64): draw n of a stream depends on n alone, so there is no state to save."""

from numba import int64, uint64

from kernels.jit import inline


@inline
def mixed_bits(stream: int, position: int) -> int:
    """64 bits for a `position` in a `stream`: SplitMix64 but for its last step, which only improves the lowest 33.

    Both are 64-bit integers. In Python they may be arrays, which are broadcast.
    """
    bits = uint64(stream) + uint64(position) * uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)


@inline
def random_bits(stream: int, counter: int) -> int:
    """The 64 random bits of draw number `counter` in `stream`.

    Streams should be far apart, as the output of this function or of a SeedSequence is.
    """
    bits = mixed_bits(stream, uint64(counter) + uint64(1))
    return bits ^ (bits >> uint64(31))


@inline
def unit_interval(bits: int) -> float:
    """64 random `bits` as a number strictly between 0 and 1."""
    return (int64(uint64(bits) >> uint64(12)) + 0.5) * 2.0**-52
