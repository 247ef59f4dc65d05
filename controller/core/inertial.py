"""The estimator's state, and how the IMU carries it from tick to tick."""

from rotorloop.controller.core import covariance as cov
from rotorloop.controller.core.history import ImuHistory, remember
from rotorloop.controller.core.parameters import Noise, Parameters
from rotorloop.controller.core.state import State
from rotorloop.geometry.rotation import exp, multiply, normalize, to_matrix
from rotorloop.geometry.vector import E3, Vec3, apply, dot
from rotorloop.kernels.jit import kernel
from rotorloop.kernels.structs import Struct

ONES = Vec3(1.0, 1.0, 1.0)
_LONG_AGO = 2**31 - 2  # ticks; the counters stop here, so that they fit 32 bits


class Watch(Struct):
    """One stream of readings."""

    last: Vec3
    unheard: int  # ticks since its last new reading
    unused: int  # ticks since the filter last took one
    doubted: int  # ticks since the first of a run of refused readings; 0 if there is none


class Estimator(Struct):
    started: bool
    state: State
    gyro_bias: Vec3  # rad/s
    accelerometer_bias: Vec3  # m/s^2
    gnss_bias: Vec3  # m
    barometer_bias: float  # m
    specific_force: Vec3  # m/s^2; the last reading; on the state suite, from the velocity
    rejected: int

    imu: Watch  # on the state suite, the state
    position: Watch
    velocity: Watch
    attitude: Watch  # by motion capture or magnetometer
    barometer: Watch
    history: ImuHistory
    covariance: cov.Covariance


@kernel
def tick(watch: Watch) -> None:
    watch.unheard = min(watch.unheard + 1, _LONG_AGO)
    watch.unused = min(watch.unused + 1, _LONG_AGO)
    if watch.doubted > 0:
        watch.doubted = min(watch.doubted + 1, _LONG_AGO)


@kernel
def is_new(watch: Watch, noise: Noise, value: Vec3) -> bool:
    change, watch.last = value - watch.last, value
    return not noise.never_repeats or change.x != 0.0 or change.y != 0.0 or change.z != 0.0


@kernel
def propagate(p: Parameters, e: Estimator) -> None:
    """One tick on the last IMU reading."""
    state, dt, f = e.state, p.period, p.filter
    turn = dt * (e.imu.last - e.gyro_bias)
    half = exp(0.5 * turn)
    midpoint = multiply(state.attitude, half)
    rotation = to_matrix(midpoint)
    impulse = dt * apply(rotation, e.specific_force - e.accelerometer_bias)
    change = impulse - dt * p.gravity * E3
    state.position += dt * (state.velocity + 0.5 * change)
    state.velocity += change
    state.attitude = normalize(multiply(midpoint, half))
    remember(e.history, f.stride, change, apply(rotation, turn))

    c = e.covariance
    cov.predict(c, dt, rotation, impulse)
    cov.widen(c, cov.VELOCITY, _uncertainty(f.accelerometer, e.specific_force, dt))
    cov.widen(c, cov.ATTITUDE, _uncertainty(f.gyro, e.imu.last, dt))
    cov.widen(c, cov.GYRO_BIAS, dt * f.gyro.drift)
    cov.widen(c, cov.ACCELEROMETER_BIAS, dt * f.accelerometer.drift)


@kernel
def _uncertainty(noise: Noise, reading: Vec3, dt: float) -> Vec3:
    clipped = max(abs(reading.x), abs(reading.y), abs(reading.z)) >= 0.999 * noise.range
    return dt * dt * dot(reading, reading) * ONES if clipped else noise.variance


@kernel
def correct(e: Estimator) -> None:
    """Move the errors that the updates found into the state."""
    state, errors = e.state, e.covariance.correction
    state.position += cov.block(errors, cov.POSITION)
    state.velocity += cov.block(errors, cov.VELOCITY)
    state.attitude = normalize(multiply(exp(cov.block(errors, cov.ATTITUDE)), state.attitude))
    e.gyro_bias += cov.block(errors, cov.GYRO_BIAS)
    e.accelerometer_bias += cov.block(errors, cov.ACCELEROMETER_BIAS)
    e.gnss_bias += cov.block(errors, cov.GNSS_BIAS)
    e.barometer_bias += errors[cov.BAROMETER_BIAS]
    for i in range(cov.WITH_GNSS):
        errors[i] = 0.0
