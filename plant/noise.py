"""Random number generators for kernels. Each noise source has a stream of its own."""

import hashlib
import math

from rotorloop.geometry.vector import Vec3
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Bits, Struct

UINT64_MASK = 2**64 - 1


class RandomStream(Struct):
    """A SplitMix64 generator, with the unused one of the last pair of normal samples."""

    state: Bits
    spare: float  # `normal` generates its samples in pairs
    has_spare: bool


def new_stream(seed: int, source: str) -> RandomStream:
    """Return the stream of the noise source named `source`.

    The name is part of the seed, so adding or changing one source leaves the others' numbers as
    they were.
    """
    key = hashlib.blake2b(f"{seed} {source}".encode(), digest_size=8).digest()
    return RandomStream(state=int.from_bytes(key, "little"))


@kernel
def uniform(stream: RandomStream) -> float:
    """Return a uniform sample in [0, 1), by SplitMix64 (Steele, Lea and Flood)."""
    stream.state = (stream.state + 0x9E3779B97F4A7C15) & UINT64_MASK
    bits = stream.state
    bits = ((bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9) & UINT64_MASK
    bits = ((bits ^ (bits >> 27)) * 0x94D049BB133111EB) & UINT64_MASK
    return ((bits ^ (bits >> 31)) >> 11) * 2.0**-53


@kernel
def normal(stream: RandomStream) -> float:
    """Return a standard normal sample, by Marsaglia's polar method."""
    stream.has_spare = not stream.has_spare
    if not stream.has_spare:
        return stream.spare
    while True:
        x, y = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
        radius_sq = x * x + y * y
        if 0.0 < radius_sq < 1.0:
            scale = math.sqrt(-2.0 * math.log(radius_sq) / radius_sq)
            stream.spare = scale * y
            return scale * x


@kernel
def normal3(stream: RandomStream) -> Vec3:
    """Return three independent standard normal samples."""
    return Vec3(normal(stream), normal(stream), normal(stream))
