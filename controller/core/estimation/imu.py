"""Takes in the IMU's readings, and integrates them up to the present."""

from rotorloop.bus.messages import ImuReading
from rotorloop.controller.core.estimation.history import integrate, record_increment
from rotorloop.controller.core.estimation.inertial import Estimator, imu_bias, is_unaided, to_ticks
from rotorloop.controller.core.estimation.spikes import (
    LONGEST_SPIKE,
    SpikeFilter,
    filter_spikes,
    has_many_spikes,
    start_spike_filter,
)
from rotorloop.controller.core.filter_parameters import Noise
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import normalize, rotate
from rotorloop.geometry.vector import ZERO, Vec3, cross, dot, norm
from rotorloop.kernels.jit import kernel

_CLIPPING_FRACTION = 0.999  # of a sensor's range; a reading this large counts as clipped
_MAX_REBOUND = 0.2  # m/s; the fastest climb that a touchdown leaves
_LONGEST_FIRST_GYRO_SPIKE = 3  # readings; few, because the control law waits for the gyro
_ACTIVITY_MARGIN = 1.5
_ACTIVITY_VARIANCE = 0.25  # the variance of a reading in doubt, over its activity squared
# How wrong the last reading typically is while the IMU is silent.
_STALE_RATE = 0.3  # rad/s
_STALE_FORCE = 2.0  # m/s^2
# How fast the estimate follows a jump in motion capture.
_FOLLOW_GAIN = 0.5  # 1/s
_MIN_FOLLOW_SPEED = 0.05  # m/s
_MAX_FOLLOW_SPEED = 1.0  # m/s


@kernel
def read_imu(p: Parameters, e: Estimator, imu: ImuReading) -> None:
    """Pass a new reading through the spike filters."""
    f, gyro, accelerometer = p.filter, e.gyro, e.accelerometer
    if not e.imu_started:
        e.imu_started = True
        start_spike_filter(gyro, imu.gyro)
        start_spike_filter(accelerometer, imu.accelerometer)
    periods = max(e.imu.ticks_since_reading / f.imu_ticks, 1.0)  # more than 1 after a gap
    interval = f.imu_ticks * p.period
    e.imu.ticks_since_reading = 0
    e.specific_force = imu.accelerometer
    # A reading is the mean over the last sample period, and is integrated over the next one.
    e.imu_age = to_ticks(p, imu.age) + f.imu_ticks - 1

    contact = is_unaided(p, e) or _stops_a_descent(e, imu.accelerometer, interval)
    limit = periods * f.force_jump
    filter_spikes(accelerometer, imu.accelerometer, interval, limit, LONGEST_SPIKE, contact)
    contact = accelerometer.jumps > 0
    limit = periods * (periods * f.rate_jump + _ACTIVITY_MARGIN * gyro.activity * (gyro.jumps + 1))
    longest = LONGEST_SPIKE if has_many_spikes(gyro) else _LONGEST_FIRST_GYRO_SPIKE
    filter_spikes(gyro, imu.gyro, interval, limit, longest, contact)


@kernel
def _stops_a_descent(e: Estimator, force: Vec3, interval: float) -> bool:
    """True if the jump to `force` could be a touchdown: it points up, and starts no climb."""
    jump = rotate(e.newest.attitude, force - e.accelerometer.last)
    return jump.z > 0.5 * norm(jump) and e.newest.velocity.z + interval * jump.z < _MAX_REBOUND


@kernel
def _extra_variance(
    p: Parameters, e: Estimator, s: SpikeFilter, noise: Noise, stale_error: float
) -> float:
    """Return the variance beyond the usual noise that integrating `s.output` for a tick adds."""
    reading, ticks = s.output, p.filter.imu_ticks
    variance = s.variance + e.imu_doubt * _ACTIVITY_VARIANCE * s.activity * s.activity
    if max(abs(reading.x), abs(reading.y), abs(reading.z)) >= _CLIPPING_FRACTION * noise.range:
        variance += dot(reading, reading)  # a clipped reading may be wrong by its own size
    variance *= ticks
    if e.imu.ticks_since_reading > ticks:
        variance += 2.0 * stale_error * stale_error * e.imu.ticks_since_reading
    return p.period * p.period * variance


@kernel
def integrate_imu(p: Parameters, e: Estimator) -> None:
    """Add one tick of the last reading to the history and to `newest`."""
    f, history = p.filter, e.history
    # The filter follows the centre of mass. The gyro's noise in this tangential acceleration
    # cancels from tick to tick when it is integrated.
    w = e.gyro.output - e.gyro_bias
    tangential = cross(w - e.state.angular_velocity, f.imu_lever) / p.period
    e.lever_acceleration = tangential + cross(w, cross(w, f.imu_lever))
    delta_angle = p.period * e.gyro.output
    delta_velocity = p.period * (e.accelerometer.output - e.lever_acceleration)
    record_increment(history, f.history_stride, delta_angle, delta_velocity)
    entry = history.entries[history.newest]
    entry.angle_variance += _extra_variance(p, e, e.gyro, f.gyro, _STALE_RATE)
    entry.velocity_variance += _extra_variance(p, e, e.accelerometer, f.accelerometer, _STALE_FORCE)
    e.horizon_age += 1
    integrate(p, e.newest, imu_bias(e), delta_angle, delta_velocity, p.period)
    e.newest.attitude = normalize(e.newest.attitude)


@kernel
def predict_present(p: Parameters, e: Estimator) -> None:
    """Set `state`, by extrapolating over the age of the newest IMU reading."""
    m = e.newest
    if e.imu_age > 0:
        e.scratch = m
        m = e.scratch
        dt = e.imu_age * p.period
        integrate(p, m, imu_bias(e), dt * e.gyro.output, dt * e.accelerometer.mean, dt)
    distance = norm(e.position_offset)
    if distance > 0.0:
        step = p.period * min(_MIN_FOLLOW_SPEED + _FOLLOW_GAIN * distance, _MAX_FOLLOW_SPEED)
        e.position_offset = (1.0 - step / distance) * e.position_offset if step < distance else ZERO
    e.state.position = e.origin + (m.position + e.position_offset)
    e.state.velocity, e.state.attitude = m.velocity, m.attitude
