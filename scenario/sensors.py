"""The sensors' settings. The sources of the defaults are in docs/sensors.md."""

import math
from typing import Any, Literal

from pydantic import model_validator

from rotorloop.scenario.fields import (
    NotNegative,
    PerAxis,
    Positive,
    Rate,
    Section,
    Vector,
    key,
    mount_as_table,
)

# Relative vibration along body x, y and z: an unbalanced rotor shakes mostly in its own plane.
VIBRATION_AXES = (1.0, 1.0, 0.5)

_DEGREE = math.pi / 180
_G = 9.80665  # m/s^2
# A data sheet's density is one-sided: it holds for a bandwidth of half the sample rate.
_GYRO_NOISE = 0.014 * _DEGREE / math.sqrt(2)
_ACCELEROMETER_NOISE = 175e-6 * _G / math.sqrt(2)
_MOUNT = "m; where the sensor is mounted, in the body frame; by default at the centre of mass"


class ChannelConfig(Section):
    """The error model of one measured quantity, in that quantity's unit."""

    noise_density: PerAxis = key(
        "per sqrt(Hz); white noise density; each reading's standard deviation is this times the "
        "square root of the sensor's rate"
    )
    bias: PerAxis = key(
        "standard deviation of the random bias that is drawn at the start of the flight",
        (0.0, 0.0, 0.0),
    )
    bias_walk: PerAxis = key(
        "per sqrt(s); strength of the random walk of the bias", (0.0, 0.0, 0.0)
    )
    bias_time: Positive | None = key(
        "s; if set, the bias is a first-order Gauss-Markov process with this correlation time", None
    )
    range: Positive | None = key(
        "measuring range; readings are clipped to plus or minus this value", None
    )
    resolution: NotNegative = key(
        "quantisation step; readings are rounded to a multiple of it, unless it is 0", 0.0
    )

    @property
    def drift(self) -> tuple[float, ...]:
        """The variance that the bias's driving noise adds per second, on each axis."""
        decay_rate = 2 / self.bias_time if self.bias_time else 0.0
        axes = zip(self.bias_walk, self.bias, strict=True)
        return tuple(walk**2 + decay_rate * bias**2 for walk, bias in axes)


class PositionChannelConfig(ChannelConfig):
    """The error model of a measured position, and the point of the vehicle that is measured."""

    mount: Vector | None = key(_MOUNT, None)


def _position(**settings: object) -> PositionChannelConfig:
    channel: PositionChannelConfig = key("m", PositionChannelConfig.model_validate(settings))
    return channel


def _channel(unit: str, **settings: object) -> ChannelConfig:
    """Declare a sensor's channel, with its unit as the description and these default settings."""
    channel: ChannelConfig = key(unit, ChannelConfig.model_validate(settings))
    return channel


class DeviceConfig(Section):
    """The keys that every sensor has."""

    rate: Rate | None = key(
        "Hz; rate of readings; at most `controller.rate`, which is used if this is not set", None
    )
    delay: NotNegative = key(
        "s; time from measurement to delivery, rounded to whole control ticks", 0.0
    )

    def effective_rate(self, control_rate: int) -> int:
        """Return the sensor's rate in Hz, limited to `control_rate`."""
        return min(self.rate or control_rate, control_rate)


class PositionSensorConfig(DeviceConfig):
    """A sensor for which `position = [x, y, z]` is short for `position.mount = [x, y, z]`."""

    @model_validator(mode="before")
    @classmethod
    def _spell_out_mount(cls, data: Any) -> Any:
        if isinstance(data, dict) and "position" in data:
            return data | {"position": mount_as_table(data["position"])}
        return data


class StateSensorConfig(DeviceConfig):
    """A sensor that measures the full state directly."""

    position: ChannelConfig = _channel("m", noise_density=5e-5)
    velocity: ChannelConfig = _channel("m/s", noise_density=2e-4)
    attitude: ChannelConfig = _channel("rad", noise_density=5e-5)
    angular_velocity: ChannelConfig = _channel("rad/s", noise_density=_GYRO_NOISE)


