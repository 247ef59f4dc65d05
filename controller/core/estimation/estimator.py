"""The state estimator: an error-state Kalman filter on SO(3).

On the state suite there is no filter, and the readings are the estimate.
"""

from rotorloop.bus.messages import Sensors, StateReading
from rotorloop.controller.core.estimation.aiding import (
    fuse_barometer,
    fuse_gnss,
    fuse_ground_height,
    fuse_mocap,
    fuse_zero_rate,
    move_fix_to_center,
)
from rotorloop.controller.core.estimation.alignment import initialize
from rotorloop.controller.core.estimation.compass import fuse_magnetometer
from rotorloop.controller.core.estimation.drag import average_drag, fuse_drag, stop_drag_fusion
from rotorloop.controller.core.estimation.imu import integrate_imu, predict_present, read_imu
from rotorloop.controller.core.estimation.inertial import (
    MAX_TICKS,
    Estimator,
    SensorStatus,
    advance_horizon,
    apply_correction,
    motion_at,
)
from rotorloop.controller.core.estimation.waiting import (
    BAROMETER,
    POSITION_SENSOR,
    earliest_horizon_age,
    hold_readings,
    is_new,
    take_reading,
)
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.vector import E3
from rotorloop.kernels.jit import kernel


@kernel
def estimate(p: Parameters, e: Estimator, sensors: Sensors) -> None:
    """Run the estimator for one tick: predict from the IMU, then run the filter."""
    for status in (e.imu, e.position, e.velocity, e.attitude, e.barometer):
        _count_tick(status)
    f = p.filter
    if not f.uses_imu:
        if sensors.state.present and is_new(e.imu, f.gyro, sensors.state.angular_velocity):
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
    f, w = p.filter, e.waiting
    if average_drag(p, e) and not e.correction_waits:
        fuse_drag(p, e)
    elif not e.correction_waits:
        horizon_age = max(f.horizon_age, earliest_horizon_age(p, e))
        age = -1
        if e.horizon_age < horizon_age + f.prediction_ticks:  # else the prediction is due
            age = take_reading(p, e)
            if age < 0:
                _use_the_ground(p, e)
                return
            horizon_age = age if w.turn == POSITION_SENSOR else e.horizon_age
        advance_horizon(p, e, horizon_age)
        if age < 0:
            return
        past = motion_at(p, e, age)
        lead = (e.horizon_age - age) * p.period
        if w.turn == POSITION_SENSOR:
            stop_drag_fusion(p, e)
        if not f.uses_gnss:
            fuse_mocap(p, e, w.mocap, past)
        elif w.turn == POSITION_SENSOR:
            move_fix_to_center(p, e, past, age)
            fuse_gnss(p, e, w.gnss, past)
            e.correction_waits = True  # this tick has done enough
            return
        elif w.turn == BAROMETER:
            fuse_barometer(p, e, w.barometer, past, lead)
        else:
            fuse_magnetometer(p, e, w.magnetometer, past, lead)
    e.correction_waits = False
    apply_correction(p, e)


@kernel
def _use_the_ground(p: Parameters, e: Estimator) -> None:
    """In a tick with no other job, fuse what standing on the ground shows."""
    if e.at_rest and e.imu.ticks_since_reading == 0:
        e.correction_waits = fuse_zero_rate(p, e)
    if e.standing and p.filter.uses_gnss and fuse_ground_height(e):
        e.correction_waits = True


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
