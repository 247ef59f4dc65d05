"""The sensors: each reads the truth of some ticks ago, at its own rate, through its channels."""

import math
from typing import Annotated

from rotorloop.bus.messages import Sensors
from rotorloop.geometry.rotation import Quat, exp, multiply, unrotate
from rotorloop.geometry.trig import sincos
from rotorloop.geometry.vector import ZERO, Vec3
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Array, Struct
from rotorloop.plant.physics.airframe import Airframe
from rotorloop.plant.physics.rigid_body import Body
from rotorloop.plant.sensors.channel import Channel, measure
from rotorloop.scenario.model import MAX_DELAY_TICKS

# Each device's channels, in the order in which `_true_value` and `_report` number them.
CHANNELS = {
    "state": ("position", "velocity", "attitude", "angular_velocity"),
    "imu": ("gyro", "accelerometer"),
    "mocap": ("position", "attitude"),
    "gnss": ("position", "velocity"),
    "barometer": ("altitude",),
    "magnetometer": ("field",),
}
STATE, IMU, MOCAP, GNSS, BAROMETER, MAGNETOMETER = range(len(CHANNELS))

_TURN = 2.0 * math.pi
_WOBBLE = 0.01  # rad/s of gyro vibration per m/s^2


class TruthSample(Struct):
    """The truth at one tick."""

    position: Vec3
    velocity: Vec3
    attitude: Quat
    angular_velocity: Vec3
    angle: Vec3  # rad, body; what a perfect gyro adds up to since the start
    impulse: Vec3  # m/s, body; the same for an accelerometer


class Device(Struct):
    rate: int  # Hz; 0 if it is not fitted
    delay: int  # control ticks
    channel_count: int
    channels: Annotated[Array[Channel], 4]
    silent: bool  # faults
    stuck: bool

    credit: int  # grows by `rate` each tick; a reading costs the control rate
    measured_tick: int  # of the last reading
    measured: TruthSample  # the truth then
    values: Annotated[Array[Vec3], 4]  # what it read
    attitude: Quat  # the truth under the attitude channel's value


class SensorSuite(Struct):
    control_rate: int  # Hz
    magnetic_field: Vec3  # T, world
    vibration: float  # m/s^2; from one rotor at full speed
    shake: Vec3  # the share of that on each body axis
    devices: Annotated[Array[Device], len(CHANNELS)]

    angle: Vec3  # as in Moment, without vibration
    impulse: Vec3
    phases: Annotated[Array[float], 4]  # rad; of each rotor
    history_mask: int  # one less than the power of two of entries that are in use
    history: Annotated[Array[TruthSample], 1 << MAX_DELAY_TICKS.bit_length()]


@kernel
def read_sensors(
    suite: SensorSuite, tick: int, body: Body, airframe: Airframe, sensors: Sensors
) -> None:
    """Fill in the readings that are delivered at `tick`."""
    now = suite.history[tick & suite.history_mask]
    now.position, now.velocity, now.attitude = body.position, body.velocity, body.attitude
    now.angular_velocity = body.angular_velocity
    shake = _vibration(suite, airframe) if suite.vibration > 0.0 and tick > 0 else ZERO
    now.angle, now.impulse = suite.angle + _WOBBLE * shake, suite.impulse + shake

    for kind in range(MAGNETOMETER + 1):
        device = suite.devices[kind]
        if device.rate == 0 or 0 < tick <= device.delay:
            continue
        if tick > 0:  # every sensor has a reading waiting at the start
            device.credit += device.rate
            if device.credit < suite.control_rate:
                continue
            device.credit -= suite.control_rate
        then = max(tick - device.delay, 0)
        past = suite.history[then & suite.history_mask]
        if tick == 0 or not device.stuck:
            per_second = suite.control_rate / (then - device.measured_tick)
            for i in range(device.channel_count):
                truth = _true_value(suite, kind, i, past, per_second)
                device.values[i] = measure(device.channels[i], truth)
            device.attitude = past.attitude
        device.measured_tick, device.measured = then, past
        if not device.silent:
            _report(device, kind, (tick - then) / suite.control_rate, sensors)


@kernel
def _vibration(suite: SensorSuite, airframe: Airframe) -> Vec3:
    """The ripple in velocity from the rotors' imbalance, whose force goes with speed squared."""
    ripple = ZERO
    for i in range(4):
        rotor = airframe.rotors[i]
        phase = suite.phases[i] + rotor.speed / suite.control_rate
        phase -= _TURN * math.floor(phase / _TURN)
        suite.phases[i] = phase
        sine, cosine = sincos(phase)
        ripple += rotor.speed * Vec3(sine, -rotor.spin * cosine, sine)
    return (suite.vibration / (airframe.max_speed * airframe.max_speed)) * suite.shake * ripple


@kernel
def _true_value(
    suite: SensorSuite, kind: int, channel: int, past: TruthSample, per_second: float
) -> Vec3:
    if kind == IMU:
        last = suite.devices[IMU].measured
        return per_second * (
            past.angle - last.angle if channel == 0 else past.impulse - last.impulse
        )
    if kind == MAGNETOMETER:
        return unrotate(past.attitude, suite.magnetic_field)
    if channel == 0:
        return past.position
    if channel == 1 and kind != MOCAP:
        return past.velocity
    return past.angular_velocity if channel == 3 else ZERO  # attitude: its error alone


@kernel
def _report(device: Device, kind: int, age: float, sensors: Sensors) -> None:
    values = device.values
    if kind == STATE:
        state = sensors.state
        state.present, state.age = True, age
        state.position, state.velocity, state.angular_velocity = values[0], values[1], values[3]
        state.attitude = multiply(device.attitude, exp(values[2]))
    elif kind == IMU:
        imu = sensors.imu
        imu.present, imu.age, imu.gyro, imu.accelerometer = True, age, values[0], values[1]
    elif kind == MOCAP:
        mocap = sensors.mocap
        mocap.present, mocap.age, mocap.position = True, age, values[0]
        mocap.attitude = multiply(device.attitude, exp(values[1]))
    elif kind == GNSS:
        gnss = sensors.gnss
        gnss.present, gnss.age, gnss.position, gnss.velocity = True, age, values[0], values[1]
    elif kind == BAROMETER:
        barometer = sensors.barometer
        barometer.present, barometer.age, barometer.altitude = True, age, values[0].z
    else:
        magnetometer = sensors.magnetometer
        magnetometer.present, magnetometer.age, magnetometer.field = True, age, values[0]
