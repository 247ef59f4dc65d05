"""From a scenario to its sensors at tick 0."""

import functools
import math

from rotorloop.geometry.rotation import Quat, unrotate
from rotorloop.geometry.vector import E3, ZERO, vec3
from rotorloop.plant.noise import new_stream, normal3, uniform
from rotorloop.plant.sensors.channel import Channel
from rotorloop.plant.sensors.suite import CHANNELS, IMU, SensorSuite
from rotorloop.scenario import sensors
from rotorloop.scenario.model import Scenario


def build_sensors(suite: SensorSuite, scenario: Scenario) -> None:
    settings, initial = scenario.sensors, scenario.initial
    suite.control_rate = scenario.controller.rate
    suite.magnetic_field = vec3(scenario.world.magnetic_field)
    for name in sensors.DEVICES[settings.suite]:
        device, wanted = suite.devices[list(CHANNELS).index(name)], getattr(settings, name)
        device.rate, device.delay = scenario.rate_of(wanted), scenario.ticks(wanted.delay)
        device.channel_count, device.measured_tick = len(CHANNELS[name]), -1
        for i, part in enumerate(CHANNELS[name]):
            errors = getattr(wanted, part)
            device.channels[i] = _build_channel(errors, device.rate, settings.noise_scale)
            _start_channel(device.channels[i], errors, f"{name}.{part}", scenario)
        suite.history_mask |= (1 << device.delay.bit_length()) - 1

    imu = suite.devices[IMU]
    if imu.rate:
        suite.vibration = settings.noise_scale * settings.imu.vibration
        suite.shake = vec3(sensors.SHAKE)
        stream = new_stream(scenario.seed, "vibration")
        for i in range(4):
            suite.phases[i] = 2 * math.pi * uniform(stream)
        # The first reading covers the tick before the start, when the vehicle was still held.
        support = unrotate(Quat(*initial.attitude), scenario.world.gravity * E3)
        imu.measured.impulse = -support / suite.control_rate
        imu.measured.angle = -vec3(initial.angular_velocity) / suite.control_rate


def _start_channel(
    channel: Channel, wanted: sensors.ChannelConfig, source: str, scenario: Scenario
) -> None:
    channel.stream = new_stream(scenario.seed, source)
    channel.jump_stream = new_stream(scenario.seed, f"{source} jumps")
    if (scale := scenario.sensors.noise_scale) and any(wanted.bias):
        channel.bias = scale * vec3(wanted.bias) * normal3(channel.stream)


@functools.lru_cache(16)  # most sweeps leave these alone
def _build_channel(wanted: sensors.ChannelConfig, rate: int, scale: float) -> Channel:
    channel = Channel(
        noise=scale * math.sqrt(rate) * vec3(wanted.noise_density),
        bias_decay=math.exp(-1 / (rate * wanted.bias_time)) if wanted.bias_time else 1.0,
        bias_step=scale * vec3(math.sqrt(variance / rate) for variance in wanted.drift),
        range=wanted.range or math.inf,
        resolution=scale * wanted.resolution,
    )
    channel.noisy, channel.drifts = channel.noise != ZERO, channel.bias_step != ZERO
    return channel
