/* Whether the estimate can be trusted and, if not, which sensor is the cause. */
#include "estimator.h"

#define MAX_GYRO_BIAS_VARIANCE 1e-5f /* (rad/s)^2 */
#define MAX_HEADING_RESETS 2.5f   /* in about a minute */
#define MAX_HEADING_VARIANCE 0.7f /* rad^2; more than a reset adds */

/* True if the position is lost before the filter has converged, so it cannot afford to wait. */
static int is_lost_early(const rl_parameters *p, const rl_estimator *e) {
    const rl_covariance *c = &e->covariance;
    const float variance = c->matrix[GYRO_BIAS][GYRO_BIAS] + c->matrix[GYRO_BIAS + 1][GYRO_BIAS + 1];
    const int32_t overdue = p->filter.rejection_timeout + p->filter.horizon_age + e->imu_age;
    return e->position.ticks_since_reading > overdue && variance > MAX_GYRO_BIAS_VARIANCE;
}

/* The failsafe that the state of the sensors calls for. */
int32_t rl_sensor_failsafe(const rl_parameters *p, const rl_estimator *e) {
    if (e->imu.ticks_since_reading > p->filter.imu_timeout) return RL_FAILSAFE_IMU_LOST;
    const int32_t ticks_unaided = smaller(e->position.ticks_since_fusion, e->velocity.ticks_since_fusion);
    if (ticks_unaided > p->filter.position_timeout || is_lost_early(p, e)) {
        /* A filter that has GNSS and has not started is waiting for the magnetometer. */
        const int lacks_heading = !e->initialized && e->waiting.gnss.present;
        return lacks_heading ? RL_FAILSAFE_HEADING_LOST : RL_FAILSAFE_POSITION_LOST;
    }
    if (p->filter.uses_gnss && (e->compass.heading_resets > MAX_HEADING_RESETS ||
                                e->covariance.matrix[ATTITUDE + 2][ATTITUDE + 2] > MAX_HEADING_VARIANCE))
        return RL_FAILSAFE_HEADING_LOST;
    return RL_FAILSAFE_NONE;
}
