"""The heading on the gnss suite: the magnetometer's update, and when to refuse it.

The magnetometer is in doubt once its reading jumps without a turn of the gyro, has the wrong
strength, or disagrees with the heading that GNSS shows. The filter never resets to it then, and
uses only those readings that agree with the estimate, or none if GNSS has shown it wrong.
"""

import math

from rotorloop.bus.messages import MagnetometerReading
from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.estimation.history import NavigationState
from rotorloop.controller.core.estimation.inertial import Estimator, is_unaided
from rotorloop.controller.core.estimation.resets import (
    RESET_GYRO_BIAS,
    fuse,
    inflate,
    remember_gyro_bias,
)
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import Quat, multiply, rotate, unrotate
from rotorloop.geometry.vector import E3, Vec3, cross, dot, horizontal, norm
from rotorloop.kernels.jit import kernel, large_kernel

# How far the measured magnetic field may differ from the expected one.
_FIELD_TOLERANCE = 0.05  # as a fraction of the field
_FIELD_NOISE_SIGMAS = 5.0  # standard deviations of the sensor's noise
_FIELD_TILT_SIGMAS = 3.0  # standard deviations of the estimated tilt
_TURN_MARGIN = 2.0  # on the change between two readings that the gyro explains

_AGREEMENT = 0.15  # rad; a magnetometer in doubt must be this near to the estimated heading
_DOUBT_TIME = 5.0  # s for which it must stay so
_LARGEST_GYRO_ERROR = 0.5  # rad; no bias of the gyro builds up more before a reset is due
_RECENT_RESET = 0.1  # of `heading_resets`; the heading was reset in about the last two minutes

# The standard deviations that are added when the heading may be wrong.
_RESET_HEADING = 0.3  # rad
_RESET_TILT = 0.03  # rad
_RESET_VELOCITY = 0.3  # m/s
_RESET_HEADING_RATE = 0.005  # rad/s


@kernel
def _noise_limit(p: Parameters) -> float:
    return _FIELD_NOISE_SIGMAS * math.sqrt(p.filter.magnetometer.variance.x)


@kernel
def strength_is_wrong(p: Parameters, measured: Vec3) -> bool:
    """True if the field is not as strong as the Earth's. This does not depend on the attitude."""
    strength = norm(p.filter.magnetic_field)
    bias_limit = _FIELD_NOISE_SIGMAS * math.sqrt(p.filter.magnetometer.bias_variance.x)
    limit = _FIELD_TOLERANCE * strength + _noise_limit(p) + bias_limit
    return not abs(norm(measured) - strength) <= limit


@kernel
def _dip_is_wrong(p: Parameters, c: cov.Covariance, measured: Vec3) -> bool:
    """True if the field, in the world frame, has the wrong dip. The heading does not matter."""
    field = p.filter.magnetic_field
    attitude_variance = cov.variances(c, cov.ATTITUDE)
    tilt_variance = attitude_variance.x + attitude_variance.y
    angle2 = (
        _FIELD_TOLERANCE * _FIELD_TOLERANCE
        + _FIELD_TILT_SIGMAS * _FIELD_TILT_SIGMAS * tilt_variance
    )
    level, noise = horizontal(field), _noise_limit(p)
    dip_error = measured.z - field.z
    return dip_error * dip_error > angle2 * dot(level, level) + noise * noise


@kernel
def _has_jumped(p: Parameters, e: Estimator, field: Vec3, elapsed: float) -> bool:
    """True if the reading has changed by more than the gyro and the noise explain."""
    last = e.compass.last_field
    turn = _TURN_MARGIN * elapsed * norm(e.gyro.output)
    limit = (_FIELD_TOLERANCE + turn) * norm(last) + _noise_limit(p)
    return norm(last) > 0.0 and norm(field - last) > limit


@kernel
def _doubt_compass(e: Estimator) -> None:
    """Put the magnetometer in doubt, and undo what it has taught the filter about the gyro."""
    compass = e.compass
    compass.doubt = _DOUBT_TIME
    if compass.gyro_blamed:
        compass.gyro_blamed = False
        up = unrotate(e.horizon.attitude, E3)
        e.gyro_bias += dot(compass.gyro_bias_before - e.gyro_bias, up) * up
        e.imu_doubt = 0.0
        doubt_heading(e)


