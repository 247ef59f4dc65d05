"""The sensors' settings. The sources of the defaults are in docs/sensors.md."""

import math
from typing import Literal

from rotorloop.scenario.fields import NotNegative, PerAxis, Positive, Rate, Section, key

SHAKE = (1.0, 1.0, 0.5)  # an unbalanced rotor shakes the body mostly in its own plane

_DEGREE = math.pi / 180
_G = 9.80665


class ChannelConfig(Section):
    """The errors in one measured quantity, in that quantity's unit."""

    noise_density: PerAxis = key("per sqrt(Hz); each reading's deviation is this times sqrt(rate)")
    bias: PerAxis = key("the deviation of the bias drawn at the start", (0.0, 0.0, 0.0))
    bias_walk: PerAxis = key("per sqrt(s); the bias's random walk", (0.0, 0.0, 0.0))
    bias_time: Positive | None = key("s; if set, the bias wanders with this correlation time", None)
    range: Positive | None = key("readings are clipped to plus or minus this", None)
    resolution: NotNegative = key("readings are rounded to a multiple of this", 0.0)

    @property
    def drift(self) -> tuple[float, ...]:
        """The variance that the bias takes on per second, on each axis."""
        pull = 2 / self.bias_time if self.bias_time else 0.0
        return tuple(w**2 + pull * b**2 for w, b in zip(self.bias_walk, self.bias, strict=True))


def _channel(unit: str, **settings: object) -> ChannelConfig:
    channel: ChannelConfig = key(unit, ChannelConfig.model_validate(settings))
    return channel


class DeviceConfig(Section):
    rate: Rate | None = key("Hz; at most, and by default, the controller's", None)
    delay: NotNegative = key("s; from measuring to delivery, in whole control ticks", 0.0, le=0.5)

    def rate_under(self, control_rate: int) -> int:
        return min(self.rate or control_rate, control_rate)


class StateSensorConfig(DeviceConfig):
    position: ChannelConfig = _channel("m", noise_density=5e-5)
    velocity: ChannelConfig = _channel("m/s", noise_density=2e-4)
    attitude: ChannelConfig = _channel("rad", noise_density=5e-5)
    angular_velocity: ChannelConfig = _channel("rad/s", noise_density=0.014 * _DEGREE)


class ImuConfig(DeviceConfig):
    vibration: NotNegative = key("m/s^2; the shaking from one rotor at full speed", 1.0)
    gyro: ChannelConfig = _channel(
        "rad/s",
        noise_density=0.014 * _DEGREE,
        bias=1 * _DEGREE,
        bias_walk=5e-5,
        range=2000 * _DEGREE,
        resolution=2000 * _DEGREE / 2**15,
    )
    accelerometer: ChannelConfig = _channel(
        "m/s^2",
        noise_density=175e-6 * _G,
        bias=0.02 * _G,
        bias_walk=1e-3,
        range=24 * _G,
        resolution=24 * _G / 2**15,
    )


class MocapConfig(DeviceConfig):
    position: ChannelConfig = _channel("m", noise_density=5e-5)
    attitude: ChannelConfig = _channel("rad", noise_density=3e-4)


class GnssConfig(DeviceConfig):
    position: ChannelConfig = _channel(
        "m", noise_density=0.03, bias=(1.27, 1.27, 2.5), bias_time=300.0, resolution=0.01
    )
    velocity: ChannelConfig = _channel("m/s", noise_density=0.05 / math.sqrt(10), resolution=0.001)


class BarometerConfig(DeviceConfig):
    altitude: ChannelConfig = _channel(
        "m", noise_density=0.015, bias=0.66, bias_time=1800.0, resolution=0.01
    )


class MagnetometerConfig(DeviceConfig):
    field: ChannelConfig = _channel("T", noise_density=5e-8, range=8e-4, resolution=2.5e-8)


DEVICES = {
    "state": ("state",),
    "mocap": ("imu", "mocap"),
    "gnss": ("imu", "gnss", "barometer", "magnetometer"),
}


class SensorsConfig(Section):
    suite: Literal["state", "mocap", "gnss"] = key(
        "state (the full state), mocap (IMU, pose) or gnss (IMU, GNSS, barometer, magnetometer)",
        "state",
    )
    noise_scale: NotNegative = key(
        "multiplies noise, bias, vibration and resolution; 0 for none", 1.0, le=1000
    )
    state: StateSensorConfig = StateSensorConfig()
    imu: ImuConfig = ImuConfig()
    mocap: MocapConfig = MocapConfig(rate=100, delay=0.01)
    gnss: GnssConfig = GnssConfig(rate=10, delay=0.1)
    barometer: BarometerConfig = BarometerConfig(rate=50, delay=0.02)
    magnetometer: MagnetometerConfig = MagnetometerConfig(rate=50)
