"""Builds the sensors' initial state from a scenario."""

import functools
import math

from rotorloop.geometry.vector import ZERO, Vec3, vec3
from rotorloop.plant.noise import new_stream, normal3, uniform
from rotorloop.plant.physics.rigid_body import Body
from rotorloop.plant.sensors.channel import Channel
from rotorloop.plant.sensors.suite import CHANNELS, IMU, SensorSuite, device_index
from rotorloop.scenario import sensors
from rotorloop.scenario.model import Scenario


def build_sensors(suite: SensorSuite, scenario: Scenario, believed: sensors.SensorsConfig) -> None:
    """Set up the true sensors of `scenario` in `suite`. Readings state the `believed` delay."""
    settings = scenario.sensors
    suite.control_rate = scenario.controller.rate
    suite.magnetic_field = vec3(scenario.world.magnetic_field)
    for name in scenario.devices:
        device = suite.devices[device_index(name)]
        device_config = getattr(settings, name)
        device.rate = scenario.rate_of(device_config)
        device.delay = scenario.ticks(device_config.delay)
        device.channel_count = len(CHANNELS[name])
        device.stated_age = scenario.ticks(getattr(believed, name).delay) / suite.control_rate
        device.last_sample_tick = -device.delay - 1
        for i, channel_name in enumerate(CHANNELS[name]):
            channel_config = getattr(device_config, channel_name)
            device.channels[i] = _build_channel(channel_config, device.rate, settings.noise_scale)
            _seed_channel(device.channels[i], channel_config, f"{name}.{channel_name}", scenario)
        # Make the history long enough for this device's delay.
        suite.history_mask |= (1 << device.delay.bit_length()) - 1

    vehicle = scenario.plant.vehicle
    suite.devices[device_index(settings.suite)].lever = vehicle.lever_arm(settings.position_mount)
    imu = suite.devices[IMU]
    if imu.rate:
        imu.lever = vehicle.lever_arm(settings.imu.position)
        suite.vibration = settings.noise_scale * settings.imu.vibration
        suite.vibration_axes = vec3(sensors.VIBRATION_AXES)
        stream = new_stream(scenario.seed, "vibration")
        for i in range(4):
            suite.rotor_phases[i] = 2 * math.pi * uniform(stream)


def set_motion_before_start(
    suite: SensorSuite, body: Body, acceleration: Vec3, specific_force: Vec3
) -> None:
    """Say how the vehicle moved before t = 0, which the IMU and the delayed sensors measure first.

    It moved as it does at t = 0, with the same acceleration and body rate.
    """
    suite.initial_acceleration = acceleration
    suite.initial_specific_force = specific_force
    imu = suite.devices[IMU]
    t = imu.last_sample_tick / suite.control_rate
    imu.last_truth.gyro_integral = t * body.angular_velocity
    imu.last_truth.accelerometer_integral = t * specific_force


def _seed_channel(
    channel: Channel, config: sensors.ChannelConfig, source: str, scenario: Scenario
) -> None:
    """Seed a channel's random streams, and draw its initial bias."""
    channel.stream = new_stream(scenario.seed, source)
    channel.jump_stream = new_stream(scenario.seed, f"{source} jumps")
    scale = scenario.sensors.noise_scale
    if scale and any(config.bias):
        channel.bias = scale * vec3(config.bias) * normal3(channel.stream)


@functools.lru_cache(16)  # most sweeps do not vary these settings
def _build_channel(config: sensors.ChannelConfig, rate: int, scale: float) -> Channel:
    """Return a channel's error model, discretized at `rate`."""
    channel = Channel(
        noise_sigma=scale * math.sqrt(rate) * vec3(config.noise_density),
        bias_decay=math.exp(-1 / (rate * config.bias_time)) if config.bias_time else 1.0,
        bias_step_sigma=scale * vec3(math.sqrt(variance / rate) for variance in config.drift),
        range=config.range or math.inf,
        resolution=scale * config.resolution,
    )
    channel.noisy = channel.noise_sigma != ZERO
    channel.drifts = channel.bias_step_sigma != ZERO
    return channel
