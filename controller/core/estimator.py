"""The state estimator: an error-state Kalman filter on SO(3).

On the state suite there is no filter, and the readings are the estimate.
"""

from rotorloop.bus.messages import Sensors, StateReading
from rotorloop.controller.core.alignment import initialize
from rotorloop.controller.core.imu import integrate_imu, predict_present, read_imu
from rotorloop.controller.core.inertial import (
    MAX_TICKS,
    Estimator,
    SensorStatus,
    advance_horizon,
    apply_correction,
)
from rotorloop.controller.core.parameters import Parameters
from rotorloop.controller.core.waiting import (
    earliest_horizon_age,
    fuse_next_reading,
    hold_readings,
    is_new,
)
from rotorloop.geometry.vector import E3
from rotorloop.kernels.jit import kernel


@kernel
def estimate(p: Parameters, e: Estimator, sensors: Sensors) -> None:
    """Run the estimator for one tick: predict from the IMU, then run the filter."""
    for status in (e.imu, e.position, e.velocity, e.attitude, e.barometer):
        _count_tick(status)
    f = p.filter
    if not f.uses_imu:
        if sensors.state.present and is_new(e.imu, f.state, sensors.state.angular_velocity):
            _copy_state_reading(p, e, sensors.state)
        return

    if sensors.imu.present and is_new(e.imu, f.gyro, sensors.imu.gyro):
        read_imu(p, e, sensors.imu)
    hold_readings(p, e, sensors)
    if e.initialized:
        e.running_ticks = min(e.running_ticks + 1, MAX_TICKS)
        integrate_imu(p, e)
    else:
        initialize(p, e)
    if e.initialized:
        _run_filter(p, e)
        predict_present(p, e)
    e.state.angular_velocity = e.gyro.output - e.gyro_bias


@kernel
def _run_filter(p: Parameters, e: Estimator) -> None:
    """Do one of the Kalman filter's large jobs. Only one runs in a tick, to bound its cost."""
    f = p.filter
    age = max(f.horizon_age, earliest_horizon_age(p, e))
    if e.correction_waits:
        e.correction_waits = False
        apply_correction(p, e)
    elif e.horizon_age >= age + f.prediction_ticks:
        advance_horizon(p, e, age)
    elif fuse_next_reading(p, e) and not e.correction_waits:
        apply_correction(p, e)


@kernel
def _count_tick(status: SensorStatus) -> None:
    """Advance a sensor's counters by one tick."""
    status.ticks_since_reading = min(status.ticks_since_reading + 1, MAX_TICKS)
    status.ticks_since_fusion = min(status.ticks_since_fusion + 1, MAX_TICKS)
    if status.ticks_rejected > 0:
        status.ticks_rejected = min(status.ticks_rejected + 1, MAX_TICKS)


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
