"""Holds each aiding sensor's reading until the filter can use it.

A reading waits if it is newer than the IMU's newest one. The filter also fuses only one sensor in
a tick, which bounds the tick's cost. Readings that come while another of the same sensor waits
are dropped.
"""

from rotorloop.bus.messages import Sensors
from rotorloop.controller.core.estimation.history import HISTORY_LENGTH
from rotorloop.controller.core.estimation.inertial import Estimator, SensorStatus, to_ticks
from rotorloop.controller.core.filter_parameters import Noise
from rotorloop.controller.core.parameters import Parameters
from rotorloop.geometry.rotation import rotate, vector_part
from rotorloop.geometry.vector import E3, Vec3
from rotorloop.kernels.jit import kernel

# The values of `Waiting.turn`. The last is the magnetometer.
POSITION_SENSOR = 0
BAROMETER = 1
_SENSOR_COUNT = 3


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
            w.mocap.position -= rotate(mocap.attitude, f.position_lever)  # to the centre of mass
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
def _ready_age(p: Parameters, e: Estimator, present: bool, age: float, least_age: int) -> int:
    """Return how many ticks a reading is older than the IMU's newest, or -1 if it is not ready."""
    ticks = to_ticks(p, age) - e.imu_age
    return ticks if present and ticks >= least_age else -1


@kernel
def take_reading(p: Parameters, e: Estimator) -> int:
    """Set `turn` to a sensor whose reading is ready, and return that reading's age, or else -1.

    The age is in ticks before the IMU's newest reading. One older than the history is dropped.
    """
    w = e.waiting
    oldest = min(e.running_ticks, (HISTORY_LENGTH - 1) * p.filter.history_stride)
    count = _SENSOR_COUNT if p.filter.uses_gnss else 1
    for _ in range(count):
        w.turn = (w.turn + 1) % count
        if not p.filter.uses_gnss:
            age = _ready_age(p, e, w.mocap.present, w.mocap.age, earliest_horizon_age(p, e))
            w.mocap.present = w.mocap.present and age < 0
        elif w.turn == POSITION_SENSOR:
            age = _ready_age(p, e, w.gnss.present, w.gnss.age, earliest_horizon_age(p, e))
            w.gnss.present = w.gnss.present and age < 0
        elif w.turn == BAROMETER:
            age = _ready_age(p, e, w.barometer.present, w.barometer.age, 0)
            w.barometer.present = w.barometer.present and age < 0
        else:
            age = _ready_age(p, e, w.magnetometer.present, w.magnetometer.age, 0)
            w.magnetometer.present = w.magnetometer.present and age < 0
        if 0 <= age <= oldest:
            return age
    return -1
