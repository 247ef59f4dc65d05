"""Builds the Kalman filter's parameters, above all its noise models, from a scenario."""

import functools
import math

from rotorloop.controller.core.estimation.history import HISTORY_LENGTH
from rotorloop.controller.core.filter_parameters import Filter, Noise
from rotorloop.geometry.vector import Vec3, norm, vec3
from rotorloop.scenario.model import Scenario
from rotorloop.scenario.sensors import (
    DEVICES,
    VIBRATION_AXES,
    ChannelConfig,
    DeviceConfig,
    SensorsConfig,
)
from rotorloop.scenario.vehicle import decay

# The filter never assumes that a sensor is perfect, because its own arithmetic is not.
_MIN_NOISE_SCALE = 0.25
# Below this noise scale, noise may vanish in float32, and a sensor that works may repeat a reading.
_MIN_SCALE_FOR_STUCK_CHECK = 0.05
# The filter resets to a sensor that has failed the innovation gate for both of these.
_REJECTION_TIMEOUT = 0.15  # s
_REJECTION_READINGS = 8  # sample periods of the position sensor
_IMU_TIMEOUT = 0.05  # s
# With motion capture, and with GNSS:
_PREDICTION_STEP = (0.01, 0.02)  # s; the longest step of the covariance
_LONGEST_WAIT = (1, 4)  # ticks for which the filter's other jobs can keep a reading waiting
_MIN_PREDICTION_TICKS = 3  # leaves the other ticks for the readings
# A jump in an IMU reading is beyond the rotors' effect by these, and by so much noise.
_MIN_RATE_JUMP = 0.2  # rad/s
_MIN_FORCE_JUMP = 3.0  # m/s^2
_JUMP_SIGMAS = 8
NO_LIMIT = 1e15  # small enough that its square still fits float32
_HOVER_SPEED = 0.7  # a typical rotor speed, as a fraction of the maximum
# About how long the filter averages its velocity over, with motion capture.
_VELOCITY_AVERAGING_TIME = 0.17  # s


def build_filter(scenario: Scenario) -> Filter:
    vehicle, sensors, world = scenario.vehicle, scenario.sensors, scenario.world
    controller = scenario.controller
    return _build(
        sensors,
        controller.rate,
        vehicle.motor.max_speed,
        world.magnetic_field,
        controller.position_timeout,
        _largest_jumps(scenario),
        vehicle.lever_arm(sensors.imu.position),
        vehicle.lever_arm(sensors.position_mount),
    )


def _largest_jumps(scenario: Scenario) -> tuple[float, float]:
    """Return the most by which a sound gyro and accelerometer jump from one reading to the next.

    The gyro's jump is on top of the change that it showed just before.
    """
    if scenario.plant.rotors == "ideal":
        return NO_LIMIT, NO_LIMIT
    vehicle, sensors = scenario.vehicle, scenario.sensors
    imu, motor = sensors.imu, vehicle.motor
    interval = 1 / scenario.rate_of(imu)
    # How much of a step in its command a motor covers between two readings.
    step = 1 - decay(min(motor.lag_up, motor.lag_down), interval)
    thrust = 4 * vehicle.rotor_thrust(scenario.air_density)
    inertia = min(vehicle.inertia[axis][axis] for axis in range(3))
    angular_impulse = thrust * max(vehicle.frame.arms[:2]) * interval
    angular_impulse += 2 * vehicle.rotor.inertia * motor.max_speed

    def noise(channel: ChannelConfig) -> float:
        sigma = max(channel.noise_density) / math.sqrt(interval) + channel.resolution
        return _JUMP_SIGMAS * sensors.noise_scale * sigma

    vibration = 4 * sensors.noise_scale * imu.vibration  # of four rotors
    rate_jump = step * angular_impulse / inertia
    force_jump = step * thrust / vehicle.mass
    force_jump += norm(vehicle.lever_arm(imu.position)) * rate_jump / interval
    return (
        _MIN_RATE_JUMP + rate_jump + noise(imu.gyro) + 0.01 * vibration,
        _MIN_FORCE_JUMP + force_jump + noise(imu.accelerometer) + vibration,
    )


