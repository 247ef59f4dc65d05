"""The measurement updates: how each aiding sensor corrects the estimate.

A reading that fails the innovation gate (see covariance.py) is rejected. If a sensor fails it for
longer than `rejection_timeout`, the filter resets to that sensor: it inflates the variances of the
errors that could explain the disagreement, so that the next reading passes.
"""

import math

from rotorloop.bus.messages import BarometerReading, GnssReading, MagnetometerReading, MocapReading
from rotorloop.controller.core import covariance as cov
from rotorloop.controller.core.history import past_state
from rotorloop.controller.core.inertial import ONES, Estimator, SensorStatus
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import conjugate, multiply, rotate, shortest_rotation, vector_part
from rotorloop.geometry.vector import E1, E3, Vec3, cross, dot, horizontal, norm
from rotorloop.kernels.jit import kernel

# The standard deviations that a reset adds.
_RESET_VELOCITY = 1.0  # m/s
_RESET_ATTITUDE = 0.1  # rad
_RESET_GYRO_BIAS = 0.05  # rad/s
_RESET_ACCELEROMETER_BIAS = 0.5  # m/s^2

# How far the measured magnetic field may differ from the expected one.
_FIELD_TOLERANCE = 0.05  # as a fraction of the field
_FIELD_NOISE_SIGMAS = 5.0  # standard deviations of the sensor's noise
_FIELD_TILT_SIGMAS = 3.0  # standard deviations of the estimated tilt


@kernel
def _fuse(p: Parameters, e: Estimator, status: SensorStatus, count: int) -> bool:
    """Update the filter with the first `count` observations, unless they are outliers.

    True once the sensor has failed the innovation gate for so long that the filter should reset
    to it.
    """
    status.ticks_since_reading = 0
    if cov.update(e.covariance, count):
        status.ticks_since_fusion = status.ticks_rejected = 0
        return False
    e.rejected += 1
    timed_out = status.ticks_rejected > p.filter.rejection_timeout
    if timed_out or status.ticks_rejected == 0:
        status.ticks_rejected = 1  # start the timeout
    return timed_out


@kernel
def _inflate(c: cov.Covariance, start: int, sigma: float) -> None:
    """Add the variance of a standard deviation `sigma` to each axis of the error at `start`."""
    cov.add_variance(c, start, sigma * sigma * ONES)


@kernel
def _inflate_inertial_errors(c: cov.Covariance) -> None:
    """Inflate the variance of each error that a faulty IMU could have caused."""
    _inflate(c, cov.VELOCITY, _RESET_VELOCITY)
    _inflate(c, cov.ATTITUDE, _RESET_ATTITUDE)
    _inflate(c, cov.GYRO_BIAS, _RESET_GYRO_BIAS)
    _inflate(c, cov.ACCELEROMETER_BIAS, _RESET_ACCELEROMETER_BIAS)


@kernel
def _inflate_by_residual(c: cov.Covariance, start: int, residual: Vec3) -> None:
    """Allow the error at `start` to be as large as `residual`, on any axis."""
    cov.add_variance(c, start, dot(residual, residual) * ONES)


@kernel
def fuse_mocap(p: Parameters, e: Estimator, mocap: MocapReading) -> None:
    """Fuse a motion-capture position, and then its attitude."""
    c = e.covariance
    past = past_state(e.history, e.state, mocap.age, p.period)
    residual = mocap.position - past.position
    jacobian = Vec3(1.0, -mocap.age, 0.0)
    variance = p.filter.position.variance
    cov.set_observations(c, cov.POSITION, cov.VELOCITY, 0, jacobian, residual, variance)
    needs_reset = _fuse(p, e, e.position, 3)
    if needs_reset:
        _inflate_by_residual(c, cov.POSITION, residual)
        _inflate_inertial_errors(c)

    residual = 2.0 * vector_part(
        shortest_rotation(multiply(mocap.attitude, conjugate(past.attitude)))
    )
    cov.set_observations(c, cov.ATTITUDE, 0, 0, E1, residual, p.filter.attitude.variance)
    needs_reset = _fuse(p, e, e.attitude, 3)
    if needs_reset:
        _inflate_by_residual(c, cov.ATTITUDE, residual)
        _inflate_inertial_errors(c)


