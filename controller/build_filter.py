"""From a scenario's sensors to the estimator's picture of their noise."""

import functools
import math

from rotorloop.controller.core.history import ENTRIES
from rotorloop.controller.core.parameters import Filter, Noise
from rotorloop.geometry.vector import vec3
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.sensors import DEVICES, SHAKE, ChannelConfig, DeviceConfig, SensorsConfig

# The filter never takes a sensor for perfect: its own arithmetic is not.
_LEAST_SCALE = 0.25
_VISIBLE_SCALE = 0.05  # less noise than this may vanish in float32, and readings then repeat
_PATIENCE = 0.15  # s, and at least:
_PATIENT_READINGS = 8


def build_filter(scenario: Scenario) -> Filter:
    motor, world = scenario.vehicle.motor, scenario.world
    return _build(scenario.sensors, scenario.controller.rate, motor.max_speed, world.magnetic_field)


@functools.lru_cache(1)  # most sweeps leave these alone
def _build(
    s: SensorsConfig, rate: int, max_speed: float, field: tuple[float, float, float]
) -> Filter:
    scale = max(s.noise_scale, _LEAST_SCALE)

    def noise(
        device: DeviceConfig, channel: ChannelConfig, least: float, integrated: bool = False
    ) -> Noise:
        """`least` is the smallest deviation of one reading to assume."""
        hertz = device.rate_under(rate)
        white = max(channel.noise_density) * math.sqrt(hertz)
        variance = max(scale**2 * (white**2 + channel.resolution**2 / 12), least**2)
        return Noise(
            variance=(variance / (hertz * rate) if integrated else variance,) * 3,
            bias=vec3(max(scale * bias, least) ** 2 for bias in channel.bias),
            drift=vec3(max(scale**2 * drift, (0.01 * least) ** 2) for drift in channel.drift),
            pull=1 / channel.bias_time if channel.bias_time else 0.0,
            range=channel.range or 1e15,
            never_repeats=s.noise_scale >= _VISIBLE_SCALE and white > 2 * channel.resolution,
        )

    uses_gnss = s.suite == "gnss"
    positioning = s.gnss if uses_gnss else s.mocap
    longest = max(round(rate * getattr(s, name).delay) for name in DEVICES[s.suite])
    # Each of four rotors near hover adds a sine of amplitude vibration * speed / max_speed^2.
    ripple = s.noise_scale * s.imu.vibration * 0.7 / max_speed
    return Filter(
        uses_imu=s.suite != "state",
        uses_gnss=uses_gnss,
        state=noise(s.state, s.state.angular_velocity, 0.0),
        gyro=noise(s.imu, s.imu.gyro, 1e-3, integrated=True),
        accelerometer=noise(s.imu, s.imu.accelerometer, 1e-2, integrated=True),
        position=noise(positioning, positioning.position, 1e-2 if uses_gnss else 1e-4),
        velocity=noise(s.gnss, s.gnss.velocity, 1e-2),
        attitude=noise(s.mocap, s.mocap.attitude, 5e-4),
        barometer=noise(s.barometer, s.barometer.altitude, 1e-2),
        magnetometer=noise(s.magnetometer, s.magnetometer.field, 5e-8),
        magnetic_field=field,
        ripple=vec3(0.0 if s.suite == "state" else 2 * (axis * ripple) ** 2 for axis in SHAKE),
        stride=max(math.ceil(longest / (ENTRIES - 1)), 1),
        patience=round(rate * max(_PATIENCE, _PATIENT_READINGS / positioning.rate_under(rate))),
    )
