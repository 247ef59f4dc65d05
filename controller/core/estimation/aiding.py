"""The measurement updates of motion capture, GNSS and the barometer.

`past` is the estimate for the time of the reading, which is `lead` seconds after the horizon.
"""

from rotorloop.bus.messages import BarometerReading, GnssReading, MocapReading
from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.estimation.compass import doubt_heading, reset_heading
from rotorloop.controller.core.estimation.heading_check import heading_error
from rotorloop.controller.core.estimation.history import NavigationState, gyro_at
from rotorloop.controller.core.estimation.inertial import Estimator, is_unaided
from rotorloop.controller.core.estimation.resets import doubt_imu, fuse, inflate_by_residual
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import conjugate, multiply, rotate, shortest_rotation, vector_part
from rotorloop.geometry.vector import E1, ZERO, Vec3, clamp, cross, dot, norm
from rotorloop.kernels.jit import kernel, large_kernel

_ROUNDING = 4e-8  # the standard deviation of a float32's rounding error, over its value
_GROUND_VARIANCE = 0.09  # m^2; large, because it is fused in most ticks and must not jolt the speed
_MIN_JUMP = 0.02  # m; motion capture that is suddenly this far off, and stays so, has jumped

# The test for GNSS velocities that are off to one side.
_MEAN_GAIN = 0.25  # per reading; the mean of white innovations then has a deviation of 0.38
_MEAN_LIMIT = 1.9
_SCATTER_GAIN = 0.01  # per reading
_HEADING_RESET_MEMORY = 60.0  # s

# The test for a barometer that drifts.
_BAROMETER_SETTLING_TIME = 2.001  # s
_BAROMETER_MEAN_TIME = 200.0  # s
_BAROMETER_DRIFT_SIGMAS = 2.5
_FAULTY_BAROMETER_DRIFT = 0.1  # m^2/s


@kernel
def _position_variance(p: Parameters, position: Vec3) -> Vec3:
    """Return the variance of a position reading, which reaches the C core rounded to float32."""
    rounding = _ROUNDING * position
    return p.filter.position.variance + rounding * rounding


@large_kernel
def fuse_mocap(p: Parameters, e: Estimator, mocap: MocapReading, past: NavigationState) -> None:
    """Fuse a motion-capture position, and then its attitude."""
    c, timeout = e.covariance, p.filter.rejection_timeout
    residual = mocap.position - e.origin - past.position
    if e.position.ticks_rejected == 0:
        e.first_outlier = residual
    variance = _position_variance(p, mocap.position)
    cov.set_observations(c, cov.POSITION, 0, 0, E1, residual, variance)
    attitude_residual = 2.0 * vector_part(
        shortest_rotation(multiply(mocap.attitude, conjugate(past.attitude)))
    )
    if fuse(e, e.position, 3, timeout):
        _reset_to_mocap(p, e, residual)

    cov.set_observations(c, cov.ATTITUDE, 0, 0, E1, attitude_residual, p.filter.attitude.variance)
    if fuse(e, e.attitude, 3, timeout):
        inflate_by_residual(c, cov.ATTITUDE, attitude_residual)
        doubt_imu(e)


@kernel
def _reset_to_mocap(p: Parameters, e: Estimator, residual: Vec3) -> None:
    """Reset the position. A fault of the IMU makes the residual grow, and a jump does not."""
    jump, growth = norm(e.first_outlier), residual - e.first_outlier
    if jump > _MIN_JUMP and norm(growth) < 0.5 * jump:
        e.horizon.position += residual
        e.position_offset -= residual
        inflate_by_residual(e.covariance, cov.POSITION, growth)
    else:
        inflate_by_residual(e.covariance, cov.POSITION, residual)
        timeout = p.filter.rejection_timeout * p.period
        inflate_by_residual(e.covariance, cov.VELOCITY, growth / timeout)
        doubt_imu(e)
    e.position.ticks_rejected = 0


@kernel
def _innovations_are_biased(e: Estimator) -> bool:
    """True if the last few innovations lie to one side, which noise and one outlier do not."""
    c, gate = e.covariance, cov.INNOVATION_GATE
    innovation = Vec3(
        clamp(cov.normalized_innovation(c, c.observations[0]), -gate, gate),
        clamp(cov.normalized_innovation(c, c.observations[1]), -gate, gate),
        clamp(cov.normalized_innovation(c, c.observations[2]), -gate, gate),
    )
    if not norm(innovation) < 2.0 * gate:  # not a number
        return False
    e.innovation_mean += _MEAN_GAIN * (innovation - e.innovation_mean)
    mean, scatter = e.innovation_mean, innovation - e.innovation_mean
    # A receiver that is noisier than the filter believes must not fail this test all the time.
    excess = dot(scatter, scatter) / 2.0 - 1.0
    e.innovation_scatter = clamp(
        e.innovation_scatter + _SCATTER_GAIN * (excess - e.innovation_scatter), 0.0, 3.0
    )
    largest = max(abs(mean.x), abs(mean.y), abs(mean.z))
    return largest * largest > _MEAN_LIMIT * _MEAN_LIMIT * (1.0 + e.innovation_scatter)


@kernel
def _fuse_gnss_velocity(p: Parameters, e: Estimator, velocity: Vec3, residual: Vec3) -> None:
    """Check the heading and the IMU against a GNSS velocity, and fuse it."""
    c, variance = e.covariance, p.filter.velocity.variance
    elapsed = max(e.velocity.ticks_since_reading, 1) * p.period
    e.compass.heading_resets /= 1.0 + elapsed / _HEADING_RESET_MEMORY
    cov.set_observations(c, cov.VELOCITY, 0, 0, E1, residual, variance)
    turn = heading_error(e.heading_check, velocity, variance.x, elapsed)
    if turn.z != 0.0:
        reset_heading(e, turn)
        e.innovation_mean = ZERO
    elif _innovations_are_biased(e):
        if e.compass.doubt > 0.0:
            doubt_heading(e)
        else:
            doubt_imu(e)
        inflate_by_residual(c, cov.VELOCITY, residual)
        e.innovation_mean = ZERO
    if fuse(e, e.velocity, 3, p.filter.rejection_timeout):
        inflate_by_residual(c, cov.VELOCITY, residual)
        doubt_imu(e)


