"""Random streams whose whole state is one number, so that each noise source can have its own."""

import hashlib
import math

from rotorloop.geometry.vector import Vec3
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Bits, Struct

ALL_BITS = 2**64 - 1


class RandomStream(Struct):
    state: Bits
    spare: float  # normal numbers come in pairs
    has_spare: bool


def new_stream(seed: int, source: str) -> RandomStream:
    """Keyed by name: adding or changing one source leaves the others' numbers as they were."""
    key = hashlib.blake2b(f"{seed} {source}".encode(), digest_size=8).digest()
    return RandomStream(state=int.from_bytes(key, "little"))


@kernel
def uniform(stream: RandomStream) -> float:
    """In [0, 1), by SplitMix64 (Steele, Lea and Flood)."""
    stream.state = (stream.state + 0x9E3779B97F4A7C15) & ALL_BITS
    bits = stream.state
    bits = ((bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9) & ALL_BITS
    bits = ((bits ^ (bits >> 27)) * 0x94D049BB133111EB) & ALL_BITS
    return ((bits ^ (bits >> 31)) >> 11) * 2.0**-53


@kernel
def normal(stream: RandomStream) -> float:
    """By Marsaglia's polar method."""
    stream.has_spare = not stream.has_spare
    if not stream.has_spare:
        return stream.spare
    while True:
        x, y = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
        square = x * x + y * y
        if 0.0 < square < 1.0:
            scale = math.sqrt(-2.0 * math.log(square) / square)
            stream.spare = scale * y
            return scale * x


@kernel
def normal3(stream: RandomStream) -> Vec3:
    return Vec3(normal(stream), normal(stream), normal(stream))
