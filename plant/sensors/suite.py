"""Samples the sensors: each device measures the delayed truth at its own rate.

A device, such as the IMU, has up to four channels, such as the gyro. A channel is one measured
vector with its own errors. For each channel, `_true_value` gives the exact value, `measure` adds
the errors, and `_write_reading` copies the result into the `Sensors` message.
"""

import math
from typing import Annotated

from rotorloop.bus.messages import Sensors
from rotorloop.geometry.rotation import Quat, exp, multiply, rotate, unrotate
from rotorloop.geometry.trig import sincos
from rotorloop.geometry.vector import E3, ZERO, Vec3, cross
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.physics.airframe import Airframe
from rotorloop.plant.physics.battery import Battery
from rotorloop.plant.physics.rigid_body import Body, own_motion
from rotorloop.plant.sensors.channel import Channel, measure
from rotorloop.scenario.model import MAX_DELAY_TICKS

# Each device with its channels, named as in the scenario's `[sensors]` table. Kernels cannot look
# up names, so they use the indices below, which follow from the order of this table.
CHANNELS = {
    "state": ("position", "velocity", "attitude", "angular_velocity"),
    "imu": ("gyro", "accelerometer"),
    "mocap": ("position", "attitude"),
    "gnss": ("position", "velocity"),
    "barometer": ("altitude",),
    "magnetometer": ("field",),
    "battery": ("voltage", "current"),
}
DEVICE_COUNT = len(CHANNELS)
_MAX_CHANNELS = max(len(channels) for channels in CHANNELS.values())


def device_index(device: str) -> int:
    """Return a device's index in `SensorSuite.devices`."""
    return list(CHANNELS).index(device)


def channel_index(device: str, channel_id: str) -> int:
    """Return a channel's index in its device's `channels` and `values`."""
    return CHANNELS[device].index(channel_id)


STATE = device_index("state")
_STATE_POSITION = channel_index("state", "position")
_STATE_VELOCITY = channel_index("state", "velocity")
_STATE_ATTITUDE = channel_index("state", "attitude")
_STATE_ANGULAR_VELOCITY = channel_index("state", "angular_velocity")

IMU = device_index("imu")
_IMU_GYRO = channel_index("imu", "gyro")
_IMU_ACCELEROMETER = channel_index("imu", "accelerometer")

MOCAP = device_index("mocap")
_MOCAP_POSITION = channel_index("mocap", "position")
_MOCAP_ATTITUDE = channel_index("mocap", "attitude")

GNSS = device_index("gnss")
_GNSS_POSITION = channel_index("gnss", "position")
_GNSS_VELOCITY = channel_index("gnss", "velocity")

BAROMETER = device_index("barometer")
_BAROMETER_ALTITUDE = channel_index("barometer", "altitude")

MAGNETOMETER = device_index("magnetometer")
_MAGNETOMETER_FIELD = channel_index("magnetometer", "field")

BATTERY = device_index("battery")
_BATTERY_VOLTAGE = channel_index("battery", "voltage")
_BATTERY_CURRENT = channel_index("battery", "current")

_TWO_PI = 2.0 * math.pi
_GYRO_VIBRATION = 0.01  # rad/s of gyro vibration per m/s^2 of accelerometer vibration


class TruthSample(Struct):
    """The true state at one tick, kept for the sensors that have a delay."""

    position: Vec3
    velocity: Vec3
    attitude: Quat
    angular_velocity: Vec3
    gyro_integral: Vec3  # rad, body; of a perfect gyro's output since the start
    accelerometer_integral: Vec3  # m/s, body; the same for a perfect accelerometer
    voltage: float
    current: float


class Device(Struct):
    """The settings and the state of one sensor."""

    rate: int  # Hz; 0 if the vehicle does not have this sensor
    delay: int  # control ticks
    stated_age: float  # s; the delay that the controller believes in, which its readings state
    lever: Vec3  # m, body; from the vehicle's own centre of mass to the sensor
    channel_count: int
    channels: Annotated[Array[Channel], _MAX_CHANNELS]
    silent: bool  # set by faults; it sends no readings
    stuck: bool  # set by faults; it repeats its last reading

    rate_accumulator: int  # grows by `rate` each tick; a reading is due at the control rate
    last_sample_tick: int  # the tick whose truth the last reading measured
    last_truth: TruthSample  # the truth at that tick
    values: Annotated[Array[Vec3], _MAX_CHANNELS]  # each channel's last reading
    attitude: Quat  # the true attitude, to which an attitude channel's error is applied


