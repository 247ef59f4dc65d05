"""The error model of one measured vector: noise, bias, faults, quantization and saturation."""

import math

from rotorloop.geometry.vector import ZERO, Vec3, clamp
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct
from rotorloop.plant.noise import RandomStream, normal3, uniform


class Channel(Struct):
    """The settings and the state of one measured vector's errors, in that vector's unit."""

    noisy: bool
    noise_sigma: Vec3  # the standard deviation of one reading
    drifts: bool
    bias_decay: float  # the factor on the bias per reading
    bias_step_sigma: Vec3  # the standard deviation of the bias's change per reading
    range: float  # readings are clipped to plus or minus this
    resolution: float  # 0 for none

    offset: Vec3  # set by faults; added to every reading
    jump: Vec3  # set by faults; added to a reading with `jump_probability`
    jump_probability: float

    stream: RandomStream
    jump_stream: RandomStream
    bias: Vec3


@kernel
def measure(channel: Channel, truth: Vec3) -> Vec3:
    """Return one reading of `truth`, and advance the bias."""
    if channel.drifts:
        bias_step = channel.bias_step_sigma * normal3(channel.stream)
        channel.bias = channel.bias_decay * channel.bias + bias_step
    noise = channel.noise_sigma * normal3(channel.stream) if channel.noisy else ZERO
    value = truth + channel.bias + noise + channel.offset
    if channel.jump_probability > 0.0 and uniform(channel.jump_stream) < channel.jump_probability:
        value += channel.jump
    if channel.resolution == 0.0 and channel.range == math.inf:
        return value
    return Vec3(
        _quantize(channel, value.x), _quantize(channel, value.y), _quantize(channel, value.z)
    )


@kernel
def _quantize(channel: Channel, value: float) -> float:
    """Round `value` to the channel's resolution, and clip it to its range."""
    step = channel.resolution
    if step > 0.0 and abs(value) < 1e15 * step:  # more steps could overflow an integer
        value = step * math.floor(value / step + 0.5)
    return clamp(value, -channel.range, channel.range)