@kernel
def fuse_gnss(p: Parameters, e: Estimator, gnss: GnssReading) -> None:
    """Fuse a GNSS velocity, and then its position, whose bias is a Gauss-Markov process."""
    c = e.covariance
    past = past_state(e.history, e.state, gnss.age, p.period)
    residual = gnss.velocity - past.velocity
    cov.set_observations(c, cov.VELOCITY, 0, 0, E1, residual, p.filter.velocity.variance)
    needs_reset = _fuse(p, e, e.velocity, 3)
    if needs_reset:
        _inflate_by_residual(c, cov.VELOCITY, residual)
        _inflate_by_residual(c, cov.POSITION, residual)  # that velocity error over one second
        _inflate_inertial_errors(c)

    noise = p.filter.position
    elapsed = e.position.ticks_since_reading * p.period
    decay = 1.0 / (1.0 + noise.bias_decay_rate * elapsed)
    e.gnss_bias *= decay
    for axis in range(3):
        cov.scale_and_add_variance(c, cov.GNSS_BIAS + axis, decay, elapsed * noise.bias_drift[axis])
    residual = gnss.position - past.position - e.gnss_bias
    jacobian = Vec3(1.0, -gnss.age, 1.0)
    cov.set_observations(
        c, cov.POSITION, cov.VELOCITY, cov.GNSS_BIAS, jacobian, residual, noise.variance
    )
    needs_reset = _fuse(p, e, e.position, 3)
    if needs_reset:
        # If the velocity still passes the gate, the fix has jumped and the vehicle has not.
        fix_jumped = e.velocity.ticks_rejected == 0
        _inflate_by_residual(c, cov.GNSS_BIAS if fix_jumped else cov.POSITION, residual)


@kernel
def fuse_barometer(p: Parameters, e: Estimator, barometer: BarometerReading) -> None:
    """Fuse a barometric altitude, whose bias is a Gauss-Markov process."""
    c = e.covariance
    noise = p.filter.barometer
    elapsed = e.barometer.ticks_since_reading * p.period
    decay = 1.0 / (1.0 + noise.bias_decay_rate * elapsed)
    e.barometer_bias *= decay
    cov.scale_and_add_variance(c, cov.BAROMETER_BIAS, decay, elapsed * noise.bias_drift.z)

    height = past_state(e.history, e.state, barometer.age, p.period).position.z
    residual = barometer.altitude - height - e.barometer_bias
    o = c.observations[0]
    o.indices[0] = cov.POSITION + 2  # z
    o.indices[1] = cov.VELOCITY + 2
    o.indices[2] = cov.BAROMETER_BIAS
    o.jacobian = Vec3(1.0, -barometer.age, 1.0)
    o.residual = residual
    o.variance = noise.variance.z
    needs_reset = _fuse(p, e, e.barometer, 1)
    if needs_reset:
        cov.scale_and_add_variance(c, cov.BAROMETER_BIAS, 1.0, residual * residual)


@kernel
def _field_is_disturbed(p: Parameters, c: cov.Covariance, measured: Vec3) -> bool:
    """True if the field's strength or dip is not the Earth's. Neither depends on the heading."""
    field = p.filter.magnetic_field
    variance = p.filter.magnetometer.variance.x
    strength_limit = _FIELD_TOLERANCE * norm(field) + _FIELD_NOISE_SIGMAS * math.sqrt(variance)
    if abs(norm(measured) - norm(field)) > strength_limit:
        return True
    attitude_variance = cov.variances(c, cov.ATTITUDE)
    tilt_variance = attitude_variance.x + attitude_variance.y
    angle2 = (
        _FIELD_TOLERANCE * _FIELD_TOLERANCE
        + _FIELD_TILT_SIGMAS * _FIELD_TILT_SIGMAS * tilt_variance
    )
    noise2 = _FIELD_NOISE_SIGMAS * _FIELD_NOISE_SIGMAS * variance
    horizontal_strength = norm(horizontal(field))
    dip_error = measured.z - field.z
    return dip_error * dip_error > angle2 * horizontal_strength * horizontal_strength + noise2


@kernel
def fuse_magnetometer(p: Parameters, e: Estimator, magnetometer: MagnetometerReading) -> None:
    """Fuse only the part of the field that gives the heading, so a disturbance causes no tilt."""
    c = e.covariance
    attitude = past_state(e.history, e.state, magnetometer.age, p.period).attitude
    measured = rotate(attitude, magnetometer.field)
    if _field_is_disturbed(p, c, measured):
        e.rejected += 1
        return
    field = p.filter.magnetic_field
    horizontal_strength = norm(horizontal(field))
    magnetic_west = cross(E3, field) / horizontal_strength
    o = c.observations[0]
    for axis in range(3):
        o.indices[axis] = cov.ATTITUDE + axis
    o.jacobian = cross(magnetic_west, field) / horizontal_strength
    o.residual = dot(magnetic_west, measured) / horizontal_strength
    o.variance = p.filter.magnetometer.variance.x / (horizontal_strength * horizontal_strength)
    needs_reset = _fuse(p, e, e.attitude, 1)
    if needs_reset:
        cov.add_variance(c, cov.ATTITUDE, o.residual * o.residual * E3)
        _inflate(c, cov.GYRO_BIAS, _RESET_GYRO_BIAS)