class SensorSuite(Struct):
    """All the sensor devices, and the history of the truth that they measure."""

    control_rate: int  # Hz
    magnetic_field: Vec3  # T, world
    vibration: float  # m/s^2; from one rotor at full speed
    vibration_axes: Vec3  # the fraction of `vibration` on each body axis
    devices: Annotated[Array[Device], DEVICE_COUNT]
    initial_acceleration: Vec3  # m/s^2, world; at t = 0 and before
    initial_specific_force: Vec3  # m/s^2, body

    gyro_integral: Vec3  # as in TruthSample, but without vibration
    accelerometer_integral: Vec3
    rotor_phases: Annotated[Array[float], 4]  # rad
    history_mask: int  # the number of entries of `history` in use, a power of two, minus one
    history: Annotated[Array[TruthSample], 1 << MAX_DELAY_TICKS.bit_length()]  # a ring buffer


@kernel
def read_sensors(
    suite: SensorSuite,
    tick: int,
    body: Body,
    airframe: Airframe,
    battery: Battery,
    sensors: Sensors,
) -> None:
    """Fill in the readings that are delivered at `tick`."""
    now = suite.history[tick & suite.history_mask]
    now.position, now.velocity = own_motion(body)
    now.voltage, now.current = battery.voltage, battery.current
    now.attitude = body.attitude
    now.angular_velocity = body.angular_velocity
    ripple = _step_vibration(suite, airframe) if suite.vibration > 0.0 and tick > 0 else ZERO
    now.gyro_integral = suite.gyro_integral + _GYRO_VIBRATION * ripple
    now.accelerometer_integral = suite.accelerometer_integral + ripple
    if tick == 0:
        _fill_history_before_start(suite, now)

    for device_id in range(DEVICE_COUNT):
        device = suite.devices[device_id]
        if device.rate == 0:
            continue
        if tick > 0:  # at tick 0, every sensor gives a reading
            device.rate_accumulator += device.rate
            if device.rate_accumulator < suite.control_rate:
                continue
            device.rate_accumulator -= suite.control_rate
        sample_tick = tick - device.delay
        past = suite.history[sample_tick & suite.history_mask]
        if tick == 0 or not device.stuck:
            inverse_interval = suite.control_rate / (sample_tick - device.last_sample_tick)
            for i in range(device.channel_count):
                truth = _true_value(suite, device_id, i, past, inverse_interval)
                device.values[i] = measure(device.channels[i], truth)
            device.attitude = past.attitude
        device.last_sample_tick = sample_tick
        device.last_truth = past
        if not device.silent:
            _write_reading(device, device_id, sensors)


@kernel
def _fill_history_before_start(suite: SensorSuite, start: TruthSample) -> None:
    """Extend the motion at t = 0 backwards, so that a delayed sensor has a past to measure."""
    for back in range(1, suite.history_mask + 1):
        t = -back / suite.control_rate
        past = suite.history[-back & suite.history_mask]
        past.position = start.position + t * (start.velocity + 0.5 * t * suite.initial_acceleration)
        past.velocity = start.velocity + t * suite.initial_acceleration
        past.attitude = multiply(start.attitude, exp(t * start.angular_velocity))
        past.angular_velocity = start.angular_velocity
        past.voltage, past.current = start.voltage, start.current
        past.gyro_integral = t * start.angular_velocity
        past.accelerometer_integral = t * suite.initial_specific_force


