"""The estimator's state, and its prediction step from the IMU."""

from rotorloop.controller.core import covariance as cov
from rotorloop.controller.core.filter_parameters import Noise
from rotorloop.controller.core.history import ImuHistory, record_increment
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import exp, multiply, normalize, to_matrix
from rotorloop.geometry.vector import E3, Vec3, apply, dot
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

ONES = Vec3(1.0, 1.0, 1.0)
MAX_TICKS = 2**31 - 2  # the counters stop here, so that they fit 32 bits
_CLIPPING_FRACTION = 0.999  # of a sensor's range; a reading this large counts as clipped


class SensorStatus(Struct):
    """The last reading of one measured quantity, and the counters for its timeouts."""

    last_reading: Vec3
    ticks_since_reading: int  # since the last new reading
    ticks_since_fusion: int  # since the filter last accepted a reading
    ticks_rejected: int  # since readings began to fail the innovation gate; 0 if the last passed


class Estimator(Struct):
    """The state of the error-state Kalman filter."""

    initialized: bool
    running_ticks: int  # since it was initialized
    state: State
    gyro_bias: Vec3  # rad/s
    accelerometer_bias: Vec3  # m/s^2
    gnss_bias: Vec3  # m
    barometer_bias: float  # m
    specific_force: Vec3  # m/s^2; the last reading; on the state suite, from the velocity
    rejected: int  # how many readings have been rejected

    imu: SensorStatus  # on the state suite, of the state sensor
    position: SensorStatus
    velocity: SensorStatus
    attitude: SensorStatus  # from motion capture or the magnetometer
    barometer: SensorStatus
    history: ImuHistory
    covariance: cov.Covariance


@kernel
def count_tick(status: SensorStatus) -> None:
    """Advance a sensor's counters by one tick."""
    status.ticks_since_reading = min(status.ticks_since_reading + 1, MAX_TICKS)
    status.ticks_since_fusion = min(status.ticks_since_fusion + 1, MAX_TICKS)
    if status.ticks_rejected > 0:
        status.ticks_rejected = min(status.ticks_rejected + 1, MAX_TICKS)


@kernel
def is_new(status: SensorStatus, noise: Noise, reading: Vec3) -> bool:
    """Store `reading` as the last one. False if it is the repeated value of a stuck sensor."""
    change = reading - status.last_reading
    status.last_reading = reading
    return not noise.never_repeats or change.x != 0.0 or change.y != 0.0 or change.z != 0.0


@kernel
def propagate(p: Parameters, e: Estimator) -> None:
    """Predict the state and its covariance one tick ahead, from the last IMU reading."""
    state = e.state
    dt = p.period
    delta_angle = dt * (e.imu.last_reading - e.gyro_bias)
    half_step = exp(0.5 * delta_angle)
    midpoint = multiply(state.attitude, half_step)
    rotation = to_matrix(midpoint)
    measured_delta_velocity = dt * apply(rotation, e.specific_force - e.accelerometer_bias)
    delta_velocity = measured_delta_velocity - dt * p.gravity * E3
    state.position += dt * (state.velocity + 0.5 * delta_velocity)
    state.velocity += delta_velocity
    state.attitude = normalize(multiply(midpoint, half_step))
    record_increment(
        e.history, p.filter.history_stride, delta_velocity, apply(rotation, delta_angle)
    )

    c = e.covariance
    gyro, accelerometer = p.filter.gyro, p.filter.accelerometer
    cov.predict(c, dt, rotation, measured_delta_velocity)
    cov.add_variance(c, cov.VELOCITY, _process_noise(accelerometer, e.specific_force, dt))
    cov.add_variance(c, cov.ATTITUDE, _process_noise(gyro, e.imu.last_reading, dt))
    cov.add_variance(c, cov.GYRO_BIAS, dt * gyro.bias_drift)
    cov.add_variance(c, cov.ACCELEROMETER_BIAS, dt * accelerometer.bias_drift)


@kernel
def _process_noise(noise: Noise, reading: Vec3, dt: float) -> Vec3:
    """Return the variance that integrating `reading` over one tick adds.

    A clipped reading may be wrong by as much as its own size.
    """
    largest = max(abs(reading.x), abs(reading.y), abs(reading.z))
    if largest >= _CLIPPING_FRACTION * noise.range:
        return dt * dt * dot(reading, reading) * ONES
    return noise.variance


@kernel
def apply_correction(e: Estimator) -> None:
    """Add the error that the updates estimated to the state, and reset that error to zero."""
    state = e.state
    error = e.covariance.correction
    state.position += cov.block(error, cov.POSITION)
    state.velocity += cov.block(error, cov.VELOCITY)
    state.attitude = normalize(multiply(exp(cov.block(error, cov.ATTITUDE)), state.attitude))
    e.gyro_bias += cov.block(error, cov.GYRO_BIAS)
    e.accelerometer_bias += cov.block(error, cov.ACCELEROMETER_BIAS)
    e.gnss_bias += cov.block(error, cov.GNSS_BIAS)
    e.barometer_bias += error[cov.BAROMETER_BIAS]
    for i in range(cov.SIZE_WITH_GNSS):
        error[i] = 0.0
