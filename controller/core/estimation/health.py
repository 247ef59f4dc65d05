"""Whether the estimate can be trusted and, if not, which sensor is the cause."""

from rotorloop.bus.messages import Failsafe
from rotorloop.controller.core.estimation import covariance as cov
from rotorloop.controller.core.estimation.inertial import Estimator
from rotorloop.controller.core.parameters import Parameters
from rotorloop.kernels.jit import kernel

_MAX_GYRO_BIAS_VARIANCE = 1e-5  # (rad/s)^2; it gives a velocity error of 0.4 m/s within 5 s
_MAX_HEADING_RESETS = 2.5  # in about a minute
_MAX_HEADING_VARIANCE = 0.7  # rad^2; more than a reset adds


@kernel
def _is_lost_early(p: Parameters, e: Estimator) -> bool:
    """True if the position is lost before the filter has converged, so it cannot afford to wait."""
    variance = cov.variances(e.covariance, cov.GYRO_BIAS)
    overdue = p.filter.rejection_timeout + p.filter.horizon_age + e.imu_age
    is_lost = e.position.ticks_since_reading > overdue
    return is_lost and variance.x + variance.y > _MAX_GYRO_BIAS_VARIANCE


@kernel
def sensor_failsafe(p: Parameters, e: Estimator) -> int:
    """Return the `Failsafe` that the state of the sensors calls for."""
    if e.imu.ticks_since_reading > p.filter.imu_timeout:
        return Failsafe.IMU_LOST.value
    ticks_unaided = min(e.position.ticks_since_fusion, e.velocity.ticks_since_fusion)
    if ticks_unaided > p.filter.position_timeout or _is_lost_early(p, e):
        # A filter that has GNSS and has not started is waiting for the magnetometer.
        lacks_heading = not e.initialized and e.waiting.gnss.present
        return Failsafe.HEADING_LOST.value if lacks_heading else Failsafe.POSITION_LOST.value
    if p.filter.uses_gnss and (
        e.compass.heading_resets > _MAX_HEADING_RESETS
        or cov.variances(e.covariance, cov.ATTITUDE).z > _MAX_HEADING_VARIANCE
    ):
        return Failsafe.HEADING_LOST.value
    return Failsafe.NONE.value