@kernel
def _step_vibration(suite: SensorSuite, airframe: Airframe) -> Vec3:
    """Advance the rotors' phases, and return the velocity ripple that their imbalance causes.

    The force of the imbalance goes with the square of the rotor's speed.
    """
    ripple = ZERO
    for i in range(4):
        rotor = airframe.rotors[i]
        phase = suite.rotor_phases[i] + rotor.speed / suite.control_rate
        phase -= _TWO_PI * math.floor(phase / _TWO_PI)
        suite.rotor_phases[i] = phase
        sine, cosine = sincos(phase)
        ripple += rotor.speed * Vec3(sine, -rotor.spin * cosine, sine)
    scale = suite.vibration / (airframe.max_speed * airframe.max_speed)
    return scale * suite.vibration_axes * ripple


@kernel
def _true_value(
    suite: SensorSuite, device_id: int, channel_id: int, past: TruthSample, inverse_interval: float
) -> Vec3:
    """Return what a channel would read without errors.

    For an attitude channel this is zero: the channel's value is only the error, a rotation vector.
    `inverse_interval` is one over the time since the device's last reading, in 1/s.
    """
    if device_id == STATE:
        if channel_id == _STATE_POSITION:
            return past.position
        if channel_id == _STATE_VELOCITY:
            return past.velocity
        return past.angular_velocity if channel_id == _STATE_ANGULAR_VELOCITY else ZERO
    if device_id == IMU:  # the mean since the last reading
        last = suite.devices[IMU].last_truth
        if channel_id == _IMU_GYRO:
            return inverse_interval * (past.gyro_integral - last.gyro_integral)
        return inverse_interval * (past.accelerometer_integral - last.accelerometer_integral)
    lever = suite.devices[device_id].lever
    if device_id == MOCAP:
        if channel_id == _MOCAP_POSITION:
            return past.position + rotate(past.attitude, lever)
        return ZERO
    if device_id == GNSS:
        if channel_id == _GNSS_POSITION:
            return past.position + rotate(past.attitude, lever)
        return past.velocity + rotate(past.attitude, cross(past.angular_velocity, lever))
    if device_id == BAROMETER:
        return past.position  # only z is reported
    if device_id == MAGNETOMETER:
        return unrotate(past.attitude, suite.magnetic_field)
    if device_id == BATTERY:  # only z is reported
        return (past.voltage if channel_id == _BATTERY_VOLTAGE else past.current) * E3
    return math.nan * ZERO  # a device that has no branch above


@kernel
def _write_reading(device: Device, device_id: int, sensors: Sensors) -> None:
    """Copy a device's last reading into the `Sensors` message."""
    values = device.values
    age = device.stated_age
    if device_id == STATE:
        state = sensors.state
        state.present = True
        state.age = age
        state.position = values[_STATE_POSITION]
        state.velocity = values[_STATE_VELOCITY]
        state.angular_velocity = values[_STATE_ANGULAR_VELOCITY]
        state.attitude = multiply(device.attitude, exp(values[_STATE_ATTITUDE]))
    elif device_id == IMU:
        imu = sensors.imu
        imu.present = True
        imu.age = age
        imu.gyro = values[_IMU_GYRO]
        imu.accelerometer = values[_IMU_ACCELEROMETER]
    elif device_id == MOCAP:
        mocap = sensors.mocap
        mocap.present = True
        mocap.age = age
        mocap.position = values[_MOCAP_POSITION]
        mocap.attitude = multiply(device.attitude, exp(values[_MOCAP_ATTITUDE]))
    elif device_id == GNSS:
        gnss = sensors.gnss
        gnss.present = True
        gnss.age = age
        gnss.position = values[_GNSS_POSITION]
        gnss.velocity = values[_GNSS_VELOCITY]
    elif device_id == BAROMETER:
        barometer = sensors.barometer
        barometer.present = True
        barometer.age = age
        barometer.altitude = values[_BAROMETER_ALTITUDE].z
    elif device_id == MAGNETOMETER:
        magnetometer = sensors.magnetometer
        magnetometer.present = True
        magnetometer.age = age
        magnetometer.field = values[_MAGNETOMETER_FIELD]
    elif device_id == BATTERY:
        battery = sensors.battery
        battery.present = True
        battery.age = age
        battery.voltage = values[_BATTERY_VOLTAGE].z
        battery.current = values[_BATTERY_CURRENT].z
