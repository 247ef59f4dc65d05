"""The estimator's state, and its prediction from the IMU.

The Kalman filter runs at the fusion horizon: the time at which the position sensor took the
reading that arrives now. The IMU's history carries its state from there to the newest IMU reading.
"""

from rotorloop.bus.messages import BarometerReading, GnssReading, MagnetometerReading, MocapReading
from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.estimation.heading_check import HeadingCheck, follow_correction
from rotorloop.controller.core.estimation.history import (
    ImuBias,
    ImuHistory,
    NavigationState,
    replay,
)
from rotorloop.controller.core.estimation.spikes import SpikeFilter
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import exp, multiply, normalize, rotate, to_matrix
from rotorloop.geometry.vector import E3, Vec3, cross, horizontal
from rotorloop.kernels.jit import kernel, large_kernel
from rotorloop.kernels.structs import Struct

ONES = Vec3(1.0, 1.0, 1.0)
MAX_TICKS = 2**31 - 2  # the counters stop here, so that they fit 32 bits
_ORIGIN_RANGE = 4.0  # m; the origin follows a vehicle that is further from it along an axis

# The variances that an IMU in doubt adds per second, and how long that doubt takes to fade.
_DOUBT_VELOCITY = 3e-3  # (m/s)^2
_DOUBT_ATTITUDE = 2e-5  # rad^2
_DOUBT_GYRO_BIAS = 3e-5  # (rad/s)^2
_DOUBT_ACCELEROMETER_BIAS = 1e-2  # (m/s^2)^2
_DOUBT_TIME = 10.0  # s


class SensorStatus(Struct):
    """The last reading of one measured quantity, and the counters for its timeouts."""

    last_reading: Vec3
    ticks_since_reading: int  # since the last new reading
    ticks_since_fusion: int  # since the filter last accepted a reading
    ticks_rejected: int  # since readings began to fail the innovation gate; 0 if the last passed


class Waiting(Struct):
    """One reading of each aiding sensor, `present` until the filter has used it."""

    mocap: MocapReading
    gnss: GnssReading
    barometer: BarometerReading
    magnetometer: MagnetometerReading
    turn: int  # which sensor was looked at last


class Compass(Struct):
    """What the estimator has learned about the magnetometer and the heading."""

    last_field: Vec3  # T, body; the last reading that was examined
    residual: float  # rad; the error in the heading according to that reading
    doubt: float  # s for which it must still agree with the estimate before it is trusted again
    heading_resets: float  # how often GNSS has recently shown the heading to be wrong
    gyro_blamed: bool  # a reset has let the gyro's bias follow the magnetometer
    gyro_bias_before: Vec3  # rad/s; before that reset


class DragFusion(Struct):
    """The state of drag fusion, which runs only while there is no position."""

    active: bool  # the wind has its place in the covariance
    wind: Vec3  # m/s, world; horizontal
    coefficient: float  # 1/s; drag over airspeed
    residual: Vec3  # m/s, body; the integral of the reading minus its prediction
    time: float  # s; the length of that integral


class Estimator(Struct):
    """The state of the error-state Kalman filter."""

    initialized: bool
    standing: bool  # set from outside: the vehicle stands on the ground
    at_rest: bool  # likewise: and its motors are off
    running_ticks: int  # since it was initialized
    state: State  # at the present, in the world frame
    gyro_bias: Vec3  # rad/s
    accelerometer_bias: Vec3  # m/s^2
    gnss_bias: Vec3  # m
    barometer_bias: float  # m
    specific_force: Vec3  # m/s^2; the last reading; on the state suite, from the velocity
    rejected: int  # how many readings have been rejected

    origin: Vec3  # m, world; whole metres near the vehicle, so that float32 resolves small steps
    horizon: NavigationState  # at the fusion horizon
    horizon_age: int  # ticks from there to `newest`
    newest: NavigationState  # at the time of the newest IMU reading
    imu_age: int  # ticks from there to the present
    scratch: NavigationState
    correction_waits: bool  # the last tick's update has yet to be applied
    position_offset: Vec3  # m; the part of a jump in motion capture that `state` has yet to follow

    imu_started: bool
    gyro: SpikeFilter
    accelerometer: SpikeFilter
    lever_acceleration: Vec3  # m/s^2, body; the part of its output that the IMU's lever arm causes
    imu_doubt: float  # 1 when an aiding sensor has just contradicted the IMU; it fades to 0
    innovation_mean: Vec3  # of the last few GNSS velocities, in standard deviations
    innovation_scatter: float  # their variance about that mean, less the 1 that is expected
    first_outlier: Vec3  # m; the residual with which motion capture began to fail the gate
    barometer_bias_mean: float  # m; over the last minutes
    compass: Compass
    heading_check: HeadingCheck
    drag: DragFusion

    imu: SensorStatus  # on the state suite, of the state sensor
    position: SensorStatus
    velocity: SensorStatus
    attitude: SensorStatus  # from motion capture or the magnetometer
    barometer: SensorStatus
    waiting: Waiting
    history: ImuHistory
    covariance: cov.Covariance