@functools.lru_cache(1)  # most sweeps do not vary these arguments
def _build(
    sensors: SensorsConfig,
    rate: int,
    max_speed: float,
    field: tuple[float, float, float],
    position_timeout: float,
    largest_jumps: tuple[float, float],
    imu_lever: Vec3,
    position_lever: Vec3,
) -> Filter:
    scale = max(sensors.noise_scale, _MIN_NOISE_SCALE)

    def noise(
        device: DeviceConfig, channel: ChannelConfig, min_sigma: float, integrated: bool = False
    ) -> Noise:
        """Return a channel's noise model, with a standard deviation of at least `min_sigma`.

        `integrated` is for the IMU, whose readings the filter integrates.
        """
        sample_rate = device.effective_rate(rate)
        white_sigma = max(channel.noise_density) * math.sqrt(sample_rate)
        quantization_variance = channel.resolution**2 / 12
        variance = max(scale**2 * (white_sigma**2 + quantization_variance), min_sigma**2)
        return Noise(
            variance=(variance / sample_rate if integrated else variance,) * 3,
            bias_variance=vec3(max(scale * bias, min_sigma) ** 2 for bias in channel.bias),
            bias_drift=vec3(
                max(scale**2 * drift, (0.01 * min_sigma) ** 2) for drift in channel.drift
            ),
            bias_decay_rate=1 / channel.bias_time if channel.bias_time else 0.0,
            range=channel.range or NO_LIMIT,
            never_repeats=sensors.noise_scale >= _MIN_SCALE_FOR_STUCK_CHECK
            and white_sigma > 2 * channel.resolution,
        )

    def timeout_ticks(device: DeviceConfig, timeout: float) -> int:
        """Return `timeout` in ticks, plus the device's delay and two of its sample periods."""
        sample_ticks = math.ceil(rate / device.effective_rate(rate))
        return round(rate * (timeout + device.delay)) + 2 * sample_ticks

    uses_gnss = sensors.suite == "gnss"
    positioning = sensors.gnss if uses_gnss else sensors.mocap
    imu_ticks = round(rate / sensors.imu.effective_rate(rate))

    def greatest_age(device: DeviceConfig) -> int:
        """Return by how many ticks a reading can be older than the IMU's when it is fused."""
        age = round(rate * device.delay) - round(rate * sensors.imu.delay) - (imu_ticks - 1)
        return max(age, 0) + _LONGEST_WAIT[uses_gnss]

    prediction_ticks = max(round(rate * _PREDICTION_STEP[uses_gnss]), _MIN_PREDICTION_TICKS)
    history_ticks = prediction_ticks + max(
        greatest_age(getattr(sensors, name)) for name in DEVICES[sensors.suite]
    )
    stride = math.ceil(history_ticks / (HISTORY_LENGTH - 2))
    if uses_gnss:  # its noise hides what fewer and longer entries lose
        stride = max(stride, prediction_ticks // 2)
    timeout = max(_REJECTION_TIMEOUT, _REJECTION_READINGS / positioning.effective_rate(rate))
    accelerometer = noise(sensors.imu, sensors.imu.accelerometer, 1e-2, integrated=True)
    accelerometer.variance += _vibration_density(sensors, max_speed)
    gyro = noise(sensors.imu, sensors.imu.gyro, 1e-3, integrated=True)
    if sensors.suite == "state":
        gyro = noise(sensors.state, sensors.state.angular_velocity, 0.0)
    position = noise(positioning, positioning.position, 1e-2 if uses_gnss else 1e-4)
    attitude = noise(sensors.mocap, sensors.mocap.attitude, 5e-4)
    if not uses_gnss:  # the measured attitude carries the point to the centre of mass
        position.variance += norm(position_lever) ** 2 * attitude.variance
    return Filter(
        uses_imu=sensors.suite != "state",
        uses_gnss=uses_gnss,
        imu_lever=imu_lever,
        position_lever=position_lever,
        gyro=gyro,
        accelerometer=accelerometer,
        position=position,
        velocity=noise(sensors.gnss, sensors.gnss.velocity, 1e-2),
        attitude=attitude,
        barometer=noise(sensors.barometer, sensors.barometer.altitude, 1e-2),
        magnetometer=noise(sensors.magnetometer, sensors.magnetometer.field, 5e-8),
        magnetic_field=field,
        imu_ticks=imu_ticks,
        rate_jump=largest_jumps[0],
        force_jump=largest_jumps[1],
        horizon_age=greatest_age(positioning),
        prediction_ticks=prediction_ticks,
        history_stride=stride,
        rejection_timeout=round(rate * timeout),
        position_timeout=timeout_ticks(getattr(sensors, sensors.suite), position_timeout),
        imu_timeout=timeout_ticks(getattr(sensors, DEVICES[sensors.suite][0]), _IMU_TIMEOUT),
    )


def _vibration_density(sensors: SensorsConfig, max_speed: float) -> Vec3:
    """Return the rotors' vibration as white accelerometer noise, in (m/s)^2 per second.

    The filter integrates the vibration into a ripple on its velocity. It models that as the random
    walk that reaches the ripple's variance in the time that the filter averages over.
    """
    # Each of four rotors near hover adds a sine of amplitude vibration * speed / max_speed^2.
    amplitude = sensors.noise_scale * sensors.imu.vibration * _HOVER_SPEED / max_speed
    variances = vec3(4 * (axis * amplitude) ** 2 / 2 for axis in VIBRATION_AXES)
    return variances / _VELOCITY_AVERAGING_TIME
