"""What the filter does about readings that fail the innovation gate (see covariance.py).

It rejects them. If they go on, it may reset to the sensor: it inflates the variances of the errors
that could explain the disagreement, so that the next reading passes.
"""

from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.estimation.inertial import ONES, Estimator, SensorStatus
from rotorloop.geometry.vector import Vec3, dot
from rotorloop.kernels.jit import kernel, large_kernel

# The standard deviations that a reset adds.
_RESET_POSITION = 0.03  # m; or the velocity would take the blame for all of the position's error
_RESET_VELOCITY = 0.3  # m/s
_RESET_ATTITUDE = 0.05  # rad
RESET_GYRO_BIAS = 0.05  # rad/s
_RESET_ACCELEROMETER_BIAS = 0.7  # m/s^2


@kernel
def fuse(e: Estimator, status: SensorStatus, count: int, timeout: int) -> bool:
    """Update the filter with the first `count` observations, unless they are outliers.

    True once the sensor has failed the innovation gate for more than `timeout` ticks.
    """
    status.ticks_since_reading = 0
    if cov.update(e.covariance, count):
        status.ticks_since_fusion = status.ticks_rejected = 0
        return False
    e.rejected += 1
    timed_out = status.ticks_rejected > timeout
    if timed_out or status.ticks_rejected == 0:
        status.ticks_rejected = 1  # start the timeout
    return timed_out


@kernel
def inflate(c: cov.Covariance, start: int, sigma: float) -> None:
    """Add the variance of a standard deviation `sigma` to each axis of the error at `start`."""
    cov.add_variance(c, start, sigma * sigma * ONES)


@kernel
def inflate_by_residual(c: cov.Covariance, start: int, residual: Vec3) -> None:
    """Allow the error at `start` to be as large as `residual`, on any axis."""
    cov.add_variance(c, start, dot(residual, residual) * ONES)


@kernel
def remember_gyro_bias(e: Estimator) -> None:
    """Keep the gyro's bias from before a reset, in case the magnetometer was the cause."""
    if not e.compass.gyro_blamed:
        e.compass.gyro_blamed = True
        e.compass.gyro_bias_before = e.gyro_bias


@large_kernel
def doubt_imu(e: Estimator) -> None:
    """Inflate each error that a faulty IMU could have caused, and trust it less for a while."""
    c = e.covariance
    remember_gyro_bias(e)
    e.imu_doubt = 1.0
    inflate(c, cov.POSITION, _RESET_POSITION)
    inflate(c, cov.VELOCITY, _RESET_VELOCITY)
    inflate(c, cov.ATTITUDE, _RESET_ATTITUDE)
    inflate(c, cov.GYRO_BIAS, RESET_GYRO_BIAS)
    inflate(c, cov.ACCELEROMETER_BIAS, _RESET_ACCELEROMETER_BIAS)