@kernel
def imu_bias(e: Estimator) -> ImuBias:
    return ImuBias(e.gyro_bias, e.accelerometer_bias)


@kernel
def to_ticks(p: Parameters, time: float) -> int:
    """Return a reading's age in whole ticks; 0 if it is negative or not a number."""
    return int(min(time / p.period + 0.5, 1e6)) if time > 0.0 else 0


@kernel
def is_unaided(p: Parameters, e: Estimator) -> bool:
    """True if the position sensor has stopped giving readings."""
    return e.position.ticks_since_reading > p.filter.rejection_timeout


@kernel
def motion_at(p: Parameters, e: Estimator, age: int) -> NavigationState:
    """Return the estimate for `age` ticks before the newest IMU reading, until the next call."""
    if age == 0:
        return e.newest
    start = 0 if 2 * age < e.horizon_age else e.horizon_age  # the nearer end
    e.scratch = e.newest if start == 0 else e.horizon
    replay(p, e.history, e.scratch, imu_bias(e), start, age)
    return e.scratch


@large_kernel
def advance_horizon(p: Parameters, e: Estimator, age: int) -> None:
    """Predict the filter's state and covariance up to `age` ticks before the newest IMU reading."""
    ticks = e.horizon_age - age
    if ticks <= 0:
        return
    m, c, f = e.horizon, e.covariance, p.filter
    dt = ticks * p.period
    velocity_before = m.velocity
    angle_variance, velocity_variance = replay(p, e.history, m, imu_bias(e), e.horizon_age, age)
    e.horizon_age = age
    change = m.velocity - velocity_before
    e.heading_check.imu_velocity_change += change
    move_origin(e)

    cov.predict(c, dt, to_matrix(m.attitude), change + dt * p.gravity * E3)
    doubt = dt * e.imu_doubt
    e.imu_doubt = max(e.imu_doubt - (doubt + 0.01 * dt) / _DOUBT_TIME, 0.0)
    velocity_variance += doubt * _DOUBT_VELOCITY
    angle_variance += doubt * _DOUBT_ATTITUDE
    cov.add_variance(c, cov.POSITION, dt * dt / 3.0 * velocity_variance * ONES)
    cov.add_variance(c, cov.VELOCITY, dt * f.accelerometer.variance + velocity_variance * ONES)
    cov.add_variance(c, cov.ATTITUDE, dt * f.gyro.variance + angle_variance * ONES)
    cov.add_variance(c, cov.GYRO_BIAS, dt * f.gyro.bias_drift + doubt * _DOUBT_GYRO_BIAS * ONES)
    drift = dt * f.accelerometer.bias_drift + doubt * _DOUBT_ACCELEROMETER_BIAS * ONES
    cov.add_variance(c, cov.ACCELEROMETER_BIAS, drift)


@kernel
def _whole_metres(x: float) -> float:
    return float(int(x)) if _ORIGIN_RANGE < abs(x) < 1e9 else 0.0


@kernel
def move_origin(e: Estimator) -> None:
    """Keep the origin near the vehicle. It moves by whole metres, which round nothing."""
    position = e.horizon.position
    shift = Vec3(_whole_metres(position.x), _whole_metres(position.y), _whole_metres(position.z))
    e.origin += shift
    e.horizon.position -= shift
    e.newest.position -= shift


@large_kernel
def apply_correction(p: Parameters, e: Estimator) -> None:
    """Add the error that the updates estimated to the state, and reset that error to zero."""
    m, error = e.horizon, e.covariance.correction
    turn, bias_change = cov.block(error, cov.ATTITUDE), cov.block(error, cov.ACCELEROMETER_BIAS)
    m.position += cov.block(error, cov.POSITION)
    m.velocity += cov.block(error, cov.VELOCITY)
    m.attitude = normalize(multiply(exp(turn), m.attitude))
    e.gyro_bias += cov.block(error, cov.GYRO_BIAS)
    e.accelerometer_bias += bias_change
    if e.drag.active:
        e.drag.wind += horizontal(cov.block(error, cov.WIND))
        e.gnss_bias += error[cov.GNSS_BIAS + 2] * E3
    else:
        e.gnss_bias += cov.block(error, cov.GNSS_BIAS)
    e.barometer_bias += error[cov.BAROMETER_BIAS]
    for i in range(cov.SIZE_WITH_GNSS):
        error[i] = 0.0
    tilt = p.gravity * cross(turn, E3)
    follow_correction(e.heading_check, turn.z, horizontal(tilt - rotate(m.attitude, bias_change)))

    e.newest = m
    replay(p, e.history, e.newest, imu_bias(e), e.horizon_age, 0)
