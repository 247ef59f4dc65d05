/* Whether the estimate can be trusted and, if not, which sensor is the cause. */
#include "estimator.h"

#define MAX_HEADING_RESETS 2.5f   /* in about a minute */
#define MAX_HEADING_VARIANCE 0.7f /* rad^2; more than a reset adds */

/* The failsafe that the state of the sensors calls for. */
int32_t rl_sensor_failsafe(const rl_parameters *p, const rl_estimator *e) {
    if (e->imu.ticks_since_reading > p->filter.imu_timeout) return RL_FAILSAFE_IMU_LOST;
    const int32_t ticks_unaided = smaller(e->position.ticks_since_fusion, e->velocity.ticks_since_fusion);
    if (ticks_unaided > p->filter.position_timeout) {
        /* A filter that has GNSS and has not started is waiting for the magnetometer. */
        const int lacks_heading = !e->initialized && e->waiting.gnss.present;
        return lacks_heading ? RL_FAILSAFE_HEADING_LOST : RL_FAILSAFE_POSITION_LOST;
    }
    if (p->filter.uses_gnss && (e->compass.heading_resets > MAX_HEADING_RESETS ||
                                e->covariance.matrix[ATTITUDE + 2][ATTITUDE + 2] > MAX_HEADING_VARIANCE))
        return RL_FAILSAFE_HEADING_LOST;
    return RL_FAILSAFE_NONE;
}