@kernel
def doubt_heading(e: Estimator) -> None:
    """Inflate each error that a wrong heading could have caused."""
    c = e.covariance
    inflate(c, cov.VELOCITY, _RESET_VELOCITY)
    inflate(c, cov.GYRO_BIAS, _RESET_HEADING_RATE)
    sigma = Vec3(_RESET_TILT, _RESET_TILT, _RESET_HEADING)
    cov.add_variance(c, cov.ATTITUDE, sigma * sigma)


@kernel
def reset_heading(e: Estimator, turn: Quat) -> None:
    """Turn the estimate about the vertical, to the heading that GNSS shows."""
    c, compass = e.covariance, e.compass
    e.horizon.attitude = multiply(turn, e.horizon.attitude)
    for axis in range(3):  # the correlations were for the old heading
        index = cov.ATTITUDE + axis
        cov.scale_and_add_variance(c, index, 0.0, c.matrix[index][index])
    doubt_heading(e)
    compass.heading_resets += 1.0
    if abs(compass.residual - 2.0 * turn.z) > abs(turn.z):  # it did not ask for this turn too
        _doubt_compass(e)


@kernel
def _observe_field(
    p: Parameters, e: Estimator, n: int, direction: Vec3, measured: Vec3, lead: float
) -> None:
    """Set observation `n` to the field along `direction`, `lead` seconds after the horizon."""
    field, o = p.filter.magnetic_field, e.covariance.observations[n]
    scale = 1.0 / norm(horizontal(field))  # makes the residual an angle
    jacobian = scale * cross(direction, field)
    bias_jacobian = -lead * unrotate(e.horizon.attitude, jacobian)
    o.terms = 6
    for axis in range(3):
        o.indices[axis], o.jacobian[axis] = cov.ATTITUDE + axis, jacobian[axis]
        o.indices[3 + axis], o.jacobian[3 + axis] = cov.GYRO_BIAS + axis, bias_jacobian[axis]
    o.residual = scale * dot(direction, measured - field)
    o.variance = scale * scale * p.filter.magnetometer.variance.x


@large_kernel
def fuse_magnetometer(
    p: Parameters,
    e: Estimator,
    magnetometer: MagnetometerReading,
    past: NavigationState,
    lead: float,
) -> None:
    """Fuse the part of the field that gives the heading, so that a disturbance causes no tilt.

    Without GNSS nothing else shows the tilt, so then the dip is fused too.
    """
    c, compass, f = e.covariance, e.compass, p.filter
    elapsed = e.attitude.ticks_since_reading * p.period
    e.attitude.ticks_since_reading = 0
    disturbed = strength_is_wrong(p, magnetometer.field)
    if disturbed or _has_jumped(p, e, magnetometer.field, elapsed):
        _doubt_compass(e)
    compass.last_field = magnetometer.field

    field = f.magnetic_field
    measured = rotate(past.attitude, magnetometer.field)
    west = cross(E3, field) / norm(horizontal(field))
    _observe_field(p, e, 0, west, measured, lead)
    o = c.observations[0]
    if dot(horizontal(measured), field) < 0.0:  # beyond a quarter turn, the sine falls again
        o.residual = (2.0 if o.residual > 0.0 else -2.0) - o.residual
    compass.residual = -o.residual
    disturbed = disturbed or _dip_is_wrong(p, c, measured)
    if compass.doubt > 0.0:
        disturbed = disturbed or abs(o.residual) > _AGREEMENT
        compass.doubt = _DOUBT_TIME if disturbed else max(compass.doubt - elapsed, 0.0)
        disturbed = disturbed or compass.heading_resets > _RECENT_RESET
    if disturbed:
        e.rejected += 1
        return

    count = 1
    unbiased = f.magnetometer.bias_variance.x < f.magnetometer.variance.x
    if is_unaided(p, e) and unbiased and compass.doubt == 0.0:
        _observe_field(p, e, 1, cross(west, field) / norm(field), measured, lead)
        count = 2
    needs_reset = fuse(e, e.attitude, count, f.rejection_timeout // 2)
    if needs_reset and abs(o.residual) > _LARGEST_GYRO_ERROR:
        _doubt_compass(e)
    elif needs_reset and compass.doubt == 0.0:
        # The two have parted gradually, as they do when the gyro's bias changes.
        remember_gyro_bias(e)
        cov.add_variance(c, cov.ATTITUDE, o.residual * o.residual * E3)
        inflate(c, cov.GYRO_BIAS, RESET_GYRO_BIAS)
