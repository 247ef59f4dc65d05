"""The errors in one measured vector."""

import math

from rotorloop.geometry.vector import ZERO, Vec3, clamp
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct
from rotorloop.plant.noise import RandomStream, normal3, uniform


class Channel(Struct):
    noisy: bool
    noise: Vec3  # deviation of one reading
    drifts: bool
    bias_decay: float  # per reading
    bias_step: Vec3  # deviation per reading
    range: float
    resolution: float  # 0 for none

    offset: Vec3  # faults: on every reading,
    jump: Vec3  # and on some
    jump_probability: float

    stream: RandomStream
    jump_stream: RandomStream
    bias: Vec3


@kernel
def measure(channel: Channel, truth: Vec3) -> Vec3:
    if channel.drifts:
        channel.bias = channel.bias_decay * channel.bias + channel.bias_step * normal3(
            channel.stream
        )
    noise = channel.noise * normal3(channel.stream) if channel.noisy else ZERO
    value = truth + channel.bias + noise + channel.offset
    if channel.jump_probability > 0.0 and uniform(channel.jump_stream) < channel.jump_probability:
        value += channel.jump
    if channel.resolution == 0.0 and channel.range == math.inf:
        return value
    return Vec3(
        _digitise(channel, value.x), _digitise(channel, value.y), _digitise(channel, value.z)
    )


@kernel
def _digitise(channel: Channel, value: float) -> float:
    step = channel.resolution
    if step > 0.0 and abs(value) < 1e15 * step:
        value = step * math.floor(value / step + 0.5)
    return clamp(value, -channel.range, channel.range)
