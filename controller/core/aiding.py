"""How each aiding sensor corrects the estimate.

An outlier is refused. If a sensor disagrees for long enough, the filter widens the errors that
could explain it, and so takes its next reading.
"""

import math

from rotorloop.bus.messages import BarometerReading, GnssReading, MagnetometerReading, MocapReading
from rotorloop.controller.core import covariance as cov
from rotorloop.controller.core.history import rewind
from rotorloop.controller.core.inertial import ONES, Estimator, Watch
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import conjugate, multiply, rotate, short_way, vector_part
from rotorloop.geometry.vector import E1, E3, Vec3, cross, dot, horizontal, norm
from rotorloop.kernels.jit import kernel

# What a filter that has lost its way admits that it may be wrong by.
_LOST_VELOCITY = 1.0  # m/s
_LOST_ATTITUDE = 0.1  # rad
_LOST_GYRO_BIAS = 0.05  # rad/s
_LOST_ACCELEROMETER_BIAS = 0.5  # m/s^2

_FIELD_SLACK = 0.05  # the share by which a magnetic field may differ from the expected one


@kernel
def _fuse(p: Parameters, e: Estimator, watch: Watch, count: int) -> bool:
    """Offer the observations to the filter. True if it is time to stop doubting this sensor."""
    watch.unheard = 0
    if cov.update(e.covariance, count):
        watch.unused = watch.doubted = 0
        return False
    e.rejected += 1
    overruled = watch.doubted > p.filter.patience
    watch.doubted = 1 if overruled else max(watch.doubted, 1)
    return overruled


@kernel
def _doubt_imu(c: cov.Covariance) -> None:
    cov.widen(c, cov.VELOCITY, _LOST_VELOCITY * _LOST_VELOCITY * ONES)
    cov.widen(c, cov.ATTITUDE, _LOST_ATTITUDE * _LOST_ATTITUDE * ONES)
    cov.widen(c, cov.GYRO_BIAS, _LOST_GYRO_BIAS * _LOST_GYRO_BIAS * ONES)
    cov.widen(c, cov.ACCELEROMETER_BIAS, _LOST_ACCELEROMETER_BIAS * _LOST_ACCELEROMETER_BIAS * ONES)


@kernel
def _forget(c: cov.Covariance, start: int, residual: Vec3) -> None:
    """The error at `start` may be as large as `residual`, on any axis."""
    cov.widen(c, start, dot(residual, residual) * ONES)


@kernel
def fuse_mocap(p: Parameters, e: Estimator, mocap: MocapReading) -> None:
    c, past = e.covariance, rewind(e.history, e.state, mocap.age, p.period)
    residual = mocap.position - past.position
    weights = Vec3(1.0, -mocap.age, 0.0)
    cov.observe(c, cov.POSITION, cov.VELOCITY, 0, weights, residual, p.filter.position.variance)
    if _fuse(p, e, e.position, 3):
        _forget(c, cov.POSITION, residual)
        _doubt_imu(c)

    residual = 2.0 * vector_part(short_way(multiply(mocap.attitude, conjugate(past.attitude))))
    cov.observe(c, cov.ATTITUDE, 0, 0, E1, residual, p.filter.attitude.variance)
    if _fuse(p, e, e.attitude, 3):
        _forget(c, cov.ATTITUDE, residual)
        _doubt_imu(c)


@kernel
def fuse_gnss(p: Parameters, e: Estimator, gnss: GnssReading) -> None:
    c, noise = e.covariance, p.filter.position
    past = rewind(e.history, e.state, gnss.age, p.period)
    residual = gnss.velocity - past.velocity
    cov.observe(c, cov.VELOCITY, 0, 0, E1, residual, p.filter.velocity.variance)
    if _fuse(p, e, e.velocity, 3):
        _forget(c, cov.VELOCITY, residual)
        _forget(c, cov.POSITION, residual)  # what that velocity error does in a second
        _doubt_imu(c)

    elapsed = e.position.unheard * p.period
    keep = 1.0 / (1.0 + noise.pull * elapsed)
    e.gnss_bias *= keep
    for axis in range(3):
        cov.relax(c, cov.GNSS_BIAS + axis, keep, elapsed * noise.drift[axis])
    residual = gnss.position - past.position - e.gnss_bias
    weights = Vec3(1.0, -gnss.age, 1.0)
    cov.observe(c, cov.POSITION, cov.VELOCITY, cov.GNSS_BIAS, weights, residual, noise.variance)
    if _fuse(p, e, e.position, 3):
        # While the velocity agrees, it is the fix that has jumped, and the vehicle stays put.
        _forget(c, cov.GNSS_BIAS if e.velocity.doubted == 0 else cov.POSITION, residual)


@kernel
def fuse_barometer(p: Parameters, e: Estimator, barometer: BarometerReading) -> None:
    c, noise = e.covariance, p.filter.barometer
    elapsed = e.barometer.unheard * p.period
    keep = 1.0 / (1.0 + noise.pull * elapsed)
    e.barometer_bias *= keep
    cov.relax(c, cov.BAROMETER_BIAS, keep, elapsed * noise.drift.z)

    height = rewind(e.history, e.state, barometer.age, p.period).position.z
    residual = barometer.altitude - height - e.barometer_bias
    o = c.observations[0]
    o.indices[0], o.indices[1], o.indices[2] = (
        cov.POSITION + 2,
        cov.VELOCITY + 2,
        cov.BAROMETER_BIAS,
    )
    o.weights, o.residual, o.variance = Vec3(1.0, -barometer.age, 1.0), residual, noise.variance.z
    if _fuse(p, e, e.barometer, 1):
        cov.relax(c, cov.BAROMETER_BIAS, 1.0, residual * residual)


@kernel
def fuse_magnetometer(p: Parameters, e: Estimator, magnetometer: MagnetometerReading) -> None:
    """Only the part of the field that gives the heading, so that a disturbed one tilts nothing."""
    c, field = e.covariance, p.filter.magnetic_field
    strength = norm(horizontal(field))
    across = cross(E3, field) / strength
    attitude = rewind(e.history, e.state, magnetometer.age, p.period).attitude
    seen, noise = rotate(attitude, magnetometer.field), p.filter.magnetometer.variance.x
    # Whatever the heading, the field's strength and dip must be the Earth's.
    tilt = cov.variances(c, cov.ATTITUDE)
    slack2 = _FIELD_SLACK * _FIELD_SLACK + 9.0 * (tilt.x + tilt.y)
    if abs(norm(seen) - norm(field)) > _FIELD_SLACK * norm(field) + 5.0 * math.sqrt(noise) or (
        (seen.z - field.z) * (seen.z - field.z) > slack2 * strength * strength + 25.0 * noise
    ):
        e.rejected += 1
        return
    o = c.observations[0]
    for axis in range(3):
        o.indices[axis] = cov.ATTITUDE + axis
    o.weights = cross(across, field) / strength
    o.residual = dot(across, seen) / strength
    o.variance = noise / (strength * strength)
    if _fuse(p, e, e.attitude, 1):
        cov.widen(c, cov.ATTITUDE, o.residual * o.residual * E3)
        cov.widen(c, cov.GYRO_BIAS, _LOST_GYRO_BIAS * _LOST_GYRO_BIAS * ONES)
