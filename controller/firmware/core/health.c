/* Whether the estimate can be trusted and, if not, which sensor is the cause. */
#include "estimator.h"

/* The failsafe that the state of the sensors calls for. */
int32_t rl_sensor_failsafe(const rl_parameters *p, const rl_estimator *e) {
    if (e->imu.ticks_since_reading > p->filter.imu_timeout) return RL_FAILSAFE_IMU_LOST;
    if (e->position.ticks_since_fusion > p->filter.position_timeout &&
        e->velocity.ticks_since_fusion > p->filter.position_timeout)
        return RL_FAILSAFE_POSITION_LOST;
    return RL_FAILSAFE_NONE;
}
