"""Merges the samples that a flight core had no time for into one, so that no reading is lost."""

import copy
from collections.abc import Sequence

from rotorloop.bus.messages import Sensors
from rotorloop.geometry.vector import ZERO

_SENSORS = [
    name for name, field in Sensors.fields.items() if "age" in getattr(field.kind, "fields", ())
]


def merge_samples(samples: Sequence[Sensors], imu_time: float) -> Sensors:
    """Return the last of `samples`, with each sensor's newest reading and the newest gains.

    The IMU's reading is its mean since `imu_time`, at which the last delivered one was measured.
    """
    merged = copy.copy(samples[-1])
    for sample in samples:
        for name in _SENSORS:
            if getattr(sample, name).present:
                setattr(merged, name, getattr(sample, name))
                getattr(merged, name).age += merged.t - sample.t
        if sample.setpoint.gains.present:
            merged.setpoint.gains = sample.setpoint.gains

    delta_angle = delta_velocity = ZERO
    duration = 0.0
    for sample in samples:
        if sample.imu.present:
            interval = sample.t - sample.imu.age - (imu_time + duration)
            delta_angle += interval * sample.imu.gyro
            delta_velocity += interval * sample.imu.accelerometer
            duration += interval
    if duration > 0.0:
        merged.imu.gyro = delta_angle / duration
        merged.imu.accelerometer = delta_velocity / duration
    return merged