class ImuConfig(DeviceConfig):
    """The inertial measurement unit: a gyro and an accelerometer."""

    position: Vector | None = key(_MOUNT, None)
    vibration: NotNegative = key(
        "m/s^2; amplitude of the vibration from one rotor at full speed", 1.0
    )
    gyro: ChannelConfig = _channel(
        "rad/s",
        noise_density=_GYRO_NOISE,
        bias=1 * _DEGREE,
        bias_walk=5e-5,
        range=2000 * _DEGREE,
        resolution=2000 * _DEGREE / 2**15,
    )
    accelerometer: ChannelConfig = _channel(
        "m/s^2",
        noise_density=_ACCELEROMETER_NOISE,
        bias=0.02 * _G,
        bias_walk=1e-3,
        range=24 * _G,
        resolution=24 * _G / 2**15,
    )


class MocapConfig(PositionSensorConfig):
    """Motion capture, which measures position and attitude."""

    position: PositionChannelConfig = _position(noise_density=5e-5)
    attitude: ChannelConfig = _channel("rad", noise_density=3e-4)


class GnssConfig(PositionSensorConfig):
    """The satellite navigation receiver."""

    position: PositionChannelConfig = _position(
        noise_density=0.03, bias=(1.27, 1.27, 2.5), bias_time=300.0, resolution=0.01
    )
    velocity: ChannelConfig = _channel("m/s", noise_density=0.05 / math.sqrt(10), resolution=0.001)


class BarometerConfig(DeviceConfig):
    """The barometric altimeter."""

    altitude: ChannelConfig = _channel(
        "m", noise_density=0.015, bias=0.66, bias_time=1800.0, resolution=0.01
    )


class MagnetometerConfig(DeviceConfig):
    """The three-axis magnetometer."""

    field: ChannelConfig = _channel("T", noise_density=5e-8, range=8e-4, resolution=2.5e-8)


class BatterySensorConfig(DeviceConfig):
    """The voltmeter and ammeter, which every vehicle with a battery has."""

    voltage: ChannelConfig = _channel("V", noise_density=5e-4)
    current: ChannelConfig = _channel("A", noise_density=2e-3)


# The sensors in each suite.
# The first device of a suite gives the angular rate, and the second, if any, the position.
DEVICES = {
    "state": ("state",),
    "mocap": ("imu", "mocap"),
    "gnss": ("imu", "gnss", "barometer", "magnetometer"),
}


class SensorsConfig(Section):
    """The `[sensors]` table."""

    suite: Literal["state", "mocap", "gnss"] = key(
        "set of sensors: state (the full state, measured directly), mocap (IMU and motion "
        "capture) or gnss (IMU, GNSS, barometer and magnetometer)",
        "state",
    )
    noise_scale: NotNegative = key(
        "multiplies every sensor's noise, bias, vibration and resolution; 0 removes them all",
        1.0,
    )
    state: StateSensorConfig = StateSensorConfig()
    imu: ImuConfig = ImuConfig()
    mocap: MocapConfig = MocapConfig(rate=100, delay=0.01)
    gnss: GnssConfig = GnssConfig(rate=10, delay=0.1)
    barometer: BarometerConfig = BarometerConfig(rate=50, delay=0.02)
    magnetometer: MagnetometerConfig = MagnetometerConfig(rate=50)
    battery: BatterySensorConfig = BatterySensorConfig(rate=100)

    @property
    def mounts(self) -> dict[str, Vector | None]:
        """Where each sensor that has a place is mounted; None for the centre of mass."""
        return {
            "imu": self.imu.position,
            "mocap": self.mocap.position.mount,
            "gnss": self.gnss.position.mount,
        }

    @property
    def position_mount(self) -> Vector | None:
        """Where the suite's position sensor is mounted; None for the centre of mass."""
        return getattr(getattr(self, self.suite).position, "mount", None)