@large_kernel
def move_fix_to_center(p: Parameters, e: Estimator, past: NavigationState, age: int) -> None:
    """Move the waiting GNSS fix from the antenna to the centre of mass."""
    lever, gnss = p.filter.position_lever, e.waiting.gnss
    w = gyro_at(p, e.history, age) - e.gyro_bias
    gnss.position -= rotate(past.attitude, lever)
    gnss.velocity -= rotate(past.attitude, cross(w, lever))


@large_kernel
def fuse_gnss(p: Parameters, e: Estimator, gnss: GnssReading, past: NavigationState) -> None:
    """Fuse a GNSS velocity, and then its position, whose bias is a Gauss-Markov process."""
    c, noise = e.covariance, p.filter.position
    _fuse_gnss_velocity(p, e, gnss.velocity, gnss.velocity - past.velocity)

    elapsed = e.position.ticks_since_reading * p.period
    decay = 1.0 / (1.0 + noise.bias_decay_rate * elapsed)
    e.gnss_bias *= decay
    for axis in range(3):
        cov.scale_and_add_variance(c, cov.GNSS_BIAS + axis, decay, elapsed * noise.bias_drift[axis])
    residual = gnss.position - e.origin - past.position - e.gnss_bias
    variance = _position_variance(p, gnss.position)
    cov.set_observations(c, cov.POSITION, cov.GNSS_BIAS, 0, Vec3(1.0, 1.0, 0.0), residual, variance)
    if fuse(e, e.position, 3, p.filter.rejection_timeout):
        # If the velocity still passes the gate, the fix has jumped and the vehicle has not.
        fix_jumped = e.velocity.ticks_rejected == 0
        inflate_by_residual(c, cov.GNSS_BIAS if fix_jumped else cov.POSITION, residual)


@kernel
def fuse_zero_rate(p: Parameters, e: Estimator) -> bool:
    """Take the gyro's reading as its bias, for a vehicle at rest. False if it is an outlier.

    So the vehicle takes off with a known bias, in case it loses its position soon after.
    """
    c, f = e.covariance, p.filter
    variance = f.gyro.variance / (f.imu_ticks * p.period)
    cov.set_observations(c, cov.GYRO_BIAS, 0, 0, E1, e.gyro.output - e.gyro_bias, variance)
    return cov.update(c, 3)


@kernel
def fuse_ground_height(e: Estimator) -> bool:
    """Take the height as zero, for a vehicle that stands. False if that is an outlier."""
    o = e.covariance.observations[0]
    o.terms = 1
    o.indices[0], o.jacobian[0] = cov.POSITION + 2, 1.0  # z
    o.residual, o.variance = -e.origin.z - e.newest.position.z, _GROUND_VARIANCE
    return cov.update(e.covariance, 1)


@kernel
def _barometer_drifts(p: Parameters, e: Estimator, elapsed: float) -> bool:
    """True if the bias has moved further than its model allows. GNSS's velocity shows that."""
    settled = e.running_ticks * p.period > _BAROMETER_SETTLING_TIME
    gain = elapsed / (elapsed + _BAROMETER_MEAN_TIME) if settled else 1.0
    e.barometer_bias_mean += gain * (e.barometer_bias - e.barometer_bias_mean)
    change = e.barometer_bias - e.barometer_bias_mean
    noise = p.filter.barometer
    variance = 0.5 * _BAROMETER_MEAN_TIME * noise.bias_drift.z + 0.1 * noise.variance.z
    return change * change > _BAROMETER_DRIFT_SIGMAS * _BAROMETER_DRIFT_SIGMAS * variance


@large_kernel
def fuse_barometer(
    p: Parameters, e: Estimator, barometer: BarometerReading, past: NavigationState, lead: float
) -> None:
    """Fuse a barometric altitude, whose bias is a Gauss-Markov process."""
    c, noise = e.covariance, p.filter.barometer
    elapsed = e.barometer.ticks_since_reading * p.period
    decay = 1.0 / (1.0 + noise.bias_decay_rate * elapsed)
    e.barometer_bias *= decay
    faulty = _barometer_drifts(p, e, elapsed) and not is_unaided(p, e)
    drift = _FAULTY_BAROMETER_DRIFT if faulty else noise.bias_drift.z
    cov.scale_and_add_variance(c, cov.BAROMETER_BIAS, decay, elapsed * drift)

    residual = barometer.altitude - e.origin.z - past.position.z - e.barometer_bias
    o = c.observations[0]
    o.terms = 3
    o.indices[0], o.jacobian[0] = cov.POSITION + 2, 1.0  # z
    o.indices[1], o.jacobian[1] = cov.VELOCITY + 2, lead
    o.indices[2], o.jacobian[2] = cov.BAROMETER_BIAS, 1.0
    o.residual = residual
    # The accelerometer's bias acts over `lead` too, but too little to be worth three more terms.
    lever = 0.5 * lead * lead
    o.variance = noise.variance.z + lever * lever * cov.variances(c, cov.ACCELEROMETER_BIAS).z
    if fuse(e, e.barometer, 1, p.filter.rejection_timeout):
        cov.scale_and_add_variance(c, cov.BAROMETER_BIAS, 1.0, residual * residual)
