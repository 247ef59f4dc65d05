"""Starts the filter, once each sensor that it needs has given a reading."""

from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.estimation.compass import strength_is_wrong
from rotorloop.controller.core.estimation.history import integrate
from rotorloop.controller.core.estimation.inertial import Estimator, imu_bias, move_origin
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import IDENTITY, Quat, conjugate, from_axes, multiply
from rotorloop.geometry.vector import E3, Vec3, cross, norm
from rotorloop.kernels.jit import kernel, large_kernel


@kernel
def has_magnetic_heading(p: Parameters, e: Estimator) -> bool:
    """True if a reading of the magnetometer is waiting that could be the Earth's field."""
    magnetometer = e.waiting.magnetometer
    return magnetometer.present and not strength_is_wrong(p, magnetometer.field)


@large_kernel
def initialize(p: Parameters, e: Estimator) -> None:
    """Start from the prior. If it has no attitude, wait for the readings that give one."""
    f, prior, m, c, waiting = p.filter, p.prior, e.horizon, e.covariance, e.waiting
    if not e.imu_started:
        return
    m.position, m.velocity = prior.position, prior.velocity
    if prior.has_attitude:
        m.attitude = prior.attitude
        dt = -e.imu_age * p.period  # the prior is for the present
        integrate(p, m, imu_bias(e), dt * e.gyro.output, dt * e.accelerometer.output, dt)
    elif waiting.mocap.present:
        m.position, m.attitude = waiting.mocap.position, waiting.mocap.attitude
    elif waiting.gnss.present and has_magnetic_heading(p, e):
        in_body = _triad(e.accelerometer.output, waiting.magnetometer.field)
        m.attitude = multiply(_triad(E3, f.magnetic_field), conjugate(in_body))
    else:
        return
    e.newest = m
    move_origin(e)
    c.size = cov.SIZE_WITH_GNSS if f.uses_gnss else cov.SIZE_WITHOUT_GNSS
    cov.add_variance(c, cov.POSITION, prior.position_variance)
    cov.add_variance(c, cov.VELOCITY, prior.velocity_variance)
    cov.add_variance(c, cov.ATTITUDE, prior.attitude_variance)
    cov.add_variance(c, cov.GYRO_BIAS, f.gyro.bias_variance)
    cov.add_variance(c, cov.ACCELEROMETER_BIAS, f.accelerometer.bias_variance)
    if f.uses_gnss:
        cov.add_variance(c, cov.GNSS_BIAS, f.position.bias_variance)
        cov.scale_and_add_variance(c, cov.BAROMETER_BIAS, 1.0, f.barometer.bias_variance.z)
    e.position.ticks_since_fusion = e.position.ticks_since_reading = 0
    e.initialized = True


@kernel
def _triad(up: Vec3, field: Vec3) -> Quat:
    """Return the frame with z along `up` and `field` in its y-z plane, as in the TRIAD method."""
    east = cross(field, up)
    if not norm(east) > 0.0:
        return IDENTITY
    x, z = east / norm(east), up / norm(up)
    return from_axes(x, cross(z, x), z)
