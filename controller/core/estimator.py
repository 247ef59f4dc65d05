"""An error-state Kalman filter on SO(3), or, on the state suite, the readings as they are."""

from rotorloop.bus.messages import Sensors, StateReading
from rotorloop.controller.core import covariance as cov
from rotorloop.controller.core.aiding import (
    fuse_barometer,
    fuse_gnss,
    fuse_magnetometer,
    fuse_mocap,
)
from rotorloop.controller.core.inertial import ONES, Estimator, correct, is_new, propagate, tick
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import IDENTITY, Quat, conjugate, from_axes, multiply
from rotorloop.geometry.vector import E3, Vec3, cross, norm
from rotorloop.kernels.jit import kernel

# Standard deviations before the first readings.
_FIRST_SPEED = 10.0  # m/s
_FIRST_SPEED_ON_GROUND = 0.1  # m/s
_FIRST_ATTITUDE = Vec3(0.05, 0.05, 0.15)  # rad
_FIRST_POSITION = 0.01  # m


@kernel
def estimate(p: Parameters, e: Estimator, sensors: Sensors) -> None:
    for watch in (e.imu, e.position, e.velocity, e.attitude, e.barometer):
        tick(watch)
    f = p.filter
    if not f.uses_imu:
        if sensors.state.present and is_new(e.imu, f.state, sensors.state.angular_velocity):
            _take_state(p, e, sensors.state)
        return

    if sensors.imu.present and is_new(e.imu, f.gyro, sensors.imu.gyro):
        e.imu.unheard, e.specific_force = 0, sensors.imu.accelerometer
    if e.started:
        propagate(p, e)
    else:
        _start(p, e, sensors)
    if e.started:
        mocap, gnss = sensors.mocap, sensors.gnss
        barometer, compass = sensors.barometer, sensors.magnetometer
        if mocap.present and is_new(e.position, f.position, mocap.position):
            fuse_mocap(p, e, mocap)
        if gnss.present and is_new(e.velocity, f.velocity, gnss.velocity):
            fuse_gnss(p, e, gnss)
        if barometer.present and is_new(e.barometer, f.barometer, barometer.altitude * E3):
            fuse_barometer(p, e, barometer)
        if compass.present and is_new(e.attitude, f.magnetometer, compass.field):
            fuse_magnetometer(p, e, compass)
        if mocap.present or gnss.present or barometer.present or compass.present:
            correct(e)
    e.state.angular_velocity = e.imu.last - e.gyro_bias


@kernel
def _take_state(p: Parameters, e: Estimator, reading: StateReading) -> None:
    state = e.state
    if e.started:
        acceleration = (reading.velocity - state.velocity) / (e.imu.unheard * p.period)
        e.specific_force = acceleration + p.gravity * E3
    state.position, state.velocity = reading.position, reading.velocity
    state.attitude, state.angular_velocity = reading.attitude, reading.angular_velocity
    e.started, e.imu.unheard, e.position.unused = True, 0, 0


@kernel
def _start(p: Parameters, e: Estimator, sensors: Sensors) -> None:
    """A first guess from one set of readings, which the filter then takes in as usual."""
    f, state, c = p.filter, e.state, e.covariance
    if f.uses_gnss:
        if not (sensors.imu.present and sensors.gnss.present and sensors.magnetometer.present):
            return
        seen = _frame(sensors.imu.accelerometer, sensors.magnetometer.field)
        state.attitude = multiply(_frame(E3, f.magnetic_field), conjugate(seen))
        state.position = p.home
        c.size = cov.WITH_GNSS
        cov.widen(c, cov.GNSS_BIAS, f.position.bias)
        cov.relax(c, cov.BAROMETER_BIAS, 1.0, f.barometer.bias.z)
    else:
        if not (sensors.imu.present and sensors.mocap.present):
            return
        state.position, state.attitude = sensors.mocap.position, sensors.mocap.attitude
        c.size = cov.WITHOUT_GNSS
    speed = _FIRST_SPEED_ON_GROUND if p.starts_on_ground else _FIRST_SPEED
    cov.widen(c, cov.POSITION, _FIRST_POSITION * _FIRST_POSITION * ONES)
    cov.widen(c, cov.VELOCITY, speed * speed * ONES)
    cov.widen(c, cov.ATTITUDE, _FIRST_ATTITUDE * _FIRST_ATTITUDE)
    cov.widen(c, cov.GYRO_BIAS, f.gyro.bias)
    cov.widen(c, cov.ACCELEROMETER_BIAS, f.accelerometer.bias)
    e.started = True


@kernel
def _frame(up: Vec3, field: Vec3) -> Quat:
    """The axes that have z along `up` and the field in the y-z plane."""
    east = cross(field, up)
    if not norm(east) > 0.0:
        return IDENTITY
    x, z = east / norm(east), up / norm(up)
    return from_axes(x, cross(z, x), z)
