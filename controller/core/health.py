"""Whether the estimate can be trusted and, if not, which sensor is the cause."""

from rotorloop.bus.messages import Failsafe
from rotorloop.controller.core.inertial import Estimator
from rotorloop.controller.core.parameters import Parameters
from rotorloop.kernels.jit import kernel


@kernel
def sensor_failsafe(p: Parameters, e: Estimator) -> int:
    """Return the `Failsafe` that the state of the sensors calls for."""
    if e.imu.ticks_since_reading > p.filter.imu_timeout:
        return Failsafe.IMU_LOST.value
    ticks_unaided = min(e.position.ticks_since_fusion, e.velocity.ticks_since_fusion)
    if ticks_unaided > p.filter.position_timeout:
        return Failsafe.POSITION_LOST.value
    return Failsafe.NONE.value
