"""The state estimator: an error-state Kalman filter on SO(3).

On the state suite there is no filter, and the readings are the estimate.
"""

from rotorloop.bus.messages import Sensors, StateReading
from rotorloop.controller.core import covariance as cov
from rotorloop.controller.core.aiding import (
    fuse_barometer,
    fuse_gnss,
    fuse_magnetometer,
    fuse_mocap,
)
from rotorloop.controller.core.inertial import (
    MAX_TICKS,
    Estimator,
    apply_correction,
    count_tick,
    is_new,
    propagate,
)
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import IDENTITY, Quat, conjugate, from_axes, multiply
from rotorloop.geometry.vector import E3, Vec3, cross, norm
from rotorloop.kernels.jit import kernel


@kernel
def estimate(p: Parameters, e: Estimator, sensors: Sensors) -> None:
    """Run the estimator for one tick: predict from the IMU, then fuse each new reading."""
    for status in (e.imu, e.position, e.velocity, e.attitude, e.barometer):
        count_tick(status)
    f = p.filter
    if not f.uses_imu:
        if sensors.state.present and is_new(e.imu, f.state, sensors.state.angular_velocity):
            _copy_state_reading(p, e, sensors.state)
        return

    if sensors.imu.present and is_new(e.imu, f.gyro, sensors.imu.gyro):
        e.imu.ticks_since_reading = 0
        e.specific_force = sensors.imu.accelerometer
    if e.initialized:
        e.running_ticks = min(e.running_ticks + 1, MAX_TICKS)
        propagate(p, e)
    else:
        _initialize(p, e, sensors)
    if e.initialized:
        _fuse_new_readings(p, e, sensors)
    e.state.angular_velocity = e.imu.last_reading - e.gyro_bias


@kernel
def _copy_state_reading(p: Parameters, e: Estimator, reading: StateReading) -> None:
    """Use a reading of the full state as the estimate."""
    state = e.state
    if e.initialized:
        acceleration = (reading.velocity - state.velocity) / (e.imu.ticks_since_reading * p.period)
        e.specific_force = acceleration + p.gravity * E3
    state.position, state.velocity = reading.position, reading.velocity
    state.attitude, state.angular_velocity = reading.attitude, reading.angular_velocity
    e.initialized = True
    e.imu.ticks_since_reading = 0
    e.position.ticks_since_fusion = 0


@kernel
def _fuse_new_readings(p: Parameters, e: Estimator, sensors: Sensors) -> None:
    """Fuse each reading, unless it is from before the filter's start and so cannot be compared."""
    f = p.filter
    max_age = (e.running_ticks + 0.5) * p.period
    mocap, gnss = sensors.mocap, sensors.gnss
    barometer, magnetometer = sensors.barometer, sensors.magnetometer
    if mocap.present and mocap.age < max_age and is_new(e.position, f.position, mocap.position):
        fuse_mocap(p, e, mocap)
    if gnss.present and gnss.age < max_age and is_new(e.velocity, f.velocity, gnss.velocity):
        fuse_gnss(p, e, gnss)
    if (
        barometer.present
        and barometer.age < max_age
        and is_new(e.barometer, f.barometer, barometer.altitude * E3)
    ):
        fuse_barometer(p, e, barometer)
    if (
        magnetometer.present
        and magnetometer.age < max_age
        and is_new(e.attitude, f.magnetometer, magnetometer.field)
    ):
        fuse_magnetometer(p, e, magnetometer)
    if mocap.present or gnss.present or barometer.present or magnetometer.present:
        apply_correction(e)


@kernel
def _initialize(p: Parameters, e: Estimator, sensors: Sensors) -> None:
    """Start from the prior. If it has no attitude, wait for the readings that give one."""
    f, prior, state, c = p.filter, p.prior, e.state, e.covariance
    if not sensors.imu.present:
        return
    if prior.has_attitude:
        state.position, state.attitude = prior.position, prior.attitude
    elif sensors.mocap.present:
        state.position, state.attitude = sensors.mocap.position, sensors.mocap.attitude
    elif sensors.gnss.present and sensors.magnetometer.present:
        in_body = _triad(sensors.imu.accelerometer, sensors.magnetometer.field)
        state.position = prior.position
        state.attitude = multiply(_triad(E3, f.magnetic_field), conjugate(in_body))
    else:
        return
    state.velocity = prior.velocity
    c.size = cov.SIZE_WITH_GNSS if f.uses_gnss else cov.SIZE_WITHOUT_GNSS
    cov.add_variance(c, cov.POSITION, prior.position_variance)
    cov.add_variance(c, cov.VELOCITY, prior.velocity_variance)
    cov.add_variance(c, cov.ATTITUDE, prior.attitude_variance)
    cov.add_variance(c, cov.GYRO_BIAS, f.gyro.bias_variance)
    cov.add_variance(c, cov.ACCELEROMETER_BIAS, f.accelerometer.bias_variance)
    if f.uses_gnss:
        cov.add_variance(c, cov.GNSS_BIAS, f.position.bias_variance)
        cov.scale_and_add_variance(c, cov.BAROMETER_BIAS, 1.0, f.barometer.bias_variance.z)
    e.initialized = True


@kernel
def _triad(up: Vec3, field: Vec3) -> Quat:
    """Return the frame with z along `up` and `field` in its y-z plane, as in the TRIAD method."""
    east = cross(field, up)
    if not norm(east) > 0.0:
        return IDENTITY
    x, z = east / norm(east), up / norm(up)
    return from_axes(x, cross(z, x), z)
