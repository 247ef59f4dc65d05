"""Holds each aiding sensor's reading until the filter can use it, and then fuses it.

A reading waits if it is newer than the IMU's newest one. The filter also fuses only one sensor in
a tick, which bounds the tick's cost. Readings that come while another of the same sensor waits
are dropped.
"""

from rotorloop.bus.messages import Sensors
from rotorloop.controller.core.aiding import fuse_barometer, fuse_gnss, fuse_mocap
from rotorloop.controller.core.compass import fuse_magnetometer
from rotorloop.controller.core.filter_parameters import Noise
from rotorloop.controller.core.history import HISTORY_LENGTH
from rotorloop.controller.core.inertial import Estimator, SensorStatus, to_ticks
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import vector_part
from rotorloop.geometry.vector import E3, Vec3
from rotorloop.kernels.jit import kernel

_GNSS_SUITE_SENSORS = 3  # that take turns: GNSS, the barometer and the magnetometer


@kernel
def is_new(status: SensorStatus, noise: Noise, reading: Vec3) -> bool:
    """Store `reading` as the last one. False if it is the repeated value of a stuck sensor."""
    change = reading - status.last_reading
    status.last_reading = reading
    return not noise.never_repeats or change.x != 0.0 or change.y != 0.0 or change.z != 0.0


@kernel
def hold_readings(p: Parameters, e: Estimator, sensors: Sensors) -> None:
    """Age the waiting readings, and add the new ones. Until the filter starts, keep the newest."""
    f, w = p.filter, e.waiting
    w.mocap.age += p.period
    w.gnss.age += p.period
    w.barometer.age += p.period
    w.magnetometer.age += p.period
    mocap, gnss = sensors.mocap, sensors.gnss
    barometer, magnetometer = sensors.barometer, sensors.magnetometer
    if mocap.present:
        # Far from the world's origin, float32 hides the noise of the position but not the attitude.
        moved = is_new(e.position, f.position, mocap.position)
        turned = is_new(e.attitude, f.attitude, vector_part(mocap.attitude))
        if (moved or (turned and f.attitude.never_repeats)) and _is_free(e, w.mocap.present):
            w.mocap = mocap
    if (
        gnss.present
        and is_new(e.velocity, f.velocity, gnss.velocity)
        and _is_free(e, w.gnss.present)
    ):
        w.gnss = gnss
    if (
        barometer.present
        and is_new(e.barometer, f.barometer, barometer.altitude * E3)
        and _is_free(e, w.barometer.present)
    ):
        w.barometer = barometer
    if (
        magnetometer.present
        and is_new(e.attitude, f.magnetometer, magnetometer.field)
        and _is_free(e, w.magnetometer.present)
    ):
        w.magnetometer = magnetometer


@kernel
def _is_free(e: Estimator, occupied: bool) -> bool:
    return not (occupied and e.initialized)


@kernel
def earliest_horizon_age(p: Parameters, e: Estimator) -> int:
    """Return the least age of the horizon, which stays out of an entry that is still filling."""
    ticks = e.history.newest_ticks
    return ticks if ticks < p.filter.history_stride else 0


@kernel
def _age(p: Parameters, e: Estimator, present: bool, age: float) -> int:
    """Return how many ticks a reading is older than the IMU's newest; negative if there is none."""
    return to_ticks(p, age) - e.imu_age if present else -1


@kernel
def _is_in_history(p: Parameters, e: Estimator, age: int) -> bool:
    return age <= min(e.running_ticks, (HISTORY_LENGTH - 1) * p.filter.history_stride)


@kernel
def fuse_next_reading(p: Parameters, e: Estimator) -> bool:
    """Fuse one of the waiting readings, if any is ready. Drop those older than the history."""
    w = e.waiting
    for _ in range(_GNSS_SUITE_SENSORS if p.filter.uses_gnss else 1):
        w.turn = (w.turn + 1) % _GNSS_SUITE_SENSORS
        if _fuse_if_ready(p, e):
            return True
    return False


@kernel
def _fuse_if_ready(p: Parameters, e: Estimator) -> bool:
    """Fuse the reading of the sensor whose turn it is. True if there was one to fuse."""
    w = e.waiting
    if not p.filter.uses_gnss:
        age = _age(p, e, w.mocap.present, w.mocap.age)
        if age >= earliest_horizon_age(p, e):
            w.mocap.present = False
            if _is_in_history(p, e, age):
                fuse_mocap(p, e, w.mocap, age)
                return True
    elif w.turn == 0:
        age = _age(p, e, w.gnss.present, w.gnss.age)
        if age >= earliest_horizon_age(p, e):
            w.gnss.present = False
            if _is_in_history(p, e, age):
                fuse_gnss(p, e, w.gnss, age)
                e.correction_waits = True  # this tick has done enough
                return True
    elif w.turn == 1:
        age = _age(p, e, w.barometer.present, w.barometer.age)
        if age >= 0:
            w.barometer.present = False
            if _is_in_history(p, e, age):
                fuse_barometer(p, e, w.barometer, age)
                return True
    else:
        age = _age(p, e, w.magnetometer.present, w.magnetometer.age)
        if age >= 0:
            w.magnetometer.present = False
            if _is_in_history(p, e, age):
                fuse_magnetometer(p, e, w.magnetometer, age)
                return True
    return False
