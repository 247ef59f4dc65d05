"""Keeps spikes out of the readings of a gyro or an accelerometer.

A reading that changes faster than the rotors can cause is a jump. It is replaced by the last
ordinary reading, unless a contact explains it or it lasts.
"""

from rotorloop.geometry.vector import Vec3, dot, norm
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

LONGEST_SPIKE = 12  # readings; a jump that lasts longer is real
_MEAN_GAIN = 0.25  # per reading
_ACTIVITY_DECAY = 0.8  # per reading
_SPIKE_MEMORY = 2.0  # s
_MANY_SPIKES = 2.5  # in that time; more than a touchdown gives
_MAX_SPIKE_COUNT = 20.0


class SpikeFilter(Struct):
    """The state of the spike filter of one sensor."""

    output: Vec3  # the reading to use
    variance: float  # of its error, if it was a jump
    last: Vec3  # the last ordinary reading
    mean: Vec3  # of the last few ordinary readings
    activity: float  # the recent peak of the change from one ordinary reading to the next
    jumps: int  # how many readings in a row were jumps
    spike_count: float  # of the jumps that ended recently


@kernel
def start_spike_filter(s: SpikeFilter, reading: Vec3) -> None:
    """Start from the first reading. It may be a spike, so the second is accepted too."""
    s.last = s.mean = reading
    s.jumps = LONGEST_SPIKE


@kernel
def has_many_spikes(s: SpikeFilter) -> bool:
    """True if the sensor has jumped so often that no contact explains it."""
    return s.spike_count > _MANY_SPIKES


@kernel
def filter_spikes(
    s: SpikeFilter, reading: Vec3, interval: float, limit: float, longest: int, contact: bool
) -> None:
    """Set `output` and `variance` from a new reading, which came after `interval` seconds.

    A change of more than `limit` is a jump. It is used if it lasts for more than `longest`
    readings, or if `contact` says that a contact could have caused it.
    """
    s.spike_count /= 1.0 + interval / _SPIKE_MEMORY
    change, from_mean = norm(reading - s.last), reading - s.mean
    s.variance = 0.0
    if change <= limit or dot(from_mean, from_mean) <= limit * limit:
        if s.jumps > 0:
            s.spike_count = min(s.spike_count + 1.0, _MAX_SPIKE_COUNT)
        s.jumps = 0
        s.mean += _MEAN_GAIN * from_mean
    elif s.jumps >= longest:
        s.variance = change * change * longest * longest  # for the readings that were replaced
    else:
        s.jumps += 1
        s.output = s.last
        if not has_many_spikes(s):
            # A jump that lasts is likely to be real, so using it errs less, and replacing it more.
            s.variance = change * change * (0.25 / s.jumps if contact else float(s.jumps))
            if contact:
                s.output = reading
        return
    s.output = s.last = reading
    s.activity = max(change, _ACTIVITY_DECAY * s.activity)
